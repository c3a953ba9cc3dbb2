// Lets servers that share a machine take short turns at it. The machine's speed drifts within seconds, so the shorter
// the turns, the more alike it is for all. But a server must pay for its background work in its own turn, or a rival
// would. So the load goes on while a snapshot or a rewrite runs, and what is left to do after it is charged as well.
import { availableParallelism, cpus } from 'node:os';
import type { RecordableHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, fieldsOf } from '../../src/net/client.js';

const BACKGROUND_POLL_MS = 50;
/** Under some loads, there is always a node that is taking a snapshot. */
const MAX_EXTENSION_MS = 3000;
const QUIET_WINDOW_MS = 10;
/** Of one core, for all a server's nodes. Heartbeats and the polls themselves stay below it. */
const QUIET_SHARE = 0.3;
const SETTLE_TIMEOUT_MS = 120_000;

/** One server's clients for one row of a table. */
export interface Driver {
  /** Of whole operations, in microseconds. */
  readonly latencies: RecordableHistogram;
  /** A turn has at least this many operations, so that filling and draining the pipelines is a small part of it. */
  readonly leastOperations: number;
  /** Comes before each turn, and is not counted. Resolves to the most operations that the turn may have, if limited. */
  prepare?(): Promise<number | undefined>;
  /** Begins operations as long as `wantsMore`, and resolves to their number once all are done. */
  run(wantsMore: (begun: number) => boolean): Promise<number>;
  /** Disconnects, and rejects if the server does not hold what the operations should have left. */
  finish(): Promise<void>;
}

/** A turn lasts for a time, or else for a number of operations. */
export type TurnLength = { readonly ms: number } | { readonly operations: number };

export interface Turn {
  readonly operations: number;
  /** With the share of the machine that the server needed afterwards. */
  readonly elapsedMs: number;
  readonly leaderUserMs: number;
  readonly leaderKernelMs: number;
  /** The mean of the followers, or NaN if none is known. */
  readonly followerMs: number;
  readonly clientMs: number;
  /** The CPU time of all else on the machine, with the servers that wait for their turn. */
  readonly strayMs: number;
  /** Snapshots or rewrites of the append-only file, on all the nodes. */
  readonly snapshots: number;
}

interface Reading {
  readonly userMs: number;
  readonly kernelMs: number;
  readonly snapshots: number;
  readonly isSnapshotting: boolean;
}

const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);
const cpuMsOf = (readings: readonly Reading[]) => sum(readings.map(({ userMs, kernelMs }) => userMs + kernelMs));
const machineCpuMs = () => sum(cpus().map(({ times }) => times.user + times.nice + times.sys + times.irq));
const isSnapshotting = (readings: readonly Reading[]) => readings.some((reading) => reading.isSnapshotting);

/** Redis adds a child's time once that has ended. Each kind of server leaves out the sections that it does not have. */
async function read(node: Client): Promise<Reading> {
  const fields = fieldsOf(await node.call('INFO', 'cpu', 'persistence', 'raft'));
  const msOf = (name: string) => 1000 * (Number(fields[name]) + Number(fields[`${name}_children`] ?? 0));
  return {
    userMs: msOf('used_cpu_user'),
    kernelMs: msOf('used_cpu_sys'),
    snapshots: Number(fields.raft_snapshots_created ?? fields.aof_rewrites ?? 0),
    isSnapshotting: fields.raft_snapshot_in_progress === 'yes' || fields.aof_rewrite_in_progress === '1',
  };
}

const readAll = (nodes: readonly Client[]) => Promise.all(nodes.map(read));

/** Waits until the nodes have nothing left to do. Gives their first readings, and those from when they fell quiet. */
export async function settle(nodes: readonly Client[]): Promise<{ first: Reading[]; quiet: Reading[] }> {
  const deadline = performance.now() + SETTLE_TIMEOUT_MS;
  const first = await readAll(nodes);
  for (let quiet = first; performance.now() < deadline; ) {
    await sleep(QUIET_WINDOW_MS);
    const next = await readAll(nodes);
    const isBusy = cpuMsOf(next) - cpuMsOf(quiet) > QUIET_SHARE * QUIET_WINDOW_MS;
    if (!isBusy && !isSnapshotting(quiet) && !isSnapshotting(next)) return { first, quiet };
    quiet = next;
  }
  throw new Error(`a server is still busy ${SETTLE_TIMEOUT_MS} ms after its load; has it other clients?`);
}

/** Resolves after `ms`, or later if a snapshot is then under way. */
async function waitOutTurn(nodes: readonly Client[], ms: number, signal: AbortSignal): Promise<void> {
  await sleep(ms, undefined, { signal });
  const deadline = performance.now() + MAX_EXTENSION_MS;
  while (performance.now() < deadline && isSnapshotting(await readAll(nodes))) {
    await sleep(BACKGROUND_POLL_MS, undefined, { signal });
  }
}

/** `nodes` are connections to the server's nodes, with the leader first. */
export async function takeTurn(nodes: readonly Client[], driver: Driver, length: TurnLength): Promise<Turn> {
  const room = (await driver.prepare?.()) ?? Infinity;
  const most = Math.min(room, 'operations' in length ? length.operations : Infinity);
  if (driver.prepare) await settle(nodes);
  const machineBeforeMs = machineCpuMs();
  const before = await readAll(nodes);
  const ended = new AbortController();
  let isOver = false;
  const end = () => {
    isOver = true;
  };
  // If a node cannot be read, the readings after the turn report it.
  if ('ms' in length) waitOutTurn(nodes, length.ms, ended.signal).then(end, end);
  const [startedAt, clientBefore] = [performance.now(), process.cpuUsage()];
  const operations = await driver
    .run((begun) => begun < most && (!isOver || begun < driver.leastOperations))
    .finally(() => ended.abort());
  const loadMs = performance.now() - startedAt;
  const client = process.cpuUsage(clientBefore);
  const clientMs = (client.user + client.system) / 1000;
  const settling = settle(nodes);
  const machineMs = machineCpuMs() - machineBeforeMs;
  const { first, quiet } = await settling;
  return {
    operations,
    elapsedMs: loadMs + (cpuMsOf(quiet) - cpuMsOf(first)) / Math.min(availableParallelism(), nodes.length),
    leaderUserMs: quiet[0]!.userMs - before[0]!.userMs,
    leaderKernelMs: quiet[0]!.kernelMs - before[0]!.kernelMs,
    followerMs: (cpuMsOf(quiet.slice(1)) - cpuMsOf(before.slice(1))) / (nodes.length - 1),
    clientMs,
    strayMs: machineMs - clientMs - (cpuMsOf(first) - cpuMsOf(before)),
    snapshots: sum(quiet.map(({ snapshots }, i) => snapshots - before[i]!.snapshots)),
  };
}

import type { Address } from '../../shardgroups/address.js';
import { findLeader } from '../../src/admin/waiting.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { waitForReplay } from './counters.js';
import { VALUE_BYTES } from './workload.js';

const RUN_TIMEOUT_MS = 600_000;

export interface Workload {
  /** The name of one of `redis-benchmark`'s own tests, or a whole request. */
  readonly command: string | readonly (string | number)[];
  readonly connections: number;
  readonly pipeline: number;
  readonly requests: number;
  readonly keyspace: number;
  readonly valueBytes?: number;
}

export interface Measurement {
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly p999Ms: number;
  readonly maxMs: number;
}

/** Its report for people, since the CSV has no 99.9th percentile. That is the first listed step at or above it. */
function readReport(text: string): Measurement | undefined {
  const steps = [...text.matchAll(/^([\d.]+)% <= ([\d.]+) milliseconds/gm)];
  const [, , p50Ms, , p99Ms, maxMs] = text.trim().split('\n').at(-1)!.trim().split(/ +/).map(Number);
  const perSecond = Number(/throughput summary: (\S+)/.exec(text)?.[1]);
  const p999Ms = Number(steps.find(([, percent]) => Number(percent) >= 99.9)?.[2]);
  const figures = { perSecond, p50Ms, p99Ms, p999Ms, maxMs };
  return Object.values(figures).every(Number.isFinite) ? (figures as Measurement) : undefined;
}

/** `redis-benchmark` exits at the first error reply, so refusals are never counted as work. */
export async function runRedisBenchmark(sandbox: Sandbox, target: Address, workload: Workload): Promise<Measurement> {
  const { command, connections, pipeline, requests, keyspace, valueBytes = VALUE_BYTES } = workload;
  const { child, finished } = sandbox.spawn('redis-benchmark', [
    ...['-h', target.host, '-p', target.port, '-c', connections, '-P', pipeline],
    ...['-n', requests, '-r', keyspace, '-d', valueBytes],
    ...(typeof command === 'string' ? ['-t', command] : command),
  ]);
  const timer = setTimeout(() => child.kill('SIGKILL'), RUN_TIMEOUT_MS);
  const { code, signal, stdout, stderr } = await finished.finally(() => clearTimeout(timer));
  const measurement = readReport(stdout);
  if (code === 0 && measurement) return measurement;
  const cause = code === 0 ? 'the run was too short to time' : (signal ?? stderr.trim().split('\n').at(-1));
  throw new Error(`redis-benchmark failed on ${target.host}:${target.port}: ${cause}`);
}

/** A run on a group's leader. Its followers then catch up, so that they take no time from the next run. */
export async function runAndSettle(sandbox: Sandbox, group: readonly Address[], workload: Workload) {
  const measurement = await runRedisBenchmark(sandbox, await findLeader(group), workload);
  await waitForReplay(group);
  return measurement;
}

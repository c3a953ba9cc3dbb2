// A group of three at default settings holds millions of small hashes through a snapshot, a restart and a failover.
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { formGroup } from '../../src/admin/forming.js';
import { findLeader, leaderFirst } from '../../src/admin/waiting.js';
import type { LocalNode } from '../../src/local/local-node.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { loadEach } from './batches.js';
import { compact } from './contenders.js';
import { expectKeys, highestTerm, largestMemory, waitForReplay } from './counters.js';
import { SESSION, sessionFields } from './everyday-data.js';
import type { Scenario } from './scenario.js';
import { longestMs, readStalls, startRecorded, WITH_RECORDER } from './stall-log.js';
import { formatNumber, MIB, timeMs } from './statistics.js';
import { SteadyWriter } from './steady-writer.js';

const STALL_TARGET_MS = 100;
const KEYS_PER_STEP = 100_000;
const MAX_TRIES_PER_STEP = 5;
const CHECKED_KEYS = 1000;

/** An election is a result to report, so the step that it cuts short is sent again. Any other failure ends the run. */
async function loadThroughElections(group: readonly LocalNode[], keys: number): Promise<void> {
  for (let first = 0, tries = 1; first < keys; ) {
    const term = await highestTerm(group);
    const end = Math.min(keys, first + KEYS_PER_STEP);
    try {
      await loadEach([await findLeader(group)], SESSION.requestsFor, end, first);
      [first, tries] = [end, 1];
    } catch (error) {
      await findLeader(group);
      if (tries++ === MAX_TRIES_PER_STEP || (await highestTerm(group)) === term) throw error;
    }
  }
}

/** Reads the node's own copy of keys at even distances, the first and the last among them. */
async function checkValues(sandbox: Sandbox, node: LocalNode, keys: number): Promise<void> {
  const indexes = Array.from({ length: CHECKED_KEYS }, (_, i) => Math.round((i * (keys - 1)) / (CHECKED_KEYS - 1)));
  const reads = indexes.map((index) => ['HMGET', SESSION.keyAt(index), ...Object.keys(sessionFields(index))]);
  const [, ...replies] = await sandbox.connect(node).pipeline([['READONLY'], ...reads]);
  for (const [i, index] of indexes.entries()) {
    if (isDeepStrictEqual(replies[i], Object.values(sessionFields(index)))) continue;
    throw new Error(`${node.addr} has a wrong value for ${SESSION.keyAt(index)}: ${replies[i]}`);
  }
}

export const manyHashes: Scenario = async (sandbox, { manyKeys: keys, restSeconds }) => {
  const group = await startRecorded(sandbox);
  await formGroup(group);
  const writer = new SteadyWriter(group, (index) => SESSION.requestsFor(keys + index)[0]!);
  sandbox.defer(() => writer.abort());
  /** A process loads its code in one piece before it listens, which is no stall of a node. */
  const listensSinceMs = new Map<LocalNode, number>();

  async function restart(node: LocalNode): Promise<void> {
    await node.start(WITH_RECORDER);
    listensSinceMs.set(node, Date.now());
    await waitForReplay(group);
  }

  // biome-ignore format: a table's head
  const rows = [['phase', 's', 'elections', 'longest own stall of each node, ms', 'longest write ms', 'resident MiB', 'used_memory MiB']];
  let term = await highestTerm(group);
  let phaseStartMs = Date.now();
  let worstStallMs = 0;

  /** Gives the count of elections. */
  async function phase(name: string, work: () => Promise<unknown>): Promise<number> {
    console.error(`  ${name}`);
    const elapsedMs = await timeMs(work);
    await sleep(1000 * restSeconds);
    await writer.nextWrite();
    const running = group.filter((node) => node.running);
    const elections = (await highestTerm(running)) - term;
    const sizes = [await largestMemory(running, 'used_memory_rss'), await largestMemory(running, 'used_memory')];
    const sinceMs = phaseStartMs;
    phaseStartMs = Date.now();
    term += elections;
    const stallsMs = group.map((node) =>
      longestMs(readStalls(node, Math.max(sinceMs, listensSinceMs.get(node) ?? 0)), 'ownMs'),
    );
    worstStallMs = Math.max(worstStallMs, ...stallsMs);
    rows.push([
      name,
      formatNumber(elapsedMs / 1000, 2),
      `${elections}`,
      stallsMs.map((ms) => formatNumber(ms)).join(' / '),
      ...[writer.takeLongestWaitMs(), ...sizes.map((bytes) => bytes / MIB)].map((figure) => formatNumber(figure)),
    ]);
    console.error(`    ${rows.at(-1)!.slice(1).join(', ')}`);
    return elections;
  }

  let elections = await phase('load', async () => {
    await loadThroughElections(group, keys);
    await waitForReplay(group);
  });
  elections += await phase('snapshot on every node', () => compact(group));
  const follower = (await leaderFirst(group))[1]!;
  elections += await phase('a follower is killed, and catches up', async () => {
    await follower.kill();
    await restart(follower);
  });
  const leader = await findLeader(group);
  await phase('the leader is killed, until a write', async () => {
    await leader.kill();
    await writer.nextWrite();
  });
  elections += await phase('the old leader catches up', () => restart(leader));

  await writer.finish();
  await waitForReplay(group);
  const stored = keys + writer.acknowledged;
  for (const node of group) {
    await expectKeys(node, stored);
    await checkValues(sandbox, node, stored);
  }
  const verdict = (isMet: boolean) => (isMet ? 'met' : 'not met');
  return [
    `Many hashes: ${formatNumber(keys)} keys, each a ${SESSION.description}`,
    rows,
    `Elections, but for the failover: ${elections} (target 0: ${verdict(elections === 0)})`,
    `Longest own stall: ${formatNumber(worstStallMs)} ms (target ${STALL_TARGET_MS}: ${verdict(worstStallMs <= STALL_TARGET_MS)})`,
    `Every node holds ${formatNumber(stored)} keys, and the right values in ${formatNumber(CHECKED_KEYS)} that were read`,
  ];
};

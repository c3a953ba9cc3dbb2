import { setTimeout as sleep } from 'node:timers/promises';
import { formCluster } from '../../src/admin/forming.js';
import { findLeader, waitFor } from '../../src/admin/waiting.js';
import type { LocalNode } from '../../src/local/local-node.js';
import { compact, STEP_TIMEOUT_MS } from './contenders.js';
import { ELECTION_WATCH_MS, highestTerm, waitForReplay } from './counters.js';
import { moveAtomically } from './move.js';
import { runRedisBenchmark } from './redis-benchmark.js';
import type { Scenario } from './scenario.js';
import { longestMs, readStalls, startRecorded } from './stall-log.js';
import { formatNumber } from './statistics.js';
import { keyName, load, loadKeys, SHAPES } from './workload.js';

const LIMIT_MS = 50;
const EXPIRING_SHARE = 1 / 5;
/** Slow enough for any machine to have set every deadline before it comes. */
const DEADLINES_PER_MS = 50;

function describeStalls(nodes: readonly LocalNode[], sinceMs: number): string[] {
  const stalls = nodes.flatMap((node) => readStalls(node, sinceMs));
  return (['gapMs', 'ownMs'] as const).flatMap((measure) => [
    formatNumber(longestMs(stalls, measure)),
    `${stalls.filter((stall) => stall[measure] > LIMIT_MS).length}`,
  ]);
}

export const stalls: Scenario = async (sandbox, { manyKeys: keys, requests }) => {
  const [group, target] = await Promise.all([startRecorded(sandbox), startRecorded(sandbox, { 'slot-config': '' })]);
  await formCluster([group, target]);
  const firstTerms = (await highestTerm(group)) + (await highestTerm(target));
  const leader = await findLeader(group);
  const overwriting = { ...SHAPES['50x16'], command: 'SET', requests, keyspace: keys };

  const phases = {
    'loading: table growth, snapshots': () => loadKeys(leader, keys),
    async 'a snapshot under writes'() {
      let isDone = false;
      const write = async () => {
        while (!isDone) await runRedisBenchmark(sandbox, leader, overwriting);
      };
      await Promise.all([compact(group).finally(() => (isDone = true)), write()]);
    },
    async 'a fifth expires at once'() {
      const count = Math.floor(keys * EXPIRING_SHARE);
      const deadlineMs = Date.now() + Math.ceil(count / DEADLINES_PER_MS);
      await load(leader, count, (index) => ['PEXPIREAT', keyName(index), deadlineMs]);
      const isOver = async () => (await leader.call('DBSIZE')) === keys - count;
      await waitFor(isOver, { what: 'the keys to expire', timeoutMs: STEP_TIMEOUT_MS });
    },
    'a quarter of the slots moves': async () => moveAtomically(leader, await findLeader(target)),
    FLUSHALL: () => leader.call('FLUSHALL'),
  };
  const over = `over ${LIMIT_MS} ms`;
  const rows = [['phase', 's', 'longest gap ms', over, 'without waits for a core', over]];
  for (const [name, run] of Object.entries(phases)) {
    console.error(`  ${name}`);
    const startMs = Date.now();
    await run();
    await waitForReplay(group);
    await sleep(ELECTION_WATCH_MS);
    rows.push([name, formatNumber((Date.now() - startMs) / 1000), ...describeStalls([...group, ...target], startMs)]);
  }
  const elections = (await highestTerm(group)) + (await highestTerm(target)) - firstTerms;
  return [`Stalls of the event loop: ${formatNumber(keys)} keys, ${elections} elections`, rows];
};

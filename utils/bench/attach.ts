import { findLeader, waitForEach, waitForGroup } from '../../src/admin/waiting.js';
import type { LocalNode } from '../../src/local/local-node.js';
import { callOnce } from '../../src/net/client.js';
import { compact, NODE_OPTIONS, STEP_TIMEOUT_MS } from './contenders.js';
import { highestTerm, readNumber } from './counters.js';
import { runRedisBenchmark } from './redis-benchmark.js';
import type { Scenario } from './scenario.js';
import { formatNumber, MIB, timeMs } from './statistics.js';
import { loadKeys } from './workload.js';

const NEW_NODES = 3;
const OPTIONS = { ...NODE_OPTIONS, 'repl-diskless-sync': 'yes' };
const LOAD = { command: 'SET', connections: 50, pipeline: 1, requests: 10_000 };

const field = (node: LocalNode, name: string) => readNumber(node, name, 'default');

async function requireEqualData(leader: LocalNode, others: readonly LocalNode[]): Promise<void> {
  const index = await field(leader, 'raft_current_index');
  const digestOf = (node: LocalNode) => callOnce(node, ['DEBUG', 'DIGEST'], { timeoutMs: STEP_TIMEOUT_MS });
  const isLevel = async (node: LocalNode) => (await field(node, 'raft_last_applied_index')) >= index;
  await waitForEach(others, 'apply the whole log', isLevel, { timeoutMs: STEP_TIMEOUT_MS });
  const [expected, ...digests] = await Promise.all([leader, ...others].map(digestOf));
  if (digests.some((digest) => digest !== expected)) throw new Error("a new node ends without the leader's digest");
}

export const attach: Scenario = async (sandbox, { keys }) => {
  const group = await sandbox.startGroup(3, OPTIONS);
  const leader = await findLeader(group);
  console.error('  loading');
  await loadKeys(leader, keys);
  await compact(group);
  const fresh = await sandbox.startNodes(NEW_NODES, OPTIONS);
  const termBefore = await highestTerm(group);
  const passesBefore = await field(leader, 'shardraft_repl_diskless_passes');
  const residentBefore = await field(leader, 'used_memory_rss');

  console.error('  attaching');
  let isAttaching = true;
  let peakResident = residentBefore;
  let writes = 0;
  const write = async () => {
    for (; isAttaching; writes += LOAD.requests) {
      await runRedisBenchmark(sandbox, leader, { ...LOAD, keyspace: keys });
      peakResident = Math.max(peakResident, await field(leader, 'used_memory_rss'));
    }
  };
  const join = async () => {
    await Promise.all(fresh.map((node) => callOnce(node, ['REPLICAOF', leader.host, leader.port])));
    await waitForGroup([...group, ...fresh], { timeoutMs: STEP_TIMEOUT_MS });
  };
  const joined = timeMs(join).finally(() => {
    isAttaching = false;
  });
  const [attachMs] = await Promise.all([joined, write()]);
  const rows = [
    ['all voting after, s', formatNumber(attachMs / 1000, 1)],
    ['passes over memory', (await field(leader, 'shardraft_repl_diskless_passes')) - passesBefore],
    ['snapshots sent', await field(leader, 'shardraft_repl_snapshots_sent')],
    ['elections', (await highestTerm([...group, ...fresh])) - termBefore],
    ['SET/s meanwhile', formatNumber(writes / (attachMs / 1000))],
    ["leader's resident memory before, MB", formatNumber(residentBefore / MIB)],
    ['at its highest, MB', formatNumber(peakResident / MIB)],
  ];
  console.error('  comparing digests');
  await requireEqualData(leader, fresh);
  return [`Attaching ${NEW_NODES} nodes to ${formatNumber(keys)} keys; all end with the leader's digest`, rows];
};

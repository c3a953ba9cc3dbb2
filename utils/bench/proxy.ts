import type { Address } from '../../shardgroups/address.js';
import { findLeader, waitFor } from '../../src/admin/waiting.js';
import { callOnce } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { NODE_OPTIONS, startShardraft } from './contenders.js';
import { runRedisBenchmark } from './redis-benchmark.js';
import type { Scenario } from './scenario.js';
import { alternate, formatNumber, formatRatio, median, medianRate } from './statistics.js';
import { keyName, loadKeys, SHAPES, STRING_COMMANDS } from './workload.js';

/** A node of a group without slots, which forwards everything. */
async function startGateway(sandbox: Sandbox, leader: Address): Promise<Address> {
  const [gateway] = await sandbox.startGroup(1, { ...NODE_OPTIONS, 'slot-config': '', 'cluster-proxy': 'yes' });
  await callOnce(gateway!, ['RAFT.SHARDGROUP', 'LINK', `${leader.host}:${leader.port}`]);
  await waitFor(() => callOnce(gateway!, ['GET', keyName(0)]), { what: 'the proxying node to reach the group' });
  return gateway!;
}

export const proxy: Scenario = async (sandbox, options) => {
  const { rounds, requests, keyspace } = options;
  const group = await startShardraft(sandbox);
  const leader = await findLeader(group);
  const follower = group.find((node) => node !== leader)!;
  await callOnce(follower, ['CONFIG', 'SET', 'follower-proxy', 'yes']);
  await loadKeys(leader, keyspace);
  const ways = [
    { name: 'direct', target: leader },
    { name: 'follower-proxy', target: follower },
    { name: 'cluster-proxy', target: await startGateway(sandbox, leader) },
  ];

  const rows = [['command', 'clients×pipeline', 'way', 'requests/s', 'p99 ms', 'ratio', 'ratio range']];
  for (const { connections, pipeline, share } of (options.shapes ?? ['50x16' as const]).map((name) => SHAPES[name])) {
    for (const command of STRING_COMMANDS.filter((name) => options.commands?.includes(name) ?? true)) {
      const workload = { command, connections, pipeline, keyspace, requests: Math.ceil(requests * share) };
      const results = await alternate(rounds, ways, ({ target }) => runRedisBenchmark(sandbox, target, workload));
      for (const [i, runs] of results.entries()) {
        const p99 = formatNumber(median(runs.map(({ p99Ms }) => p99Ms)), 2);
        const ratio = i === 0 ? [] : formatRatio(runs, results[0]!);
        rows.push([
          command,
          `${connections}×${pipeline}`,
          ways[i]!.name,
          formatNumber(medianRate(runs)),
          p99,
          ...ratio,
        ]);
      }
    }
  }
  if ((await findLeader(group)) !== leader)
    throw new Error('the leader changed, so the ways were not what they are called');
  return [`Proxy: medians of ${rounds} rounds`, rows];
};

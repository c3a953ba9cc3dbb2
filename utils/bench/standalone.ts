// What the standalone port costs: the same load on one group, through each of the ways in which a client can reach it.
import { leaderFirst } from '../../src/admin/waiting.js';
import { startCommand } from './command-drivers.js';
import { Comparison, pickRows, type Work } from './comparison.js';
import { KEEP_LOG, NODE_OPTIONS, standaloneOf, startWithStandalonePorts } from './contenders.js';
import { highestTerm } from './counters.js';
import type { Scenario } from './scenario.js';
import { loadKeys, SHAPES, STRING_COMMANDS } from './workload.js';

const CLUSTER_PORT = 'cluster port';
const ON_LEADER = "leader's standalone port";
const ON_FOLLOWER = "follower's standalone port";
const TARGETS = [
  { command: 'SET', server: ON_LEADER, least: 0.95 },
  { command: 'SET', server: ON_FOLLOWER, least: 0.7 },
];

export const standalone: Scenario = async (sandbox, options) => {
  const shape = SHAPES['50x16'];
  const rows = pickRows(
    STRING_COMMANDS.map((command) => ({ command, load: `${shape.connections} × ${shape.pipeline}` })),
    options,
  );
  if (rows.length === 0) throw new Error('--match fits no row; a row is named as in "SET 50x16"');
  // The ways share a log, so a snapshot would be charged to whichever of them had its turn.
  const nodes = await leaderFirst(await startWithStandalonePorts(sandbox, { ...NODE_OPTIONS, ...KEEP_LOG }));
  const ways = new Map([
    [CLUSTER_PORT, nodes[0]!],
    [ON_LEADER, standaloneOf(nodes[0]!)],
    [ON_FOLLOWER, standaloneOf(nodes[1]!)],
  ]);
  const term = await highestTerm(nodes);
  await loadKeys(nodes[0]!, options.keyspace);
  const servers = [...ways.keys()].map((name) => ({ name, nodes: async () => nodes }));
  const comparison = new Comparison(sandbox, servers, options.pace);
  for (const row of rows) {
    const start: Work['start'] = (_, way) =>
      startCommand(ways.get(way)!, row.command, { ...shape, keyspace: options.keyspace });
    await comparison.add({ ...row, share: shape.share, start });
  }
  if ((await highestTerm(nodes)) !== term) throw new Error('there was an election; is the machine busy?');
  const title = `Standalone port, as ratios to the leader's cluster port: ${comparison.describePace()}`;
  return [title, ...comparison.report(), ...comparison.judge(TARGETS)];
};

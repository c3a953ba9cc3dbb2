import { findLeader } from '../../src/admin/waiting.js';
import { startShardraft } from './contenders.js';
import { runAndSettle } from './redis-benchmark.js';
import type { Scenario } from './scenario.js';
import { alternate, formatNumber, formatRatio, medianRate } from './statistics.js';
import { loadKeys, SHAPES, STRING_COMMANDS } from './workload.js';

const SIZE_RATIO = 10;

export const growth: Scenario = async (sandbox, { manyKeys, rounds, requests }) => {
  const groups = [];
  for (const keyspace of [Math.ceil(manyKeys / SIZE_RATIO), manyKeys]) {
    console.error(`  loading ${formatNumber(keyspace)} keys`);
    const nodes = await startShardraft(sandbox);
    await loadKeys(await findLeader(nodes), keyspace);
    groups.push({ nodes, keyspace });
  }
  const rows = [['command', ...groups.map(({ keyspace }) => `at ${formatNumber(keyspace)}`), 'ratio', 'ratio range']];
  for (const command of STRING_COMMANDS) {
    console.error(`  ${command}`);
    const results = await alternate(rounds, groups, ({ nodes, keyspace }) =>
      runAndSettle(sandbox, nodes, { ...SHAPES['50x16'], command, requests, keyspace }),
    );
    const rates = results.map((runs) => formatNumber(medianRate(runs)));
    rows.push([command, ...rates, ...formatRatio(results[1]!, results[0]!)]);
  }
  return [`Growth: requests a second at 50×16 by number of keys, medians of ${rounds} rounds`, rows];
};

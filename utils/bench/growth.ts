import { formatTable } from '../../src/admin/printing/table.js';
import { findLeader } from '../../src/admin/waiting.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { startShardraft } from './contenders.js';
import { waitForReplay } from './counters.js';
import type { BenchOptions } from './options.js';
import { runRedisBenchmark } from './redis-benchmark.js';
import { alternate, formatRatio, medianRate } from './rounds.js';
import { formatNumber } from './statistics.js';
import { SHAPES, STRING_COMMANDS } from './throughput.js';
import { loadKeys } from './workload.js';

const SIZE_RATIO = 10;

export async function growth(sandbox: Sandbox, { manyKeys, rounds, requests }: BenchOptions): Promise<string> {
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
    const results = await alternate(rounds, groups, async ({ nodes, keyspace }) => {
      const workload = { ...SHAPES['50x16'], command, requests, keyspace };
      const measurement = await runRedisBenchmark(sandbox, await findLeader(nodes), workload);
      await waitForReplay(nodes);
      return measurement;
    });
    const rates = results.map((runs) => formatNumber(medianRate(runs)));
    rows.push([command, ...rates, ...formatRatio(results[1]!, results[0]!)]);
  }
  return `Growth: requests a second at 50×16 by number of keys, medians of ${rounds} rounds\n${formatTable(rows)}`;
}

import { waitFor } from '../../src/admin/waiting.js';
import type { LocalNode } from '../../src/local/local-node.js';
import { callOnce, readFields } from '../../src/net/client.js';
import {
  compact,
  KEEP_LOG,
  NODE_OPTIONS,
  STEP_TIMEOUT_MS,
  startLoneRedis,
  startRedis,
  timeStart,
} from './contenders.js';
import type { Scenario } from './scenario.js';
import { alternate, asRate, formatNumber, formatRatio, medianRate, timeMs } from './statistics.js';
import { loadKeys, VALUE_BYTES } from './workload.js';

export const RESTART_SOURCES = ['log', 'snapshot'];
export const restart: Scenario = async (sandbox, { keys, rounds, sources }) => {
  const [node] = (await sandbox.startGroup(1, { ...NODE_OPTIONS, ...KEEP_LOG })) as [LocalNode];
  const keepAof = { 'auto-aof-rewrite-percentage': 0 };
  let redis = await startLoneRedis(sandbox, keepAof);
  console.error('  loading');
  for (const target of [node, redis]) await loadKeys(target, keys);

  const restarts = [
    async () => {
      await node.kill();
      return timeStart(node, keys);
    },
    async () => {
      await redis.kill();
      return timeMs(async () => {
        redis = await startRedis(sandbox, keepAof, redis);
        if ((await callOnce(redis, ['DBSIZE'])) !== keys) throw new Error('the baseline has lost keys');
      });
    },
  ];
  const compare = async (source: string): Promise<string[]> => {
    console.error(`  restarting from the ${source}`);
    const [ours, theirs] = await alternate(rounds, restarts, async (run) => {
      const elapsedMs = await run();
      console.error(`    ${run === restarts[0] ? 'shardraft' : 'baseline'}: ${formatNumber(elapsedMs)} ms`);
      return asRate(keys, elapsedMs);
    });
    const seconds = [ours!, theirs!].map((results) => formatNumber(keys / medianRate(results), 2));
    return [source, ...seconds, ...formatRatio(ours!, theirs!)];
  };

  const table = [['from', 'shardraft s', 'baseline s', 'speed', 'range']];
  if (sources.includes('log')) table.push(await compare('log'));
  if (sources.includes('snapshot')) {
    await compact([node]);
    await callOnce(redis, ['BGREWRITEAOF']);
    await waitFor(async () => (await readFields(redis, ['INFO', 'persistence'])).aof_rewrite_in_progress === '0', {
      what: 'Redis to rewrite its AOF',
      timeoutMs: STEP_TIMEOUT_MS,
    });
    table.push(await compare('snapshot'));
  }
  return [`Restart: ${formatNumber(keys)} keys of 16 bytes, values of ${VALUE_BYTES} bytes`, table];
};

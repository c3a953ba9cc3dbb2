import { formatTable } from '../../src/admin/printing/table.js';
import { waitFor } from '../../src/admin/waiting.js';
import type { LocalNode } from '../../src/local/local-node.js';
import { callOnce, readFields } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { NODE_OPTIONS, startLoneRedis, startRedis } from './contenders.js';
import type { BenchOptions } from './options.js';
import { alternate, formatRatio, medianRate, type Rate } from './rounds.js';
import { formatNumber, timeMs } from './statistics.js';
import { loadKeys, VALUE_BYTES } from './workload.js';

export const RESTART_SOURCES = ['log', 'snapshot'];
const STEP_TIMEOUT_MS = 600_000;
/** No snapshot is taken unless it is asked for. */
export const KEEP_LOG = { 'log-max-file-size': '1000gb' };

/** Starts a node that is a group by itself, and gives the time until it serves all its `keys`. */
export function timeStart(node: LocalNode, keys: number, wrapper?: readonly string[]): Promise<number> {
  return timeMs(async () => {
    await node.start(wrapper);
    await waitFor(async () => (await node.call('DBSIZE')) === keys, { what: 'the data', timeoutMs: STEP_TIMEOUT_MS });
  });
}

export function asRate(amount: number, elapsedMs: number): Rate {
  return { perSecond: (1000 * amount) / elapsedMs };
}

export async function restart(sandbox: Sandbox, { keys, rounds, sources }: BenchOptions): Promise<string> {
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
    await callOnce(node, ['RAFT.DEBUG', 'COMPACT'], { timeoutMs: STEP_TIMEOUT_MS });
    await callOnce(redis, ['BGREWRITEAOF']);
    await waitFor(async () => (await readFields(redis, ['INFO', 'persistence'])).aof_rewrite_in_progress === '0', {
      what: 'Redis to rewrite its AOF',
      timeoutMs: STEP_TIMEOUT_MS,
    });
    table.push(await compare('snapshot'));
  }
  return `Restart: ${formatNumber(keys)} keys of 16 bytes, values of ${VALUE_BYTES} bytes\n${formatTable(table)}`;
}

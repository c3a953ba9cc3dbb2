import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../shardgroups/address.js';
import { findLeader } from '../../src/admin/waiting.js';
import { callOnce } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { loadEach } from './batches.js';
import { discard, NODE_OPTIONS, startLoneRedis } from './contenders.js';
import { expectKeys, largestMemory, waitForReplay, waitForSnapshots } from './counters.js';
import { DATA_SHAPES, type DataShape, EXPIRING_SHAPES } from './everyday-data.js';
import type { BenchOptions, Scenario } from './scenario.js';
import { formatNumber, MIB, timeMs } from './statistics.js';

const TARGET_RATIOS = { small: 0.75, medium: 1 };
const SAMPLE_KEYS = { small: 10_000, medium: 200 };
/** Redis needs no more memory with a log than without, once it rests, and it loads sooner without. */
const REDIS_OPTIONS = { appendonly: 'no' };
const POLL_MS = 250;
const MAX_REST_WAIT_MS = 180_000;
/** A fresh server has no garbage to give back, so it is at rest sooner. */
const FRESH_REST_SHARE = 1 / 10;

/** In bytes, for the largest of the nodes. */
interface Sizes {
  readonly resident: number;
  readonly used: number;
}

/** Waits until resident memory has not fallen by a hundredth for `restMs`. */
async function sizesAtRest(nodes: readonly Address[], restMs: number): Promise<Sizes> {
  const startedAt = performance.now();
  let resident = await largestMemory(nodes, 'used_memory_rss');
  for (let mark = resident, fellAt = startedAt; performance.now() - fellAt < restMs; ) {
    if (fellAt - startedAt > MAX_REST_WAIT_MS) throw new Error(`memory still falls after ${MAX_REST_WAIT_MS} ms`);
    await sleep(POLL_MS);
    resident = await largestMemory(nodes, 'used_memory_rss');
    if (resident < 0.99 * mark) [mark, fellAt] = [resident, performance.now()];
  }
  return { resident, used: await largestMemory(nodes, 'used_memory') };
}

/** How many keys fit in `bytes` of Redis's `used_memory`, going by a sample. */
async function keysThatFit(redis: Address, shape: DataShape, bytes: number): Promise<number> {
  const keys = SAMPLE_KEYS[shape.size];
  await loadEach([redis], shape.requestsFor, keys);
  const full = await largestMemory([redis], 'used_memory');
  await callOnce(redis, ['FLUSHALL', 'SYNC']);
  return Math.ceil((bytes * keys) / (full - (await largestMemory([redis], 'used_memory'))));
}

/** Resolves once the keys are loaded, to a function that waits for rest, stops the servers and gives the figures. */
async function load(sandbox: Sandbox, shape: DataShape, keys: number, options: BenchOptions) {
  const { nodes = 1, restSeconds, baseline } = options;
  const [group, redis] = await Promise.all([
    sandbox.startGroup(nodes, NODE_OPTIONS),
    startLoneRedis(sandbox, REDIS_OPTIONS, baseline),
  ]);
  const bothAtRest = (restMs: number) => Promise.all([group, [redis]].map((servers) => sizesAtRest(servers, restMs)));
  const before = await bothAtRest(1000 * restSeconds * FRESH_REST_SHARE);
  const targets = [await findLeader(group), redis];
  const loadMs = await timeMs(() => loadEach(targets, shape.requestsFor, keys));
  console.error(`    loaded in ${formatNumber(loadMs / 1000, 1)} s`);
  for (const target of targets) await expectKeys(target, keys);

  return async (): Promise<string[]> => {
    await waitForReplay(group);
    await waitForSnapshots(group);
    const after = await bothAtRest(1000 * restSeconds);
    await Promise.all([discard(group), redis.kill()]);
    const perKey = (figure: keyof Sizes) => after.map((sizes, i) => (sizes[figure] - before[i]![figure]) / keys);
    const [ours, theirs] = perKey('resident') as [number, number];
    const target = shape.targetRatio ?? TARGET_RATIOS[shape.size];
    return [
      ...[keys, ours, theirs].map((figure) => formatNumber(figure)),
      ...[ours / theirs, target].map((ratio) => `${formatNumber(ratio, 2)}×`),
      ours <= target * theirs ? 'yes' : 'no',
      ...perKey('used').map((figure) => formatNumber(figure)),
    ];
  };
}

export const shapes: Scenario = async (sandbox, options) => {
  const { data, maxKeys, maxMegabytes, maxMembers, nodes = 1 } = options;
  const sampler = await startLoneRedis(sandbox, REDIS_OPTIONS, options.baseline);
  // biome-ignore format: a table's head
  const rows = [['shape', 'each key', 'keys', 'resident B/key', "Redis's", 'ratio', 'target', 'met', 'used_memory B/key', "Redis's"]];
  const notes: string[] = [];
  // One shape comes to rest while the next is loaded.
  let finishLast = async () => {};
  for (const name of data) {
    const shape = DATA_SHAPES[name] ?? EXPIRING_SHAPES[name]!;
    const fullKeys = Math.min(maxKeys, await keysThatFit(sampler, shape, maxMegabytes * MIB));
    const keys = shape.members ? Math.min(fullKeys, Math.ceil(maxMembers / shape.members)) : fullKeys;
    if (keys < fullKeys) {
      notes.push(`--max-members cut ${name} from ${formatNumber(fullKeys)} keys, so a node's fixed costs weigh more`);
    }
    console.error(`  ${name}: ${formatNumber(keys)} keys`);
    const [finish] = await Promise.all([load(sandbox, shape, keys, options), finishLast()]);
    finishLast = async () => {
      const figures = await finish();
      console.error(`    ${name}: ${figures.slice(1, 4).join(', ')}`);
      rows.push([name, shape.description, ...figures]);
    };
  }
  await finishLast();
  const limits = `${formatNumber(maxKeys)} keys or ${formatNumber(maxMegabytes)} MiB in Redis`;
  const title = `Everyday shapes: growth of memory at rest, at ${limits}, in a group of ${nodes}`;
  return [title, rows, ...notes];
};

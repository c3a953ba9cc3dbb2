import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../shardgroups/address.js';
import { leaderFirst } from '../../src/admin/waiting.js';
import { callOnce } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { startBaseline, startShardraft } from './contenders.js';
import { largestMemory, waitForReplay } from './counters.js';
import type { Scenario } from './scenario.js';
import { formatNumber, MIB } from './statistics.js';
import { keyName, load, numbered, VALUE, VALUE_BYTES } from './workload.js';

const OTHER_VALUE = Buffer.alloc(20, 'o');
/** A server is at rest once its memory has not fallen by a hundredth for this long. */
const REST_MS = 10_000;
const MAX_RESTS = 18;

interface Stage {
  readonly name: string;
  /** How many there are afterwards. */
  readonly keys: number;
  work(target: Address): Promise<void>;
}

/** In bytes, for the largest of the nodes. */
interface Sizes {
  readonly live: number;
  readonly atOnce: number;
  readonly atRest: number;
}

async function runStage(nodes: readonly Address[], { name, keys, work }: Stage): Promise<Sizes> {
  console.error(`  ${name}`);
  await work(nodes[0]!);
  const stored = await callOnce(nodes[0]!, ['DBSIZE']);
  if (stored !== keys) throw new Error(`${name}: the server holds ${stored} keys, not ${keys}`);
  if (nodes.length > 1) await waitForReplay(nodes);
  const atOnce = await largestMemory(nodes, 'used_memory_rss');
  let atRest = atOnce;
  for (let before = Infinity, rests = 0; atRest < 0.99 * before && rests < MAX_RESTS; rests++) {
    before = atRest;
    await sleep(REST_MS);
    atRest = await largestMemory(nodes, 'used_memory_rss');
  }
  return { live: await largestMemory(nodes, 'used_memory'), atOnce, atRest };
}

async function compare(sandbox: Sandbox, stages: readonly Stage[]): Promise<string[][]> {
  const group = await startShardraft(sandbox);
  const nodes = await leaderFirst(group);
  const ours: Sizes[] = [];
  for (const stage of stages) ours.push(await runStage(nodes, stage));
  await Promise.all(group.map((node) => node.kill()));

  const baseline = await startBaseline(sandbox);
  const rows = [
    ['stage', 'server', 'used_memory MiB', 'resident at once', 'at rest', 'bytes/key', 'ratio at once', 'at rest'],
  ];
  for (const [i, stage] of stages.entries()) {
    const theirs = await runStage([baseline], stage);
    const figures = ({ live, atOnce, atRest }: Sizes) =>
      [live / MIB, atOnce / MIB, atRest / MIB, atRest / stage.keys].map((value) => formatNumber(value));
    const ratios = (['atOnce', 'atRest'] as const).map((when) => `${formatNumber(ours[i]![when] / theirs[when], 2)}×`);
    rows.push([stage.name, 'baseline', ...figures(theirs)], [stage.name, 'shardraft', ...figures(ours[i]!), ...ratios]);
  }
  return rows;
}

export const memory: Scenario = async (sandbox, { manyKeys }) => {
  const half = Math.floor(manyKeys / 2);
  const loading = (from: number): Stage => ({
    name: `${formatNumber(from + half)} keys`,
    keys: from + half,
    work: (target) => load(target, half, (index) => ['SET', keyName(from + index), VALUE]),
  });
  const replacing: Stage = {
    name: `half replaced by ${OTHER_VALUE.length}-byte values`,
    keys: 2 * half,
    async work(target) {
      await load(target, half, (index) => ['DEL', keyName(2 * index)]);
      await load(target, half, (index) => ['SET', numbered('new', index), OTHER_VALUE]);
    },
  };
  const table = await compare(sandbox, [loading(0), loading(half), replacing]);
  return [`Memory: keys of 16 bytes, values of ${VALUE_BYTES} bytes`, table];
};

export const hashMemory: Scenario = async (sandbox, { hashes }) => {
  const pairsOf = (index: number) =>
    [1, 2, 3, 4, 5].flatMap((n) => [`field${n}`, `v${n}${`${index}`.padStart(8, '0')}`]);
  const work = (target: Address) => load(target, hashes, (index) => ['HSET', keyName(index), ...pairsOf(index)]);
  const table = await compare(sandbox, [{ name: `${formatNumber(hashes)} hashes`, keys: hashes, work }]);
  return ['Memory: hashes of five fields of 6 bytes, values of 10 bytes', table];
};

// One byte more in a member takes a collection past Redis's listpack threshold. Work on the whole data set should cost
// about the same on both sides of it.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { formCluster } from '../../src/admin/forming.js';
import { waitFor } from '../../src/admin/waiting.js';
import { CLI_PATH } from '../../src/local/launch.js';
import type { LocalNode } from '../../src/local/local-node.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { loadEach, type Request } from './batches.js';
import { compact, discard, KEEP_LOG, NODE_OPTIONS, timeStart } from './contenders.js';
import { cpuSeconds, cpuSecondsDuring, expectKeys, total } from './counters.js';
import { text } from './everyday-data.js';
import { moveAtomically } from './move.js';
import type { BenchOptions, Scenario } from './scenario.js';
import { formatNumber, median } from './statistics.js';
import { keyName } from './workload.js';

const THRESHOLD_BYTES = 64;
const STEPS = ['snapshot', 'load', 'backup', 'move'];

type Write = (key: string, member: string) => Request;

export const CLIFF_TYPES = {
  hash: (key, value) => ['HSET', key, 'field', value],
  set: (key, member) => ['SADD', key, member],
  zset: (key, member) => ['ZADD', key, '1', member],
  stream: (key, value) => ['XADD', key, '*', 'field', value],
} satisfies Record<string, Write>;

async function snapshot(node: LocalNode): Promise<void> {
  const before = await total([node], 'raft_snapshots_created');
  await compact([node]);
  if ((await total([node], 'raft_snapshots_created')) === before) throw new Error(`${node.addr} took no snapshot`);
}

/** The CPU time of a new process until it serves its keys. */
async function restartSeconds(node: LocalNode, keys: number): Promise<number> {
  await node.kill();
  await timeStart(node, keys);
  return cpuSeconds(node);
}

async function backUp(sandbox: Sandbox, node: LocalNode, dir: string, keys: number): Promise<void> {
  const words = [CLI_PATH, 'cluster', 'backup', node.addr, dir, '--json'];
  const { code, stdout, stderr } = await sandbox.spawn(process.execPath, words).finished;
  if (code !== 0) throw new Error(`the backup failed: ${stderr}`);
  const saved = (JSON.parse(stdout) as { keys: number }).keys;
  if (saved !== keys) throw new Error(`the backup has ${saved} keys, not ${keys}`);
}

async function move(source: LocalNode, target: LocalNode, keys: number): Promise<void> {
  await moveAtomically(source, target);
  const moved = Number(await target.call('DBSIZE'));
  if (moved === 0) throw new Error('the move took no key along');
  await waitFor(async () => (await source.call('DBSIZE')) === keys - moved, { what: 'the source to drop the keys' });
}

/** The CPU seconds of each of `STEPS`. */
async function measure(sandbox: Sandbox, write: Write, bytes: number, options: BenchOptions): Promise<number[]> {
  const { cliffKeys: keys, rounds } = options;
  const [node] = (await sandbox.startGroup(1, { ...NODE_OPTIONS, ...KEEP_LOG })) as [LocalNode];
  await loadEach([node], (index) => [write(keyName(index), text(index, 0, bytes))], keys);
  await expectKeys(node, keys);
  const [snapshots, loads]: [number[], number[]] = [[], []];
  for (let round = 0; round < rounds; round++) {
    snapshots.push((await cpuSecondsDuring([node], () => snapshot(node)))[0]!);
    loads.push(await restartSeconds(node, keys));
  }
  const backupDir = join(sandbox.dir, 'backup');
  const [backup] = await cpuSecondsDuring([node], () => backUp(sandbox, node, backupDir, keys));
  const target = await sandbox.startNode({ ...NODE_OPTIONS, ...KEEP_LOG, 'slot-config': '' });
  await formCluster([[node], [target]]);
  const [sent, received] = await cpuSecondsDuring([node, target], () => move(node, target, keys));
  await Promise.all([discard([node, target]), rm(backupDir, { recursive: true })]);
  return [median(snapshots), median(loads), backup!, sent! + received!];
}

export const cliffs: Scenario = async (sandbox, options) => {
  const rows = [['type', 'bytes', ...STEPS.flatMap((step) => [`${step} s`, 'ratio']), 'ratios are to']];
  const references = new Map<string, number[]>();
  for (const [type, write] of Object.entries(CLIFF_TYPES)) {
    if (!options.cliffTypes.includes(type)) continue;
    // A stream has no threshold, so it is set against the hashes that hold the same field.
    const [reference, sizes] =
      type === 'stream' ? ['hash', [THRESHOLD_BYTES]] : [type, [THRESHOLD_BYTES, THRESHOLD_BYTES + 1]];
    for (const bytes of sizes) {
      console.error(`  ${type}, ${bytes} bytes`);
      const seconds = await measure(sandbox, write, bytes, options);
      const others = references.get(reference);
      const figures = seconds.flatMap((figure, i) => [
        formatNumber(figure, 2),
        others ? `${formatNumber(figure / others[i]!, 2)}×` : '',
      ]);
      rows.push([type, `${bytes}`, ...figures, others ? `${reference}, ${THRESHOLD_BYTES}` : '']);
      if (!references.has(type)) references.set(type, seconds);
    }
  }
  return [`Cliffs: CPU time for ${formatNumber(options.cliffKeys)} keys of one member`, rows];
};

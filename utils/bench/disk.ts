import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { findLeader } from '../../src/admin/waiting.js';
import { startShardraft } from './contenders.js';
import { total } from './counters.js';
import { runRedisBenchmark } from './redis-benchmark.js';
import type { Scenario } from './scenario.js';
import { formatNumber, MIB } from './statistics.js';
import { keyName, loadKeys, SHAPES, VALUE_BYTES } from './workload.js';

const SAMPLE_EVERY_MS = 100;

/** Files come and go meanwhile. */
function bytesUnder(dir: string): number {
  const sizes = readdirSync(dir, { withFileTypes: true }).map((file) => {
    const path = join(dir, file.name);
    return file.isDirectory() ? bytesUnder(path) : (statSync(path, { throwIfNoEntry: false })?.size ?? 0);
  });
  return sizes.reduce((sum, size) => sum + size, 0);
}

export const disk: Scenario = async (sandbox, { groupKeys, requests, seconds }) => {
  const group = await startShardraft(sandbox);
  await loadKeys(await findLeader(group), groupKeys);
  const samples: number[] = [];
  const sample = () => samples.push(Math.max(...group.map(({ dir }) => bytesUnder(dir))));
  const sampler = setInterval(sample, SAMPLE_EVERY_MS);
  sandbox.defer(() => clearInterval(sampler));
  const workload = { ...SHAPES['50x16'], command: 'SET', requests, keyspace: groupKeys };
  let writes = 0;
  for (const endMs = performance.now() + 1000 * seconds; performance.now() < endMs; writes += requests)
    await runRedisBenchmark(sandbox, await findLeader(group), workload);

  const dataBytes = groupKeys * (keyName(0).length + VALUE_BYTES);
  const middle = samples.length >> 1;
  const describePeak = (part: readonly number[]): string => {
    const bytes = part.reduce((peak, size) => Math.max(peak, size), 0);
    return `${formatNumber(bytes / MIB)} (${formatNumber(bytes / dataBytes, 1)}× the data)`;
  };
  const rows = [
    ['keys and values, MiB', formatNumber(dataBytes / MIB)],
    ['times overwritten', formatNumber(writes / groupKeys, 1)],
    ['snapshots for each node', formatNumber((await total(group, 'raft_snapshots_created')) / group.length)],
    ['largest directory in the first half, MiB', describePeak(samples.slice(0, middle))],
    ['in the second half', describePeak(samples.slice(middle))],
  ];
  return [`Disk use: ${formatNumber(groupKeys)} keys, overwritten for ${seconds} s`, rows];
};

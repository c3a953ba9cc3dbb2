// The memory of a real process: how much it may have, and how much of that is left.
import { totalmem } from 'node:os';
import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8';
import type { MemoryArea, MemoryGauge, MemorySize, SpareMemory } from './budget.js';
import { collectGarbage, startCollection } from './collect.js';
import { anonymousBytes, cgroupFreeBytes, limitingCgroups, machineFreeBytes } from './linux-memory.js';

const MB = 1024 * 1024;
/** V8's limit includes its young generation, which has at most this share unless a flag has shrunk the rest. */
const YOUNG_SHARE = 0.1;
/** Writes stop this far short of the end, which leaves room for reads, deletes and what is on its way. */
const MARGIN_SHARE = 1 / 32;
const MIN_MARGIN_BYTES = 48 * MB;
const MAX_MARGIN_BYTES = 512 * MB;
const HEAP_MARGIN_SHARE = 0.1;
/** A node that refuses writes allocates little, so V8 would not collect the garbage that may be the whole cause. */
const COLLECT_EVERY_MS = 2000;
/** A larger heap would stop the node for too long. */
const MAX_COLLECTED_HEAP_BYTES = 256 * MB;

function heapBytes(): number {
  const limitBytes = getHeapStatistics().heap_size_limit;
  const flags = `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`;
  const given = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1);
  return Math.floor(Math.min(limitBytes, Number(given?.[1]) * MB || limitBytes * (1 - YOUNG_SHARE)));
}

function oldGenerationBytes(): number {
  const spaces = getHeapSpaceStatistics().filter(({ space_name }) => !space_name.startsWith('new_'));
  return spaces.reduce((bytes, { space_used_size }) => bytes + space_used_size, 0);
}

export function heapSpaces(): MemoryArea[] {
  return getHeapSpaceStatistics().map(({ space_name, space_used_size, space_size }) => ({
    name: `heap ${space_name}`,
    usedBytes: space_used_size,
    allocatedBytes: space_size,
  }));
}

let releaseDueMs = 0;
let isReleaseWaiting = false;

/** Starts a collection. Any client may ask for one, so requests that come soon after the last share a later one. */
export function releaseMemory(): void {
  if (isReleaseWaiting) return;
  isReleaseWaiting = true;
  const release = (): void => {
    isReleaseWaiting = false;
    releaseDueMs = performance.now() + COLLECT_EVERY_MS;
    startCollection();
  };
  setTimeout(release, Math.max(0, releaseDueMs - performance.now())).unref();
}

export function systemMemory(): { size: MemorySize; gauge: MemoryGauge } {
  const cgroups = limitingCgroups(totalmem());
  // Without a cgroup's limit, Node gives 0, nothing, or a number near 2^64.
  const limits = [totalmem(), process.constrainedMemory() || Infinity, ...cgroups.map(({ limitBytes }) => limitBytes)];
  const size = { totalBytes: Math.min(...limits), heapBytes: heapBytes() };
  const marginBytes = Math.min(MAX_MARGIN_BYTES, Math.max(MIN_MARGIN_BYTES, size.totalBytes * MARGIN_SHARE));
  const measure = (): SpareMemory => ({
    bytes:
      Math.min(
        size.totalBytes - (anonymousBytes() ?? process.memoryUsage.rss()),
        machineFreeBytes(),
        ...cgroups.map(cgroupFreeBytes),
      ) - marginBytes,
    heapBytes: size.heapBytes * (1 - HEAP_MARGIN_SHARE) - oldGenerationBytes(),
  });
  let collectedAtMs = Number.NEGATIVE_INFINITY;
  const gauge: MemoryGauge = (neededBytes, neededHeapBytes = 0) => {
    const spare = measure();
    if (spare.bytes >= neededBytes && spare.heapBytes >= neededHeapBytes) return spare;
    if (performance.now() - collectedAtMs < COLLECT_EVERY_MS || oldGenerationBytes() > MAX_COLLECTED_HEAP_BYTES)
      return spare;
    collectGarbage();
    collectedAtMs = performance.now();
    return measure();
  };
  return { size, gauge };
}

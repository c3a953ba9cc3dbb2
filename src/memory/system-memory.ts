import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import type { MemorySize } from './budget.js';

const MB = 1024 * 1024;
/** V8's limit includes its young generation, which has at most this share unless a flag has shrunk the rest. */
const YOUNG_SHARE = 0.1;

function heapBytes(): number {
  const limitBytes = getHeapStatistics().heap_size_limit;
  const flags = `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`;
  const given = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1);
  return Math.floor(Math.min(limitBytes, Number(given?.[1]) * MB || limitBytes * (1 - YOUNG_SHARE)));
}

export function systemMemorySize(): MemorySize {
  // Without a cgroup's limit, Node gives 0, nothing, or a number near 2^64.
  return { totalBytes: Math.min(totalmem(), process.constrainedMemory() || Infinity), heapBytes: heapBytes() };
}

/*
 * How a node divides the memory that it has. A process dies in two ways: the system kills it when it takes more than
 * its machine or its cgroup has, and V8 aborts it when the JavaScript heap is full. So each user of memory gets a share
 * of both, and the shares leave room for what is not counted: free space among the keys, the log, and garbage.
 */

const MB = 1024 * 1024;
/** The program, the log's cache, LevelDB's buffers, and garbage that waits for a collection. */
const RESERVED_BYTES = 256 * MB;
/** The arena may hold a quarter more than its live data, and a snapshot keeps what is overwritten while it runs. */
const DATA_SHARE = 0.6;
const MAX_DATA_SHARE = 0.7;
const CEILING_SHARE = 0.8;
const CLIENT_SHARE = 1 / 8;
/** The heap of a node without keys or clients. */
const RESERVED_HEAP_BYTES = 24 * MB;
const DATA_HEAP_SHARE = 0.35;
const CEILING_HEAP_SHARE = 0.45;
const CLIENT_HEAP_SHARE = 0.25;
const MAX_RECENT_VALUE_BYTES = 2 * MB;
/** Each full collection marks them, so more would make its pauses long. */
const MAX_BUSY_VALUE_HEAP_BYTES = 512 * MB;

/** What the process may take before it is killed. */
export interface MemorySize {
  /** That of the machine, or of the cgroup if that is less. */
  readonly totalBytes: number;
  /** The most that V8's old generation may hold. */
  readonly heapBytes: number;
}

export interface MemoryArea {
  readonly name: string;
  readonly usedBytes: number;
  readonly allocatedBytes: number;
}

/** How much the keyspace may keep of large values as objects, before it freezes some. */
export interface ThawLimits {
  /** For the values that are new or just thawed. */
  readonly recentValueBytes: number;
  /** For the objects of those that are thawed again and again. */
  readonly busyValueHeapBytes: number;
}

export interface MemoryBudget extends MemorySize, ThawLimits {
  /** For keys and values, without `maxmemory`. */
  readonly dataBytes: number;
  /** The same, however high `maxmemory` is. */
  readonly maxDataBytes: number;
  /** The part of the keys and values that may lie on the heap. */
  readonly dataHeapBytes: number;
  /** A write that is admitted within those limits may pass them, and is stopped at these. */
  readonly ceilingBytes: number;
  readonly ceilingHeapBytes: number;
  /** For all that clients hold together, unless `maxmemory-clients` says otherwise. */
  readonly clientBytes: number;
  /** The part of what clients hold that may lie on the heap, whatever `maxmemory-clients` says. */
  readonly clientHeapBytes: number;
}

/** What the process can still take, less a margin. Either is negative once it is within that. */
export interface SpareMemory {
  readonly bytes: number;
  readonly heapBytes: number;
}

/** It may free memory first, if less is left than is needed. */
export type MemoryGauge = (neededBytes: number, neededHeapBytes?: number) => SpareMemory;

export function budgetFor({ totalBytes, heapBytes }: MemorySize): MemoryBudget {
  const freeHeapBytes = Math.max(heapBytes - RESERVED_HEAP_BYTES, heapBytes / 4);
  const freeBytes = Math.max(totalBytes - RESERVED_BYTES, totalBytes / 8);
  const dataHeapBytes = Math.floor(freeHeapBytes * DATA_HEAP_SHARE);
  return {
    totalBytes,
    heapBytes,
    dataBytes: Math.floor(freeBytes * DATA_SHARE),
    maxDataBytes: Math.floor(freeBytes * MAX_DATA_SHARE),
    dataHeapBytes,
    ceilingBytes: Math.floor(freeBytes * CEILING_SHARE),
    ceilingHeapBytes: Math.floor(freeHeapBytes * CEILING_HEAP_SHARE),
    recentValueBytes: Math.min(MAX_RECENT_VALUE_BYTES, dataHeapBytes / 8),
    busyValueHeapBytes: Math.min(MAX_BUSY_VALUE_HEAP_BYTES, dataHeapBytes / 2),
    clientBytes: Math.floor(totalBytes * CLIENT_SHARE),
    clientHeapBytes: Math.floor(freeHeapBytes * CLIENT_HEAP_SHARE),
  };
}

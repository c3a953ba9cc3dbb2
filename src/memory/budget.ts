/*
 * How a node divides the memory that it has. A process dies in two ways: the system kills it when it takes more than
 * its machine or its cgroup has, and V8 aborts it when the JavaScript heap is full. So each user of memory gets a share
 * of both, and the shares leave room for what is not counted: free space among the keys, the log, and garbage.
 */

const MB = 1024 * 1024;
/** The program, the log's cache, LevelDB's buffers, and garbage that waits for a collection. */
const RESERVED_BYTES = 256 * MB;
const MIN_DATA_BYTES = 16 * MB;
/** The arena may hold a quarter more than its live data, and a snapshot keeps what is overwritten while it runs. */
const DATA_SHARE = 0.6;
const CLIENT_SHARE = 1 / 8;
/** The heap of a node without keys or clients. */
const RESERVED_HEAP_BYTES = 24 * MB;
const DATA_HEAP_SHARE = 0.35;
const CLIENT_HEAP_SHARE = 0.25;

/** What the process may take before it is killed. */
export interface MemorySize {
  /** That of the machine, or of the cgroup if that is less. */
  readonly totalBytes: number;
  /** The most that V8's old generation may hold. */
  readonly heapBytes: number;
}

export interface MemoryBudget extends MemorySize {
  /** For keys and values, however high `maxmemory` is. */
  readonly dataBytes: number;
  /** The part of `dataBytes` that may lie on the heap. */
  readonly dataHeapBytes: number;
  /** For all that clients hold together, unless `maxmemory-clients` says otherwise. */
  readonly clientBytes: number;
  /** The part of what clients hold that may lie on the heap, whatever `maxmemory-clients` says. */
  readonly clientHeapBytes: number;
}

export function budgetFor({ totalBytes, heapBytes }: MemorySize): MemoryBudget {
  const freeHeapBytes = Math.max(heapBytes - RESERVED_HEAP_BYTES, heapBytes / 4);
  return {
    totalBytes,
    heapBytes,
    dataBytes: Math.floor(Math.max(MIN_DATA_BYTES, (totalBytes - RESERVED_BYTES) * DATA_SHARE)),
    dataHeapBytes: Math.floor(freeHeapBytes * DATA_HEAP_SHARE),
    clientBytes: Math.floor(totalBytes * CLIENT_SHARE),
    clientHeapBytes: Math.floor(freeHeapBytes * CLIENT_HEAP_SHARE),
  };
}

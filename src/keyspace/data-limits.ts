/*
 * Says whether keys and values have room to grow. There are three lines:
 *
 *   the limit     `maxmemory`, or else the budget's, and the data's share of the heap. Beyond it a leader evicts or refuses
 *   the ceiling   A single write, script or transaction is stopped here, although it was admitted
 *   the gauge     What the system says is left. It covers what no count knows, such as other processes
 *
 * Only a leader refuses. The first two are counts that come out alike on every node, so an equal follower has room for
 * whatever its leader admitted.
 */

import { budgetFor, type MemoryBudget, type MemoryGauge } from '../memory/budget.js';
import type { Footprint } from './large-value.js';

const OVER_MAXMEMORY = "OOM command not allowed when used memory > 'maxmemory'.";
const OVER_BUDGET = "OOM command not allowed when the data has all of the node's memory that it may have.";
const OVER_HEAP_BUDGET =
  "OOM command not allowed when the data has all of the node's JavaScript heap that it may have.";
export const OVER_CEILING = "OOM command not allowed when its writes would not fit in the node's memory.";
const SYSTEM_SHORT = 'OOM command not allowed when the machine or the cgroup is nearly out of memory.';
const HEAP_SHORT = "OOM command not allowed when the node's JavaScript heap is nearly full.";

/** A request is copied on its way to the peers and into LevelDB, and the copies are freed late. */
const COPIES_OF_A_REQUEST = 5;
// The gauge is read again before what it showed could be gone, at this rate, and within these bounds.
const MAX_GROWTH_BYTES_PER_MS = 2 * 1024 * 1024;
const MIN_MEASURE_GAP_MS = 50;
const MAX_MEASURE_GAP_MS = 1000;

export function dataLimitBytes({ maxmemory }: { readonly maxmemory: number }, budget: MemoryBudget): number {
  return maxmemory > 0 ? Math.min(maxmemory, budget.maxDataBytes) : budget.dataBytes;
}

/** For a keyspace that belongs to no node. */
export function withoutMachine(settings: { readonly maxmemory: number }): DataLimits {
  const budget = budgetFor({ totalBytes: Infinity, heapBytes: Infinity });
  return new DataLimits(settings, budget, () => ({ bytes: Infinity, heapBytes: Infinity }));
}

export class DataLimits {
  #spareBytes = 0;
  #spareHeapBytes = 0;
  #measuredAtMs = Number.NEGATIVE_INFINITY;
  #measureGapMs = 0;
  /** Requests have been taken off `#spareBytes` since it was measured. None is refused on such an estimate. */
  #isEstimate = false;

  constructor(
    private readonly settings: { readonly maxmemory: number },
    readonly budget: MemoryBudget,
    private readonly gauge: MemoryGauge,
  ) {}

  get limitBytes(): number {
    return dataLimitBytes(this.settings, this.budget);
  }

  isOverLimit(data: Footprint, addedBytes = 0): boolean {
    return data.usedBytes + addedBytes > this.limitBytes || data.heapBytes > this.budget.dataHeapBytes;
  }

  /** For data that `isOverLimit`. */
  limitError(data: Footprint): string {
    if (data.heapBytes > this.budget.dataHeapBytes && data.usedBytes <= this.limitBytes) return OVER_HEAP_BUDGET;
    return this.limitBytes === this.settings.maxmemory ? OVER_MAXMEMORY : OVER_BUDGET;
  }

  isOverCeiling(data: Footprint, added?: Footprint): boolean {
    const { ceilingBytes, ceilingHeapBytes } = this.budget;
    return (
      data.usedBytes + (added?.usedBytes ?? 0) > ceilingBytes ||
      data.heapBytes + (added?.heapBytes ?? 0) > ceilingHeapBytes
    );
  }

  isOverHalfCeiling({ usedBytes, heapBytes }: Footprint): boolean {
    return 2 * usedBytes > this.budget.ceilingBytes || 2 * heapBytes > this.budget.ceilingHeapBytes;
  }

  /** How much may be added before either ceiling is met. At most a tenth of a value that stays thawed is on the heap. */
  roomBelowCeiling({ usedBytes, heapBytes }: Footprint): number {
    return Math.min(this.budget.ceilingBytes - usedBytes, 10 * (this.budget.ceilingHeapBytes - heapBytes));
  }

  /** No write is admitted from here on, so that a short transaction never meets the ceiling. */
  isNearCeiling({ usedBytes, heapBytes }: Footprint): boolean {
    const { maxDataBytes, dataHeapBytes, ceilingBytes, ceilingHeapBytes } = this.budget;
    return 2 * usedBytes > maxDataBytes + ceilingBytes || 2 * heapBytes > dataHeapBytes + ceilingHeapBytes;
  }

  /** The error for a request of this size, if the system has too little left. Otherwise the request is counted. */
  systemError(requestBytes: number, nowMs: number): string | undefined {
    const neededBytes = COPIES_OF_A_REQUEST * requestBytes;
    const isStale = Math.abs(nowMs - this.#measuredAtMs) >= this.#measureGapMs;
    if (isStale || (this.#isEstimate && this.#spareBytes < neededBytes)) {
      const { bytes, heapBytes } = this.gauge(neededBytes);
      this.#spareBytes = bytes;
      this.#spareHeapBytes = heapBytes;
      this.#measuredAtMs = nowMs;
      const lastsMs = Math.min(bytes, heapBytes) / MAX_GROWTH_BYTES_PER_MS;
      this.#measureGapMs = Math.min(MAX_MEASURE_GAP_MS, Math.max(MIN_MEASURE_GAP_MS, lastsMs));
      this.#isEstimate = false;
    }
    if (this.#spareHeapBytes < 0) return HEAP_SHORT;
    if (this.#spareBytes < neededBytes) return SYSTEM_SHORT;
    this.#spareBytes -= neededBytes;
    this.#isEstimate = true;
    return undefined;
  }
}

import type { Arena, Ref } from './arena.js';
import { fieldHeapWordAt, HEAP_INDEX } from './record.js';
import { growSegments } from './segments.js';

const ARITY = 4;
const SEGMENT_BITS = 14;
const SEGMENT_ITEMS = 1 << SEGMENT_BITS;
const SEGMENT_MASK = SEGMENT_ITEMS - 1;

/** An item is two doubles: a deadline and a ref. */
export const HEAP_ITEM_BYTES = 16;

/**
 * The records that have a deadline, soonest first. Each record knows its index here, so changing or removing one is
 * O(log n). The items lie in segments, so that growing never copies more than one segment.
 */
export class ExpiryHeap {
  count = 0;
  readonly #segments: Float64Array[] = [];

  /** A heap `ofFields` has hashes, each by the soonest deadline of its fields. */
  constructor(
    private readonly arena: Arena,
    private readonly ofFields = false,
  ) {}

  /** Index 0 has the soonest deadline. */
  refAt(index: number): Ref {
    return this.#segments[index >>> SEGMENT_BITS]![2 * (index & SEGMENT_MASK) + 1]! | 0;
  }

  deadlineAt(index: number): number {
    return this.#segments[index >>> SEGMENT_BITS]![2 * (index & SEGMENT_MASK)]!;
  }

  add(ref: Ref, deadlineMs: number): void {
    const index = this.count++;
    if (2 * (index & SEGMENT_MASK) === (this.#segments[index >>> SEGMENT_BITS]?.length ?? 0))
      growSegments(this.#segments, Float64Array, 2 * SEGMENT_ITEMS);
    this.replace(index, ref, deadlineMs);
  }

  remove(index: number): void {
    const last = --this.count;
    if (index < last) this.replace(index, this.refAt(last), this.deadlineAt(last));
    // One spare segment stays, so that a count that hovers at a boundary allocates nothing.
    if (this.#segments.length > (last >>> SEGMENT_BITS) + 2) this.#segments.pop();
  }

  /** Puts an item in the place of the one at `start`, then moves it to where its deadline belongs. */
  replace(start: number, ref: Ref, deadlineMs: number): void {
    let index = start;
    while (index > 0) {
      const parent = ((index - 1) / ARITY) | 0;
      if (this.deadlineAt(parent) <= deadlineMs) break;
      this.#place(index, this.refAt(parent), this.deadlineAt(parent));
      index = parent;
    }
    while (index * ARITY + 1 < this.count) {
      let soonest = index * ARITY + 1;
      const end = Math.min(soonest + ARITY, this.count);
      for (let child = soonest + 1; child < end; child++) {
        if (this.deadlineAt(child) < this.deadlineAt(soonest)) soonest = child;
      }
      if (this.deadlineAt(soonest) >= deadlineMs) break;
      this.#place(index, this.refAt(soonest), this.deadlineAt(soonest));
      index = soonest;
    }
    this.#place(index, ref, deadlineMs);
  }

  #place(index: number, ref: Ref, deadlineMs: number): void {
    const segment = this.#segments[index >>> SEGMENT_BITS]!;
    segment[2 * (index & SEGMENT_MASK)] = deadlineMs;
    segment[2 * (index & SEGMENT_MASK) + 1] = ref;
    const { words } = this.arena.region(ref);
    const at = this.arena.wordOf(ref);
    words[at + (this.ofFields ? fieldHeapWordAt(words, at) : HEAP_INDEX)] = index;
  }
}

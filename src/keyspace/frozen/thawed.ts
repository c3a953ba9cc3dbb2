import type { LargeValue } from '../large-value.js';

/** This object, and its place in the list of all. */
const HOLDER_BYTES = 112;

/** A large value while it is objects. */
export class Thawed {
  /** Since it last joined the end of its queue. */
  wasUsed = false;
  /** What its queue counts it for. */
  usedBytes = 0;
  heapBytes = 0;
  queue: ThawedQueue | undefined = undefined;
  previous: Thawed | undefined = undefined;
  next: Thawed | undefined = undefined;

  constructor(
    readonly handle: number,
    public value: LargeValue,
    /** How often it has been thawed, since it was last found idle among the busy. */
    public thawCount: number,
  ) {}
}

/** Thawed values, oldest first, with the sum of their sizes. */
export class ThawedQueue {
  count = 0;
  usedBytes = 0;
  heapBytes = 0;
  first: Thawed | undefined;
  /** For the search for idle values: when it is next due, and how many it has yet to look at. */
  reviewDueMs = 0;
  unreviewedCount = 0;
  #last: Thawed | undefined;

  /** Takes it from the queue that it is in, which may be this one. */
  push(thawed: Thawed): void {
    thawed.queue?.remove(thawed);
    thawed.queue = this;
    thawed.wasUsed = false;
    thawed.previous = this.#last;
    if (this.#last) this.#last.next = thawed;
    else this.first = thawed;
    this.#last = thawed;
    this.count++;
    this.measure(thawed);
  }

  remove(thawed: Thawed): void {
    const { previous, next } = thawed;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    this.count--;
    this.usedBytes -= thawed.usedBytes;
    this.heapBytes -= thawed.heapBytes;
    thawed.usedBytes = thawed.heapBytes = 0;
    thawed.queue = thawed.previous = thawed.next = undefined;
  }

  /** Counts a member for the size that it has now. */
  measure(thawed: Thawed): void {
    const usedBytes = HOLDER_BYTES + thawed.value.usedBytes;
    const heapBytes = HOLDER_BYTES + thawed.value.heapBytes;
    this.usedBytes += usedBytes - thawed.usedBytes;
    this.heapBytes += heapBytes - thawed.heapBytes;
    thawed.usedBytes = usedBytes;
    thawed.heapBytes = heapBytes;
  }
}

import { NO_REF, type Ref } from '../arena.js';
import { growSegments } from '../segments.js';

/** A row is two words: the first piece of the value's image, and a number that `LargeValues` keeps. */
export const ROW_BYTES = 8;
const SEGMENT_BITS = 15;
const SEGMENT_ROWS = 1 << SEGMENT_BITS;
const SEGMENT_MASK = SEGMENT_ROWS - 1;
const NONE = -1;

/** A row for each large value, outside the heap. The rows lie in segments, so that growing never copies more than one. */
export class HandleTable {
  count = 0;
  readonly #segments: Int32Array[] = [];
  #rowCount = 0;
  /** The unused rows are a list that runs through their states. */
  #firstUnused = NONE;

  /** The new row has no image, and the state 0. */
  add(): number {
    let handle = this.#firstUnused;
    if (handle === NONE) handle = this.#append();
    else this.#firstUnused = this.stateOf(handle);
    this.setImage(handle, NO_REF);
    this.setState(handle, 0);
    this.count++;
    return handle;
  }

  remove(handle: number): void {
    this.setState(handle, this.#firstUnused);
    this.#firstUnused = handle;
    this.count--;
  }

  imageOf(handle: number): Ref {
    return this.#segments[handle >>> SEGMENT_BITS]![2 * (handle & SEGMENT_MASK)]!;
  }

  setImage(handle: number, ref: Ref): void {
    this.#segments[handle >>> SEGMENT_BITS]![2 * (handle & SEGMENT_MASK)] = ref;
  }

  stateOf(handle: number): number {
    return this.#segments[handle >>> SEGMENT_BITS]![2 * (handle & SEGMENT_MASK) + 1]!;
  }

  setState(handle: number, state: number): void {
    this.#segments[handle >>> SEGMENT_BITS]![2 * (handle & SEGMENT_MASK) + 1] = state;
  }

  #append(): number {
    const handle = this.#rowCount++;
    if (2 * (handle & SEGMENT_MASK) === (this.#segments[handle >>> SEGMENT_BITS]?.length ?? 0))
      growSegments(this.#segments, Int32Array, 2 * SEGMENT_ROWS);
    return handle;
  }
}

import { type Cell, type Cells, NO_CELL } from './cells.js';

/** The word of a cell that the index keeps for itself. */
const NEXT = 0;
const MIN_BUCKETS = 16;

/** Finds cells by a hash. It grows and shrinks a bucket at a time (linear hashing), so no change rehashes it all. */
export class CellIndex {
  size = 0;
  #buckets = new Int32Array(MIN_BUCKETS);
  #bucketCount = MIN_BUCKETS;
  /** The least power of two that is not below `#bucketCount`. */
  #span = MIN_BUCKETS;

  constructor(
    private readonly cells: Cells,
    private readonly hashOf: (cell: Cell) => number,
  ) {}

  /** The first of the cells that may have this hash. */
  first(hash: number): Cell {
    return this.#buckets[this.#bucketOf(hash)]!;
  }

  next(cell: Cell): Cell {
    return this.cells.get(cell, NEXT);
  }

  add(cell: Cell): void {
    this.#link(cell);
    if (++this.size > this.#bucketCount) this.#grow();
  }

  remove(cell: Cell): void {
    const bucket = this.#bucketOf(this.hashOf(cell));
    let before = this.#buckets[bucket]!;
    if (before === cell) {
      this.#buckets[bucket] = this.next(cell);
    } else {
      while (this.next(before) !== cell) before = this.next(before);
      this.cells.set(before, NEXT, this.next(cell));
    }
    this.size--;
    while (this.#bucketCount > MIN_BUCKETS && this.#bucketCount > 2 * this.size) this.#shrink();
  }

  #bucketOf(hash: number): number {
    const bucket = hash & (this.#span - 1);
    return bucket < this.#bucketCount ? bucket : bucket - (this.#span >>> 1);
  }

  #link(cell: Cell): void {
    const bucket = this.#bucketOf(this.hashOf(cell));
    this.cells.set(cell, NEXT, this.#buckets[bucket]!);
    this.#buckets[bucket] = cell;
  }

  #grow(): void {
    if (this.#bucketCount === this.#span) this.#span *= 2;
    if (this.#span > this.#buckets.length) this.#resize(this.#span);
    this.#scatter(this.#bucketCount++ - (this.#span >>> 1));
  }

  #shrink(): void {
    this.#scatter(--this.#bucketCount);
    if (2 * this.#bucketCount === this.#span) this.#span /= 2;
    if (4 * this.#span <= this.#buckets.length) this.#resize(2 * this.#span);
  }

  /** Puts a bucket's cells where they belong now. */
  #scatter(bucket: number): void {
    let cell = this.#buckets[bucket]!;
    this.#buckets[bucket] = NO_CELL;
    while (cell !== NO_CELL) {
      const next = this.next(cell);
      this.#link(cell);
      cell = next;
    }
  }

  #resize(length: number): void {
    const buckets = new Int32Array(length);
    buckets.set(this.#buckets.subarray(0, this.#bucketCount));
    this.#buckets = buckets;
  }
}

const MIN_CAPACITY = 8;

/** Numbers outside the JavaScript heap. A log of small entries has two for each of many millions. */
export class NumberList {
  length = 0;
  private items = new Float64Array(MIN_CAPACITY);

  constructor(first: number) {
    this.push(first);
  }

  get last(): number {
    return this.items[this.length - 1]!;
  }

  at(index: number): number | undefined {
    return index < this.length ? this.items[index] : undefined;
  }

  push(value: number): void {
    if (this.length === this.items.length) this.move(0);
    this.items[this.length++] = value;
  }

  dropFirst(count: number): void {
    this.move(count);
  }

  private move(from: number): void {
    const kept = this.items.subarray(from, this.length);
    this.items = new Float64Array(Math.max(MIN_CAPACITY, 2 * kept.length));
    this.items.set(kept);
    this.length = kept.length;
  }
}

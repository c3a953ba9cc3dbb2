export interface Queued {
  /** Its place in the queue that it is in. */
  queueIndex: number;
}

/** A binary heap from which any item can be taken. An item is in one queue at a time, and keeps its rank while it is. */
export class PriorityQueue<T extends Queued> {
  readonly #items: T[] = [];

  constructor(private readonly precedes: (a: T, b: T) => boolean) {}

  get first(): T | undefined {
    return this.#items[0];
  }

  has(item: T): boolean {
    return this.#items[item.queueIndex] === item;
  }

  add(item: T): void {
    this.#settle(item, this.#items.push(item) - 1);
  }

  /** Does nothing if the item is not in it. */
  remove(item: T): void {
    if (!this.has(item)) return;
    const last = this.#items.pop()!;
    if (last !== item) this.#settle(last, item.queueIndex);
  }

  /** Moves the item up or down from the hole at `index`. */
  #settle(item: T, index: number): void {
    const items = this.#items;
    let at = index;
    while (at > 0 && this.precedes(item, items[(at - 1) >> 1]!)) at = this.#pull((at - 1) >> 1, at);
    for (let child = 2 * at + 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && this.precedes(items[child + 1]!, items[child]!)) child++;
      if (!this.precedes(items[child]!, item)) break;
      at = this.#pull(child, at);
    }
    items[at] = item;
    item.queueIndex = at;
  }

  /** Fills the hole at `to`, and returns the new one. */
  #pull(from: number, to: number): number {
    const item = this.#items[from]!;
    this.#items[to] = item;
    item.queueIndex = to;
    return from;
  }
}

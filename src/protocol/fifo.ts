interface Link<T> {
  readonly item: T;
  next: Link<T> | undefined;
}

/** A queue that is O(1) at any length, which `Array.shift` is not. */
export class Fifo<T> {
  #head: Link<T> | undefined;
  #tail: Link<T> | undefined;

  get first(): T | undefined {
    return this.#head?.item;
  }

  push(item: T): void {
    const link = { item, next: undefined };
    if (this.#tail) this.#tail.next = link;
    else this.#head = link;
    this.#tail = link;
  }

  shift(): T | undefined {
    const head = this.#head;
    if (!head) return undefined;
    this.#head = head.next;
    if (!this.#head) this.#tail = undefined;
    // A dead link in the old generation would keep all later ones alive, and have them promoted in their turn.
    head.next = undefined;
    return head.item;
  }
}

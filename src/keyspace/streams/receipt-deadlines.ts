import { Dictionary } from '../collections/dictionary.js';
import type { KeyHasher } from '../key-hash.js';
import type { KeyRef } from '../key-ref.js';
import type { Footprint, LargeValue } from '../large-value.js';
import { Stream } from './stream.js';

const dueBytes = Buffer.alloc(8);

/**
 * The keys of the streams that hold receipts of producers, each with the time at which its first is too old. Through it
 * the leader finds the receipts of streams that nobody uses, without thawing the others.
 */
export class ReceiptDeadlines implements Footprint {
  /** Undefined while it would be empty. */
  #dueByKey: Dictionary | undefined = undefined;
  #cursor = 0;

  constructor(private readonly hasher: KeyHasher) {}

  get isEmpty(): boolean {
    return this.#dueByKey === undefined;
  }

  get usedBytes(): number {
    return this.#dueByKey?.usedBytes ?? 0;
  }

  get heapBytes(): number {
    return this.#dueByKey?.heapBytes ?? 0;
  }

  /** The key has been given this value, or the value's receipts have changed. */
  note(keyRef: KeyRef, value: LargeValue): void {
    const dueMs = value instanceof Stream ? value.producers?.dueMs : undefined;
    if (dueMs === undefined) {
      this.forget(keyRef);
      return;
    }
    this.#dueByKey ??= new Dictionary(this.hasher);
    this.#dueByKey.set(keyRef.key, keyRef.keyStart, keyRef.keyEnd, dueBytes, 0, dueBytes.writeDoubleLE(dueMs));
  }

  forget({ key, keyStart, keyEnd }: KeyRef): void {
    if (this.#dueByKey?.delete(key, keyStart, keyEnd) && this.#dueByKey.size === 0) this.#dueByKey = undefined;
  }

  /** Looks at about `count` more of the keys, in an endless round, and returns copies of those that are due. */
  nextDue(nowMs: number, count: number): Buffer[] {
    const keys: Buffer[] = [];
    if (!this.#dueByKey) return keys;
    this.#cursor = this.#dueByKey.scan(this.#cursor, count, ({ bytes, keyStart, keyEnd, valueStart }) => {
      if (bytes.readDoubleLE(valueStart) <= nowMs) keys.push(Buffer.from(bytes.subarray(keyStart, keyEnd)));
    });
    return keys;
  }
}

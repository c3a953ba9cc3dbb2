import { copyBytes, equalBytes } from '../protocol/bytes.js';
import type { Int64 } from '../protocol/int64.js';
import { isFreezable } from './frozen/large-values.js';
import { KeyRef, NO_DEADLINE } from './key-ref.js';
import { FootprintSum, type LargeValue } from './large-value.js';
import { FLAGS_MASK } from './record.js';

/** A `SavedKey` with its buffer and its place in the map, or an inverse with what it holds. */
const NOTE_HEAP_BYTES = 320;

/** A key as it was before its first write. */
interface SavedKey {
  readonly database: number;
  /** The key, and then a packed value. */
  readonly bytes: Buffer;
  readonly keyLength: number;
  /** Undefined if it did not exist. */
  readonly flags: number | undefined;
  readonly type: number;
  readonly deadlineMs: Int64;
  readonly large: LargeValue | undefined;
  /** Another key with the same hash. */
  readonly next: SavedKey | undefined;
}

/** The way back from the edits of one large value: to `copy` if there is one, and then through `inverses` in reverse. */
interface Edits {
  readonly inverses: ((value: never) => void)[];
  copy: LargeValue | undefined;
}

/** What a rollback needs of the `Store`. */
interface UndoTarget {
  find(keyRef: KeyRef, key: Buffer, start: number, end: number): void;
  delete(keyRef: KeyRef): void;
  putBytes(keyRef: KeyRef, flags: number, bytes: Buffer, deadlineMs: Int64): void;
  putLarge(keyRef: KeyRef, type: number, value: LargeValue, deadlineMs: Int64): void;
}

/**
 * Lets the writes of a script or a transaction be taken back, when it is stopped at a limit. It saves each key before
 * its first write, and for a large value the inverse of each edit, so its cost follows what is written and not the size
 * of the values.
 *
 * The objects that it holds of a value count in its footprint too, since the store may freeze that value.
 */
export class UndoLog extends FootprintSum {
  readonly #keys = new Map<number, SavedKey>();
  /** Most scripts edit no large value, and are spared this. */
  #edits: Map<LargeValue, Edits> | undefined = undefined;
  #hasInverse = false;

  saveKey(keyRef: KeyRef): void {
    const { database, key, keyStart, keyEnd, hash, exists, large } = keyRef;
    const keyLength = keyEnd - keyStart;
    const first = this.#keys.get(hash);
    for (let saved = first; saved; saved = saved.next) {
      const mayBeSame = saved.database === database && saved.keyLength === keyLength;
      if (mayBeSame && equalBytes(saved.bytes, 0, key, keyStart, keyLength)) return;
    }
    const valueLength = exists && !large ? keyRef.packedLength : 0;
    const bytes = Buffer.allocUnsafe(keyLength + valueLength);
    copyBytes(key, keyStart, keyEnd, bytes, 0);
    if (valueLength > 0) copyBytes(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, bytes, keyLength);
    const flags = exists ? keyRef.meta & FLAGS_MASK : undefined;
    const type = exists ? keyRef.tag : 0;
    const deadlineMs = exists ? keyRef.deadlineMs : NO_DEADLINE;
    this.#keys.set(hash, { database, bytes, keyLength, flags, type, deadlineMs, large, next: first });
    this.add(bytes.length, NOTE_HEAP_BYTES);
    if (large && isFreezable(large)) this.add(large.usedBytes - large.heapBytes, large.heapBytes);
  }

  /** Says how to take back the edit of `value` that comes next. It is applied to `value` or to a copy of it. */
  expectEdit<Value extends LargeValue>(value: Value, inverse: (value: Value) => void): void {
    const edits = this.#editsOf(value);
    if (!edits.copy) {
      edits.inverses.push(inverse);
      this.add(0, NOTE_HEAP_BYTES);
    }
    this.#hasInverse = true;
  }

  /** An edit without an inverse costs a copy, which shares the value's pages and so takes a step for each. */
  saveValue(value: LargeValue): void {
    if (!this.#hasInverse) this.#editsOf(value).copy ??= value.copy();
    this.#hasInverse = false;
  }

  /** Every key goes before any comes back, since a value may have been renamed and edited. */
  rollBack(databases: { storeOf(database: number): UndoTarget }, beforeWork: (steps: number) => void): void {
    const keyRef = new KeyRef();
    const keys: SavedKey[] = [];
    for (let saved of this.#keys.values() as Iterable<SavedKey | undefined>)
      for (; saved; saved = saved.next) keys.push(saved);
    beforeWork(
      [...(this.#edits?.values() ?? [])].reduce((steps, { inverses }) => steps + inverses.length, 2 * keys.length),
    );
    for (const { database, bytes, keyLength } of keys) {
      const store = databases.storeOf(database);
      store.find(keyRef, bytes, 0, keyLength);
      if (keyRef.exists) store.delete(keyRef);
    }
    for (const { database, bytes, keyLength, flags, type, deadlineMs, large } of keys) {
      if (flags === undefined) continue;
      const store = databases.storeOf(database);
      store.find(keyRef, bytes, 0, keyLength);
      if (large) store.putLarge(keyRef, type, this.#restored(large), deadlineMs);
      else store.putBytes(keyRef, flags, bytes.subarray(keyLength), deadlineMs);
    }
  }

  #editsOf(value: LargeValue): Edits {
    this.#edits ??= new Map();
    const known = this.#edits.get(value);
    if (known) return known;
    const edits = { inverses: [], copy: undefined };
    this.#edits.set(value, edits);
    if (isFreezable(value)) this.add(value.usedBytes - value.heapBytes, value.heapBytes);
    return edits;
  }

  #restored(edited: LargeValue): LargeValue {
    const edits = this.#edits?.get(edited);
    const value = edits?.copy ?? edited;
    for (const inverse of edits?.inverses.reverse() ?? []) inverse(value as never);
    return value;
  }
}

/** Up to this many removed members are noted one by one. */
export const MAX_NOTED_MEMBERS = 256;

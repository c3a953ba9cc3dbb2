import { ByteWriter } from '../protocol/byte-writer.js';
import type { Int64 } from '../protocol/int64.js';
import { Dictionary } from './collections/dictionary.js';
import { deletePair, dictionaryOf, setPair } from './collections/dictionary-edits.js';
import { pairEnd } from './collections/dictionary-page.js';
import { countItems, findItem, itemBytes, writeItem } from './collections/packed.js';
import { checkPackedPairs, KEYS_AND_VALUES, NO_PAIRS, PackedPairs, toDictionary } from './collections/packed-pairs.js';
import { type Pair, type Pairs, pairAt } from './collections/pair.js';
import type { KeyRef } from './key-ref.js';
import type { LargeValue } from './large-value.js';
import { HASH, MAX_PACKED_BYTES, OUTGROWN } from './record.js';
import type { Store } from './store.js';

// A packed hash is its fields and values in turn, oldest field first, however long they are. A large one is a
// `Dictionary`. Every function here takes a `KeyRef` whose key is a hash or does not exist.

/** The default of `hash-max-listpack-entries`. */
const MAX_REPACKED_FIELDS = 512;

export interface HashLimits {
  readonly hashMaxListpackEntries: number;
  readonly hashMaxListpackValue: number;
}

function flagsOf(isOutgrown: boolean): number {
  return isOutgrown ? HASH | OUTGROWN : HASH;
}

/** As `findItem`. */
function findPacked(keyRef: KeyRef, field: Uint8Array, start: number, end: number): number {
  if (!keyRef.exists) return ~0;
  return findItem(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, field, start, end, KEYS_AND_VALUES);
}

/** The fields as keys, with their values. */
export function hashFields(keyRef: KeyRef): Pairs {
  if (!keyRef.exists) return NO_PAIRS;
  return (
    dictionaryOf(keyRef) ?? new PackedPairs(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, KEYS_AND_VALUES)
  );
}

export function hashSize(keyRef: KeyRef): number {
  if (!keyRef.exists) return 0;
  return dictionaryOf(keyRef)?.size ?? countItems(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd) / 2;
}

export function getField(keyRef: KeyRef, field: Uint8Array, start: number, end: number): Pair | undefined {
  const dictionary = dictionaryOf(keyRef);
  if (dictionary) return dictionary.get(field, start, end);
  const at = findPacked(keyRef, field, start, end);
  return at < 0 ? undefined : pairAt(keyRef.region.bytes, at);
}

/** True if the field is new. */
export function setField(
  store: Store,
  keyRef: KeyRef,
  limits: HashLimits,
  field: Uint8Array,
  start: number,
  end: number,
  value: Uint8Array,
  valueStart: number,
  valueEnd: number,
): boolean {
  if (!keyRef.isLarge) {
    const isOutgrown = keyRef.isOutgrown || Math.max(end - start, valueEnd - valueStart) > limits.hashMaxListpackValue;
    const at = findPacked(keyRef, field, start, end);
    const isNew = at < 0;
    const length = keyRef.exists ? keyRef.packedLength : 0;
    const oldBytes = isNew ? 0 : pairEnd(keyRef.region.bytes, at) - at;
    const newBytes = itemBytes(end - start) + itemBytes(valueEnd - valueStart);
    if (length - oldBytes + newBytes <= MAX_PACKED_BYTES && (!isNew || ~at < limits.hashMaxListpackEntries)) {
      const offset = isNew ? length : at - keyRef.valueStart;
      const gap = store.splicePacked(keyRef, flagsOf(isOutgrown), offset, oldBytes, newBytes);
      const { bytes } = keyRef.region;
      writeItem(bytes, writeItem(bytes, gap, field, start, end), value, valueStart, valueEnd);
      return isNew;
    }
    store.putLarge(keyRef, HASH, toDictionary(hashFields(keyRef), store.hasher), keyRef.deadlineMs);
  }
  return setPair(store, keyRef, field, start, end, value, valueStart, valueEnd);
}

/** True if the field was there. The last field takes the key with it. */
export function deleteField(store: Store, keyRef: KeyRef, field: Uint8Array, start: number, end: number): boolean {
  if (keyRef.isLarge) return deletePair(store, keyRef, field, start, end);
  const at = findPacked(keyRef, field, start, end);
  if (at < 0) return false;
  const removedBytes = pairEnd(keyRef.region.bytes, at) - at;
  if (removedBytes === keyRef.packedLength) store.delete(keyRef);
  else store.splicePacked(keyRef, flagsOf(keyRef.isOutgrown), at - keyRef.valueStart, removedBytes, 0);
  return true;
}

/** Gathers a hash apart from the keyspace, so that giving up changes nothing. */
export class HashBuilder {
  readonly #fields: Dictionary;
  /** Keeps the order of the fields, for as long as they fit the packed form. */
  #packed: ByteWriter | undefined = new ByteWriter();
  #isOutgrown = false;

  constructor(
    private readonly store: Store,
    private readonly limits: HashLimits,
  ) {
    this.#fields = new Dictionary(store.hasher);
  }

  /** False, and nothing is added, if the field is there already. */
  add(field: Uint8Array, start: number, end: number, value: Uint8Array, valueStart: number, valueEnd: number): boolean {
    const fields = this.#fields;
    if (fields.has(field, start, end)) return false;
    this.store.expectGrowth(fields);
    fields.set(field, start, end, value, valueStart, valueEnd);
    if (fields.size > this.limits.hashMaxListpackEntries || fields.pairBytes > MAX_PACKED_BYTES)
      this.#packed = undefined;
    this.#isOutgrown ||= Math.max(end - start, valueEnd - valueStart) > this.limits.hashMaxListpackValue;
    const out = this.#packed;
    if (out) {
      out.reserve(fields.pairBytes - out.length);
      out.end = writeItem(out.buffer, writeItem(out.buffer, out.end, field, start, end), value, valueStart, valueEnd);
    }
    return true;
  }

  /** Replaces whatever the key holds. There must be a field, and the builder is spent afterwards. */
  put(keyRef: KeyRef, deadlineMs: Int64): void {
    const packed = this.#packed?.take();
    if (packed) this.store.putBytes(keyRef, flagsOf(this.#isOutgrown), packed, deadlineMs);
    else this.store.putLarge(keyRef, HASH, this.#fields, deadlineMs);
  }
}

export function hashEncoding(keyRef: KeyRef): string {
  return keyRef.isLarge || keyRef.isOutgrown ? 'hashtable' : 'listpack';
}

export function repackHash(value: LargeValue): Buffer | undefined {
  const fields = value as Dictionary;
  if (fields.size > MAX_REPACKED_FIELDS || fields.pairBytes > MAX_PACKED_BYTES) return undefined;
  const packed = Buffer.allocUnsafe(fields.pairBytes);
  let at = 0;
  fields.forEach(({ bytes, keyStart, keyEnd, valueStart, valueEnd }) => {
    at = writeItem(packed, writeItem(packed, at, bytes, keyStart, keyEnd), bytes, valueStart, valueEnd);
  });
  return packed;
}

export function checkPackedHash(bytes: Buffer, start: number, end: number): void {
  checkPackedPairs(bytes, start, end, KEYS_AND_VALUES);
}

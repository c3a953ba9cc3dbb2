import type { Hash } from 'node:crypto';
import { ByteWriter } from '../protocol/byte-writer.js';
import type { Int64 } from '../protocol/int64.js';
import { Dictionary } from './collections/dictionary.js';
import { deletePair, dictionaryOf, setPair } from './collections/dictionary-edits.js';
import { pairEnd } from './collections/dictionary-page.js';
import { countItems, findItem, itemBytes, writeItem } from './collections/packed.js';
import { checkPackedPairs, KEYS_AND_VALUES, NO_PAIRS, PackedPairs, toDictionary } from './collections/packed-pairs.js';
import { type Pair, type Pairs, pairAt } from './collections/pair.js';
import { digestPairs } from './collections/unordered-digest.js';
import {
  deleteExpiringField,
  digestFieldDeadlines,
  expiringHashFields,
  getExpiringField,
  isExpiringHash,
  setExpiringField,
} from './hashes/expiring-hash-value.js';
import { type HashLimits, MAX_REPACKED_FIELDS } from './hashes/hash-limits.js';
import { LargeExpiringHash } from './hashes/large-expiring-hash.js';
import { packWithDeadlines } from './hashes/packed-expiring-hash.js';
import { type KeyRef, NO_DEADLINE } from './key-ref.js';
import type { LargeValue } from './large-value.js';
import { EXPIRING_HASH, HASH, MAX_PACKED_BYTES, OUTGROWN } from './record.js';
import type { Store } from './store.js';

// A packed hash is its fields and values in turn, oldest field first, however long they are. A large one is a
// `Dictionary`. Every function here takes a `KeyRef` whose key is a hash or does not exist. Those whose fields may
// have deadlines have forms of their own, in hashes/.

export type { HashLimits };

function flagsOf(isOutgrown: boolean): number {
  return isOutgrown ? HASH | OUTGROWN : HASH;
}

/** As `findItem`. */
function findPacked(keyRef: KeyRef, field: Buffer, start: number, end: number): number {
  if (!keyRef.exists) return ~0;
  return findItem(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, field, start, end, KEYS_AND_VALUES);
}

/** The fields as keys, with their values. */
export function hashFields(keyRef: KeyRef): Pairs {
  if (!keyRef.exists) return NO_PAIRS;
  if (isExpiringHash(keyRef)) return expiringHashFields(keyRef);
  return (
    dictionaryOf(keyRef) ?? new PackedPairs(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, KEYS_AND_VALUES)
  );
}

export function hashSize(keyRef: KeyRef): number {
  if (!keyRef.exists) return 0;
  if (isExpiringHash(keyRef)) return expiringHashFields(keyRef).size;
  return dictionaryOf(keyRef)?.size ?? countItems(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd) / 2;
}

export function getField(keyRef: KeyRef, field: Buffer, start: number, end: number): Pair | undefined {
  if (isExpiringHash(keyRef)) return getExpiringField(keyRef, field, start, end);
  const dictionary = dictionaryOf(keyRef);
  if (dictionary) return dictionary.get(field, start, end);
  const at = findPacked(keyRef, field, start, end);
  return at < 0 ? undefined : pairAt(keyRef.region.bytes, at);
}

/** True if the field is new. `deadlineMs` is the field's, and may be `KEEP_DEADLINE`. */
export function setField(
  store: Store,
  keyRef: KeyRef,
  limits: HashLimits,
  field: Buffer,
  start: number,
  end: number,
  value: Uint8Array,
  valueStart: number,
  valueEnd: number,
  deadlineMs = NO_DEADLINE,
): boolean {
  if (deadlineMs > NO_DEADLINE || isExpiringHash(keyRef))
    return setExpiringField(store, keyRef, limits, field, start, end, value, valueStart, valueEnd, deadlineMs);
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
export function deleteField(store: Store, keyRef: KeyRef, field: Buffer, start: number, end: number): boolean {
  if (isExpiringHash(keyRef)) return deleteExpiringField(store, keyRef, field, start, end);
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
  /** It shares `#fields`. */
  #expiring: LargeExpiringHash | undefined;

  constructor(
    private readonly store: Store,
    private readonly limits: HashLimits,
  ) {
    this.#fields = new Dictionary(store.hasher);
  }

  /** False, and nothing is added, if the field is there already. */
  add(field: Buffer, start: number, end: number, value: Uint8Array, valueStart: number, valueEnd: number): boolean {
    const fields = this.#fields;
    if (fields.has(field, start, end)) return false;
    this.store.expectGrowth(this.#expiring ?? fields);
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

  /** Gives the hash the form in which fields may have deadlines, even if none will. */
  allowDeadlines(): LargeExpiringHash {
    this.#expiring ??= new LargeExpiringHash(this.store.hasher, this.#fields);
    return this.#expiring;
  }

  /** Replaces whatever the key holds. There must be a field, and the builder is spent afterwards. */
  put(keyRef: KeyRef, deadlineMs: Int64): void {
    const expiring = this.#expiring;
    const tag = expiring ? EXPIRING_HASH : HASH;
    let packed = this.#packed?.take();
    if (packed && expiring) {
      const fields = new PackedPairs(packed, 0, packed.length, KEYS_AND_VALUES);
      packed = packWithDeadlines(fields, (field, start, end) => expiring.deadlineOf(field, start, end));
    }
    if (packed) this.store.putBytes(keyRef, this.#isOutgrown ? tag | OUTGROWN : tag, packed, deadlineMs);
    else this.store.putLarge(keyRef, tag, expiring ?? this.#fields, deadlineMs);
  }
}

export function hashEncoding(keyRef: KeyRef): string {
  if (keyRef.isLarge || keyRef.isOutgrown) return 'hashtable';
  return isExpiringHash(keyRef) ? 'listpackex' : 'listpack';
}

export function digestHash(keyRef: KeyRef, hash: Hash): void {
  digestPairs(hashFields(keyRef), hash);
  if (isExpiringHash(keyRef)) digestFieldDeadlines(keyRef, hash);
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

import type { ByteWriter } from '../protocol/byte-writer.js';
import { copyBytes, NO_BYTES } from '../protocol/bytes.js';
import { type Int64, parseInt64 } from '../protocol/int64.js';
import { Dictionary } from './collections/dictionary.js';
import { deletePair, dictionaryOf, setPair } from './collections/dictionary-edits.js';
import {
  IntegerSet,
  packIntegers,
  parseIntegers,
  WIDTH_BYTES,
  widthOf,
  writeInteger,
} from './collections/integer-set.js';
import { findItem, itemBytes, NOT_FOUND, writeItem } from './collections/packed.js';
import { checkPackedPairs, KEYS_ONLY, NO_PAIRS, PackedPairs, toDictionary } from './collections/packed-pairs.js';
import type { Pairs } from './collections/pair.js';
import type { KeyRef } from './key-ref.js';
import { MAX_PACKED_BYTES, SET } from './record.js';
import type { Store } from './store.js';

// A packed set is the byte `STRINGS`, a u16 count and the members, or else an `IntegerSet`, whose first byte is never
// that. A large one is a `Dictionary` with empty values. A set never goes back to being one of integers. Every function here
// takes a `KeyRef` whose key is a set or does not exist.
const STRINGS = 0;
const FORM_BYTES = 1;
const HEADER_BYTES = 3;

// In a snapshot the members are always text, behind one of these bytes.
const SAVED_INTEGERS = 0;
const SAVED_STRINGS = 1;

/** Up to here a walk is about as quick as the cache misses of a dictionary. Redis 7.0 packs none, and has no option. */
const MAX_PACKED_STRINGS = 256;

export interface SetLimits {
  readonly setMaxIntsetEntries: number;
}

function countAt(bytes: Buffer, start: number): number {
  return bytes[start + 1]! | (bytes[start + 2]! << 8);
}

function writeHeader(bytes: Buffer, start: number, count: number): void {
  bytes[start] = STRINGS;
  bytes[start + 1] = count;
  bytes[start + 2] = count >> 8;
}

function packedMembers(bytes: Buffer, start: number, end: number): Pairs {
  if (bytes[start] !== STRINGS) return new IntegerSet(bytes, start, end);
  return new PackedPairs(bytes, start + HEADER_BYTES, end, KEYS_ONLY, countAt(bytes, start));
}

function isIntset(keyRef: KeyRef): boolean {
  return keyRef.exists && !keyRef.isLarge && keyRef.region.bytes[keyRef.valueStart] !== STRINGS;
}

function integersOf(keyRef: KeyRef): IntegerSet | undefined {
  return isIntset(keyRef) ? new IntegerSet(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd) : undefined;
}

function findString(keyRef: KeyRef, member: Uint8Array, start: number, end: number): number {
  if (!keyRef.exists) return NOT_FOUND;
  const { region, valueStart, valueEnd } = keyRef;
  return findItem(region.bytes, valueStart + HEADER_BYTES, valueEnd, member, start, end, KEYS_ONLY);
}

/** The members as keys. An intset gives them in ascending order. */
export function setMembers(keyRef: KeyRef): Pairs {
  if (!keyRef.exists) return NO_PAIRS;
  return dictionaryOf(keyRef) ?? packedMembers(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd);
}

export function setSize(keyRef: KeyRef): number {
  if (!keyRef.exists) return 0;
  const set = dictionaryOf(keyRef) ?? integersOf(keyRef);
  return set?.size ?? countAt(keyRef.region.bytes, keyRef.valueStart);
}

export function hasMember(keyRef: KeyRef, member: Uint8Array, start: number, end: number): boolean {
  const set = dictionaryOf(keyRef) ?? integersOf(keyRef);
  return set?.has(member, start, end) ?? findString(keyRef, member, start, end) >= 0;
}

/** True if the member is new. */
export function addMember(
  store: Store,
  keyRef: KeyRef,
  limits: SetLimits,
  member: Buffer,
  start: number,
  end: number,
): boolean {
  if (hasMember(keyRef, member, start, end)) return false;
  if (!keyRef.isLarge) {
    const value = !keyRef.exists || isIntset(keyRef) ? parseInt64(member, start, end) : undefined;
    const fits =
      value === undefined
        ? addString(store, keyRef, member, start, end)
        : addInteger(store, keyRef, limits, value, itemBytes(end - start));
    if (fits) return true;
    store.putLarge(keyRef, SET, toDictionary(setMembers(keyRef), store.hasher), keyRef.deadlineMs);
  }
  return setPair(store, keyRef, member, start, end, NO_BYTES, 0, 0);
}

/** False if the new member does not fit. As text, which a snapshot needs, the set must fit a record too. */
function addInteger(store: Store, keyRef: KeyRef, limits: SetLimits, value: Int64, textBytes: number): boolean {
  const set = integersOf(keyRef);
  if ((set?.size ?? 0) >= limits.setMaxIntsetEntries) return false;
  const roomBytes = MAX_PACKED_BYTES - FORM_BYTES - textBytes;
  if (set && set.pairBytes > roomBytes && set.toText().length > roomBytes) return false;
  const rank = set?.rankOf(value) ?? 0;
  if (set && widthOf(value) <= set.width) {
    const gap = store.splicePacked(keyRef, SET, WIDTH_BYTES + rank * set.width, 0, set.width);
    writeInteger(keyRef.region.bytes, gap, set.width, value);
  } else {
    store.putBytes(keyRef, SET, packIntegers(set?.values().toSpliced(rank, 0, value) ?? [value]), keyRef.deadlineMs);
  }
  return true;
}

/** False if the new member does not fit. */
function addString(store: Store, keyRef: KeyRef, member: Buffer, start: number, end: number): boolean {
  const size = setSize(keyRef);
  if (size >= MAX_PACKED_STRINGS) return false;
  const isConverted = !keyRef.exists || isIntset(keyRef);
  const text = integersOf(keyRef)?.toText() ?? NO_BYTES;
  const length = isConverted ? HEADER_BYTES + text.length : keyRef.packedLength;
  const addedBytes = itemBytes(end - start);
  if (length + addedBytes > MAX_PACKED_BYTES) return false;
  store.putPacked(keyRef, SET, length + addedBytes, isConverted ? 0 : length, keyRef.deadlineMs);
  const { region, valueStart } = keyRef;
  writeHeader(region.bytes, valueStart, size + 1);
  if (text.length > 0) region.bytes.set(text, valueStart + HEADER_BYTES);
  writeItem(region.bytes, valueStart + length, member, start, end);
  return true;
}

/** True if the member was there. It may be a view of the set's own bytes. The last one takes the key with it. */
export function deleteMember(store: Store, keyRef: KeyRef, member: Uint8Array, start: number, end: number): boolean {
  if (keyRef.isLarge) return deletePair(store, keyRef, member, start, end);
  const integers = integersOf(keyRef);
  const found = integers?.find(member, start, end) ?? findString(keyRef, member, start, end);
  if (found < 0) return false;
  const removedBytes = integers?.width ?? itemBytes(end - start);
  const offset = integers ? WIDTH_BYTES + found * removedBytes : found - keyRef.valueStart;
  const size = setSize(keyRef);
  if (size === 1) store.delete(keyRef);
  else store.splicePacked(keyRef, SET, offset, removedBytes, 0);
  if (size > 1 && !integers) writeHeader(keyRef.region.bytes, keyRef.valueStart, size - 1);
  return true;
}

/** The length of the members as a packed set of strings. Each empty value takes a byte in the dictionary, and none there. */
function textLengthOf({ pairBytes, size }: Dictionary): number {
  return HEADER_BYTES + pairBytes - size;
}

/** Undefined if they do not fit a record. */
export function packStrings(members: Dictionary): Buffer | undefined {
  if (members.size > MAX_PACKED_STRINGS || textLengthOf(members) > MAX_PACKED_BYTES) return undefined;
  const packed = Buffer.allocUnsafe(textLengthOf(members));
  writeHeader(packed, 0, members.size);
  let at = HEADER_BYTES;
  members.forEach(({ bytes, keyStart, keyEnd }) => {
    at = writeItem(packed, at, bytes, keyStart, keyEnd);
  });
  return packed;
}

/** Gathers a set apart from the keyspace, so that giving up changes nothing. */
export class SetBuilder {
  readonly #members: Dictionary;

  constructor(
    private readonly store: Store,
    private readonly limits: SetLimits,
  ) {
    this.#members = new Dictionary(store.hasher);
  }

  get size(): number {
    return this.#members.size;
  }

  /** False if the member is there already. */
  add(member: Uint8Array, start: number, end: number): boolean {
    this.store.expectGrowth(this.#members);
    return this.#members.set(member, start, end, NO_BYTES, 0, 0);
  }

  delete(member: Uint8Array, start: number, end: number): void {
    this.#members.delete(member, start, end);
  }

  /** What `setMembers` would give after `put`. */
  members(): Pairs {
    const packed = this.#pack();
    return packed ? packedMembers(packed, 0, packed.length) : this.#members;
  }

  /** Replaces whatever the key holds. There must be a member, and the builder is spent afterwards. */
  put(keyRef: KeyRef, deadlineMs: Int64): void {
    const packed = this.#pack();
    if (packed) this.store.putBytes(keyRef, SET, packed, deadlineMs);
    else this.store.putLarge(keyRef, SET, this.#members, deadlineMs);
  }

  #pack(): Buffer | undefined {
    const members = this.#members;
    if (textLengthOf(members) > MAX_PACKED_BYTES) return undefined;
    const values: Int64[] = [];
    members.forEach(({ bytes, keyStart, keyEnd }) => {
      const value = parseInt64(bytes, keyStart, keyEnd);
      if (value !== undefined) values.push(value);
    });
    if (values.length < members.size || members.size === 0) return packStrings(members);
    if (members.size > this.limits.setMaxIntsetEntries) return undefined;
    return packIntegers(values.sort((a, b) => (a < b ? -1 : 1)));
  }
}

export function setEncoding(keyRef: KeyRef): string {
  return isIntset(keyRef) ? 'intset' : 'hashtable';
}

export function savePackedSet(keyRef: KeyRef, out: ByteWriter): void {
  const integers = integersOf(keyRef);
  out.byte(integers ? SAVED_INTEGERS : SAVED_STRINGS);
  if (integers) integers.saveText(out);
  else out.view(keyRef.region.view, keyRef.valueStart + HEADER_BYTES, keyRef.valueEnd);
}

export function loadPackedSet(bytes: Buffer, start: number, end: number): Buffer {
  const form = start < end ? bytes[start] : undefined;
  if (form === SAVED_INTEGERS) return packIntegers(parseIntegers(bytes, start + FORM_BYTES, end));
  if (form !== SAVED_STRINGS) throw new Error('a packed set has an unknown form');
  const size = checkPackedPairs(bytes, start + FORM_BYTES, end, KEYS_ONLY);
  const packed = Buffer.allocUnsafe(HEADER_BYTES + end - start - FORM_BYTES);
  writeHeader(packed, 0, size);
  copyBytes(bytes, start + FORM_BYTES, end, packed, HEADER_BYTES);
  return packed;
}

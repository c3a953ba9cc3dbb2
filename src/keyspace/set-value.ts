import type { Hash } from 'node:crypto';
import type { ByteWriter } from '../protocol/byte-writer.js';
import { copyBytes, NO_BYTES } from '../protocol/bytes.js';
import { type Int64, parseInt64 } from '../protocol/int64.js';
import { Dictionary } from './collections/dictionary.js';
import { deleteFromDictionary, setInDictionary } from './collections/dictionary-edits.js';
import {
  IntegerSet,
  packIntegers,
  parseIntegers,
  WIDTH_BYTES,
  widthOf,
  writeInteger,
} from './collections/integer-set.js';
import { findItem, itemBytes, NOT_FOUND, putPackedBytes, splicePacked, writeItem } from './collections/packed.js';
import { checkPackedPairs, KEYS_ONLY, NO_PAIRS, PackedPairs, toDictionary } from './collections/packed-pairs.js';
import type { Pairs } from './collections/pair.js';
import { digestPairs } from './collections/unordered-digest.js';
import type { Entry } from './entry.js';
import type { LargeValue } from './large-value.js';
import { MAX_PACKED_BYTES } from './record.js';
import type { Store } from './store.js';
import { SET } from './value-types.js';

// A packed set is the byte `STRINGS`, a u16 count and the members, or else an `IntegerSet`, whose first byte is never
// that. A large one is a `Dictionary` with empty values. A set never goes back to being one of integers. Every function here
// takes an entry that is a set or does not exist.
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

function dictionaryOf(entry: Entry): Dictionary | undefined {
  return entry.large as Dictionary | undefined;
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

function isIntset(entry: Entry): boolean {
  return entry.exists && !entry.isLarge && entry.region.bytes[entry.valueStart] !== STRINGS;
}

function integersOf(entry: Entry): IntegerSet | undefined {
  return isIntset(entry) ? new IntegerSet(entry.region.bytes, entry.valueStart, entry.valueEnd) : undefined;
}

function findString(entry: Entry, member: Uint8Array, start: number, end: number): number {
  if (!entry.exists) return NOT_FOUND;
  return findItem(entry.region.bytes, entry.valueStart + HEADER_BYTES, entry.valueEnd, member, start, end, KEYS_ONLY);
}

/** The members as keys. An intset gives them in ascending order. */
export function setMembers(entry: Entry): Pairs {
  if (!entry.exists) return NO_PAIRS;
  return dictionaryOf(entry) ?? packedMembers(entry.region.bytes, entry.valueStart, entry.valueEnd);
}

export function setSize(entry: Entry): number {
  if (!entry.exists) return 0;
  const set = dictionaryOf(entry) ?? integersOf(entry);
  return set?.size ?? countAt(entry.region.bytes, entry.valueStart);
}

export function hasMember(entry: Entry, member: Uint8Array, start: number, end: number): boolean {
  const set = dictionaryOf(entry) ?? integersOf(entry);
  return set?.has(member, start, end) ?? findString(entry, member, start, end) >= 0;
}

/** True if the member is new. */
export function addMember(
  store: Store,
  entry: Entry,
  limits: SetLimits,
  member: Buffer,
  start: number,
  end: number,
): boolean {
  if (hasMember(entry, member, start, end)) return false;
  if (!entry.isLarge) {
    const value = !entry.exists || isIntset(entry) ? parseInt64(member, start, end) : undefined;
    const fits =
      value === undefined
        ? addString(store, entry, member, start, end)
        : addInteger(store, entry, limits, value, itemBytes(end - start));
    if (fits) return true;
    store.putLarge(entry, SET, toDictionary(setMembers(entry), store.hasher), entry.deadlineMs);
  }
  return setInDictionary(store, entry, member, start, end, NO_BYTES, 0, 0);
}

/** False if the new member does not fit. As text, which a snapshot needs, the set must fit a record too. */
function addInteger(store: Store, entry: Entry, limits: SetLimits, value: Int64, textBytes: number): boolean {
  const set = integersOf(entry);
  if ((set?.size ?? 0) >= limits.setMaxIntsetEntries) return false;
  const roomBytes = MAX_PACKED_BYTES - FORM_BYTES - textBytes;
  if (set && set.pairBytes > roomBytes && set.toText().length > roomBytes) return false;
  const rank = set?.rankOf(value) ?? 0;
  if (set && widthOf(value) <= set.width) {
    const gap = splicePacked(store, entry, SET, WIDTH_BYTES + rank * set.width, 0, set.width);
    writeInteger(entry.region.bytes, gap, set.width, value);
  } else {
    putPackedBytes(
      store,
      entry,
      SET,
      packIntegers(set?.values().toSpliced(rank, 0, value) ?? [value]),
      entry.deadlineMs,
    );
  }
  return true;
}

/** False if the new member does not fit. */
function addString(store: Store, entry: Entry, member: Buffer, start: number, end: number): boolean {
  const size = setSize(entry);
  if (size >= MAX_PACKED_STRINGS) return false;
  const isConverted = !entry.exists || isIntset(entry);
  const text = integersOf(entry)?.toText() ?? NO_BYTES;
  const length = isConverted ? HEADER_BYTES + text.length : entry.packedLength;
  const addedBytes = itemBytes(end - start);
  if (length + addedBytes > MAX_PACKED_BYTES) return false;
  store.putPacked(entry, SET, length + addedBytes, isConverted ? 0 : length, entry.deadlineMs);
  const { region, valueStart } = entry;
  writeHeader(region.bytes, valueStart, size + 1);
  if (text.length > 0) region.bytes.set(text, valueStart + HEADER_BYTES);
  writeItem(region.bytes, valueStart + length, member, start, end);
  return true;
}

/** True if the member was there. It may be a view of the set's own bytes. The last one takes the key with it. */
export function deleteMember(store: Store, entry: Entry, member: Uint8Array, start: number, end: number): boolean {
  if (entry.isLarge) return deleteFromDictionary(store, entry, member, start, end);
  const integers = integersOf(entry);
  const found = integers?.find(member, start, end) ?? findString(entry, member, start, end);
  if (found < 0) return false;
  const removedBytes = integers?.width ?? itemBytes(end - start);
  const offset = integers ? WIDTH_BYTES + found * removedBytes : found - entry.valueStart;
  const size = setSize(entry);
  if (size === 1) store.delete(entry);
  else splicePacked(store, entry, SET, offset, removedBytes, 0);
  if (size > 1 && !integers) writeHeader(entry.region.bytes, entry.valueStart, size - 1);
  return true;
}

/** The length of the members as a packed set of strings. Each empty value takes a byte in the dictionary, and none there. */
function textLengthOf({ pairBytes, size }: Dictionary): number {
  return HEADER_BYTES + pairBytes - size;
}

/** Undefined if they do not fit a record. */
function packStrings(members: Dictionary): Buffer | undefined {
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
  readonly #store: Store;
  readonly #limits: SetLimits;
  readonly #members: Dictionary;

  constructor(store: Store, limits: SetLimits) {
    this.#store = store;
    this.#limits = limits;
    this.#members = new Dictionary(store.hasher);
  }

  get size(): number {
    return this.#members.size;
  }

  /** False if the member is there already. */
  add(member: Uint8Array, start: number, end: number): boolean {
    this.#store.expectGrowth(this.#members);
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
  put(entry: Entry, deadlineMs: Int64): void {
    const packed = this.#pack();
    if (packed) putPackedBytes(this.#store, entry, SET, packed, deadlineMs);
    else this.#store.putLarge(entry, SET, this.#members, deadlineMs);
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
    if (members.size > this.#limits.setMaxIntsetEntries) return undefined;
    return packIntegers(values.sort((a, b) => (a < b ? -1 : 1)));
  }
}

export function setEncoding(entry: Entry): string {
  return isIntset(entry) ? 'intset' : 'hashtable';
}

export function digestSet(entry: Entry, hash: Hash): void {
  digestPairs(setMembers(entry), hash);
}

export function savePackedSet(entry: Entry, out: ByteWriter): void {
  const integers = integersOf(entry);
  out.byte(integers ? SAVED_INTEGERS : SAVED_STRINGS);
  if (integers) integers.saveText(out);
  else out.view(entry.region.view, entry.valueStart + HEADER_BYTES, entry.valueEnd);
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

export function repackSet(value: LargeValue): Buffer | undefined {
  return packStrings(value as Dictionary);
}

import type { Hash } from 'node:crypto';
import { NO_BYTES } from '../protocol/bytes.js';
import { type Int64, parseInt64 } from '../protocol/int64.js';
import { Dictionary } from './collections/dictionary.js';
import { deleteFromDictionary, setInDictionary } from './collections/dictionary-edits.js';
import { countItems, findItem, itemBytes, NOT_FOUND, splicePacked, writeItem } from './collections/packed.js';
import { checkPackedPairs, KEYS_ONLY, NO_PAIRS, PackedPairs, toDictionary } from './collections/packed-pairs.js';
import type { Pairs } from './collections/pair.js';
import { checkSortedIntegers, integerPlace, SortedIntegers } from './collections/sorted-integers.js';
import { digestPairs } from './collections/unordered-digest.js';
import type { Entry } from './entry.js';
import { MAX_PACKED_BYTES } from './record.js';
import type { Store } from './store.js';
import { SET } from './value-types.js';

// A packed set is one of these bytes, then its members. A large one is a `Dictionary` with empty values. A set never
// goes back to an earlier form. Every function here takes an entry that is a set or does not exist.
const INTEGERS = 0;
const STRINGS = 1;
const FORM_BYTES = 1;

// Redis 7.0 packs only integers, and so has no options for these.
const MAX_PACKED_STRINGS = 128;
const MAX_PACKED_STRING_BYTES = 64;

export interface SetLimits {
  readonly setMaxIntsetEntries: number;
}

function dictionaryOf(entry: Entry): Dictionary | undefined {
  return entry.large as Dictionary | undefined;
}

function packedMembers(bytes: Buffer, start: number, end: number): Pairs {
  if (bytes[start] === INTEGERS) return new SortedIntegers(bytes, start + FORM_BYTES, end);
  return new PackedPairs(bytes, start + FORM_BYTES, end, KEYS_ONLY);
}

function findPacked(entry: Entry, member: Uint8Array, start: number, end: number): number {
  if (!entry.exists) return NOT_FOUND;
  return findItem(entry.region.bytes, entry.valueStart + FORM_BYTES, entry.valueEnd, member, start, end, KEYS_ONLY);
}

export function isIntset(entry: Entry): boolean {
  return !entry.large && entry.region.bytes[entry.valueStart] === INTEGERS;
}

/** The members as keys. An intset gives them in ascending order. */
export function setMembers(entry: Entry): Pairs {
  if (!entry.exists) return NO_PAIRS;
  return dictionaryOf(entry) ?? packedMembers(entry.region.bytes, entry.valueStart, entry.valueEnd);
}

export function setSize(entry: Entry): number {
  if (!entry.exists) return 0;
  return dictionaryOf(entry)?.size ?? countItems(entry.region.bytes, entry.valueStart + FORM_BYTES, entry.valueEnd);
}

export function hasMember(entry: Entry, member: Uint8Array, start: number, end: number): boolean {
  return dictionaryOf(entry)?.has(member, start, end) ?? findPacked(entry, member, start, end) !== NOT_FOUND;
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
  if (!entry.large) {
    if (addPacked(store, entry, limits, member, start, end)) return true;
    store.putLarge(entry, SET, toDictionary(setMembers(entry), store.hasher), entry.deadlineMs);
  }
  return setInDictionary(store, entry, member, start, end, NO_BYTES, 0, 0);
}

/** False if the new member does not fit. */
function addPacked(store: Store, entry: Entry, limits: SetLimits, member: Buffer, start: number, end: number): boolean {
  const { exists } = entry;
  const asInteger = (!exists || isIntset(entry)) && parseInt64(member, start, end) !== undefined;
  const length = exists ? entry.packedLength : FORM_BYTES;
  const addedBytes = itemBytes(end - start);
  const maxSize = asInteger ? limits.setMaxIntsetEntries : MAX_PACKED_STRINGS;
  if (end - start > MAX_PACKED_STRING_BYTES || length + addedBytes > MAX_PACKED_BYTES || setSize(entry) >= maxSize) {
    return false;
  }
  let offset = length;
  if (!exists) {
    splicePacked(store, entry, SET, 0, 0, FORM_BYTES + addedBytes);
  } else {
    const { region, valueStart, valueEnd } = entry;
    if (asInteger)
      offset = integerPlace(region.bytes, valueStart + FORM_BYTES, valueEnd, member, start, end) - valueStart;
    splicePacked(store, entry, SET, offset, 0, addedBytes);
  }
  entry.region.bytes[entry.valueStart] = asInteger ? INTEGERS : STRINGS;
  writeItem(entry.region.bytes, entry.valueStart + offset, member, start, end);
  return true;
}

/** True if the member was there. It may be a view of the set's own bytes. The last one takes the key with it. */
export function deleteMember(store: Store, entry: Entry, member: Uint8Array, start: number, end: number): boolean {
  if (entry.large) return deleteFromDictionary(store, entry, member, start, end);
  const at = findPacked(entry, member, start, end);
  if (at === NOT_FOUND) return false;
  const removedBytes = itemBytes(end - start);
  if (FORM_BYTES + removedBytes === entry.packedLength) store.delete(entry);
  else splicePacked(store, entry, SET, at - entry.valueStart, removedBytes, 0);
  return true;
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
    if (!packed) {
      this.#store.putLarge(entry, SET, this.#members, deadlineMs);
      return;
    }
    this.#store.putPacked(entry, SET, packed.length, 0, deadlineMs);
    packed.copy(entry.region.bytes, entry.valueStart);
  }

  #pack(): Buffer | undefined {
    const { size, pairBytes } = this.#members;
    const { setMaxIntsetEntries } = this.#limits;
    // Each empty value takes a byte in the dictionary, and none here.
    const length = FORM_BYTES + pairBytes - size;
    if (length > MAX_PACKED_BYTES || size > Math.max(setMaxIntsetEntries, MAX_PACKED_STRINGS)) return undefined;
    const members: { bytes: Buffer; start: number; end: number; integer: Int64 | undefined }[] = [];
    this.#members.forEach(({ bytes, keyStart: start, keyEnd: end }) => {
      members.push({ bytes, start, end, integer: parseInt64(bytes, start, end) });
    });
    const asIntegers = members.every(({ integer }) => integer !== undefined);
    if (size > (asIntegers ? setMaxIntsetEntries : MAX_PACKED_STRINGS)) return undefined;
    if (members.some(({ start, end }) => end - start > MAX_PACKED_STRING_BYTES)) return undefined;
    if (asIntegers) members.sort((a, b) => (a.integer! < b.integer! ? -1 : 1));
    const packed = Buffer.allocUnsafe(length);
    packed[0] = asIntegers ? INTEGERS : STRINGS;
    let at = FORM_BYTES;
    for (const { bytes, start, end } of members) at = writeItem(packed, at, bytes, start, end);
    return packed;
  }
}

export function setEncoding(entry: Entry): string {
  return isIntset(entry) ? 'intset' : 'hashtable';
}

export function digestSet(entry: Entry, hash: Hash): void {
  digestPairs(setMembers(entry), hash);
}

export function checkPackedSet(bytes: Buffer, start: number, end: number): void {
  const form = start < end ? bytes[start] : undefined;
  if (form === INTEGERS) checkSortedIntegers(bytes, start + FORM_BYTES, end);
  else if (form === STRINGS) checkPackedPairs(bytes, start + FORM_BYTES, end, KEYS_ONLY);
  else throw new Error('a packed set has an unknown form');
}

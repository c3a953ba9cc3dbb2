import type { Hash } from 'node:crypto';
import { NO_BYTES } from '../../protocol/bytes.js';
import type { Int64 } from '../../protocol/int64.js';
import type { KeyRef } from '../key-ref.js';
import type { LargeValue } from '../large-value.js';
import { MAX_PACKED_BYTES, OUTGROWN, SORTED_SET } from '../record.js';
import type { Store } from '../store.js';
import { MAX_NOTED_MEMBERS, type UndoLog } from '../undo-log.js';
import { LargeSortedSet } from './large-sorted-set.js';
import type { MemberVisitor, SortedSet } from './order.js';
import { PackedSortedSet, pairBytes, writePair } from './packed-sorted-set.js';

// Every key here holds a sorted set, or does not exist.

export interface SortedSetLimits {
  readonly zsetMaxListpackEntries: number;
  readonly zsetMaxListpackValue: number;
}

/** A set stays packed up to this many times `zset-max-listpack-entries`, since a tree of that size is no quicker. */
const PACKED_ENTRIES_FACTOR = 2;
/** The same at the default of that option. */
const MAX_REPACKED_MEMBERS = 256;

function flagsOf(isOutgrown: boolean): number {
  return isOutgrown ? SORTED_SET | OUTGROWN : SORTED_SET;
}

/** Empty if the key does not exist. Valid until the key is written. */
export function readSortedSet(keyRef: KeyRef): SortedSet {
  return (keyRef.large as LargeSortedSet | undefined) ?? readPacked(keyRef);
}

/** From the lowest score up. */
export function forEachScored(keyRef: KeyRef, visitor: MemberVisitor): void {
  const set = readSortedSet(keyRef);
  set.visit(0, set.size, false, visitor);
}

/** Replaces whatever the key holds with `members`, which must not be empty and must not be used afterwards. */
export function putSortedSet(
  store: Store,
  keyRef: KeyRef,
  members: LargeSortedSet,
  limits: SortedSetLimits,
  deadlineMs: Int64,
): void {
  const packed = pack(members, PACKED_ENTRIES_FACTOR * limits.zsetMaxListpackEntries);
  if (!packed) {
    store.putLarge(keyRef, SORTED_SET, members, deadlineMs);
    return;
  }
  let isOutgrown = members.size > limits.zsetMaxListpackEntries;
  members.visit(0, members.size, false, (_bytes, start, end) => {
    isOutgrown ||= end - start > limits.zsetMaxListpackValue;
  });
  store.putBytes(keyRef, flagsOf(isOutgrown), packed, deadlineMs);
}

export function repackSortedSet(value: LargeValue): Buffer | undefined {
  return pack(value as LargeSortedSet, MAX_REPACKED_MEMBERS);
}

/** Adds a member or moves it, and creates the key if need be. `oldScore` is what `scoreOf` says now. */
export function setScore(
  store: Store,
  keyRef: KeyRef,
  limits: SortedSetLimits,
  bytes: Buffer,
  start: number,
  end: number,
  oldScore: number,
  score: number,
): void {
  if (!keyRef.isLarge) {
    // Adding 0 turns -0 into 0.
    if (setPacked(store, keyRef, limits, bytes, start, end, oldScore, score + 0)) return;
    store.putLarge(keyRef, SORTED_SET, LargeSortedSet.of(store.hasher, readPacked(keyRef)), keyRef.deadlineMs);
  }
  const large = keyRef.large as LargeSortedSet;
  if (store.undo) expectMove(store.undo, large, Buffer.from(bytes.subarray(start, end)), oldScore, score + 0);
  store.editLarge(keyRef, () => large.move(bytes, start, end, oldScore, score));
}

/** Removes the ranks `[from, to)`, which must exist, and the key along with its last member. */
export function removeRanks(store: Store, keyRef: KeyRef, from: number, to: number): void {
  const set = readSortedSet(keyRef);
  if (to - from === set.size) store.delete(keyRef);
  else if (set instanceof LargeSortedSet) {
    if (store.undo && to - from <= MAX_NOTED_MEMBERS) expectRemoval(store.undo, set, from, to);
    store.editLarge(keyRef, () => set.remove(from, to));
  } else cutPacked(store, keyRef, from, to);
}

function expectMove(undo: UndoLog, set: LargeSortedSet, member: Buffer, oldScore: number, score: number): void {
  undo.expectEdit(set, (value) => {
    const rank = value.rankOf(score, member, 0, member.length);
    if (Number.isNaN(oldScore)) value.remove(rank, rank + 1);
    else value.move(member, 0, member.length, score, oldScore);
  });
}

function expectRemoval(undo: UndoLog, set: LargeSortedSet, from: number, to: number): void {
  const members: [Buffer, number][] = [];
  set.visit(from, to, false, (bytes, start, end, score) =>
    members.push([Buffer.from(bytes.subarray(start, end)), score]),
  );
  undo.expectEdit(set, (value) => {
    for (const [member, score] of members) value.add(member, 0, member.length, score);
  });
}

export function sortedSetEncoding(keyRef: KeyRef): string {
  return keyRef.isLarge || keyRef.isOutgrown ? 'skiplist' : 'listpack';
}

export function digestSortedSet(keyRef: KeyRef, hash: Hash): void {
  // Less its first byte, each part continues the packed form.
  if (keyRef.large) for (const part of keyRef.large.save()) hash.update(part.subarray(1));
  else hash.update(keyRef.region.bytes.subarray(keyRef.valueStart, keyRef.valueEnd));
}

function readPacked(keyRef: KeyRef): PackedSortedSet {
  if (!keyRef.exists) return new PackedSortedSet(NO_BYTES, 0, 0);
  return new PackedSortedSet(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd);
}

/** Undefined if the members do not fit a record. */
function pack(members: SortedSet, maxSize: number): Buffer | undefined {
  if (members.size > Math.min(maxSize, MAX_PACKED_BYTES)) return undefined;
  let length = 0;
  members.visit(0, members.size, false, (_bytes, start, end, score) => {
    length += pairBytes(end - start, score);
  });
  if (length > MAX_PACKED_BYTES) return undefined;
  const packed = Buffer.allocUnsafe(length);
  let at = 0;
  members.visit(0, members.size, false, (bytes, start, end, score) => {
    at = writePair(packed, at, bytes, start, end, score);
  });
  return packed;
}

/** False, with nothing changed, if the set has outgrown its record. */
function setPacked(
  store: Store,
  keyRef: KeyRef,
  limits: SortedSetLimits,
  bytes: Buffer,
  start: number,
  end: number,
  oldScore: number,
  score: number,
): boolean {
  const set = readPacked(keyRef);
  const isNew = Number.isNaN(oldScore);
  const addedBytes = pairBytes(end - start, score);
  const removedBytes = isNew ? 0 : pairBytes(end - start, oldScore);
  if ((keyRef.exists ? keyRef.packedLength : 0) - removedBytes + addedBytes > MAX_PACKED_BYTES) return false;
  const { zsetMaxListpackEntries: maxEntries, zsetMaxListpackValue: maxLength } = limits;
  if (isNew && set.size >= PACKED_ENTRIES_FACTOR * maxEntries) return false;
  const flags = flagsOf(keyRef.isOutgrown || (isNew && (set.size >= maxEntries || end - start > maxLength)));
  const to = set.offsetOfRank(set.rankOf(score, bytes, start, end));
  const from = isNew ? to : set.offsetOf(bytes, start, end);
  // The new pair takes the old one's place, and then those in between move across it.
  const gap = store.splicePacked(keyRef, flags, from, removedBytes, addedBytes);
  const own = keyRef.region.bytes;
  const passedBytes = to > from ? to - from - removedBytes : to - from;
  if (passedBytes > 0) own.copyWithin(gap, gap + addedBytes, gap + addedBytes + passedBytes);
  else if (passedBytes < 0) own.copyWithin(gap + passedBytes + addedBytes, gap + passedBytes, gap);
  writePair(own, gap + passedBytes, bytes, start, end, score);
  return true;
}

function cutPacked(store: Store, keyRef: KeyRef, from: number, to: number): void {
  const set = readPacked(keyRef);
  const offset = set.offsetOfRank(from);
  store.splicePacked(keyRef, flagsOf(keyRef.isOutgrown), offset, set.offsetOfRank(to) - offset, 0);
}

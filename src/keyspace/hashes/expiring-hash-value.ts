/*
 * Hashes whose fields may have deadlines. A hash takes that form with its first deadline and keeps it, so plain hashes
 * pay nothing for it. Nothing here has a clock: a field that is overdue is a field like any other.
 *
 * Unless it says otherwise, each function takes a `KeyRef` whose key is such a hash.
 */

import type { Hash } from 'node:crypto';
import { copyBytes } from '../../protocol/bytes.js';
import { dictionaryOf } from '../collections/dictionary-edits.js';
import { countItems, findItem, itemBytes, itemEnd, itemStart, writeItem } from '../collections/packed.js';
import { KEYS_AND_VALUES, PackedPairs, toDictionary, WITH_DEADLINES } from '../collections/packed-pairs.js';
import { type Pair, type Pairs, type PairVisitor, pairAt } from '../collections/pair.js';
import { digestPairs } from '../collections/unordered-digest.js';
import { type KeyRef, NO_DEADLINE } from '../key-ref.js';
import type { LargeValue } from '../large-value.js';
import { EXPIRING_HASH, MAX_PACKED_BYTES, OUTGROWN } from '../record.js';
import type { Store } from '../store.js';
import { MAX_NOTED_MEMBERS } from '../undo-log.js';
import { FIELD_DEADLINE_BYTES, type HashLimits, MAX_REPACKED_FIELDS } from './hash-limits.js';
import { LargeExpiringHash } from './large-expiring-hash.js';
import {
  deadlineAt,
  deadlineItemBytes,
  endOfDue,
  fieldEnd,
  packWithDeadlines,
  placeFor,
  writeDeadlineItem,
} from './packed-expiring-hash.js';

/** In the place of a deadline: the field keeps the one that it has. */
export const KEEP_DEADLINE = -1;

/** Hears of a field's name, which is valid until the hash changes. */
export type DeadlineVisitor = (field: Buffer, start: number, end: number, deadlineMs: number) => void;

/** A packed value is put together here, since a field that changes its deadline also changes its place. */
const scratch = Buffer.allocUnsafeSlow(MAX_PACKED_BYTES);

/** For any key. */
export function isExpiringHash(keyRef: KeyRef): boolean {
  return keyRef.exists && keyRef.tag === EXPIRING_HASH;
}

function largeOf(keyRef: KeyRef): LargeExpiringHash | undefined {
  return keyRef.large as LargeExpiringHash | undefined;
}

function flagsOf(isOutgrown: boolean): number {
  return isOutgrown ? EXPIRING_HASH | OUTGROWN : EXPIRING_HASH;
}

/** As `findItem`. The key need not exist. */
function findPacked(keyRef: KeyRef, field: Buffer, start: number, end: number): number {
  if (!keyRef.exists) return ~0;
  return findItem(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, field, start, end, WITH_DEADLINES);
}

export function expiringHashFields(keyRef: KeyRef): Pairs {
  return (
    largeOf(keyRef)?.fields ?? new PackedPairs(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, WITH_DEADLINES)
  );
}

export function getExpiringField(keyRef: KeyRef, field: Buffer, start: number, end: number): Pair | undefined {
  const large = largeOf(keyRef);
  if (large) return large.fields.get(field, start, end);
  const at = findPacked(keyRef, field, start, end);
  return at < 0 ? undefined : pairAt(keyRef.region.bytes, at);
}

/** For any hash, and a key that does not exist. `NO_DEADLINE` also if there is no such field. It reuses the `Pair`. */
export function fieldDeadline(keyRef: KeyRef, field: Buffer, start: number, end: number): number {
  if (!isExpiringHash(keyRef)) return NO_DEADLINE;
  const large = largeOf(keyRef);
  if (large) return large.deadlineOf(field, start, end);
  const at = findPacked(keyRef, field, start, end);
  return at < 0 ? NO_DEADLINE : deadlineAt(keyRef.region.bytes, at);
}

/** Every field with its deadline, or with `NO_DEADLINE`. */
export function forEachWithDeadline(keyRef: KeyRef, visit: (pair: Pair, deadlineMs: number) => void): void {
  const large = largeOf(keyRef);
  if (large) {
    large.fields.forEach(({ ...pair }) => {
      visit(pair, large.deadlineOf(pair.bytes, pair.keyStart, pair.keyEnd));
    });
    return;
  }
  const { bytes } = keyRef.region;
  for (let at = keyRef.valueStart; at < keyRef.valueEnd; at = fieldEnd(bytes, at))
    visit(pairAt(bytes, at), deadlineAt(bytes, at));
}

/** How many fields have a deadline before `timeMs`. */
export function countDueFields(keyRef: KeyRef, timeMs: number): number {
  const large = largeOf(keyRef);
  if (large) return large.countDue(timeMs);
  const { region, valueStart, valueEnd } = keyRef;
  return countItems(region.bytes, valueStart, endOfDue(region.bytes, valueStart, valueEnd, timeMs)) / WITH_DEADLINES;
}

/** The fields with the soonest deadlines, in that order. That many must have one. */
export function visitSoonestFields(keyRef: KeyRef, count: number, visit: DeadlineVisitor): void {
  const large = largeOf(keyRef);
  if (large) {
    large.deadlines.visit(0, count, false, visit);
    return;
  }
  const { bytes } = keyRef.region;
  for (let left = count, at = keyRef.valueStart; left > 0; left--, at = fieldEnd(bytes, at))
    visit(bytes, itemStart(bytes, at), itemEnd(bytes, at), deadlineAt(bytes, at));
}

/** Deletes what `visitSoonestFields` visits. The last field takes the key with it. */
export function deleteSoonestFields(store: Store, keyRef: KeyRef, count: number): void {
  const large = largeOf(keyRef);
  if (!large) {
    let end = keyRef.valueStart;
    for (let left = count; left > 0; left--) end = fieldEnd(keyRef.region.bytes, end);
    cutPacked(store, keyRef, keyRef.valueStart, end);
  } else if (count === large.fields.size) store.delete(keyRef);
  else {
    if (store.undo && count <= MAX_NOTED_MEMBERS)
      large.deadlines.visit(0, count, false, (field, start, end) => expectEdit(store, large, field, start, end, true));
    store.editLarge(keyRef, () => large.deleteSoonest(count));
  }
}

/** True if the field was there. The last field takes the key with it. */
export function deleteExpiringField(store: Store, keyRef: KeyRef, field: Buffer, start: number, end: number): boolean {
  const large = largeOf(keyRef);
  if (!large) {
    const at = findPacked(keyRef, field, start, end);
    if (at >= 0) cutPacked(store, keyRef, at, fieldEnd(keyRef.region.bytes, at));
    return at >= 0;
  }
  if (!large.fields.has(field, start, end)) return false;
  if (large.fields.size === 1) store.delete(keyRef);
  else {
    expectEdit(store, large, field, start, end, true);
    store.editLarge(keyRef, () => large.delete(field, start, end));
  }
  return true;
}

/** For any hash, and a key that does not exist. True if the field is new. */
export function setExpiringField(
  store: Store,
  keyRef: KeyRef,
  limits: HashLimits,
  field: Buffer,
  start: number,
  end: number,
  value: Uint8Array,
  valueStart: number,
  valueEnd: number,
  deadlineMs: number,
): boolean {
  if (keyRef.exists) makeExpiring(store, keyRef);
  if (!keyRef.isLarge) {
    const at = findPacked(keyRef, field, start, end);
    const isOutgrown = keyRef.isOutgrown || Math.max(end - start, valueEnd - valueStart) > limits.hashMaxListpackValue;
    const pair = { field, start, end, value, valueStart, valueEnd };
    const mayStay = at >= 0 || ~at < limits.hashMaxListpackEntries;
    if (mayStay && putPackedField(store, keyRef, isOutgrown, at, pair, deadlineMs)) return at < 0;
    makeLarge(store, keyRef);
  }
  const large = largeOf(keyRef)!;
  const { size } = large.fields;
  expectEdit(store, large, field, start, end, true);
  store.editLarge(keyRef, () => {
    large.fields.set(field, start, end, value, valueStart, valueEnd);
    if (deadlineMs !== KEEP_DEADLINE) large.setDeadline(field, start, end, deadlineMs);
  });
  return large.fields.size > size;
}

/** For any hash that has the field. */
export function setFieldDeadline(
  store: Store,
  keyRef: KeyRef,
  field: Buffer,
  start: number,
  end: number,
  deadlineMs: number,
): void {
  makeExpiring(store, keyRef);
  if (!keyRef.isLarge) {
    const at = findPacked(keyRef, field, start, end);
    const { bytes: value, valueStart, valueEnd } = pairAt(keyRef.region.bytes, at);
    const pair = { field, start, end, value, valueStart, valueEnd };
    if (putPackedField(store, keyRef, keyRef.isOutgrown, at, pair, deadlineMs)) return;
    makeLarge(store, keyRef);
  }
  const large = largeOf(keyRef)!;
  expectEdit(store, large, field, start, end, false);
  store.editLarge(keyRef, () => large.setDeadline(field, start, end, deadlineMs));
}

export function repackExpiringHash(value: LargeValue): Buffer | undefined {
  const hash = value as LargeExpiringHash;
  if (hash.fields.size > MAX_REPACKED_FIELDS) return undefined;
  return packWithDeadlines(hash.fields, (field, start, end) => hash.deadlineOf(field, start, end));
}

/** Feeds `hash` nothing if no field has a deadline, so that the digest is then a plain hash's. */
export function digestFieldDeadlines(keyRef: KeyRef, hash: Hash): void {
  const count = countDueFields(keyRef, Number.POSITIVE_INFINITY);
  const forEach = (visit: PairVisitor): void =>
    visitSoonestFields(keyRef, count, (field, start, end, deadlineMs) => {
      const keyEnd = end - start;
      const valueEnd = keyEnd + FIELD_DEADLINE_BYTES;
      const bytes = valueEnd <= scratch.length ? scratch : Buffer.allocUnsafe(valueEnd);
      copyBytes(field, start, end, bytes, 0);
      bytes.writeUIntLE(deadlineMs, keyEnd, FIELD_DEADLINE_BYTES);
      visit({ bytes, keyStart: 0, keyEnd, valueStart: keyEnd, valueEnd });
    });
  if (count > 0) digestPairs({ forEach }, hash);
}

/** For any hash. */
function makeExpiring(store: Store, keyRef: KeyRef): void {
  if (keyRef.tag === EXPIRING_HASH) return;
  const { hasher } = store;
  // The undo log may hold the dictionary, and must find it as it was.
  let fields = dictionaryOf(keyRef)?.copy();
  if (!fields) {
    const pairs = new PackedPairs(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, KEYS_AND_VALUES);
    const packed = packWithDeadlines(pairs, () => NO_DEADLINE);
    if (packed) {
      store.putBytes(keyRef, flagsOf(keyRef.isOutgrown), packed, keyRef.deadlineMs);
      return;
    }
    fields = toDictionary(pairs, hasher);
  }
  store.replaceLarge(keyRef, EXPIRING_HASH, new LargeExpiringHash(hasher, fields));
}

/** For a packed value, or a key that does not exist. */
function makeLarge(store: Store, keyRef: KeyRef): void {
  const hash = new LargeExpiringHash(store.hasher);
  if (keyRef.exists) {
    forEachWithDeadline(keyRef, ({ bytes, keyStart, keyEnd, valueStart, valueEnd }, deadlineMs) => {
      hash.fields.set(bytes, keyStart, keyEnd, bytes, valueStart, valueEnd);
      hash.setDeadline(bytes, keyStart, keyEnd, deadlineMs);
    });
  }
  store.replaceLarge(keyRef, EXPIRING_HASH, hash);
}

interface NewField {
  readonly field: Buffer;
  readonly start: number;
  readonly end: number;
  /** It may be the record's own bytes. */
  readonly value: Uint8Array;
  readonly valueStart: number;
  readonly valueEnd: number;
}

/** `at` is what `findPacked` gave. False, with nothing changed, if the hash would not fit its record. */
function putPackedField(
  store: Store,
  keyRef: KeyRef,
  isOutgrown: boolean,
  at: number,
  { field, start, end, value, valueStart, valueEnd }: NewField,
  wantedMs: number,
): boolean {
  const { bytes } = keyRef.region;
  const first = keyRef.exists ? keyRef.valueStart : 0;
  const last = keyRef.exists ? keyRef.valueEnd : 0;
  const cutStart = at < 0 ? last : at;
  const cutEnd = at < 0 ? last : fieldEnd(bytes, at);
  const oldMs = at < 0 ? NO_DEADLINE : deadlineAt(bytes, at);
  const deadlineMs = wantedMs === KEEP_DEADLINE ? oldMs : wantedMs;
  const keptBytes = last - first - (cutEnd - cutStart);
  const addedBytes = itemBytes(end - start) + itemBytes(valueEnd - valueStart) + deadlineItemBytes(deadlineMs);
  if (keptBytes + addedBytes > MAX_PACKED_BYTES) return false;
  copyBytes(bytes, first, cutStart, scratch, 0);
  copyBytes(bytes, cutEnd, last, scratch, cutStart - first);
  const place = deadlineMs === oldMs ? cutStart - first : placeFor(scratch, 0, keptBytes, deadlineMs);
  scratch.copyWithin(place + addedBytes, place, keptBytes);
  const pairEnd = writeItem(scratch, writeItem(scratch, place, field, start, end), value, valueStart, valueEnd);
  writeDeadlineItem(scratch, pairEnd, deadlineMs);
  store.putBytes(keyRef, flagsOf(isOutgrown), scratch.subarray(0, keptBytes + addedBytes), keyRef.deadlineMs);
  return true;
}

/** Removes the fields in `region.bytes[start, end)`. */
function cutPacked(store: Store, keyRef: KeyRef, start: number, end: number): void {
  if (end - start === keyRef.packedLength) {
    store.delete(keyRef);
    return;
  }
  store.splicePacked(keyRef, flagsOf(keyRef.isOutgrown), start - keyRef.valueStart, end - start, 0);
  store.noteFieldDeadlines(keyRef);
}

/** Tells the undo log, if there is one, how to give the field back its deadline and perhaps its value. */
function expectEdit(
  { undo }: Store,
  hash: LargeExpiringHash,
  field: Buffer,
  start: number,
  end: number,
  changesValue: boolean,
): void {
  if (!undo) return;
  const name = Buffer.from(field.subarray(start, end));
  const deadlineMs = hash.deadlineOf(name, 0, name.length);
  const pair = hash.fields.get(name, 0, name.length);
  const old = pair && changesValue ? Buffer.from(pair.bytes.subarray(pair.valueStart, pair.valueEnd)) : undefined;
  const existed = pair !== undefined;
  undo.add(name.length + (old?.length ?? 0), 0);
  undo.expectEdit(hash, (edited) => {
    if (old) edited.fields.set(name, 0, name.length, old, 0, old.length);
    if (existed) edited.setDeadline(name, 0, name.length, deadlineMs);
    else edited.delete(name, 0, name.length);
  });
}

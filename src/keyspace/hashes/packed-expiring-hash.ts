/*
 * A packed hash whose fields may have deadlines. Each field is three packed items: its name, its value, and its deadline
 * as 6 little-endian bytes, or as none. The soonest deadline comes first, and the fields without one come last. So the
 * fields that are due are always the start of the value. Snapshots hold this format.
 */

import { copyBytes } from '../../protocol/bytes.js';
import { itemBytes, itemEnd, skipItems, writeItem } from '../collections/packed.js';
import { checkPackedPairs, WITH_DEADLINES } from '../collections/packed-pairs.js';
import type { Pairs } from '../collections/pair.js';
import { NO_DEADLINE } from '../key-ref.js';
import { MAX_PACKED_BYTES } from '../record.js';
import { FIELD_DEADLINE_BYTES } from './hash-limits.js';

export function deadlineItemBytes(deadlineMs: number): number {
  return deadlineMs === NO_DEADLINE ? 1 : 1 + FIELD_DEADLINE_BYTES;
}

/** Returns where the item ends. */
export function writeDeadlineItem(target: Buffer, at: number, deadlineMs: number): number {
  target[at] = deadlineItemBytes(deadlineMs) - 1;
  return deadlineMs === NO_DEADLINE ? at + 1 : target.writeUIntLE(deadlineMs, at + 1, FIELD_DEADLINE_BYTES);
}

/** Here and below, `at` is where a field's first item begins. */
export function deadlineAt(bytes: Buffer, at: number): number {
  const item = itemEnd(bytes, itemEnd(bytes, at));
  return bytes[item] === 0 ? NO_DEADLINE : bytes.readUIntLE(item + 1, FIELD_DEADLINE_BYTES);
}

export function fieldEnd(bytes: Buffer, at: number): number {
  return skipItems(bytes, at, WITH_DEADLINES);
}

/** What the fields are sorted by. */
function rankOf(deadlineMs: number): number {
  return deadlineMs === NO_DEADLINE ? Number.POSITIVE_INFINITY : deadlineMs;
}

/** Where the fields end whose deadlines are before `timeMs`. */
export function endOfDue(bytes: Buffer, start: number, end: number, timeMs: number): number {
  let at = start;
  while (at < end && rankOf(deadlineAt(bytes, at)) < timeMs) at = fieldEnd(bytes, at);
  return at;
}

/** Where a field with this deadline goes. As in Redis, that is before its equals, but after them if it has none. */
export function placeFor(bytes: Buffer, start: number, end: number, deadlineMs: number): number {
  return deadlineMs === NO_DEADLINE ? end : endOfDue(bytes, start, end, deadlineMs);
}

/** Undefined if they do not fit. Fields with equal deadlines keep their order. */
export function packWithDeadlines(
  fields: Pairs,
  deadlineOf: (field: Buffer, start: number, end: number) => number,
): Buffer | undefined {
  if (fields.pairBytes + fields.size > MAX_PACKED_BYTES) return undefined;
  const unsorted = Buffer.allocUnsafe(fields.pairBytes + fields.size * itemBytes(FIELD_DEADLINE_BYTES));
  const places: { readonly start: number; readonly end: number; readonly rank: number }[] = [];
  let length = 0;
  fields.forEach(({ bytes, keyStart, keyEnd, valueStart, valueEnd }) => {
    const start = length;
    const deadlineMs = deadlineOf(bytes, keyStart, keyEnd);
    length = writeItem(unsorted, writeItem(unsorted, start, bytes, keyStart, keyEnd), bytes, valueStart, valueEnd);
    length = writeDeadlineItem(unsorted, length, deadlineMs);
    places.push({ start, end: length, rank: rankOf(deadlineMs) });
  });
  if (length > MAX_PACKED_BYTES) return undefined;
  const packed = Buffer.allocUnsafe(length);
  let at = 0;
  for (const { start, end } of places.sort((a, b) => (a.rank === b.rank ? 0 : a.rank - b.rank))) {
    copyBytes(unsorted, start, end, packed, at);
    at += end - start;
  }
  return packed;
}

export function checkPackedExpiringHash(bytes: Buffer, start: number, end: number): void {
  checkPackedPairs(bytes, start, end, WITH_DEADLINES);
  for (let at = start, lastRank = 0; at < end; at = fieldEnd(bytes, at)) {
    const length = bytes[itemEnd(bytes, itemEnd(bytes, at))];
    if (length !== 0 && (length !== FIELD_DEADLINE_BYTES || deadlineAt(bytes, at) === NO_DEADLINE))
      throw new Error('a field has a malformed deadline');
    const rank = rankOf(deadlineAt(bytes, at));
    if (rank < lastRank) throw new Error('the fields of a hash are not in the order of their deadlines');
    lastRank = rank;
  }
}

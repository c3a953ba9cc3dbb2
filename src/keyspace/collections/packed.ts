import { copyBytes, equalBytes } from '../../protocol/bytes.js';

/*
 * A packed sequence is strings, called items, one after the other, with no header. An item is its length, then its
 * bytes. The length takes 7 bits per byte, lowest first, in as few bytes as it can; the top bit says that more follow.
 * So equal sequences have equal bytes. Snapshots hold this format.
 *
 * An item is named by the offset at which it begins, `at`. Its string is `bytes[itemStart(…), itemEnd(…))`, and the
 * next item begins where it ends. Only `checkPacked` takes bytes that may be malformed.
 */

export const NOT_FOUND = -1;

const MORE = 0x80;
const MAX_LENGTH_BYTES = 5;
const MAX_LOOP_COMPARE_BYTES = 128;

/** The room that a string of this length takes as an item. */
export function itemBytes(length: number): number {
  return length < MORE ? length + 1 : length + Math.ceil((32 - Math.clz32(length)) / 7);
}

function itemLength(bytes: Uint8Array, at: number): number {
  let byte = bytes[at]!;
  if (byte < MORE) return byte;
  let length = byte - MORE;
  for (let next = at + 1, shift = 7; byte >= MORE; next++, shift += 7) {
    byte = bytes[next]!;
    length |= (byte & ~MORE) << shift;
  }
  return length;
}

export function itemStart(bytes: Uint8Array, at: number): number {
  let start = at;
  while (bytes[start++]! >= MORE);
  return start;
}

export function itemEnd(bytes: Uint8Array, at: number): number {
  const byte = bytes[at]!;
  return byte < MORE ? at + 1 + byte : itemStart(bytes, at) + itemLength(bytes, at);
}

/** Where the item `count` places after the one at `at` begins. */
export function skipItems(bytes: Uint8Array, at: number, count: number): number {
  let next = at;
  for (let i = 0; i < count; i++) next = itemEnd(bytes, next);
  return next;
}

export function countItems(bytes: Uint8Array, start: number, end: number): number {
  let count = 0;
  for (let at = start; at < end; at = itemEnd(bytes, at)) count++;
  return count;
}

/** Whether the item's string is `wanted[start, end)`. */
export function itemEquals(bytes: Uint8Array, at: number, wanted: Uint8Array, start: number, end: number): boolean {
  const length = end - start;
  if (itemLength(bytes, at) !== length) return false;
  const from = itemStart(bytes, at);
  if (length === 0) return true;
  // Members tend to share their start, as `user:1` and `user:2` do, or else their end.
  const middle = length >> 1;
  if (bytes[from + length - 1] !== wanted[end - 1] || bytes[from + middle] !== wanted[start + middle]) return false;
  if (!equalBytes(bytes, from, wanted, start, Math.min(length, MAX_LOOP_COMPARE_BYTES))) return false;
  return (
    length <= MAX_LOOP_COMPARE_BYTES ||
    Buffer.prototype.compare.call(bytes, wanted, start, end, from, from + length) === 0
  );
}

/**
 * The first item that equals `wanted[wantedStart, wantedEnd)`, of every `stride`th: 2 skips a hash's values, and
 * 3 its deadlines too. If there is none, the result is negative: the complement of how many were tried.
 */
export function findItem(
  bytes: Uint8Array,
  start: number,
  end: number,
  wanted: Uint8Array,
  wantedStart: number,
  wantedEnd: number,
  stride: number,
): number {
  const length = wantedEnd - wantedStart;
  const size = itemBytes(length);
  const lastByte = length > 0 ? wanted[wantedEnd - 1] : 0;
  let count = 0;
  for (let at = start; at < end; count++) {
    const next = itemEnd(bytes, at);
    if (next - at === size && bytes[next - 1] === lastByte && itemEquals(bytes, at, wanted, wantedStart, wantedEnd))
      return at;
    at = stride === 1 ? next : itemEnd(bytes, next);
    if (stride === 3) at = itemEnd(bytes, at);
  }
  return ~count;
}

/** Begins an item, and returns where its string goes. */
export function writeItemLength(target: Uint8Array, at: number, length: number): number {
  let next = at;
  let rest = length;
  for (; rest >= MORE; rest >>>= 7) target[next++] = rest | MORE;
  target[next] = rest;
  return next + 1;
}

/** Writes `source[start, end)` as an item, and returns where it ends. */
export function writeItem(target: Uint8Array, at: number, source: Uint8Array, start: number, end: number): number {
  const to = writeItemLength(target, at, end - start);
  copyBytes(source, start, end, target, to);
  return to + end - start;
}

/** Counts the items of bytes that came from outside. Throws unless they are a packed sequence. */
export function checkPacked(bytes: Uint8Array, start: number, end: number): number {
  let count = 0;
  for (let at = start; at < end; count++) {
    let length = 0;
    let size = 0;
    let unit = 1;
    let byte = MORE;
    for (; byte >= MORE; size++) {
      if (at === end || size === MAX_LENGTH_BYTES) throw new Error(`the length of packed item ${count} has no end`);
      byte = bytes[at++]!;
      length += (byte & ~MORE) * unit;
      unit *= MORE;
    }
    if (byte === 0 && size > 1) throw new Error(`the length of packed item ${count} is padded`);
    if (length > end - at) throw new Error(`packed item ${count} has ${length} bytes, and only ${end - at} are left`);
    at += length;
  }
  return count;
}

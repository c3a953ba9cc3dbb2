import type { Hash } from 'node:crypto';
import type { Argv } from '../protocol/argv.js';
import { copyView, NO_BYTES } from '../protocol/bytes.js';
import { type Int64, MAX_INT64_CHARS, parseInt64 } from '../protocol/int64.js';
import type { Entry } from './entry.js';
import { LargeString } from './large-string.js';
import { MAX_PACKED_BYTES, OUTGROWN } from './record.js';
import type { Store } from './store.js';
import { STRING } from './value-types.js';

/** A key that does not exist counts as an empty string, here and below. */
export function stringLength(entry: Entry): number {
  if (!entry.exists) return 0;
  return entry.large instanceof LargeString ? entry.large.length : entry.packedLength;
}

/** The whole string in one buffer, valid until the next write. A large string is copied. */
export function stringBytes(entry: Entry): Buffer {
  if (!entry.exists) return NO_BYTES;
  if (entry.large instanceof LargeString) return Buffer.concat([...entry.large.read(0, entry.large.length)]);
  return entry.region.bytes.subarray(entry.valueStart, entry.valueEnd);
}

/** Views of `[start, end)`, which lies within the string. They are valid until the next write. */
export function stringPieces(entry: Entry, start: number, end: number): Iterable<Uint8Array> {
  if (start >= end) return [];
  if (entry.large instanceof LargeString) return entry.large.read(start, end);
  return [entry.region.bytes.subarray(entry.valueStart + start, entry.valueStart + end)];
}

/** 0 beyond the string's end. */
export function stringByte(entry: Entry, offset: number): number {
  if (offset >= stringLength(entry)) return 0;
  return entry.large instanceof LargeString
    ? entry.large.byteAt(offset)
    : entry.region.bytes[entry.valueStart + offset]!;
}

/** Undefined unless the string is an integer in its canonical form. */
export function stringAsInt64(entry: Entry): Int64 | undefined {
  const length = stringLength(entry);
  if (length === 0 || length > MAX_INT64_CHARS) return undefined;
  if (entry.large) return parseInt64(stringBytes(entry), 0, length);
  return parseInt64(entry.region.bytes, entry.valueStart, entry.valueEnd);
}

/** Replaces whatever the key held with an argument of a request. */
export function setString(store: Store, entry: Entry, argv: Argv, index: number, deadlineMs: Int64): void {
  const start = argv.start(index);
  const end = argv.end(index);
  if (end - start > MAX_PACKED_BYTES) {
    store.putLarge(entry, STRING, LargeString.from(argv.buffer, start, end), deadlineMs);
    return;
  }
  store.putPacked(entry, STRING, end - start, 0, deadlineMs);
  copyView(argv.view, start, end, entry.region.view, entry.valueStart);
}

/** Replaces whatever the key held. Bytes of 1 MB or more may be borrowed, and must never change afterwards. */
export function setStringBytes(store: Store, entry: Entry, bytes: Buffer, deadlineMs: Int64, isEdited = false): void {
  if (bytes.length > MAX_PACKED_BYTES) {
    store.putLarge(entry, STRING, LargeString.from(bytes, 0, bytes.length), deadlineMs);
    return;
  }
  store.putPacked(entry, isEdited ? STRING | OUTGROWN : STRING, bytes.length, 0, deadlineMs);
  entry.region.bytes.set(bytes, entry.valueStart);
}

/** Replaces the value with a number's text, and keeps the deadline. */
export function setNumberText(store: Store, entry: Entry, text: string): void {
  store.putPacked(entry, STRING, text.length, 0, entry.deadlineMs);
  const { valueStart, region } = entry;
  for (let i = 0; i < text.length; i++) region.bytes[valueStart + i] = text.charCodeAt(i);
}

/** Writes `source` over the string from `offset` on. A gap before it is filled with zeros. */
export function editString(store: Store, entry: Entry, offset: number, source: Uint8Array): void {
  const { large } = entry;
  if (large instanceof LargeString) {
    store.expectGrowth({ usedBytes: offset + source.length - large.length, heapBytes: 0 });
    store.editLarge(entry, () => large.write(offset, source, 0, source.length));
    return;
  }
  const oldLength = stringLength(entry);
  const length = Math.max(oldLength, offset + source.length);
  if (length > MAX_PACKED_BYTES) {
    const value = new LargeString();
    value.write(0, stringBytes(entry), 0, oldLength);
    value.write(offset, source, 0, source.length);
    store.putLarge(entry, STRING, value, entry.deadlineMs);
    return;
  }
  store.putPacked(entry, STRING | OUTGROWN, length, oldLength, entry.deadlineMs);
  const { valueStart, region } = entry;
  if (offset > oldLength) region.bytes.fill(0, valueStart + oldLength, valueStart + offset);
  region.bytes.set(source, valueStart + offset);
}

const MAX_EMBSTR_BYTES = 44;

export function stringEncoding(entry: Entry): string {
  if (entry.isOutgrown || stringLength(entry) > MAX_EMBSTR_BYTES) return 'raw';
  return stringAsInt64(entry) === undefined ? 'embstr' : 'int';
}

export function digestString(entry: Entry, hash: Hash): void {
  for (const part of entry.large?.save() ?? [entry.region.bytes.subarray(entry.valueStart, entry.valueEnd)]) {
    hash.update(part);
  }
}

import type { Hash } from 'node:crypto';
import type { Argv } from '../protocol/argv.js';
import { copyView, NO_BYTES } from '../protocol/bytes.js';
import { type Int64, MAX_INT64_CHARS, parseInt64 } from '../protocol/int64.js';
import type { KeyRef } from './key-ref.js';
import { LargeString } from './large-string.js';
import { MAX_PACKED_BYTES, OUTGROWN, STRING } from './record.js';
import type { Store } from './store.js';

/** A key that does not exist counts as an empty string, here and below. */
export function stringLength(keyRef: KeyRef): number {
  if (!keyRef.exists) return 0;
  return keyRef.large instanceof LargeString ? keyRef.large.length : keyRef.packedLength;
}

/** The whole string in one buffer, valid until the next write. A large string is copied. */
export function stringBytes(keyRef: KeyRef): Buffer {
  if (!keyRef.exists) return NO_BYTES;
  if (keyRef.large instanceof LargeString) return Buffer.concat([...keyRef.large.read(0, keyRef.large.length)]);
  return keyRef.region.bytes.subarray(keyRef.valueStart, keyRef.valueEnd);
}

/** Views of `[start, end)`, which lies within the string. They are valid until the next write. */
export function stringPieces(keyRef: KeyRef, start: number, end: number): Iterable<Uint8Array> {
  if (start >= end) return [];
  if (keyRef.large instanceof LargeString) return keyRef.large.read(start, end);
  return [keyRef.region.bytes.subarray(keyRef.valueStart + start, keyRef.valueStart + end)];
}

/** 0 beyond the string's end. */
export function stringByte(keyRef: KeyRef, offset: number): number {
  if (offset >= stringLength(keyRef)) return 0;
  return keyRef.large instanceof LargeString
    ? keyRef.large.byteAt(offset)
    : keyRef.region.bytes[keyRef.valueStart + offset]!;
}

/** Undefined unless the string is an integer in its canonical form. */
export function stringAsInt64(keyRef: KeyRef): Int64 | undefined {
  const length = stringLength(keyRef);
  if (length === 0 || length > MAX_INT64_CHARS) return undefined;
  if (keyRef.large) return parseInt64(stringBytes(keyRef), 0, length);
  return parseInt64(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd);
}

/** Replaces whatever the key held with an argument of a request. */
export function setString(store: Store, keyRef: KeyRef, argv: Argv, index: number, deadlineMs: Int64): void {
  const start = argv.start(index);
  const end = argv.end(index);
  if (end - start > MAX_PACKED_BYTES) {
    setLargeString(store, keyRef, argv.buffer, start, end, deadlineMs);
    return;
  }
  store.putPacked(keyRef, STRING, end - start, 0, deadlineMs);
  copyView(argv.view, start, end, keyRef.region.view, keyRef.valueStart);
}

/** A string of the same length is overwritten where it lies, which spares allocating its pieces and collecting the old ones. */
function setLargeString(
  store: Store,
  keyRef: KeyRef,
  source: Buffer,
  start: number,
  end: number,
  deadlineMs: Int64,
): void {
  const old = keyRef.isLarge && keyRef.type === STRING ? (keyRef.large as LargeString) : undefined;
  if (old?.length !== end - start || LargeString.borrows(source, start, end)) {
    store.putLarge(keyRef, STRING, LargeString.from(source, start, end), deadlineMs);
    return;
  }
  store.editLarge(keyRef, () => old.write(0, source, start, end));
  if (keyRef.deadlineMs !== deadlineMs) store.setDeadline(keyRef, deadlineMs);
}

/** Replaces whatever the key held. Bytes of 1 MB or more may be borrowed, and must never change afterwards. */
export function setStringBytes(store: Store, keyRef: KeyRef, bytes: Buffer, deadlineMs: Int64, isEdited = false): void {
  if (bytes.length > MAX_PACKED_BYTES) {
    store.putLarge(keyRef, STRING, LargeString.from(bytes, 0, bytes.length), deadlineMs);
    return;
  }
  store.putBytes(keyRef, isEdited ? STRING | OUTGROWN : STRING, bytes, deadlineMs);
}

/** Replaces the value with a number's text, and keeps the deadline. */
export function setNumberText(store: Store, keyRef: KeyRef, text: string): void {
  store.putPacked(keyRef, STRING, text.length, 0, keyRef.deadlineMs);
  const { valueStart, region } = keyRef;
  for (let i = 0; i < text.length; i++) region.bytes[valueStart + i] = text.charCodeAt(i);
}

/** Writes `source` over the string from `offset` on. A gap before it is filled with zeros. */
export function editString(store: Store, keyRef: KeyRef, offset: number, source: Uint8Array): void {
  const { large } = keyRef;
  if (large instanceof LargeString) {
    store.expectGrowth({ usedBytes: offset + source.length - large.length, heapBytes: 0 });
    store.editLarge(keyRef, () => large.write(offset, source, 0, source.length));
    return;
  }
  const oldLength = stringLength(keyRef);
  const length = Math.max(oldLength, offset + source.length);
  if (length > MAX_PACKED_BYTES) {
    const value = new LargeString();
    value.write(0, stringBytes(keyRef), 0, oldLength);
    value.write(offset, source, 0, source.length);
    store.putLarge(keyRef, STRING, value, keyRef.deadlineMs);
    return;
  }
  store.putPacked(keyRef, STRING | OUTGROWN, length, oldLength, keyRef.deadlineMs);
  const { valueStart, region } = keyRef;
  if (offset > oldLength) region.bytes.fill(0, valueStart + oldLength, valueStart + offset);
  region.bytes.set(source, valueStart + offset);
}

const MAX_EMBSTR_BYTES = 44;

export function stringEncoding(keyRef: KeyRef): string {
  if (keyRef.isOutgrown || stringLength(keyRef) > MAX_EMBSTR_BYTES) return 'raw';
  return stringAsInt64(keyRef) === undefined ? 'embstr' : 'int';
}

export function digestString(keyRef: KeyRef, hash: Hash): void {
  for (const part of keyRef.large?.save() ?? [keyRef.region.bytes.subarray(keyRef.valueStart, keyRef.valueEnd)]) {
    hash.update(part);
  }
}

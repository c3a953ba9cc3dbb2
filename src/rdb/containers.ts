import { ByteReader, integerText } from './byte-reader.js';

// The three forms in which Redis packs a small collection into one string. Each is checked as far as it has been read.

export const END = 0xff;
/** A header says this when the count does not fit in it. */
export const UNKNOWN_COUNT = 0xffff;

const ZIPLIST_HEADER_BYTES = 10;
const ZIPLIST_LONG_PREVIOUS = 0xfe;
const ZIPLIST_INTEGER_BYTES = new Map([
  [0xfe, 1],
  [0xc0, 2],
  [0xf0, 3],
  [0xd0, 4],
  [0xe0, 8],
]);
const LISTPACK_INTEGER_BYTES = new Map([
  [0xf1, 2],
  [0xf2, 3],
  [0xf3, 4],
  [0xf4, 8],
]);

function expectEnd(input: ByteReader, statedCount: number, count: number): void {
  input.expect(input.remaining === 0, 'goes on after its end');
  input.expect(statedCount === count || statedCount === UNKNOWN_COUNT, 'has a false count');
}

function taggedInteger(input: ByteReader, length: number | undefined): Buffer {
  return integerText(input.signed(length ?? input.fail('has an entry of an unknown kind')));
}

function ziplistEntry(input: ByteReader): Buffer {
  const tag = input.byte();
  if (tag < 0x40) return input.take(tag);
  if (tag < 0x80) return input.take(((tag & 0x3f) << 8) | input.byte());
  if (tag < 0xc0) return input.take(input.bigEndian32());
  if (tag >= 0xf1 && tag <= 0xfd) return integerText(tag - 0xf1);
  return taggedInteger(input, ZIPLIST_INTEGER_BYTES.get(tag));
}

/** u32 size, u32 offset of the last entry, u16 count, then entries that each start with the size of the one before. */
export function* ziplistEntries(bytes: Buffer): Generator<Buffer> {
  const input = new ByteReader(bytes, 'a ziplist');
  input.expect(input.unsigned(4) === bytes.length, 'has a false size');
  const statedLast = input.unsigned(4);
  const statedCount = input.unsigned(2);
  let last = ZIPLIST_HEADER_BYTES;
  let count = 0;
  for (let first = input.byte(); first !== END; first = input.byte(), count++) {
    const start = input.at - 1;
    const previousSize = first === ZIPLIST_LONG_PREVIOUS ? input.unsigned(4) : first;
    input.expect(previousSize === start - last, 'has an entry with a false size');
    last = start;
    yield ziplistEntry(input);
  }
  input.expect(statedLast === last, 'has a false last entry');
  expectEnd(input, statedCount, count);
}

function listpackEntry(input: ByteReader, tag: number): Buffer {
  if (tag < 0x80) return integerText(tag);
  if (tag < 0xc0) return input.take(tag & 0x3f);
  if (tag < 0xe0) return integerText(((tag << 27) >> 19) | input.byte());
  if (tag < 0xf0) return input.take(((tag & 0x0f) << 8) | input.byte());
  if (tag === 0xf0) return input.take(input.unsigned(4));
  return taggedInteger(input, LISTPACK_INTEGER_BYTES.get(tag));
}

/** An entry ends with its size, 7 bits to a byte. */
export function entrySizeBytes(size: number): number {
  let length = 1;
  while (size >= 2 ** (7 * length)) length++;
  return length;
}

/** For the highest size of 2, 3 or 4 bytes, Redis 7 takes one byte more than Redis 8.8 and Valkey 9 do. */
export function hasTwoForms(size: number): boolean {
  return size > 127 && size === 2 ** (7 * entrySizeBytes(size)) - 1;
}

/** That extra byte comes first, and is 0. The RDB version does not tell which form a listpack has. */
function expectEntrySize(input: ByteReader, size: number): void {
  let length = entrySizeBytes(size);
  let stated = input.byte() & 0x7f;
  if (stated === 0 && hasTwoForms(size)) length++;
  for (let i = 1; i < length; i++) stated = stated * 128 + (input.byte() & 0x7f);
  input.expect(stated === size, 'has an entry with a false size');
}

/** u32 size, u16 count, then entries. */
export function* listpackEntries(bytes: Buffer): Generator<Buffer> {
  const input = new ByteReader(bytes, 'a listpack');
  input.expect(input.unsigned(4) === bytes.length, 'has a false size');
  const statedCount = input.unsigned(2);
  let count = 0;
  for (let tag = input.byte(); tag !== END; tag = input.byte(), count++) {
    const start = input.at - 1;
    const entry = listpackEntry(input, tag);
    expectEntrySize(input, input.at - start);
    yield entry;
  }
  expectEnd(input, statedCount, count);
}

/** u32 width, u32 count, then ascending integers. */
export function* intsetEntries(bytes: Buffer): Generator<Buffer> {
  const input = new ByteReader(bytes, 'an intset');
  const width = input.unsigned(4);
  input.expect(width === 2 || width === 4 || width === 8, 'has an unknown width');
  input.expect(input.unsigned(4) * width === input.remaining, 'has a false count');
  for (let previous: number | bigint = Number.NEGATIVE_INFINITY; input.remaining > 0; ) {
    const value = input.signed(width);
    input.expect(value > previous, 'is out of order');
    previous = value;
    yield integerText(value);
  }
}

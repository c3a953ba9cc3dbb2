/*
 * A small set of integers in a record: one byte that gives a width, then each integer in that many bytes, ascending.
 * The width is that of the widest member so far. Clients and snapshots see the members as decimal text.
 */
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { type Int64, MAX_INT64_CHARS, parseInt64, toInt64 } from '../../protocol/int64.js';
import { checkPacked, itemEnd, itemStart } from './packed.js';
import { keyOnlyAt, type Pair, type Pairs, type PairVisitor } from './pair.js';

export const WIDTH_BYTES = 1;
/** The most that a double holds exactly. The next width is `FULL_WIDTH`. */
const MAX_NUMBER_WIDTH = 6;
const FULL_WIDTH = 8;
/** By width: the longest member, as a packed item of text. */
const MAX_ITEM_BYTES = [0, 5, 7, 9, 12, 14, 17, 0, 1 + MAX_INT64_CHARS];
const MINUS = 0x2d;
const ZERO = 0x30;

export function widthOf(value: Int64): number {
  for (let width = 1, bound = 0x80; width <= MAX_NUMBER_WIDTH; width++, bound *= 0x100)
    if (value < bound && value >= -bound) return width;
  return FULL_WIDTH;
}

function readInteger(bytes: Buffer, at: number, width: number): Int64 {
  if (width === FULL_WIDTH) return toInt64(bytes.readBigInt64BE(at))!;
  let value = (bytes[at]! << 24) >> 24;
  for (let i = 1; i < width; i++) value = value * 0x100 + bytes[at + i]!;
  return value;
}

export function writeInteger(bytes: Buffer, at: number, width: number, value: Int64): void {
  if (width === FULL_WIDTH) bytes.writeBigInt64BE(BigInt(value), at);
  else bytes.writeIntBE(Number(value), at, width);
}

/** Writes the integer as a packed item of text, and returns where that ends. */
function writeText(target: Buffer, at: number, value: Int64): number {
  if (value > 0x7fffffff || value < -0x7fffffff) {
    target[at] = target.write(String(value), at + 1, 'latin1');
    return at + 1 + target[at];
  }
  let rest = Math.abs(Number(value)) | 0;
  let length = value < 0 ? 2 : 1;
  for (let bound = 10; bound <= rest; bound *= 10) length++;
  target[at] = length;
  target[at + 1] = value < 0 ? MINUS : ZERO;
  for (let to = at + length; rest > 0; rest = (rest / 10) | 0) target[to--] = ZERO + (rest % 10);
  return at + 1 + length;
}

/** The integers must be distinct and ascending, and there must be one. */
export function packIntegers(values: readonly Int64[]): Buffer {
  const width = Math.max(widthOf(values[0]!), widthOf(values.at(-1)!));
  const bytes = Buffer.allocUnsafe(WIDTH_BYTES + values.length * width);
  bytes[0] = width;
  for (let i = 0; i < values.length; i++) writeInteger(bytes, WIDTH_BYTES + i * width, width, values[i]!);
  return bytes;
}

/** Reads packed items of text that came from outside. Throws unless they are integers, ascending. */
export function parseIntegers(bytes: Buffer, start: number, end: number): Int64[] {
  if (checkPacked(bytes, start, end) === 0) throw new Error('a set of integers is empty');
  const values: Int64[] = [];
  for (let at = start; at < end; at = itemEnd(bytes, at)) {
    const value = parseInt64(bytes, itemStart(bytes, at), itemEnd(bytes, at));
    if (value === undefined) throw new Error('a set of integers holds something else');
    if (at > start && value <= values[values.length - 1]!) throw new Error('a set of integers is out of order');
    values.push(value);
  }
  return values;
}

/** A view of a packed set of integers, valid until its key is written to. */
export class IntegerSet implements Pairs {
  readonly size: number;
  readonly width: number;
  readonly #bytes: Buffer;
  readonly #first: number;

  constructor(bytes: Buffer, start: number, end: number) {
    this.#bytes = bytes;
    this.#first = start + WIDTH_BYTES;
    this.width = bytes[start]!;
    this.size = (end - this.#first) / this.width;
  }

  /** At most. */
  get pairBytes(): number {
    return this.size * MAX_ITEM_BYTES[this.width]!;
  }

  values(): Int64[] {
    return Array.from({ length: this.size }, (_, rank) => this.#at(rank));
  }

  /** How many members are below this integer. */
  rankOf(value: Int64): number {
    let low = 0;
    for (let high = this.size; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.#at(middle) < value) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The rank of a member that is given as text, or -1. */
  find(key: Uint8Array, start: number, end: number): number {
    const value = parseInt64(key as Buffer, start, end);
    if (value === undefined) return -1;
    const rank = this.rankOf(value);
    return rank < this.size && this.#at(rank) === value ? rank : -1;
  }

  has(key: Uint8Array, start: number, end: number): boolean {
    return this.find(key, start, end) >= 0;
  }

  forEach(visit: PairVisitor): void {
    const text = this.toText();
    for (let at = 0; at < text.length; at = itemEnd(text, at)) visit(keyOnlyAt(text, at));
  }

  random(random: () => number): Pair {
    const text = Buffer.allocUnsafe(MAX_ITEM_BYTES[this.width]!);
    writeText(text, 0, this.#at(Math.floor(random() * this.size)));
    return keyOnlyAt(text, 0);
  }

  /** All at once, whatever the cursor. */
  scan(_cursor: number, _count: number, visit: PairVisitor): number {
    this.forEach(visit);
    return 0;
  }

  /** The members as a packed sequence. */
  toText(): Buffer {
    const text = Buffer.allocUnsafe(this.pairBytes);
    return text.subarray(0, this.#writeText(text, 0));
  }

  saveText(out: ByteWriter): void {
    out.reserve(this.pairBytes);
    out.end = this.#writeText(out.buffer, out.end);
  }

  #writeText(target: Buffer, start: number): number {
    let at = start;
    for (let rank = 0; rank < this.size; rank++) at = writeText(target, at, this.#at(rank));
    return at;
  }

  #at(rank: number): Int64 {
    return readInteger(this.#bytes, this.#first + rank * this.width, this.width);
  }
}

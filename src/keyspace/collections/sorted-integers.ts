import { parseInt64 } from '../../protocol/int64.js';
import { checkPacked, itemEnd, itemStart } from './packed.js';
import { KEYS_ONLY, PackedPairs } from './packed-pairs.js';

// Packed items that are 64-bit integers in their canonical decimal form, ascending. Each is short, so its length is one byte.

const MINUS = 0x2d;

/** Orders an item and another canonical integer by their text alone, which needs no bigint. */
function compareItem(bytes: Uint8Array, at: number, other: Uint8Array, start: number, end: number): number {
  const isNegative = bytes[at + 1] === MINUS;
  if (isNegative !== (other[start] === MINUS)) return isNegative ? -1 : 1;
  let order = bytes[at]! - (end - start);
  for (let i = 0; order === 0 && start + i < end; i++) order = bytes[at + 1 + i]! - other[start + i]!;
  return isNegative ? -order : order;
}

/** Where the integer `wanted[wantedStart, wantedEnd)` is, or would go. */
export function integerPlace(
  bytes: Uint8Array,
  start: number,
  end: number,
  wanted: Uint8Array,
  wantedStart: number,
  wantedEnd: number,
): number {
  let at = start;
  while (at < end && compareItem(bytes, at, wanted, wantedStart, wantedEnd) < 0) at += 1 + bytes[at]!;
  return at;
}

export function checkSortedIntegers(bytes: Buffer, start: number, end: number): void {
  if (checkPacked(bytes, start, end) === 0) throw new Error('a set of integers is empty');
  for (let at = start, previous = start; at < end; previous = at, at = itemEnd(bytes, at)) {
    const from = itemStart(bytes, at);
    const to = itemEnd(bytes, at);
    if (parseInt64(bytes, from, to) === undefined) throw new Error('a set of integers holds something else');
    if (at > start && compareItem(bytes, previous, bytes, from, to) >= 0) {
      throw new Error('a set of integers is out of order');
    }
  }
}

export class SortedIntegers extends PackedPairs {
  constructor(bytes: Buffer, start: number, end: number) {
    super(bytes, start, end, KEYS_ONLY);
  }

  /** Text that is no integer compares as equal to no item, wherever the search leads. */
  override has(key: Uint8Array, start: number, end: number): boolean {
    for (let low = 0, high = this.size; low < high; ) {
      const middle = (low + high) >>> 1;
      const order = compareItem(this.bytes, this.offsets[middle]!, key, start, end);
      if (order === 0) return true;
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return false;
  }
}

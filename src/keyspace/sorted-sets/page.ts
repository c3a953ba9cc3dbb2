import { copyBytes, copyView, viewOf } from '../../protocol/bytes.js';
import { BUFFER_HEAP_BYTES, BUFFER_NATIVE_BYTES } from '../large-value.js';
import { compareMembers, type MemberVisitor } from './order.js';

/*
 * Slots grow from the start of a page, in order, and members' bytes from its end, as they come.
 *
 *   slot: f64 score, u16 offset of the member, u16 its length
 *
 * A long member is a Buffer of its own, which never changes. Its slot has the length LONG and an index for an offset.
 */
/** Larger pages mean fewer objects for the collector to mark, and more bytes to move on each insert. */
export const PAGE_BYTES = 8192;
const MIN_PAGE_BYTES = 256;
const SLOT_BYTES = 12;
const OFFSET = 8;
const LENGTH = 10;
const LONG = 0xffff;
export const MAX_INLINE_BYTES = 512;
/** What a long member counts for in its page, so that a page has few of them. */
const LONG_SHARE_BYTES = 64;
/** The page, its view, and its node in the tree. */
export const PAGE_HEAP_BYTES = BUFFER_HEAP_BYTES + 240;
const PAGE_OVERHEAD_BYTES = PAGE_HEAP_BYTES + BUFFER_NATIVE_BYTES;
const LONG_OVERHEAD_BYTES = BUFFER_HEAP_BYTES + BUFFER_NATIVE_BYTES;
const NO_MEMBERS: readonly Buffer[] = [];

/** How much of a page a member of this length takes. */
export function pageShare(length: number): number {
  return SLOT_BYTES + (length > MAX_INLINE_BYTES ? LONG_SHARE_BYTES : length);
}

/** A short run of scored members, in order. */
export class Page {
  count = 0;
  /** The sum of its members' `pageShare`. The caller keeps it within `PAGE_BYTES`. */
  filledBytes = 0;
  #bytes: Buffer;
  #view: DataView;
  #membersStart: number;
  #long = NO_MEMBERS;
  #longBytes = 0;

  constructor(capacity = MIN_PAGE_BYTES) {
    this.#bytes = Buffer.allocUnsafeSlow(capacity);
    this.#view = viewOf(this.#bytes);
    this.#membersStart = capacity;
  }

  get usedBytes(): number {
    return PAGE_OVERHEAD_BYTES + this.#bytes.length + this.#longBytes;
  }

  scoreAt(index: number): number {
    return this.#view.getFloat64(index * SLOT_BYTES, true);
  }

  /** A view, valid until the page changes. */
  memberAt(index: number): Buffer {
    const offset = this.#offsetAt(index);
    const length = this.#lengthAt(index);
    return length === LONG ? this.#long[offset]! : this.#bytes.subarray(offset, offset + length);
  }

  visit(index: number, visitor: MemberVisitor): void {
    const offset = this.#offsetAt(index);
    const length = this.#lengthAt(index);
    if (length === LONG) visitor(this.#long[offset]!, 0, this.#long[offset]!.length, this.scoreAt(index));
    else visitor(this.#bytes, offset, offset + length, this.scoreAt(index));
  }

  memberLengthAt(index: number): number {
    const length = this.#lengthAt(index);
    return length === LONG ? this.#long[this.#offsetAt(index)]!.length : length;
  }

  shareAt(index: number): number {
    return pageShare(this.#lengthAt(index));
  }

  /** The first index from `low` on whose member does not sort before this one, or with `skipsEqual`, sorts after it. */
  search(low: number, skipsEqual: boolean, score: number, bytes: Buffer, start: number, end: number): number {
    let from = low;
    for (let to = this.count; from < to; ) {
      const middle = (from + to) >>> 1;
      const there = this.scoreAt(middle);
      let isBefore = there < score;
      if (there === score) isBefore = this.#compareAt(middle, bytes, start, end) < (skipsEqual ? 1 : 0);
      if (isBefore) from = middle + 1;
      else to = middle;
    }
    return from;
  }

  insert(index: number, score: number, bytes: Buffer, start: number, end: number): void {
    const length = end - start;
    this.#openSlot(index, score, length);
    if (length > MAX_INLINE_BYTES) {
      const member = Buffer.allocUnsafeSlow(length);
      bytes.copy(member, 0, start, end);
      this.#fillLong(index, member);
    } else {
      copyBytes(bytes, start, end, this.#bytes, this.#fillInline(index, length));
    }
  }

  /** Adds the members `[from, to)` of another page at the end. */
  append(source: Page, from: number, to: number): void {
    for (let i = from; i < to; i++) {
      const index = this.count;
      const offset = source.#offsetAt(i);
      const length = source.#lengthAt(i);
      this.#openSlot(index, source.scoreAt(i), length);
      if (length === LONG) this.#fillLong(index, source.#long[offset]!);
      else copyView(source.#view, offset, offset + length, this.#view, this.#fillInline(index, length));
    }
  }

  remove(from: number, to: number): void {
    for (let i = from; i < to; i++) {
      this.filledBytes -= this.shareAt(i);
      if (this.#lengthAt(i) === LONG) this.#dropLong(this.#offsetAt(i));
    }
    this.#bytes.copyWithin(from * SLOT_BYTES, to * SLOT_BYTES, this.count * SLOT_BYTES);
    this.count -= to - from;
  }

  copy(): Page {
    const copy = new Page(this.#bytes.length);
    copy.#become(this);
    return copy;
  }

  #offsetAt(index: number): number {
    return this.#view.getUint16(index * SLOT_BYTES + OFFSET, true);
  }

  #lengthAt(index: number): number {
    return this.#view.getUint16(index * SLOT_BYTES + LENGTH, true);
  }

  #compareAt(index: number, bytes: Buffer, start: number, end: number): number {
    const offset = this.#offsetAt(index);
    const length = this.#lengthAt(index);
    if (length !== LONG) return compareMembers(this.#bytes, offset, offset + length, bytes, start, end);
    return compareMembers(this.#long[offset]!, 0, this.#long[offset]!.length, bytes, start, end);
  }

  #openSlot(index: number, score: number, length: number): void {
    const share = pageShare(length);
    if (this.count * SLOT_BYTES + share > this.#membersStart) this.#makeRoom(share);
    const at = index * SLOT_BYTES;
    if (index < this.count) this.#bytes.copyWithin(at + SLOT_BYTES, at, this.count * SLOT_BYTES);
    this.#view.setFloat64(at, score, true);
    this.count++;
    this.filledBytes += share;
  }

  /** Returns where the member's bytes go. */
  #fillInline(index: number, length: number): number {
    this.#membersStart -= length;
    this.#view.setUint16(index * SLOT_BYTES + OFFSET, this.#membersStart, true);
    this.#view.setUint16(index * SLOT_BYTES + LENGTH, length, true);
    return this.#membersStart;
  }

  // Copies of a page share its list of long members, so the list is replaced and never edited.
  #fillLong(index: number, member: Buffer): void {
    this.#view.setUint16(index * SLOT_BYTES + OFFSET, this.#long.length, true);
    this.#view.setUint16(index * SLOT_BYTES + LENGTH, LONG, true);
    this.#long = [...this.#long, member];
    this.#longBytes += LONG_OVERHEAD_BYTES + member.length;
  }

  #dropLong(position: number): void {
    this.#longBytes -= LONG_OVERHEAD_BYTES + this.#long[position]!.length;
    this.#long = this.#long.toSpliced(position, 1);
    for (let i = 0; i < this.count; i++) {
      if (this.#lengthAt(i) !== LONG || this.#offsetAt(i) <= position) continue;
      this.#view.setUint16(i * SLOT_BYTES + OFFSET, this.#offsetAt(i) - 1, true);
    }
  }

  /** Closes the gaps that removed members have left, and grows the page if that is not enough. */
  #makeRoom(share: number): void {
    SPARE.#become(this);
    let capacity = this.#bytes.length;
    while (capacity < this.filledBytes + share) capacity *= 2;
    if (capacity > PAGE_BYTES) throw new Error('a page of a sorted set is overfull');
    if (capacity > this.#bytes.length) {
      this.#bytes = Buffer.allocUnsafeSlow(capacity);
      this.#view = viewOf(this.#bytes);
    }
    this.count = this.filledBytes = this.#longBytes = 0;
    this.#membersStart = capacity;
    this.#long = NO_MEMBERS;
    this.append(SPARE, 0, SPARE.count);
    SPARE.#long = NO_MEMBERS;
  }

  #become(source: Page): void {
    this.#bytes.set(source.#bytes);
    this.count = source.count;
    this.filledBytes = source.filledBytes;
    this.#membersStart = source.#membersStart;
    this.#long = source.#long;
    this.#longBytes = source.#longBytes;
  }
}

const SPARE = new Page(PAGE_BYTES);

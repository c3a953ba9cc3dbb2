import { viewOf } from '../../protocol/bytes.js';
import { ItemIndex } from '../collections/item-index.js';
import {
  countItems,
  findItem,
  itemBytes,
  itemEnd,
  itemStart,
  NOT_FOUND,
  skipItems,
  writeItem,
} from '../collections/packed.js';
import { checkPackedPairs, KEYS_AND_VALUES } from '../collections/packed-pairs.js';
import { compareMembers, type MemberVisitor, type SortedSet } from './order.js';

/*
 * A packed sorted set is a packed sequence of pairs, in order: a member, then its score. A score is a big-endian double
 * less the zero bytes at its end, so that small integers are short. It is never NaN or -0. Snapshots hold this format.
 */

const LEAP_PAIRS = 12;
const SCORE_BYTES = 8;
const scoreBytes = Buffer.alloc(SCORE_BYTES);
const scoreView = viewOf(scoreBytes);

/** Leaves the score in `scoreBytes`, and returns its length. */
function encodeScore(score: number): number {
  scoreView.setFloat64(0, score);
  let length = SCORE_BYTES;
  while (length > 0 && scoreBytes[length - 1] === 0) length--;
  return length;
}

/** The score in the item at `at`. */
function readScore(bytes: Buffer, at: number): number {
  const length = bytes[at]!;
  let high = 0;
  let low = 0;
  for (let i = 0; i < length && i < 4; i++) high |= bytes[at + 1 + i]! << (24 - 8 * i);
  for (let i = 4; i < length && i < SCORE_BYTES; i++) low |= bytes[at + 1 + i]! << (56 - 8 * i);
  scoreView.setInt32(0, high);
  scoreView.setInt32(4, low);
  return scoreView.getFloat64(0);
}

/** Like `readScore`, for a whole item that came from outside. */
export function checkedScore(bytes: Buffer, at: number): number {
  const score = readScore(bytes, at);
  if (Number.isNaN(score) || Object.is(score, -0) || bytes[at] !== encodeScore(score)) {
    throw new Error('a sorted set has a malformed score');
  }
  return score;
}

/** Returns where the item ends. */
export function writeScore(target: Buffer, at: number, score: number): number {
  return writeItem(target, at, scoreBytes, 0, encodeScore(score));
}

export function pairBytes(memberLength: number, score: number): number {
  return itemBytes(memberLength) + itemBytes(encodeScore(score));
}

/** Returns where the pair ends. */
export function writePair(
  target: Buffer,
  at: number,
  bytes: Buffer,
  start: number,
  end: number,
  score: number,
): number {
  return writeScore(target, writeItem(target, at, bytes, start, end), score);
}

/** Whether the pair at `at` sorts before a score and a member. */
function sortsBefore(own: Buffer, at: number, score: number, bytes: Buffer, start: number, end: number): boolean {
  const memberEnd = itemEnd(own, at);
  const there = readScore(own, memberEnd);
  return there === score ? compareMembers(own, itemStart(own, at), memberEnd, bytes, start, end) < 0 : there < score;
}

/** A view of packed pairs, valid until they change or move. */
export class PackedSortedSet implements SortedSet {
  #size = -1;
  #searches = 0;
  #index: ItemIndex | undefined;
  /** Where the last search by rank or by score ended, counted from the first pair. */
  #markRank = 0;
  #markOffset = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly start: number,
    private readonly end: number,
  ) {}

  get size(): number {
    if (this.#size < 0) this.#size = countItems(this.bytes, this.start, this.end) / 2;
    return this.#size;
  }

  /** Where a pair begins, counted from the first. */
  offsetOfRank(rank: number): number {
    if (rank < this.#markRank) this.#markRank = this.#markOffset = 0;
    this.#markOffset = skipItems(this.bytes, this.start + this.#markOffset, 2 * (rank - this.#markRank)) - this.start;
    this.#markRank = rank;
    return this.#markOffset;
  }

  /** Where a member's pair begins, counted from the first, or `NOT_FOUND`. */
  offsetOf(bytes: Buffer, start: number, end: number): number {
    if (!this.#index && ItemIndex.isWorthBuilding(++this.#searches))
      this.#index = new ItemIndex(this.bytes, this.start, this.end, 2, this.size);
    const at = this.#index?.find(bytes, start, end) ?? findItem(this.bytes, this.start, this.end, bytes, start, end, 2);
    return at < 0 ? NOT_FOUND : at - this.start;
  }

  scoreOf(bytes: Buffer, start: number, end: number): number {
    const offset = this.offsetOf(bytes, start, end);
    return offset === NOT_FOUND ? Number.NaN : readScore(this.bytes, itemEnd(this.bytes, this.start + offset));
  }

  /** Skipping a pair costs far less than reading its score, so the search leaps first. */
  rankOf(score: number, bytes: Buffer, start: number, end: number): number {
    const own = this.bytes;
    let rank = 0;
    let at = this.start;
    for (let leap = LEAP_PAIRS; leap > 0; leap = leap > 1 ? 1 : 0) {
      while (at < this.end) {
        let last = at;
        let count = 1;
        let next = itemEnd(own, itemEnd(own, at));
        for (; count < leap && next < this.end; count++) {
          last = next;
          next = itemEnd(own, itemEnd(own, next));
        }
        if (!sortsBefore(own, last, score, bytes, start, end)) break;
        rank += count;
        at = next;
      }
    }
    this.#markRank = rank;
    this.#markOffset = at - this.start;
    return rank;
  }

  visit(from: number, to: number, reverse: boolean, visitor: MemberVisitor): void {
    const own = this.bytes;
    const pairs: number[] = [];
    for (let rank = from, at = this.start + this.offsetOfRank(from); rank < to; rank++, at = skipItems(own, at, 2)) {
      pairs.push(at);
    }
    for (const at of reverse ? pairs.reverse() : pairs) {
      const memberEnd = itemEnd(own, at);
      visitor(own, itemStart(own, at), memberEnd, readScore(own, memberEnd));
    }
  }
}

/** Throws unless the bytes are one or more pairs, in order, with no member twice. */
export function checkPackedSortedSet(bytes: Buffer, start: number, end: number): void {
  checkPackedPairs(bytes, start, end, KEYS_AND_VALUES);
  for (let at = start, previous = start; at < end; previous = at, at = skipItems(bytes, at, 2)) {
    const memberEnd = itemEnd(bytes, at);
    const score = checkedScore(bytes, memberEnd);
    if (at > start && !sortsBefore(bytes, previous, score, bytes, itemStart(bytes, at), memberEnd))
      throw new Error('a sorted set is out of order');
  }
}

import { viewOf } from '../../protocol/bytes.js';
import {
  checkPacked,
  countItems,
  findItem,
  itemBytes,
  itemEnd,
  itemStart,
  NOT_FOUND,
  skipItems,
  writeItem,
} from '../collections/packed.js';
import { compareMembers, type MemberVisitor, type SortedSet } from './order.js';

/*
 * A packed sorted set is a packed sequence of pairs, in order: a member, then its score. A score is a big-endian double
 * less the zero bytes at its end, so that small integers are short. It is never NaN or -0. Snapshots hold this format.
 */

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
  for (let i = 0; i < SCORE_BYTES; i++) scoreBytes[i] = i < length ? bytes[at + 1 + i]! : 0;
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

/** A view of packed pairs, valid until they change or move. */
export class PackedSortedSet implements SortedSet {
  readonly #bytes: Buffer;
  readonly #start: number;
  readonly #end: number;
  #size = -1;

  constructor(bytes: Buffer, start: number, end: number) {
    this.#bytes = bytes;
    this.#start = start;
    this.#end = end;
  }

  get size(): number {
    if (this.#size < 0) this.#size = countItems(this.#bytes, this.#start, this.#end) / 2;
    return this.#size;
  }

  /** Where a pair begins, counted from the first. */
  offsetOfRank(rank: number): number {
    return skipItems(this.#bytes, this.#start, 2 * rank) - this.#start;
  }

  scoreOf(bytes: Buffer, start: number, end: number): number {
    const at = findItem(this.#bytes, this.#start, this.#end, bytes, start, end, 2);
    return at === NOT_FOUND ? Number.NaN : readScore(this.#bytes, itemEnd(this.#bytes, at));
  }

  rankOf(score: number, bytes: Buffer, start: number, end: number): number {
    const own = this.#bytes;
    let rank = 0;
    for (let at = this.#start; at < this.#end; rank++) {
      const memberEnd = itemEnd(own, at);
      const there = readScore(own, memberEnd);
      if (there > score) break;
      if (there === score && compareMembers(own, itemStart(own, at), memberEnd, bytes, start, end) >= 0) break;
      at = itemEnd(own, memberEnd);
    }
    return rank;
  }

  visit(from: number, to: number, reverse: boolean, visitor: MemberVisitor): void {
    const own = this.#bytes;
    const pairs: number[] = [];
    for (let rank = from, at = this.#start + this.offsetOfRank(from); rank < to; rank++, at = skipItems(own, at, 2)) {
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
  const count = checkPacked(bytes, start, end);
  if (count === 0 || count % 2 === 1) throw new Error(`a sorted set has ${count} packed items`);
  const members = new Set<string>();
  let lastMember = '';
  let lastScore = Number.NEGATIVE_INFINITY;
  for (let at = start; at < end; at = skipItems(bytes, at, 2)) {
    const member = bytes.toString('latin1', itemStart(bytes, at), itemEnd(bytes, at));
    const score = checkedScore(bytes, itemEnd(bytes, at));
    if (members.has(member)) throw new Error('a member of a sorted set appears twice');
    if (score < lastScore || (score === lastScore && member < lastMember))
      throw new Error('a sorted set is out of order');
    members.add(member);
    lastMember = member;
    lastScore = score;
  }
}

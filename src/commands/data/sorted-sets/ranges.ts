import { AFTER_EVERY_MEMBER, compareMembers, type Order, scoreAtRank } from '../../../keyspace/sorted-sets/order.js';
import type { Argv } from '../../../protocol/argv.js';
import { NO_BYTES } from '../../../protocol/bytes.js';
import { CommandError } from '../../../protocol/errors.js';
import { parseScoreBound } from './scores.js';

export type RangeKind = 'rank' | 'score' | 'lex';

/** The ranks `[from, to)`. They exist, and `from <= to`. */
export interface Ranks {
  readonly from: number;
  readonly to: number;
}

/** A parsed range. Redis checks a range before it looks at the key. */
export type Range = (order: Order) => Ranks;

/** One end of a range: the number of members below it. */
type Bound = (order: Order) => number;

const OPEN = 0x28;
const CLOSED = 0x5b;
const PLUS = 0x2b;
const MINUS = 0x2d;

/** Reads the two arguments from `index` on. With `reverse`, the upper end comes first and ranks count from the top. */
export function rangeAt(argv: Argv, index: number, kind: RangeKind, reverse = false): Range {
  if (kind === 'rank') return rankRange(argv.integer(index), argv.integer(index + 1), reverse);
  const boundAt = kind === 'score' ? scoreBound : lexBound;
  const lower = boundAt(argv, reverse ? index + 1 : index, false);
  const upper = boundAt(argv, reverse ? index : index + 1, true);
  return (order) => {
    const from = lower(order);
    return { from, to: Math.max(from, upper(order)) };
  };
}

/** Skips `offset` members and keeps `count`, or all if it is negative. A negative offset keeps none. */
export function limitRanks({ from, to }: Ranks, offset: number, count: number, reverse: boolean): Ranks {
  if (offset < 0 || offset >= to - from) return { from, to: from };
  const kept = Math.min(to - from - offset, count < 0 ? to - from : count);
  const first = reverse ? to - offset - kept : from + offset;
  return { from: first, to: first + kept };
}

function rankRange(start: number, stop: number, reverse: boolean): Range {
  return ({ size }) => {
    const from = Math.min(size, Math.max(0, start < 0 ? size + start : start));
    const to = Math.max(from, Math.min(size, (stop < 0 ? size + stop : stop) + 1));
    return reverse ? { from: size - to, to: size - from } : { from, to };
  };
}

function scoreBound(argv: Argv, index: number, isUpper: boolean): Bound {
  const isOpen = argv.length(index) > 0 && argv.buffer[argv.start(index)] === OPEN;
  const score = parseScoreBound(argv.buffer, argv.start(index) + (isOpen ? 1 : 0), argv.end(index));
  if (Number.isNaN(score)) throw new CommandError('ERR min or max is not a float');
  return (order) => order.rankOf(score, isOpen === isUpper ? NO_BYTES : AFTER_EVERY_MEMBER, 0, 0);
}

function lexBound(argv: Argv, index: number, isUpper: boolean): Bound {
  const text = argv.bytes(index);
  const isAlone = text.length === 1 || text[1] === 0;
  if (text[0] === MINUS && isAlone) return () => 0;
  if (text[0] === PLUS && isAlone) return (order) => order.size;
  if (text[0] !== OPEN && text[0] !== CLOSED) throw new CommandError('ERR min or max not valid string range item');
  // Nothing sorts between a string and the same with a zero byte added.
  const member = (text[0] === OPEN) === isUpper ? text.subarray(1) : Buffer.concat([text.subarray(1)], text.length);
  return (order) => rankOfBytes(order, member);
}

/**
 * Ranges of bytes are meant for sets with one score. With several, this bisects by rank: right whenever bytes rise
 * with scores, and otherwise at least the same on every replica, whatever its encoding.
 */
function rankOfBytes(order: Order, member: Buffer): number {
  if (order.size === 0) return 0;
  const score = scoreAtRank(order, 0);
  if (score === scoreAtRank(order, order.size - 1)) return order.rankOf(score, member, 0, member.length);
  let from = 0;
  for (let to = order.size; from < to; ) {
    const middle = Math.floor((from + to) / 2);
    order.visit(middle, middle + 1, false, (bytes, start, end) => {
      if (compareMembers(bytes, start, end, member, 0, member.length) < 0) from = middle + 1;
      else to = middle;
    });
  }
  return from;
}

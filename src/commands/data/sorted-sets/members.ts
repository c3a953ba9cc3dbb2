import { SORTED_SET } from '../../../keyspace/record.js';
import { readSortedSet, removeRanks, setScore } from '../../../keyspace/sorted-sets/sorted-set-value.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR, wrongArity } from '../../../protocol/errors.js';
import type { Call } from '../../call.js';
import { family } from '../../definition.js';
import { deletesMembersFast, measuresKey, readsKeyFast, updatesAndReadsKey, updatesKeyFast } from '../key-flags.js';
import { notifyRemoval } from '../removal.js';
import { scoreOfArgument, sortedSetAt } from './lookups-and-replies.js';
import { doubleAt } from './scores.js';

// The options of ZADD, as bits.
export const NX = 1;
export const XX = 2;
export const CH = 4;
const GT = 8;
const LT = 16;
const INCR = 32;
const OPTION_NAMES = ['nx', 'xx', 'ch', 'gt', 'lt', 'incr'];

/** The option's bit, or 0 if the argument is none. */
export function addOptionAt(argv: Argv, index: number): number {
  for (let i = 0; index < argv.count && i < OPTION_NAMES.length; i++)
    if (argv.is(index, OPTION_NAMES[i]!)) return 1 << i;
  return 0;
}

function zadd(call: Call, impliedOptions: number): void {
  const { argv } = call;
  let options = impliedOptions;
  let first = 2;
  for (; addOptionAt(argv, first) !== 0; first++) options |= addOptionAt(argv, first);
  const words = argv.count - first;
  if (words === 0 || words % 2 === 1) throw new CommandError(SYNTAX_ERROR);
  if (options & NX && options & XX) throw new CommandError('ERR XX and NX options at the same time are not compatible');
  const conditions = options & (NX | GT | LT);
  if (conditions & (conditions - 1)) {
    throw new CommandError('ERR GT, LT, and/or NX options at the same time are not compatible');
  }
  if (options & INCR && words > 2) throw new CommandError('ERR INCR option supports a single increment-element pair');
  addMembers(call, options, first, 2, doubleAt);
}

/** From `first` on, each run of `stride` arguments gives a score, and ends in its member. */
export function addMembers(
  call: Call,
  options: number,
  first: number,
  stride: number,
  scoreAt: (argv: Argv, index: number) => number,
): void {
  const { argv, reply } = call;
  // Reading each score twice costs less than keeping them.
  for (let i = first; i < argv.count; i += stride) scoreAt(argv, i);
  const keyRef = call.expectType(call.forWrite(1), SORTED_SET);
  let added = 0;
  let moved = 0;
  let result = Number.NaN;
  for (let i = first; i < argv.count; i += stride) {
    const member = i + stride - 1;
    const oldScore = scoreOfArgument(call, readSortedSet(keyRef), member);
    result = resultingScore(options, oldScore, scoreAt(argv, i));
    if (Number.isNaN(result) || result === oldScore) continue;
    setScore(call.store, keyRef, call.settings, argv.buffer, argv.start(member), argv.end(member), oldScore, result);
    if (Number.isNaN(oldScore)) added++;
    else moved++;
  }
  if (added + moved > 0) call.notify('z', options & INCR ? 'zincr' : 'zadd', keyRef);
  if (options & INCR) replyScore(call, result);
  else reply.integer(options & CH ? added + moved : added);
}

/** NaN if the options leave the member alone. */
function resultingScore(options: number, oldScore: number, given: number): number {
  if (Number.isNaN(oldScore)) return options & XX ? Number.NaN : given;
  if (options & NX) return Number.NaN;
  const score = options & INCR ? oldScore + given : given;
  if (Number.isNaN(score)) throw new CommandError('ERR resulting score is not a number (NaN)');
  return (options & GT && score <= oldScore) || (options & LT && score >= oldScore) ? Number.NaN : score;
}

function replyScore({ reply }: Call, score: number): void {
  if (Number.isNaN(score)) reply.nil();
  else reply.double(score);
}

function zrem(call: Call): void {
  const { argv } = call;
  const keyRef = call.expectType(call.forWrite(1), SORTED_SET);
  let removed = 0;
  for (let i = 2; i < argv.count; i++) {
    const set = readSortedSet(keyRef);
    const score = scoreOfArgument(call, set, i);
    if (Number.isNaN(score)) continue;
    const rank = set.rankOf(score, argv.buffer, argv.start(i), argv.end(i));
    removeRanks(call.store, keyRef, rank, rank + 1);
    removed++;
  }
  if (removed > 0) notifyRemoval(call, 'z', 'zrem', keyRef);
  call.reply.integer(removed);
}

function zmscore(call: Call): void {
  const { argv } = call;
  const set = sortedSetAt(call, 1);
  call.reply.array(argv.count - 2);
  for (let i = 2; i < argv.count; i++) replyScore(call, scoreOfArgument(call, set, i));
}

function zrank(call: Call, reverse: boolean): void {
  const { argv, reply } = call;
  if (argv.count > 4) throw wrongArity(argv.keyword(0));
  const withScore = argv.count === 4;
  if (withScore && !argv.is(3, 'withscore')) throw new CommandError(SYNTAX_ERROR);
  const set = sortedSetAt(call, 1);
  const score = scoreOfArgument(call, set, 2);
  if (Number.isNaN(score)) {
    if (withScore) reply.nilArray();
    else reply.nil();
    return;
  }
  const rank = set.rankOf(score, argv.buffer, argv.start(2), argv.end(2));
  if (withScore) reply.array(2);
  reply.integer(reverse ? set.size - 1 - rank : rank);
  if (withScore) reply.double(score);
}

function ranking(name: string, reverse: boolean, summary: string) {
  return { ...readsKeyFast, name, arity: -3, summary, run: (call: Call) => zrank(call, reverse) };
}

export const sortedSetMemberCommands = family('sorted-set', [
  {
    ...updatesKeyFast,
    name: 'zadd',
    arity: -4,
    summary: 'Adds members to a sorted set, or changes their scores.',
    run: (call) => zadd(call, 0),
  },
  {
    ...updatesAndReadsKey,
    name: 'zincrby',
    arity: 4,
    summary: "Adds to a member's score.",
    run: (call) => zadd(call, INCR),
  },
  { ...deletesMembersFast, name: 'zrem', arity: -3, summary: 'Removes members from a sorted set.', run: zrem },
  {
    ...measuresKey,
    name: 'zcard',
    arity: 2,
    summary: 'Counts the members of a sorted set.',
    run: (call) => call.reply.integer(sortedSetAt(call, 1).size),
  },
  {
    ...readsKeyFast,
    name: 'zscore',
    arity: 3,
    summary: "Returns a member's score.",
    run: (call) => replyScore(call, scoreOfArgument(call, sortedSetAt(call, 1), 2)),
  },
  { ...readsKeyFast, name: 'zmscore', arity: -3, summary: 'Returns the scores of several members.', run: zmscore },
  ranking('zrank', false, "Returns a member's place, counted from the lowest score."),
  ranking('zrevrank', true, "Returns a member's place, counted from the highest score."),
]);

// The arguments of the commands that name their fields after `FIELDS numfields`, with Redis's errors in Redis's order.

import { MAX_FIELD_DEADLINE_MS } from '../../../keyspace/hashes/hash-limits.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, wrongArity } from '../../../protocol/errors.js';
import { parseInt64 } from '../../../protocol/int64.js';
import type { Call } from '../../call.js';
import { type TimeFormat, timeOption } from '../deadlines.js';

/** As in Redis, a command may use 46 of the 48 bits. */
const MAX_GIVEN_DEADLINE_MS = Math.floor(MAX_FIELD_DEADLINE_MS / 4);
const MAX_FIELD_COUNT = 2 ** 31 - 1;
const CONDITIONS = ['nx', 'xx', 'gt', 'lt'] as const;

export type Condition = (typeof CONDITIONS)[number];

/** The arguments `[first, end)`. */
export interface FieldRange {
  readonly first: number;
  readonly end: number;
}

export interface FieldOptions extends FieldRange {
  /** A deadline, which may have passed, or the command's own word: `PERSIST` for `HGETEX`, and `KEEPTTL` for `HSETEX`. */
  readonly expiry: number | 'persist' | 'keepttl' | undefined;
  readonly presence: 'fnx' | 'fxx' | undefined;
}

/** Undefined unless it is a number above zero. */
function countAt(argv: Argv, index: number): number | undefined {
  const count = parseInt64(argv.buffer, argv.start(index), argv.end(index));
  return count !== undefined && count > 0 ? Number(count) : undefined;
}

function rangeAfter(argv: Argv, keyword: number, argumentsPerField: number, badCount: string): FieldRange {
  const count = countAt(argv, keyword + 1);
  if (count === undefined || count > MAX_FIELD_COUNT) throw new CommandError(badCount);
  const first = keyword + 2;
  const end = first + count * argumentsPerField;
  if (end > argv.count) throw new CommandError('ERR wrong number of arguments');
  return { first, end };
}

const repeatedKeyword = () => new CommandError('ERR FIELDS keyword specified multiple times');
const missingKeyword = () => new CommandError('ERR missing FIELDS argument');
const unknownArgument = (argv: Argv, index: number) => new CommandError(`ERR unknown argument: ${argv.excerpt(index)}`);

/** An argument as Unix time in milliseconds. It may lie in the past. */
export function readFieldDeadline({ argv, nowMs }: Call, index: number, { unitMs, relative }: TimeFormat): number {
  const time = argv.int64(index);
  if (time < 0) throw new CommandError('ERR invalid expire time, must be >= 0');
  const deadlineMs = Number(time) * unitMs + (relative ? nowMs : 0);
  if (deadlineMs > MAX_GIVEN_DEADLINE_MS)
    throw new CommandError(`ERR invalid expire time in '${argv.keyword(0)}' command`);
  return deadlineMs;
}

/** For a command that has nothing else after its key. */
export function readOnlyFields(argv: Argv): FieldRange {
  if (!argv.is(2, 'fields'))
    throw new CommandError('ERR Mandatory argument FIELDS is missing or not at the right position');
  const count = countAt(argv, 3);
  if (count === undefined) throw new CommandError('ERR Number of fields must be a positive integer');
  if (count !== argv.count - 4)
    throw new CommandError('ERR The `numfields` parameter must match the number of arguments');
  return { first: 4, end: argv.count };
}

/** What follows the time of `HEXPIRE` and its like, in any order. */
export function readConditionAndFields(argv: Argv): FieldRange & { readonly condition: Condition | undefined } {
  let range: FieldRange | undefined;
  let condition: Condition | undefined;
  let hasRivals = false;
  for (let i = 3; i < argv.count; i++) {
    if (argv.is(i, 'fields')) {
      if (range) throw repeatedKeyword();
      if (i + 2 >= argv.count) throw new CommandError('ERR FIELDS requires at least numfields and one field argument');
      range = rangeAfter(argv, i, 1, 'ERR Parameter `numFields` should be greater than 0');
      i = range.end - 1;
      continue;
    }
    const given = CONDITIONS.find((word) => argv.is(i, word));
    if (!given) throw unknownArgument(argv, i);
    hasRivals ||= condition !== undefined && condition !== given;
    condition = given;
  }
  if (!range) throw missingKeyword();
  if (hasRivals) throw new CommandError('ERR Multiple condition flags specified');
  return { first: range.first, end: range.end, condition };
}

/** What follows the key of `HGETEX`, or `withValues` of `HSETEX`, in any order. */
export function readOptionsAndFields(call: Call, withValues: boolean): FieldOptions {
  const { argv } = call;
  const ownWord = withValues ? 'keepttl' : 'persist';
  let range: FieldRange | undefined;
  let expiry: FieldOptions['expiry'];
  let presence: FieldOptions['presence'];
  for (let i = 2; i < argv.count; i++) {
    const format = timeOption(call, i);
    if (argv.is(i, 'fields')) {
      if (range) throw repeatedKeyword();
      if (i + 1 === argv.count) throw wrongArity(argv.keyword(0));
      range = rangeAfter(argv, i, withValues ? 2 : 1, 'ERR invalid number of fields');
      i = range.end - 1;
    } else if (format || argv.is(i, ownWord)) {
      if (expiry !== undefined)
        throw new CommandError(
          `ERR Only one of EX, PX, EXAT, PXAT or ${ownWord.toUpperCase()} arguments can be specified`,
        );
      if (format && i + 1 === argv.count) throw new CommandError('ERR missing expire time');
      expiry = format ? readFieldDeadline(call, ++i, format) : ownWord;
    } else if (withValues && (argv.is(i, 'fnx') || argv.is(i, 'fxx'))) {
      if (presence) throw new CommandError('ERR Only one of FXX or FNX arguments can be specified');
      presence = argv.is(i, 'fnx') ? 'fnx' : 'fxx';
    } else throw unknownArgument(argv, i);
  }
  if (!range) throw missingKeyword();
  return { first: range.first, end: range.end, expiry, presence };
}

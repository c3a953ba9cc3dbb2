import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { INT64_MAX, INT64_MIN } from '../../protocol/int64.js';

// The counts of HRANDFIELD, SRANDMEMBER and ZRANDMEMBER.

/** A negative count is not bounded by the size of the collection. */
const MAX_REPEATED_PICKS = 10_000_000;

/** Twice this must fit in 64 bits. */
const MAX_COUNT_WITH_VALUES = INT64_MAX / 2n;

export function readPickCount(argv: Argv, index: number): number {
  const count = argv.int64(index);
  if (count === INT64_MIN) {
    throw new CommandError(`ERR value is out of range, value must between ${-INT64_MAX} and ${INT64_MAX}`);
  }
  return Number(count);
}

/** Reads `count [option]` after the key. The option asks for each pick's value or score too. */
export function readPicks(argv: Argv, option: 'withvalues' | 'withscores'): { count: number; withValues: boolean } {
  const count = readPickCount(argv, 2);
  const withValues = argv.count === 4 && argv.is(3, option);
  if (argv.count > 3 && !withValues) throw new CommandError(SYNTAX_ERROR);
  if (withValues && (argv.int64(2) > MAX_COUNT_WITH_VALUES || argv.int64(2) < -MAX_COUNT_WITH_VALUES))
    throw new CommandError('ERR value is out of range');
  return { count, withValues };
}

export function checkRepeatedPicks(count: number): void {
  if (count > MAX_REPEATED_PICKS) {
    throw new CommandError(`ERR value is out of range, a negative count must be at least -${MAX_REPEATED_PICKS}`);
  }
}

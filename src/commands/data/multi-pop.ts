import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { integerAtLeast } from '../arguments.js';

/** Reads `numkeys key… end [COUNT count]` from `index` on, as `LMPOP` and its kin take it. */
export function readMultiPop<End>(
  argv: Argv,
  index: number,
  endAt: (argv: Argv, index: number) => End,
): { keyCount: number; end: End; count: number } {
  const keyCount = integerAtLeast(argv, index, 1, 'ERR numkeys should be greater than 0');
  const endIndex = index + keyCount + 1;
  if (endIndex >= argv.count) throw new CommandError(SYNTAX_ERROR);
  const end = endAt(argv, endIndex);
  const hasCount = endIndex + 2 < argv.count && argv.is(endIndex + 1, 'count');
  const count = hasCount ? integerAtLeast(argv, endIndex + 2, 1, 'ERR count should be greater than 0') : 1;
  if (argv.count !== endIndex + (hasCount ? 3 : 1)) throw new CommandError(SYNTAX_ERROR);
  return { keyCount, end, count };
}

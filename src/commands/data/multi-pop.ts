import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { integerAtLeast } from '../arguments.js';
import { timeoutAt } from '../blocking.js';
import type { Call } from '../call.js';
import { countedKeys } from '../definition.js';

type EndAt<End> = (argv: Argv, index: number) => End;
type MultiPop<End> = { keyCount: number; end: End; count: number };
/** Pops from the first of the keys that exists. Without `waitMs` it does not block. */
type PopFirst<End> = (call: Call, firstKey: number, keyCount: number, end: End, count: number, waitMs?: number) => void;

/** Reads `numkeys key… end [COUNT count]` from `index` on, as `LMPOP` and its kin take it. */
function readMultiPop<End>(argv: Argv, index: number, endAt: EndAt<End>): MultiPop<End> {
  const keyCount = integerAtLeast(argv, index, 1, 'ERR numkeys should be greater than 0');
  const endIndex = index + keyCount + 1;
  if (endIndex >= argv.count) throw new CommandError(SYNTAX_ERROR);
  const end = endAt(argv, endIndex);
  const hasCount = endIndex + 2 < argv.count && argv.is(endIndex + 1, 'count');
  const count = hasCount ? integerAtLeast(argv, endIndex + 2, 1, 'ERR count should be greater than 0') : 1;
  if (argv.count !== endIndex + (hasCount ? 3 : 1)) throw new CommandError(SYNTAX_ERROR);
  return { keyCount, end, count };
}

/** `LMPOP` or `ZMPOP`, and its blocking twin, which takes a timeout before the same arguments. */
export function multiPops<End>(name: string, noun: string, endAt: EndAt<End>, popFirst: PopFirst<End>) {
  return [false, true].map((blocks) => {
    const countIndex = blocks ? 2 : 1;
    return {
      name: blocks ? `b${name}` : name,
      arity: -(countIndex + 3),
      flags: blocks ? (['write', 'blocking'] as const) : (['write'] as const),
      keys: [countedKeys(countIndex, 'RW', 'access', 'delete')],
      summary: `Takes members from one end of the first ${noun} that exists${blocks ? ', or waits for one' : ''}.`,
      run(call: Call) {
        const { keyCount, end, count } = readMultiPop(call.argv, countIndex, endAt);
        popFirst(call, countIndex + 1, keyCount, end, count, blocks ? timeoutAt(call.argv, 1) : undefined);
      },
    };
  });
}

import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';

/** `COUNT` is a hint, and a huge one must not stall the node. */
const MAX_SCAN_COUNT = 10_000;
const DEFAULT_SCAN_COUNT = 10;

interface ScanOptions {
  readonly count: number;
  readonly pattern: Buffer | undefined;
  readonly typeName: string | undefined;
  readonly omitsValues: boolean;
}

/** Undefined for `*`, which alone matches the empty string too. */
export function readPattern(argv: Argv, index: number): Buffer | undefined {
  return argv.is(index, '*') ? undefined : argv.bytes(index);
}

/** Takes what C's `strtoul` takes. Cursors that we give out have 53 bits, so higher bits mean nothing. */
export function readCursor(argv: Argv, index: number): number {
  const text = argv.excerpt(index);
  const valid = text.length === argv.length(index) && /^([+-]?\d+)?$/.test(text);
  if (!valid || BigInt(text.replace('-', '')) >= 2n ** 64n) throw new CommandError('ERR invalid cursor');
  return Number(BigInt.asUintN(53, BigInt(text)));
}

/** The options from argument `first` on. Only `SCAN` itself takes `TYPE`, and only `HSCAN` takes `NOVALUES`. */
export function readScanOptions(argv: Argv, first: number, takesType = false, hasValues = false): ScanOptions {
  let count = DEFAULT_SCAN_COUNT;
  let pattern: Buffer | undefined;
  let typeName: string | undefined;
  let omitsValues = false;
  for (let i = first; i < argv.count; i++) {
    if (argv.is(i, 'novalues')) omitsValues = true;
    else if (i + 1 === argv.count) throw new CommandError(SYNTAX_ERROR);
    else if (argv.is(i, 'count')) count = argv.integer(++i);
    else if (argv.is(i, 'match')) pattern = readPattern(argv, ++i);
    else if (takesType && argv.is(i, 'type')) typeName = argv.keyword(++i);
    else throw new CommandError(SYNTAX_ERROR);
    if (count < 1) throw new CommandError(SYNTAX_ERROR);
    if (omitsValues && !hasValues) throw new CommandError('ERR NOVALUES option can only be used in HSCAN');
  }
  return { count: Math.min(count, MAX_SCAN_COUNT), pattern, typeName, omitsValues };
}

import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';

/** `COUNT` is a hint, and a huge one must not stall the node. */
const MAX_SCAN_COUNT = 10_000;
const DEFAULT_SCAN_COUNT = 10;

interface ScanOptions {
  readonly count: number;
  readonly pattern: Buffer | undefined;
  readonly typeName: string | undefined;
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

/** The options from argument `first` on. Only `SCAN` itself takes `TYPE`. */
export function readScanOptions(argv: Argv, first: number, takesType = false): ScanOptions {
  let count = DEFAULT_SCAN_COUNT;
  let pattern: Buffer | undefined;
  let typeName: string | undefined;
  for (let i = first; i < argv.count; i += 2) {
    if (i + 1 === argv.count) throw new CommandError(SYNTAX_ERROR);
    if (argv.is(i, 'count')) count = argv.integer(i + 1);
    else if (argv.is(i, 'match')) pattern = readPattern(argv, i + 1);
    else if (takesType && argv.is(i, 'type')) typeName = argv.keyword(i + 1);
    else throw new CommandError(SYNTAX_ERROR);
    if (count < 1) throw new CommandError(SYNTAX_ERROR);
  }
  return { count: Math.min(count, MAX_SCAN_COUNT), pattern, typeName };
}

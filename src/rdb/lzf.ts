import { RdbError } from './errors.js';

/*
 * LZF is a series of these:
 *
 *   000lllll bytes…               l + 1 literal bytes
 *   lllddddd dddddddd             l + 2 bytes, copied from d + 1 bytes back
 *   111ddddd llllllll dddddddd    l + 9 bytes, likewise
 */
const MAX_LITERAL_TAG = 31;
const LONG_COPY = 7;

/** Returns the length of the output, which is written only if `output` is given. */
function expand(input: Buffer, output: Buffer | undefined): number {
  let to = 0;
  for (let at = 0; at < input.length; ) {
    const tag = input[at++]!;
    const isLiteral = tag <= MAX_LITERAL_TAG;
    const isLong = tag >> 5 === LONG_COPY;
    const next = at + (isLiteral ? tag + 1 : Number(isLong) + 1);
    if (next > input.length) throw new RdbError('a compressed string is cut short');
    const length = isLiteral ? tag + 1 : (tag >> 5) + 2 + (isLong ? input[at]! : 0);
    const from = isLiteral ? at : to - (((tag & 0x1f) << 8) | input[next - 1]!) - 1;
    if (from < 0) throw new RdbError('a compressed string refers to bytes before its start');
    if (output) copyForwards(isLiteral ? input : output, from, output, to, length);
    to += length;
    at = next;
  }
  return to;
}

/** Byte by byte, since a copy may repeat bytes that it has itself just written. */
function copyForwards(source: Buffer, from: number, target: Buffer, to: number, length: number): void {
  for (let i = 0; i < length; i++) target[to + i] = source[from + i]!;
}

/** Allocates only once a dry run has shown that the input really is `length` bytes long. */
export function decompress(input: Buffer, length: number): Buffer {
  if (expand(input, undefined) !== length) throw new RdbError('a compressed string has a false length');
  const output = Buffer.allocUnsafe(length);
  expand(input, output);
  return output;
}

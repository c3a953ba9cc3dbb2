import { CommandError } from '../../protocol/errors.js';
import { parseInt64 } from '../../protocol/int64.js';
import type { Call } from '../call.js';

export const BAD_BIT_OFFSET = 'ERR bit offset is not an integer or out of range';

const NUMBER_SIGN = 0x23;

/** Bit offsets go beyond 2^32, so they cannot be shifted. */
export function byteOfBit(offset: number): number {
  return Math.floor(offset / 8);
}

/** An argument as a bit's offset. If `fieldBits` is given, `#n` means the nth field of that width. */
export function readBitOffset({ argv, maxStringBytes }: Call, index: number, fieldBits?: number): number {
  const start = argv.start(index);
  const countsFields = fieldBits !== undefined && argv.buffer[start] === NUMBER_SIGN;
  const given = parseInt64(argv.buffer, countsFields ? start + 1 : start, argv.end(index));
  const offset = Number(given ?? -1) * (countsFields ? fieldBits : 1);
  if (offset < 0 || byteOfBit(offset) >= maxStringBytes) throw new CommandError(BAD_BIT_OFFSET);
  return offset;
}

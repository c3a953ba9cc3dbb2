/*
 * Redis adds floats as C's `long double`, which on x86-64 has a 64-bit significand, and prints 17 decimals. That is
 * why 0.1 plus 0.2 gives 0.3 there. JavaScript has no such type, so this does the same arithmetic on bigints.
 */
import { CommandError } from '../../protocol/errors.js';

/** `significand × 2^exponent`. */
export interface Finite {
  readonly significand: bigint;
  readonly exponent: number;
}

/** The sign of an infinity is not kept, since no command may store one. */
export type LongDouble = Finite | 'infinite';

export const MAX_LONG_DOUBLE_CHARS = 5 * 1024 - 1;
export const ZERO: Finite = { significand: 0n, exponent: 0 };

const PRECISION_BITS = 64;
const MIN_EXPONENT = -16445;
const MAX_MAGNITUDE_BITS = 16384;
const DECIMALS = 17;
/** Beyond this, no number of allowed length is in range. It keeps the powers small. */
const MAX_WRITTEN_EXPONENT = { decimal: 11_000, binary: 40_000 };

export const LARGEST: Finite = {
  significand: 2n ** BigInt(PRECISION_BITS) - 1n,
  exponent: MAX_MAGNITUDE_BITS - PRECISION_BITS,
};
/** Stands for infinity where that is compared. Its sum with any long double is infinite. */
export const BEYOND_RANGE: Finite = { significand: 1n, exponent: MAX_MAGNITUDE_BITS + 2 };

const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
const HEXADECIMAL = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?(?:p([+-]?\d+))?$/i;

/** Reads what C's `strtold` reads. Undefined for NaN, for other text, and for a number that is out of range. */
export function parseLongDouble(bytes: Buffer, start = 0, end = bytes.length): LongDouble | undefined {
  if (end - start > MAX_LONG_DOUBLE_CHARS) return undefined;
  const text = bytes.toString('latin1', start, end);
  if (/^[+-]?inf(inity)?$/i.test(text)) return 'infinite';
  const hexadecimal = HEXADECIMAL.exec(text);
  const match = hexadecimal ?? DECIMAL.exec(text);
  if (!match) return undefined;
  const [, sign, whole, fraction = '', exponentText = '0'] = match;
  const digits = BigInt(`${hexadecimal ? '0x' : ''}${whole}${fraction}`) * (sign === '-' ? -1n : 1n);
  if (digits === 0n) return ZERO;
  const written = Number(exponentText);
  if (Math.abs(written) > MAX_WRITTEN_EXPONENT[hexadecimal ? 'binary' : 'decimal']) return undefined;
  const value = hexadecimal ? round(digits, written - 4 * fraction.length) : scale(digits, written - fraction.length);
  return value === 'infinite' || value.significand === 0n ? undefined : value;
}

/** The sum as `INCRBYFLOAT` and `HINCRBYFLOAT` store it. */
export function sumAsText(a: LongDouble, b: LongDouble): string {
  const sum = addLongDoubles(a, b);
  if (sum === 'infinite') throw new CommandError('ERR increment would produce NaN or Infinity');
  return formatLongDouble(sum);
}

/** Negative if `a` is less than `b`, 0 if they are equal, and else positive. */
export function compareFinite(a: Finite, b: Finite): number {
  return Math.sign(Number(exactSum(a, negated(b)).significand));
}

export function negated({ significand, exponent }: Finite): Finite {
  return { significand: -significand, exponent };
}

export function addLongDoubles(a: LongDouble, b: LongDouble): LongDouble {
  if (a === 'infinite' || b === 'infinite') return 'infinite';
  const { significand, exponent } = exactSum(a, b);
  return round(significand, exponent);
}

function exactSum(a: Finite, b: Finite): Finite {
  const exponent = Math.min(a.exponent, b.exponent);
  const aligned = (value: Finite) => value.significand << BigInt(value.exponent - exponent);
  return { significand: aligned(a) + aligned(b), exponent };
}

/** Without an exponent, to 17 decimals, less trailing zeros. */
export function formatLongDouble({ significand, exponent }: Finite): string {
  const scaled = shiftRounding(abs(significand) * 10n ** BigInt(DECIMALS), -exponent);
  const digits = scaled.toString().padStart(DECIMALS + 1, '0');
  const fraction = digits.slice(-DECIMALS).replace(/0+$/, '');
  const sign = significand < 0n && scaled > 0n ? '-' : '';
  return `${sign}${digits.slice(0, -DECIMALS)}${fraction && '.'}${fraction}`;
}

/** The long double nearest to `digits × 10^power`. */
function scale(digits: bigint, power: number): LongDouble {
  const factor = 10n ** BigInt(Math.abs(power));
  if (power >= 0) return round(digits * factor, 0);
  // The quotient gets spare bits, and a last one that is set if anything remains, so that it rounds as if exact.
  const shift = bitLength(factor) + PRECISION_BITS + 2;
  const dividend = abs(digits) << BigInt(shift);
  const quotient = ((dividend / factor) << 1n) | (dividend % factor === 0n ? 0n : 1n);
  return round(digits < 0n ? -quotient : quotient, -shift - 1);
}

function round(significand: bigint, exponent: number): LongDouble {
  if (significand === 0n) return ZERO;
  const dropped = Math.max(bitLength(abs(significand)) - PRECISION_BITS, MIN_EXPONENT - exponent, 0);
  const magnitude = shiftRounding(abs(significand), dropped);
  if (bitLength(magnitude) + exponent + dropped > MAX_MAGNITUDE_BITS) return 'infinite';
  return { significand: significand < 0n ? -magnitude : magnitude, exponent: exponent + dropped };
}

/** `magnitude / 2^bits`, to the nearest integer, and to the even one in a tie. */
function shiftRounding(magnitude: bigint, bits: number): bigint {
  if (bits <= 0) return magnitude << BigInt(-bits);
  const floor = magnitude >> BigInt(bits);
  const excess = magnitude - (floor << BigInt(bits)) - (1n << BigInt(bits - 1));
  return excess > 0n || (excess === 0n && floor % 2n === 1n) ? floor + 1n : floor;
}

function bitLength(magnitude: bigint): number {
  return magnitude.toString(2).length;
}

function abs(value: bigint): bigint {
  return value < 0n ? -value : value;
}

import type { Argv } from '../../../protocol/argv.js';
import { CommandError } from '../../../protocol/errors.js';
import { MAX_LONG_DOUBLE_CHARS } from '../long-double.js';

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
/** So many digits are an exact double, as are these powers, so that one division rounds correctly. */
const MAX_EXACT_DIGITS = 15;
const POWERS_OF_TEN = Array.from({ length: MAX_EXACT_DIGITS + 1 }, (_, power) => Number(`1e${power}`));

const INFINITY = /^[+-]?inf(inity)?$/i;
const DECIMAL = /^[+-]?(?=\.?\d)(\d*(?:\.\d*)?)(?:e[+-]?\d+)?$/i;
const HEXADECIMAL = /^[+-]?0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?(?:p([+-]?\d+))?$/i;

/** Reads a score, a weight or a coordinate: what C's `strtod` reads, but for NaN and numbers that are out of range. */
export function doubleAt(argv: Argv, index: number, error = 'ERR value is not a valid float'): number {
  const start = argv.start(index);
  const end = argv.end(index);
  const plain = parsePlain(argv.buffer, start, end);
  if (!Number.isNaN(plain)) return plain;
  const text = textOf(argv.buffer, start, end);
  const value = parseText(text);
  const overflows = !Number.isFinite(value) && !INFINITY.test(text);
  const underflows = value === 0 && /^[+-]?(?:[0.]*[1-9]|0x[0.]*[1-9a-f])/i.test(text);
  if (overflows || underflows) throw new CommandError(error);
  return value;
}

/** Reads an end of a range, with which Redis is laxer: it may be empty, out of range, or start with spaces. Else NaN. */
export function parseScoreBound(bytes: Buffer, start: number, end: number): number {
  const plain = parsePlain(bytes, start, end);
  if (!Number.isNaN(plain)) return plain;
  const text = textOf(bytes, start, end).replace(/\0.*/s, '');
  return text === '' ? 0 : parseText(text.replace(/^[ \t-\r]+/, ''));
}

function textOf(bytes: Buffer, start: number, end: number): string {
  return end - start > MAX_LONG_DOUBLE_CHARS ? 'too long' : bytes.toString('latin1', start, end);
}

/** The usual short decimal, without making a string. NaN for anything else. */
function parsePlain(bytes: Buffer, start: number, end: number): number {
  const first = bytes[start] === MINUS ? start + 1 : start;
  if (first >= end || end - first > MAX_EXACT_DIGITS) return Number.NaN;
  let digits = 0;
  let decimals = 0;
  for (let at = first; at < end; at++) {
    const digit = bytes[at]! - ZERO;
    if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
    else if (bytes[at] === POINT && decimals === 0 && at + 1 < end) decimals = end - at - 1;
    else return Number.NaN;
  }
  return (first === start ? digits : -digits) / POWERS_OF_TEN[decimals]!;
}

function parseText(text: string): number {
  if (DECIMAL.test(text)) return Number(text);
  const sign = text.startsWith('-') ? -1 : 1;
  if (INFINITY.test(text)) return sign * Number.POSITIVE_INFINITY;
  const match = HEXADECIMAL.exec(text);
  if (!match) return Number.NaN;
  const [, whole, fraction = '', exponent = '0'] = match;
  return sign * timesPowerOfTwo(BigInt(`0x${whole}${fraction}`), Number(exponent) - 4 * fraction.length);
}

/** By way of the exact decimal, so that it is rounded once, subnormal or not. */
function timesPowerOfTwo(digits: bigint, power: number): number {
  const magnitudeBits = digits.toString(2).length + power;
  if (digits === 0n || magnitudeBits < -1100) return 0;
  if (magnitudeBits > 1100) return Number.POSITIVE_INFINITY;
  return power >= 0 ? Number(digits << BigInt(power)) : Number(`${digits * 5n ** BigInt(-power)}e${power}`);
}

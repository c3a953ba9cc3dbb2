/** An exact signed 64-bit integer: a number whenever that is safe, so that only huge values cost a bigint. */
export type Int64 = number | bigint;

export const INT64_MAX = 2n ** 63n - 1n;
export const INT64_MIN = -(2n ** 63n);
export const MAX_INT64_CHARS = 20;

const MINUS = 0x2d;
const ZERO = 0x30;
const MAX_SAFE_DIGITS = 15;

/** Undefined if the value does not fit in 64 bits. */
export function toInt64(value: bigint): Int64 | undefined {
  if (value > INT64_MAX || value < INT64_MIN) return undefined;
  const rounded = Number(value);
  return Number.isSafeInteger(rounded) ? rounded : value;
}

/** Undefined on overflow. */
export function addInt64(a: Int64, b: Int64): Int64 | undefined {
  if (typeof a === 'number' && typeof b === 'number' && Number.isSafeInteger(a + b)) return a + b;
  return toInt64(BigInt(a) + BigInt(b));
}

/** Undefined on overflow. */
export function multiplyInt64(a: Int64, b: number): Int64 | undefined {
  if (typeof a === 'number' && Number.isSafeInteger(a * b)) return a * b;
  return toInt64(BigInt(a) * BigInt(b));
}

/** Reads the canonical decimal form only, as Redis does: no `+`, space, leading zero or `-0`. */
export function parseInt64(bytes: Buffer, start: number, end: number): Int64 | undefined {
  if (end === start || end - start > MAX_INT64_CHARS) return undefined;
  const first = bytes[start] === MINUS ? start + 1 : start;
  if (first === end || (bytes[first] === ZERO && end - start > 1)) return undefined;
  let value = 0;
  for (let at = first; at < end; at++) {
    const digit = bytes[at]! - ZERO;
    if (digit < 0 || digit > 9) return undefined;
    value = value * 10 + digit;
  }
  if (end - first > MAX_SAFE_DIGITS) return toInt64(BigInt(bytes.toString('latin1', start, end)));
  return first === start ? value : -value;
}

/** An exact unsigned 64-bit integer: a number whenever that is safe, so that equal values are `===`. */
export type Uint64 = number | bigint;

export interface StreamId {
  readonly ms: Uint64;
  readonly seq: Uint64;
}

export const UINT64_MAX = 2n ** 64n - 1n;
export const MIN_ID: StreamId = { ms: 0, seq: 0 };
export const MAX_ID: StreamId = { ms: UINT64_MAX, seq: UINT64_MAX };

const MAX_ID_BYTES = 127;
const MAX_SAFE_DIGITS = 15;
const DASH = 0x2d;
const ZERO = 0x30;

/** Modulo 2^64. */
export function toUint64(value: bigint): Uint64 {
  const wrapped = BigInt.asUintN(64, value);
  return wrapped <= Number.MAX_SAFE_INTEGER ? Number(wrapped) : wrapped;
}

/** Modulo 2^64. `amount` may be negative. */
export function addUint64(value: Uint64, amount: number | bigint): Uint64 {
  if (typeof value === 'number' && typeof amount === 'number') {
    const sum = value + amount;
    if (sum >= 0 && sum <= Number.MAX_SAFE_INTEGER) return sum;
  }
  return toUint64(BigInt(value) + BigInt(amount));
}

export function compareIds(a: StreamId, b: StreamId): number {
  if (a.ms !== b.ms) return a.ms < b.ms ? -1 : 1;
  if (a.seq !== b.seq) return a.seq < b.seq ? -1 : 1;
  return 0;
}

export function idAfter({ ms, seq }: StreamId): StreamId | undefined {
  if (seq !== UINT64_MAX) return { ms, seq: addUint64(seq, 1) };
  return ms === UINT64_MAX ? undefined : { ms: addUint64(ms, 1), seq: 0 };
}

export function idBefore({ ms, seq }: StreamId): StreamId | undefined {
  if (seq !== 0) return { ms, seq: addUint64(seq, -1) };
  return ms === 0 ? undefined : { ms: addUint64(ms, -1), seq: UINT64_MAX };
}

/** Redis falls back on C's `strtoull` here, and so takes leading spaces, zeros and a sign. */
function parseLooseHalf(text: string): Uint64 | undefined {
  if (!/^[ \t-\r]*[+-]?\d+$/.test(text)) return undefined;
  const value = BigInt(text);
  const isPlainNegative = /^-[1-9]/.test(text) && value >= -(2n ** 63n);
  return isPlainNegative || value > UINT64_MAX || value < -UINT64_MAX ? undefined : toUint64(value);
}

function parseHalf(bytes: Buffer, start: number, end: number): Uint64 | undefined {
  let value = 0;
  let at = start;
  for (; at < end && bytes[at]! >= ZERO && bytes[at]! <= ZERO + 9; at++) value = value * 10 + bytes[at]! - ZERO;
  if (at === end && end > start && end - start <= MAX_SAFE_DIGITS) return value;
  return parseLooseHalf(bytes.toString('latin1', start, end));
}

/** Reads `ms-seq`, or `ms` alone. */
export function parseId(bytes: Buffer, start: number, end: number, missingSeq: Uint64): StreamId | undefined {
  if (end - start > MAX_ID_BYTES) return undefined;
  let dash = start;
  while (dash < end && bytes[dash] !== DASH) dash++;
  const ms = parseHalf(bytes, start, dash);
  const seq = dash === end ? missingSeq : parseHalf(bytes, dash + 1, end);
  return ms === undefined || seq === undefined ? undefined : { ms, seq };
}

/** The text of the id that was last given to `formatId`. */
export const ID_TEXT = Buffer.alloc(MAX_ID_BYTES);
let formattedMs: Uint64 = -1;
let seqStart = 0;

function writeDecimal(value: Uint64, at: number): number {
  if (typeof value !== 'number') return at + ID_TEXT.write(String(value), at, 'latin1');
  let end = at + 1;
  for (let bound = 10; bound <= value; bound *= 10) end++;
  for (let rest = value, to = end - 1; to >= at; to--) {
    const digit = rest % 10;
    ID_TEXT[to] = ZERO + digit;
    rest = (rest - digit) / 10;
  }
  return end;
}

/** Writes an id to `ID_TEXT` without making a string, and returns its length. Neighbours mostly share their first half. */
export function formatId({ ms, seq }: StreamId): number {
  if (ms !== formattedMs) {
    formattedMs = ms;
    seqStart = writeDecimal(ms, 0) + 1;
    ID_TEXT[seqStart - 1] = DASH;
  }
  return writeDecimal(seq, seqStart);
}

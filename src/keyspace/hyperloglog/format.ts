/*
 * A HyperLogLog is a string in Redis's format: "HYLL", the encoding, three unused bytes, a cached count of 64 bits
 * (little-endian, and stale if its highest bit is set), then 16,384 registers, sparse or dense.
 */
export const HEADER_BYTES = 16;
export const INDEX_BITS = 14;
export const REGISTER_COUNT = 1 << INDEX_BITS;
/** A register holds the highest rank seen: one more than the trailing zeros in the rest of an element's hash. */
export const MAX_RANK = 64 - INDEX_BITS + 1;
export const REGISTER_BITS = 6;
export const DENSE_BYTES = HEADER_BYTES + (REGISTER_COUNT * REGISTER_BITS) / 8;

export const DENSE = 0;
export const SPARSE = 1;
const ENCODING_AT = 4;

const MAGIC = Buffer.from('HYLL');
const CACHE_AT = 8;
const STALE_AT = 15;
const STALE = 0x80;

export function hasValidHeader(bytes: Buffer): boolean {
  if (bytes.length < HEADER_BYTES || bytes.readInt32LE(0) !== MAGIC.readInt32LE(0)) return false;
  return isDense(bytes) ? bytes.length === DENSE_BYTES : bytes[ENCODING_AT] === SPARSE;
}

export function isDense(bytes: Buffer): boolean {
  return bytes[ENCODING_AT] === DENSE;
}

export function cachedCount(bytes: Buffer): bigint | undefined {
  return bytes[STALE_AT]! & STALE ? undefined : bytes.readBigInt64LE(CACHE_AT);
}

export function markCacheStale(bytes: Buffer): void {
  bytes[STALE_AT]! |= STALE;
}

/** `length` bytes that start with the header of `model`, or with a new one. The registers are left to the caller. */
export function withHeader(model: Buffer | undefined, encoding: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  (model ?? MAGIC).copy(bytes, 0, 0, HEADER_BYTES);
  bytes[ENCODING_AT] = encoding;
  return bytes;
}

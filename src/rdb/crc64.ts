import { viewOf } from '../protocol/bytes.js';

// CRC-64 with Jones's polynomial, reflected, starting from 0 and with no final XOR.

const POLYNOMIAL = 0x95ac9329ac4bc9b5n;

/** Four tables, for a byte that 0 to 3 more follow. Taking a word at a time is twice as fast as taking bytes. */
const LOW = new Int32Array(4 * 256);
const HIGH = new Int32Array(4 * 256);

for (let byte = 0; byte < 256; byte++) {
  let crc = BigInt(byte);
  for (let table = 0; table < 4; table++) {
    for (let bit = 0; bit < 8; bit++) crc = crc & 1n ? (crc >> 1n) ^ POLYNOMIAL : crc >> 1n;
    LOW[256 * table + byte] = Number(crc & 0xffffffffn);
    HIGH[256 * table + byte] = Number(crc >> 32n);
  }
}

/** To go on from earlier bytes, pass their checksum. */
export function crc64(bytes: Uint8Array, earlier = 0n): bigint {
  const view = viewOf(bytes);
  let low = Number(earlier & 0xffffffffn) | 0;
  let high = Number(earlier >> 32n) | 0;
  let at = 0;
  for (; at + 4 <= bytes.length; at += 4) {
    const word = low ^ view.getInt32(at, true);
    const a = 768 + (word & 0xff);
    const b = 512 + ((word >>> 8) & 0xff);
    const c = 256 + ((word >>> 16) & 0xff);
    const d = word >>> 24;
    low = high ^ LOW[a]! ^ LOW[b]! ^ LOW[c]! ^ LOW[d]!;
    high = HIGH[a]! ^ HIGH[b]! ^ HIGH[c]! ^ HIGH[d]!;
  }
  for (; at < bytes.length; at++) {
    const index = (low ^ bytes[at]!) & 0xff;
    low = ((low >>> 8) | (high << 24)) ^ LOW[index]!;
    high = (high >>> 8) ^ HIGH[index]!;
  }
  return (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
}

import { INDEX_BITS, MAX_RANK, REGISTER_COUNT } from './format.js';

// MurmurHash64A with Redis's seed, in halves of 32 bits, since a bigint would be allocated at every step.

const SEED = 0xadc83b19 | 0;
const FACTOR_HIGH = 0xc6a4a793 | 0;
const FACTOR_LOW = 0x5bd1e995;
const RANK_BITS = 6;

/** A word of 64 bits: its low half, then its high half. */
const hash = new Int32Array(2);
const block = new Int32Array(2);

function multiply(word: Int32Array): void {
  const low = word[0]!;
  // Split in two, the product of the low halves stays exact in doubles.
  const carry = Math.floor(((low >>> 16) * FACTOR_LOW + Math.floor(((low & 0xffff) * FACTOR_LOW) / 0x10000)) / 0x10000);
  word[1] = Math.imul(word[1]!, FACTOR_LOW) + Math.imul(low, FACTOR_HIGH) + carry;
  word[0] = Math.imul(low, FACTOR_LOW);
}

/** `word ^= word >> 47` */
function fold(word: Int32Array): void {
  word[0]! ^= word[1]! >>> 15;
}

function loadBlock(bytes: Uint8Array, start: number, count: number): void {
  block[0] = 0;
  block[1] = 0;
  for (let i = 0; i < count; i++) block[i >> 2]! |= bytes[start + i]! << (8 * (i & 3));
}

function absorbBlock(): void {
  hash[0]! ^= block[0]!;
  hash[1]! ^= block[1]!;
  multiply(hash);
}

function trailingZeros(word: number): number {
  return 31 - Math.clz32(word & -word);
}

/** What an element adds to a HyperLogLog, as one number that `indexOf` and `rankOf` take apart. */
export function observe(bytes: Uint8Array, start: number, end: number): number {
  hash[0] = end - start;
  hash[1] = 0;
  multiply(hash);
  hash[0]! ^= SEED;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    loadBlock(bytes, at, 8);
    multiply(block);
    fold(block);
    multiply(block);
    absorbBlock();
  }
  if (at < end) {
    loadBlock(bytes, at, end - at);
    absorbBlock();
  }
  fold(hash);
  multiply(hash);
  fold(hash);
  const low = hash[0]! >>> INDEX_BITS;
  let rank = MAX_RANK;
  if (low !== 0) rank = trailingZeros(low) + 1;
  else if (hash[1] !== 0) rank = 32 - INDEX_BITS + trailingZeros(hash[1]!) + 1;
  return ((hash[0]! & (REGISTER_COUNT - 1)) << RANK_BITS) | rank;
}

export function indexOf(observation: number): number {
  return observation >> RANK_BITS;
}

export function rankOf(observation: number): number {
  return observation & ((1 << RANK_BITS) - 1);
}

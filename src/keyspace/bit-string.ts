import { viewOf } from '../protocol/bytes.js';
import type { KeyRef } from './key-ref.js';
import { stringByte, stringLength, stringPieces } from './string-value.js';

// A string as bits. Bit 0 is the highest bit of the first byte. Offsets reach 2^33, so they are never shifted.

type BitOperator = 'and' | 'or' | 'xor';

function onesInWord(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

function onesInPiece(piece: Uint8Array): number {
  const view = viewOf(piece);
  let ones = 0;
  let at = 0;
  for (; at + 4 <= piece.length; at += 4) ones += onesInWord(view.getInt32(at, true));
  for (; at < piece.length; at++) ones += onesInWord(piece[at]!);
  return ones;
}

/** The ones among the bits `[start, end)`, a range within the string that is not empty. */
export function countOnes(keyRef: KeyRef, start: number, end: number): number {
  const startByte = Math.floor(start / 8);
  const endByte = Math.ceil(end / 8);
  let ones = 0;
  for (const piece of stringPieces(keyRef, startByte, endByte)) ones += onesInPiece(piece);
  const before = stringByte(keyRef, startByte) >> (8 - (start % 8));
  const after = stringByte(keyRef, endByte - 1) & ((1 << (8 * endByte - end)) - 1);
  return ones - onesInWord(before) - onesInWord(after);
}

function firstByteOtherThan(skipped: number, piece: Uint8Array): number {
  let at = 0;
  while (at < piece.length && piece[at] === skipped) at++;
  return at;
}

/** The offset of the first such bit among `[start, end)`, a range within the string that is not empty; or -1. */
export function findBit(keyRef: KeyRef, bit: number, start: number, end: number): number {
  const skipped = bit ? 0 : 0xff;
  let byte = Math.floor(start / 8);
  let matches = (stringByte(keyRef, byte) ^ skipped) & (0xff >> (start % 8));
  if (matches === 0) {
    for (const piece of stringPieces(keyRef, ++byte, Math.ceil(end / 8))) {
      const at = firstByteOtherThan(skipped, piece);
      byte += at;
      if (at < piece.length) break;
    }
    matches = stringByte(keyRef, byte) ^ skipped;
  }
  const offset = 8 * byte + Math.clz32(matches) - 24;
  return offset < end ? offset : -1;
}

function combine(operator: BitOperator, a: number, b: number): number {
  if (operator === 'and') return a & b;
  return operator === 'or' ? a | b : a ^ b;
}

function combinePiece(operator: BitOperator, target: Uint8Array, piece: Uint8Array): void {
  const to = viewOf(target);
  const from = viewOf(piece);
  let at = 0;
  for (; at + 4 <= piece.length; at += 4) {
    to.setInt32(at, combine(operator, to.getInt32(at, true), from.getInt32(at, true)), true);
  }
  for (; at < piece.length; at++) target[at] = combine(operator, target[at]!, piece[at]!);
}

/** Combines the string into the start of `target`, which is at least as long. */
export function combineInto(target: Uint8Array, operator: BitOperator, keyRef: KeyRef): void {
  let at = 0;
  for (const piece of stringPieces(keyRef, 0, stringLength(keyRef))) {
    combinePiece(operator, target.subarray(at), piece);
    at += piece.length;
  }
}

import { NO_BYTES } from '../../protocol/bytes.js';
import { itemEnd, itemStart } from './packed.js';

/**
 * Where a key and its value lie. One object serves every lookup, so read its fields before the next one. The bytes
 * stay until their collection is written to.
 */
export interface Pair {
  readonly bytes: Buffer;
  readonly keyStart: number;
  readonly keyEnd: number;
  readonly valueStart: number;
  readonly valueEnd: number;
}

export type PairVisitor = (pair: Pair) => void;

const pair = { bytes: NO_BYTES, keyStart: 0, keyEnd: 0, valueStart: 0, valueEnd: 0 };

/** The two packed items at `at`. */
export function pairAt(bytes: Buffer, at: number): Pair {
  keyOnlyAt(bytes, at);
  pair.valueStart = itemStart(bytes, pair.keyEnd);
  pair.valueEnd = itemEnd(bytes, pair.keyEnd);
  return pair;
}

/** The one packed item at `at`, as a key with an empty value. */
export function keyOnlyAt(bytes: Buffer, at: number): Pair {
  pair.bytes = bytes;
  pair.keyStart = itemStart(bytes, at);
  pair.keyEnd = itemEnd(bytes, at);
  pair.valueStart = pair.keyEnd;
  pair.valueEnd = pair.keyEnd;
  return pair;
}

/** A hash or a set to read, whatever its encoding. A set's members are keys with empty values. */
export interface Pairs {
  readonly size: number;
  /** About the length of all keys and values. */
  readonly pairBytes: number;
  /** Unlike the other methods, this leaves the `Pair` alone, so a visitor may call it. */
  has(key: Uint8Array, start: number, end: number): boolean;
  forEach(visit: PairVisitor): void;
  /** There must be a pair to pick. */
  random(random: () => number): Pair;
  /** Visits about `count` pairs, and returns the cursor to go on from, or 0 at the end. */
  scan(cursor: number, count: number, visit: PairVisitor): number;
}

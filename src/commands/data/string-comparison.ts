// The conditions on a string's present value that `SET` and `DELEX` take. Only the leader evaluates one.

import type { KeyRef } from '../../keyspace/key-ref.js';
import { stringLength, stringPieces } from '../../keyspace/string-value.js';
import { xxh3Hex64 } from '../../keyspace/xxh3.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import type { Call } from '../call.js';

export interface Comparison {
  readonly option: string;
  /** Its operand is the string's digest, and not the string. */
  readonly isByDigest: boolean;
  /** It holds if the two are equal, and else if they differ. */
  readonly wantsEqual: boolean;
}

export const IFEQ: Comparison = { option: 'ifeq', isByDigest: false, wantsEqual: true };
const COMPARISONS: readonly Comparison[] = [
  IFEQ,
  { option: 'ifne', isByDigest: false, wantsEqual: false },
  { option: 'ifdeq', isByDigest: true, wantsEqual: true },
  { option: 'ifdne', isByDigest: true, wantsEqual: false },
];
const DIGEST_CHARS = 16;

/** The comparison that an argument names, if any. */
export function comparisonAt(argv: Argv, index: number): Comparison | undefined {
  for (const comparison of COMPARISONS) if (argv.is(index, comparison.option)) return comparison;
  return undefined;
}

/** For a word in lower case. */
export function isComparison(word: string): boolean {
  return COMPARISONS.some(({ option }) => option === word);
}

/** Of a string that exists. */
export function digestOf(call: Call, keyRef: KeyRef): string {
  call.expectBytes(stringLength(keyRef));
  return xxh3Hex64(stringPieces(keyRef, 0, stringLength(keyRef)));
}

/** The key must be a string, or be missing, which differs from everything. */
export function holds(call: Call, keyRef: KeyRef, comparison: Comparison, operandIndex: number): boolean {
  const matches = comparison.isByDigest ? hasDigest : hasValue;
  return (keyRef.exists && matches(call, keyRef, operandIndex)) === comparison.wantsEqual;
}

function hasDigest(call: Call, keyRef: KeyRef, index: number): boolean {
  if (call.argv.length(index) !== DIGEST_CHARS)
    throw new CommandError(`ERR must be exactly ${DIGEST_CHARS} hexadecimal characters`);
  return call.argv.is(index, digestOf(call, keyRef));
}

function hasValue({ argv }: Call, keyRef: KeyRef, index: number): boolean {
  if (stringLength(keyRef) !== argv.length(index)) return false;
  let at = argv.start(index);
  for (const piece of stringPieces(keyRef, 0, argv.length(index))) {
    if (argv.buffer.compare(piece, 0, piece.length, at, at + piece.length) !== 0) return false;
    at += piece.length;
  }
  return true;
}

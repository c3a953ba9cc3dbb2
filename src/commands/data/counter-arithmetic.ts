// The two kinds of number that `INCREX` counts in, behind one interface. Each `read…` throws Redis's error for its role.

import type { KeyRef } from '../../keyspace/key-ref.js';
import { stringAsInt64, stringBytes, stringLength } from '../../keyspace/string-value.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, NOT_AN_INTEGER } from '../../protocol/errors.js';
import { addInt64, INT64_MAX, INT64_MIN, type Int64 } from '../../protocol/int64.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import { int64At } from '../arguments.js';
import {
  addLongDoubles,
  BEYOND_RANGE,
  compareFinite,
  type Finite,
  formatLongDouble,
  LARGEST,
  MAX_LONG_DOUBLE_CHARS,
  negated,
  parseLongDouble,
  ZERO,
} from './long-double.js';

export interface Arithmetic<T> {
  /** The keyspace event of an increment. */
  readonly event: string;
  readonly zero: T;
  readonly lowest: T;
  readonly highest: T;
  readIncrement(argv: Argv, index: number): T;
  readBound(argv: Argv, index: number, option: string): T;
  /** Of a string that exists. */
  readValue(keyRef: KeyRef): T;
  /** Undefined if the sum is out of range. */
  add(a: T, b: T): T | undefined;
  /** Throws if the difference is out of range. */
  subtract(a: T, b: T): T;
  isLess(a: T, b: T): boolean;
  format(value: T): string;
  reply(reply: ReplyWriter, value: T): void;
}

export const INTEGERS: Arithmetic<Int64> = {
  event: 'incrby',
  zero: 0,
  lowest: INT64_MIN,
  highest: INT64_MAX,
  readIncrement: (argv, index) => int64At(argv, index, 'ERR Increment is not an integer or out of range'),
  readBound: (argv, index, option) => int64At(argv, index, `ERR ${option} is not an integer or out of range`),
  readValue: (keyRef) => stringAsInt64(keyRef) ?? refuse(NOT_AN_INTEGER),
  add: addInt64,
  subtract(a, b) {
    const difference = BigInt(a) - BigInt(b);
    return difference >= INT64_MIN && difference <= INT64_MAX
      ? difference
      : refuse('ERR applied increment would overflow');
  },
  isLess: (a, b) => a < b,
  format: String,
  reply: (reply, value) => reply.integer(value),
};

export const FLOATS: Arithmetic<Finite> = {
  event: 'incrbyfloat',
  zero: ZERO,
  lowest: negated(LARGEST),
  highest: LARGEST,
  readIncrement(argv, index) {
    const amount = parseLongDouble(argv.bytes(index)) ?? refuse('ERR Increment is not a valid float');
    return amount === 'infinite' ? refuse('ERR BYFLOAT increment cannot be Infinity') : amount;
  },
  readBound(argv, index, option) {
    const bound = parseLongDouble(argv.bytes(index)) ?? refuse(`ERR ${option} is not a valid float`);
    if (bound !== 'infinite') return bound;
    return argv.text(index).startsWith('-') ? negated(BEYOND_RANGE) : BEYOND_RANGE;
  },
  readValue(keyRef) {
    const value = stringLength(keyRef) > MAX_LONG_DOUBLE_CHARS ? undefined : parseLongDouble(stringBytes(keyRef));
    if (value === 'infinite') refuse('ERR value cannot be Infinity');
    return value ?? refuse('ERR value is not a valid float');
  },
  add: addFinite,
  subtract: (a, b) => addFinite(a, negated(b)) ?? refuse('ERR applied increment would be Infinity'),
  isLess: (a, b) => compareFinite(a, b) < 0,
  format: formatLongDouble,
  reply: (reply, value) => reply.doubleText(formatLongDouble(value)),
};

function addFinite(a: Finite, b: Finite): Finite | undefined {
  const sum = addLongDoubles(a, b);
  return sum === 'infinite' ? undefined : sum;
}

function refuse(error: string): never {
  throw new CommandError(error);
}

import { STRING } from '../../keyspace/record.js';
import { setNumberText, stringAsInt64, stringBytes, stringLength } from '../../keyspace/string-value.js';
import { CommandError, NOT_AN_INTEGER } from '../../protocol/errors.js';
import { addInt64, INT64_MIN, type Int64 } from '../../protocol/int64.js';
import type { Call } from '../call.js';
import { family } from '../definition.js';
import { updatesAndReadsKey } from './key-flags.js';
import { type LongDouble, MAX_LONG_DOUBLE_CHARS, parseLongDouble, sumAsText, ZERO } from './long-double.js';

const NOT_A_FLOAT = 'ERR value is not a valid float';

function increment(call: Call, amount: Int64): void {
  const keyRef = call.expectType(call.forWrite(1), STRING);
  const current = keyRef.exists ? stringAsInt64(keyRef) : 0;
  if (current === undefined) throw new CommandError(NOT_AN_INTEGER);
  const sum = addInt64(current, amount);
  if (sum === undefined) throw new CommandError('ERR increment or decrement would overflow');
  setNumberText(call.store, keyRef, String(sum));
  call.notify('$', 'incrby', keyRef);
  call.reply.integer(sum);
}

function incrby(call: Call): void {
  increment(call, call.argv.int64(2));
}

function decrby(call: Call): void {
  const amount = call.argv.int64(2);
  if (amount === INT64_MIN) throw new CommandError('ERR decrement would overflow');
  increment(call, -amount);
}

function expectFloat(text: Buffer): LongDouble {
  const value = parseLongDouble(text);
  if (value === undefined) throw new CommandError(NOT_A_FLOAT);
  return value;
}

function incrbyfloat(call: Call): void {
  const keyRef = call.expectType(call.forWrite(1), STRING);
  if (Math.max(stringLength(keyRef), call.argv.length(2)) > MAX_LONG_DOUBLE_CHARS) throw new CommandError(NOT_A_FLOAT);
  const current = keyRef.exists ? expectFloat(stringBytes(keyRef)) : ZERO;
  const text = sumAsText(current, expectFloat(call.argv.bytes(2)));
  call.reply.bulkText(text);
  setNumberText(call.store, keyRef, text);
  call.notify('$', 'incrbyfloat', keyRef);
  // The log holds the result, so that replay does not depend on how a release rounds.
  const effect = call.logInstead('SET', keyRef, 2);
  effect?.text(text);
  effect?.text('KEEPTTL');
}

const byOne = { ...updatesAndReadsKey, arity: 2 };
const byAmount = { ...updatesAndReadsKey, arity: 3 };

export const counterCommands = family('string', [
  { ...byOne, name: 'incr', summary: 'Adds one to an integer.', run: (call) => increment(call, 1) },
  { ...byOne, name: 'decr', summary: 'Takes one from an integer.', run: (call) => increment(call, -1) },
  { ...byAmount, name: 'incrby', summary: 'Adds an amount to an integer.', run: incrby },
  { ...byAmount, name: 'decrby', summary: 'Takes an amount from an integer.', run: decrby },
  { ...byAmount, name: 'incrbyfloat', summary: 'Adds an amount to a decimal number.', run: incrbyfloat },
]);

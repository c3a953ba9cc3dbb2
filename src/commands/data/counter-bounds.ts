// `INCREX`: an increment within bounds, with a time to live. It logs its result as a `SET`, which every version replays.

import { type KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { setNumberText } from '../../keyspace/string-value.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { Int64 } from '../../protocol/int64.js';
import type { Call } from '../call.js';
import { family } from '../definition.js';
import { type Arithmetic, FLOATS, INTEGERS } from './counter-arithmetic.js';
import { readPositiveDeadline, type TimeFormat, timeOption } from './deadlines.js';
import { updatesAndReadsKey } from './key-flags.js';
import type { Finite } from './long-double.js';
import { deleteKey } from './removal.js';

/** No option may come twice. An index is that of an option's value, or 0 without the option. */
class Options {
  integerAmount: Int64 | undefined;
  floatAmount: Finite | undefined;
  lowerIndex = 0;
  upperIndex = 0;
  saturates = false;
  format: TimeFormat | undefined;
  timeIndex = 0;
  persists = false;
  /** `ENX`: a key that has a deadline keeps it. */
  keepsDeadline = false;

  constructor(call: Call) {
    const { argv } = call;
    for (let i = 2; i < argv.count; i++) {
      const hasAmount = this.integerAmount !== undefined || this.floatAmount !== undefined;
      const hasExpiry = this.format !== undefined || this.persists;
      if (argv.is(i, 'saturate') && !this.saturates) this.saturates = true;
      else if (argv.is(i, 'enx') && !this.keepsDeadline && !this.persists) this.keepsDeadline = true;
      else if (argv.is(i, 'persist') && !hasExpiry && !this.keepsDeadline) this.persists = true;
      else if (i + 1 === argv.count) throw new CommandError(SYNTAX_ERROR);
      else if (argv.is(i, 'byint') && !hasAmount) this.integerAmount = INTEGERS.readIncrement(argv, ++i);
      else if (argv.is(i, 'byfloat') && !hasAmount) this.floatAmount = FLOATS.readIncrement(argv, ++i);
      else if (argv.is(i, 'lbound') && !this.lowerIndex) this.lowerIndex = ++i;
      else if (argv.is(i, 'ubound') && !this.upperIndex) this.upperIndex = ++i;
      else {
        this.format = timeOption(call, i);
        if (!this.format || hasExpiry) throw new CommandError(SYNTAX_ERROR);
        this.timeIndex = ++i;
      }
    }
  }
}

/** The bound that adding `amount` would pass, if any. A sum that is out of range passes the one that it heads for. */
function boundPassed<T>(numbers: Arithmetic<T>, sum: T | undefined, amount: T, lower: T, upper: T): T | undefined {
  if (sum === undefined) return numbers.isLess(amount, numbers.zero) ? lower : upper;
  if (numbers.isLess(upper, sum)) return upper;
  return numbers.isLess(sum, lower) ? lower : undefined;
}

function increment<T>(call: Call, options: Options, numbers: Arithmetic<T>, amount: T): void {
  const { argv, reply } = call;
  const { lowerIndex, upperIndex, format } = options;
  const lower = lowerIndex ? numbers.readBound(argv, lowerIndex, 'LBOUND') : numbers.lowest;
  const upper = upperIndex ? numbers.readBound(argv, upperIndex, 'UBOUND') : numbers.highest;
  if (numbers.isLess(upper, lower)) throw new CommandError("ERR LBOUND can't be greater than UBOUND");
  if (options.keepsDeadline && !format) throw new CommandError('ERR ENX flag requires an expiration');
  const deadlineMs = format ? readPositiveDeadline(call, options.timeIndex, format) : NO_DEADLINE;

  const keyRef = call.expectType(call.forWrite(1), STRING);
  const old = keyRef.exists ? numbers.readValue(keyRef) : numbers.zero;
  const sum = numbers.add(old, amount);
  const bound = boundPassed(numbers, sum, amount, lower, upper);
  const isRefused = bound !== undefined && !options.saturates;
  const value = isRefused ? old : (bound ?? sum!);
  reply.array(2);
  numbers.reply(reply, value);
  numbers.reply(reply, numbers.subtract(value, old));
  if (!isRefused) store(call, keyRef, numbers.format(value), numbers.event, options, deadlineMs);
}

function store(call: Call, keyRef: KeyRef, text: string, event: string, options: Options, wantedMs: Int64): void {
  const hadDeadline = keyRef.deadlineMs !== NO_DEADLINE;
  const expires = wantedMs !== NO_DEADLINE && !(options.keepsDeadline && hadDeadline);
  const persists = options.persists && hadDeadline;
  if (expires && call.hasPassed(wantedMs)) {
    if (!keyRef.exists) return;
    call.logInstead('DEL', keyRef, 0);
    deleteKey(call, keyRef);
    return;
  }
  setNumberText(call.store, keyRef, text);
  if (expires || persists) call.store.setDeadline(keyRef, wantedMs);
  call.notify('$', event, keyRef);
  if (expires || persists) call.notify('g', expires ? 'expire' : 'persist', keyRef);
  const words = expires ? [text, 'PXAT', wantedMs] : persists ? [text] : [text, 'KEEPTTL'];
  const effect = call.logInstead('SET', keyRef, words.length);
  for (const word of words) effect?.text(word);
}

function increx(call: Call): void {
  const options = new Options(call);
  if (options.floatAmount) increment(call, options, FLOATS, options.floatAmount);
  else increment(call, options, INTEGERS, options.integerAmount ?? 1);
}

export const boundedCounterCommands = family('string', [
  {
    ...updatesAndReadsKey,
    name: 'increx',
    arity: -2,
    summary: 'Adds to a number within bounds, sets its time to live if asked, and returns it with what was added.',
    run: increx,
  },
]);

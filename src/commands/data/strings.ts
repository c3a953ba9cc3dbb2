import { type KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { setString } from '../../keyspace/string-value.js';
import type { Argv } from '../../protocol/argv.js';
import { copyView } from '../../protocol/bytes.js';
import { CommandError, wrongArity } from '../../protocol/errors.js';
import type { Int64 } from '../../protocol/int64.js';
import { integerAtLeast } from '../arguments.js';
import type { Call } from '../call.js';
import { countedKeys, everyKey, family, type KeyFlag, keyAt } from '../definition.js';
import type { SetEffect } from '../set-effect.js';
import { applyDeadline, EX, PX, readPositiveDeadline, removeDeadline, type TimeFormat } from './deadlines.js';
import { readsKeyFast, takesFromKey, updatesAndReadsKey } from './key-flags.js';
import { deleteKey } from './removal.js';
import { notifyReplaced, typeBefore } from './replacement.js';
import { holds, isComparison } from './string-comparison.js';
import { expectTimeOption, SetOptions } from './string-options.js';
import { replyString } from './string-reply.js';

const BAD_KEY_COUNT = 'ERR invalid numkeys value';

/** Replies with the string in the first argument's key. Commands do this before they write, since it can throw. */
function get(call: Call): KeyRef {
  const keyRef = call.expectType(call.forRead(1), STRING);
  replyString(call, keyRef);
  return keyRef;
}

function replace(call: Call, keyRef: KeyRef, valueIndex: number, deadlineMs: Int64): void {
  const oldType = typeBefore(keyRef);
  setString(call.store, keyRef, call.argv, valueIndex, deadlineMs);
  notifyReplaced(call, keyRef, oldType);
}

function store(call: Call, keyRef: KeyRef, valueIndex: number, deadlineMs: Int64): void {
  replace(call, keyRef, valueIndex, deadlineMs);
  call.notify('$', 'set', keyRef);
}

/** Stores a value and logs a plain `SET`, so that replay neither reads the clock nor the old value. */
function storeAsPlainSet(call: Call, keyRef: KeyRef, valueIndex: number, deadlineMs: Int64): void {
  store(call, keyRef, valueIndex, deadlineMs);
  logPlainSet(call, keyRef, valueIndex, deadlineMs);
}

function logPlainSet(call: Call, keyRef: KeyRef, valueIndex: number, deadlineMs: Int64): void {
  const effect = call.logInstead('SET', keyRef, deadlineMs === NO_DEADLINE ? 1 : 3);
  effect?.argument(call.argv, valueIndex);
  if (deadlineMs === NO_DEADLINE) return;
  effect?.text('PXAT');
  effect?.text(deadlineMs);
}

function set(call: Call): void {
  if (call.argv.count > 3) {
    setWithOptions(call);
    return;
  }
  store(call, call.forWrite(1), 2, NO_DEADLINE);
  call.reply.ok();
}

/** What `set` does in replay, outside any command. */
export function replaySet(call: Call, effect: SetEffect): void {
  const { store, keyRef, usage } = call;
  const { valueStart, valueEnd, deadlineMs } = effect;
  call.expectBytes(valueEnd - valueStart);
  store.find(keyRef, effect.payload, effect.keyStart, effect.keyEnd);
  const oldType = typeBefore(keyRef);
  if (keyRef.exists) usage.touch(keyRef);
  else {
    store.context.newAccessStamp = usage.newStamp;
    call.notify('n', 'new', keyRef);
  }
  store.putPacked(keyRef, STRING, valueEnd - valueStart, 0, deadlineMs);
  copyView(effect.view, valueStart, valueEnd, keyRef.region.view, keyRef.valueStart);
  notifyReplaced(call, keyRef, oldType);
  call.notify('$', 'set', keyRef);
  if (deadlineMs !== NO_DEADLINE) call.notify('g', 'expire', keyRef);
}

function setWithOptions(call: Call): void {
  const options = new SetOptions(call, 3, true);
  const { mustExist, comparison, repliesOldValue, deadlineMs } = options;
  const keyRef = repliesOldValue ? get(call) : call.forWrite(1);
  const allowed =
    (mustExist === undefined || mustExist === keyRef.exists) &&
    (!comparison || holds(call, call.expectType(keyRef, STRING), comparison, options.operandIndex));
  if (allowed) storeAsPlainSet(call, keyRef, 2, options.keepsDeadline ? keyRef.deadlineMs : deadlineMs);
  if (allowed && deadlineMs !== NO_DEADLINE) call.notify('g', 'expire', keyRef);
  if (repliesOldValue) return;
  if (allowed) call.reply.ok();
  else call.reply.nil();
}

function getex(call: Call): void {
  const { argv } = call;
  let persists = false;
  let format: TimeFormat | undefined;
  let timeIndex = 0;
  for (let i = 2; i < argv.count; i++) {
    if (argv.is(i, 'persist') && !format) persists = true;
    else {
      format = expectTimeOption(call, i, format, persists);
      timeIndex = ++i;
    }
  }
  const keyRef = get(call);
  if (!keyRef.exists) return;
  if (format) applyDeadline(call, keyRef, readPositiveDeadline(call, timeIndex, format));
  else if (persists) removeDeadline(call, keyRef);
}

function getdel(call: Call): void {
  const keyRef = get(call);
  if (!keyRef.exists) return;
  call.logInstead('DEL', keyRef, 0);
  deleteKey(call, keyRef);
}

function mget(call: Call): void {
  const { argv, reply } = call;
  reply.array(argv.count - 1);
  for (let i = 1; i < argv.count; i++) {
    const keyRef = call.forRead(i);
    if (keyRef.exists && keyRef.type === STRING) replyString(call, keyRef);
    else reply.nil();
  }
}

/** False if `onlyNew` is set and one of the keys exists. */
function storePairs(call: Call, onlyNew: boolean): boolean {
  const { argv } = call;
  if (argv.count % 2 === 0) throw wrongArity(argv.keyword(0));
  for (let i = 1; onlyNew && i < argv.count; i += 2) if (call.forWrite(i).exists) return false;
  for (let i = 1; i < argv.count; i += 2) store(call, call.forWrite(i), i + 1, NO_DEADLINE);
  return true;
}

/** The index after the last pair of `MSETEX`. */
function endOfPairs(argv: Argv): number {
  const pairCount = integerAtLeast(argv, 1, 1, BAD_KEY_COUNT);
  if (pairCount >= 2 ** 31) throw new CommandError(BAD_KEY_COUNT);
  if (2 + 2 * pairCount > argv.count) throw new CommandError('ERR wrong number of key-value pairs');
  return 2 + 2 * pairCount;
}

/** False if the condition fails for one of the keys. */
function msetex(call: Call): boolean {
  const end = endOfPairs(call.argv);
  const { mustExist, keepsDeadline, deadlineMs } = new SetOptions(call, end, false);
  for (let i = 2; mustExist !== undefined && i < end; i += 2) if (call.forWrite(i).exists !== mustExist) return false;
  for (let i = 2; i < end; i += 2) {
    const keyRef = call.forWrite(i);
    replace(call, keyRef, i + 1, keepsDeadline ? keyRef.deadlineMs : deadlineMs);
    logPlainSet(call, keyRef, i + 1, keyRef.deadlineMs);
    // Redis tells of these two in the other order than for `SET`.
    if (deadlineMs !== NO_DEADLINE) call.notify('g', 'expire', keyRef);
    call.notify('$', 'set', keyRef);
  }
  return true;
}

function hasConditionAfter(argv: Argv, index: number): boolean {
  for (let i = index; i < argv.count; i++) if (argv.is(i, 'nx') || argv.is(i, 'xx')) return true;
  return false;
}

function keyFlagsOfSet(words: readonly string[]): KeyFlag[] {
  if (words.includes('get', 3)) return ['RW', 'access', 'update'];
  return [words.slice(3).some(isComparison) ? 'RW' : 'OW', 'update'];
}

function expiringSetter(name: string, format: TimeFormat, summary: string) {
  const run = (call: Call) => {
    const deadlineMs = readPositiveDeadline(call, 2, format);
    storeAsPlainSet(call, call.forWrite(1), 3, deadlineMs);
    call.notify('g', 'expire', call.keyRef);
    call.reply.ok();
  };
  return { name, arity: 4, flags: ['write', 'denyoom'], keys: [keyAt(1, 'OW', 'update')], summary, run } as const;
}

export const stringCommands = family('string', [
  { ...readsKeyFast, name: 'get', arity: 2, summary: 'Returns the string at a key.', run: get },
  {
    name: 'set',
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: [{ ...keyAt(1, 'RW', 'access', 'update', 'variable_flags'), flagsFor: keyFlagsOfSet }],
    summary: 'Stores a string, with a condition or a time to live if given.',
    run: set,
  },
  {
    name: 'setnx',
    arity: 3,
    flags: ['write', 'denyoom', 'fast'],
    keys: [keyAt(1, 'OW', 'insert')],
    summary: 'Stores a string unless the key exists.',
    run: (call) => call.reply.integer(storePairs(call, true) ? 1 : 0),
  },
  expiringSetter('setex', EX, 'Stores a string for a number of seconds.'),
  expiringSetter('psetex', PX, 'Stores a string for a number of milliseconds.'),
  {
    ...updatesAndReadsKey,
    name: 'getset',
    arity: 3,
    summary: 'Stores a string and returns the one that it replaces.',
    run: (call) => storeAsPlainSet(call, get(call), 2, NO_DEADLINE),
  },
  {
    name: 'getex',
    arity: -2,
    flags: ['write', 'fast'],
    keys: [keyAt(1, 'RW', 'access', 'update')],
    summary: 'Returns a string, and sets or removes its time to live.',
    run: getex,
  },
  { ...takesFromKey, name: 'getdel', arity: 2, summary: 'Returns a string and deletes its key.', run: getdel },
  {
    name: 'mget',
    arity: -2,
    flags: ['readonly', 'fast'],
    keys: [everyKey(1, 'RO', 'access')],
    tips: ['request_policy:multi_shard'],
    summary: 'Returns the strings at several keys.',
    run: mget,
  },
  {
    name: 'mset',
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: [everyKey(2, 'OW', 'update')],
    tips: ['request_policy:multi_shard', 'response_policy:all_succeeded'],
    summary: 'Stores several strings at once.',
    run(call) {
      storePairs(call, false);
      call.reply.ok();
    },
  },
  {
    name: 'msetnx',
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: [everyKey(2, 'OW', 'insert')],
    summary: 'Stores several strings at once, unless one of the keys exists.',
    run: (call) => call.reply.integer(storePairs(call, true) ? 1 : 0),
  },
  {
    name: 'msetex',
    arity: -4,
    flags: ['write', 'denyoom'],
    keys: [{ ...countedKeys(1, 'OW', 'update'), step: 2 }],
    tips: ['request_policy:multi_shard', 'response_policy:all_succeeded'],
    isIndivisible: (argv) => hasConditionAfter(argv, 2 + 2 * argv.integer(1)),
    summary: 'Stores several strings at once, with a condition or a time to live if given.',
    run: (call) => call.reply.integer(msetex(call) ? 1 : 0),
  },
]);

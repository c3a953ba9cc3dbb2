import { type KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { setString } from '../../keyspace/string-value.js';
import { copyView } from '../../protocol/bytes.js';
import { CommandError, SYNTAX_ERROR, wrongArity } from '../../protocol/errors.js';
import type { Int64 } from '../../protocol/int64.js';
import type { Call } from '../call.js';
import { everyKey, family, keyAt } from '../definition.js';
import type { SetEffect } from '../set-effect.js';
import {
  applyDeadline,
  EX,
  PX,
  readPositiveDeadline,
  removeDeadline,
  type TimeFormat,
  timeOption,
} from './deadlines.js';
import { readsKeyFast, takesFromKey, updatesAndReadsKey } from './key-flags.js';
import { deleteKey } from './removal.js';
import { replyString } from './string-reply.js';

/** Replies with the string in the first argument's key. Commands do this before they write, since it can throw. */
function get(call: Call): KeyRef {
  const keyRef = call.expectType(call.forRead(1), STRING);
  replyString(call, keyRef);
  return keyRef;
}

function store(call: Call, keyRef: KeyRef, valueIndex: number, deadlineMs: Int64): void {
  setString(call.store, keyRef, call.argv, valueIndex, deadlineMs);
  call.notify('$', 'set', keyRef);
}

/** Stores a value and logs a plain `SET`, so that replay neither reads the clock nor the old value. */
function storeAsPlainSet(call: Call, keyRef: KeyRef, valueIndex: number, deadlineMs: Int64): void {
  store(call, keyRef, valueIndex, deadlineMs);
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
  if (keyRef.exists) usage.touch(keyRef);
  else {
    store.context.newAccessStamp = usage.newStamp;
    call.notify('n', 'new', keyRef);
  }
  store.putPacked(keyRef, STRING, valueEnd - valueStart, 0, deadlineMs);
  copyView(effect.view, valueStart, valueEnd, keyRef.region.view, keyRef.valueStart);
  call.notify('$', 'set', keyRef);
  if (deadlineMs !== NO_DEADLINE) call.notify('g', 'expire', keyRef);
}

function setWithOptions(call: Call): void {
  const { argv, reply } = call;
  let mustExist: boolean | undefined;
  let repliesOldValue = false;
  let keepsDeadline = false;
  let format: TimeFormat | undefined;
  let timeIndex = 0;
  for (let i = 3; i < argv.count; i++) {
    if (argv.is(i, 'nx') && mustExist !== true) mustExist = false;
    else if (argv.is(i, 'xx') && mustExist !== false) mustExist = true;
    else if (argv.is(i, 'get')) repliesOldValue = true;
    else if (argv.is(i, 'keepttl') && !format) keepsDeadline = true;
    else {
      format = expectTimeOption(call, i, format, keepsDeadline);
      timeIndex = ++i;
    }
  }
  const deadlineMs = format ? readPositiveDeadline(call, timeIndex, format) : NO_DEADLINE;
  const keyRef = repliesOldValue ? get(call) : call.forWrite(1);
  const allowed = mustExist === undefined || mustExist === keyRef.exists;
  if (allowed) storeAsPlainSet(call, keyRef, 2, keepsDeadline ? keyRef.deadlineMs : deadlineMs);
  if (allowed && format) call.notify('g', 'expire', keyRef);
  if (repliesOldValue) return;
  if (allowed) reply.ok();
  else reply.nil();
}

/** A time option needs a value. It may repeat an earlier one, but not contradict it. */
function expectTimeOption(call: Call, index: number, earlier: TimeFormat | undefined, excluded: boolean): TimeFormat {
  const format = timeOption(call, index);
  if (!format || excluded || (earlier && earlier !== format) || index + 1 === call.argv.count) {
    throw new CommandError(SYNTAX_ERROR);
  }
  return format;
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
    keys: [
      {
        ...keyAt(1, 'RW', 'access', 'update', 'variable_flags'),
        flagsFor: (words) => (words.includes('get', 3) ? ['RW', 'access', 'update'] : ['OW', 'update']),
      },
    ],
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
    tips: ['request_policy:multi_shard', 'response_policy:agg_min'],
    summary: 'Stores several strings at once, unless one of the keys exists.',
    run: (call) => call.reply.integer(storePairs(call, true) ? 1 : 0),
  },
]);

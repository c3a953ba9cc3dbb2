import { type KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { editString, setString, stringLength } from '../../keyspace/string-value.js';
import { CommandError } from '../../protocol/errors.js';
import type { Call } from '../call.js';
import { family } from '../definition.js';
import { insertsMembers, measuresKey, readsKey, updatesKey } from './key-flags.js';
import { replyStringRange } from './string-reply.js';

function writeAt(call: Call, keyRef: KeyRef, offset: number, bytes: Buffer): void {
  if (bytes.length === 0) return;
  if (offset + bytes.length > call.maxStringBytes) {
    throw new CommandError('ERR string exceeds maximum allowed size (proto-max-bulk-len)');
  }
  editString(call.store, keyRef, offset, bytes);
}

function append(call: Call): void {
  const keyRef = call.expectType(call.forWrite(1), STRING);
  if (!keyRef.exists) setString(call.store, keyRef, call.argv, 2, NO_DEADLINE);
  else if (call.argv.length(2) === 0) call.countAsWritten(keyRef);
  else writeAt(call, keyRef, stringLength(keyRef), call.argv.bytes(2));
  call.notify('$', 'append', keyRef);
  call.reply.integer(stringLength(keyRef));
}

function setrange(call: Call): void {
  const offset = call.argv.integer(2);
  if (offset < 0) throw new CommandError('ERR offset is out of range');
  const keyRef = call.expectType(call.forWrite(1), STRING);
  writeAt(call, keyRef, offset, call.argv.bytes(3));
  if (call.argv.length(3) > 0) call.notify('$', 'setrange', keyRef);
  call.reply.integer(stringLength(keyRef));
}

function getrange(call: Call): void {
  const first = call.argv.int64(2);
  const last = call.argv.int64(3);
  const keyRef = call.expectType(call.forRead(1), STRING);
  const length = stringLength(keyRef);
  const start = Math.max(0, Number(first) + (first < 0 ? length : 0));
  const end = Math.min(length, Math.max(0, Number(last) + (last < 0 ? length : 0)) + 1);
  if (start >= end || (first < 0 && first > last)) call.reply.bulkText('');
  else replyStringRange(call, keyRef, start, end);
}

const rangeReader = { ...readsKey, arity: 4, run: getrange } as const;

export const stringRangeCommands = family('string', [
  { ...insertsMembers, name: 'append', arity: 3, summary: 'Adds bytes to the end of a string.', run: append },
  {
    ...updatesKey,
    name: 'setrange',
    amplifies: true,
    arity: 4,
    summary: 'Overwrites a string from an offset on, padding it with zero bytes if needed.',
    run: setrange,
  },
  { ...rangeReader, name: 'getrange', summary: 'Returns the bytes of a string between two offsets.' },
  { ...rangeReader, name: 'substr', summary: 'An older name of GETRANGE.' },
  {
    ...measuresKey,
    name: 'strlen',
    arity: 2,
    summary: 'Returns the length of a string in bytes.',
    run: (call) => call.reply.integer(stringLength(call.expectType(call.forRead(1), STRING))),
  },
]);

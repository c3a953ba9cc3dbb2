import { deleteField, hashSize, setField } from '../../keyspace/hash-value.js';
import { fieldDeadline, KEEP_DEADLINE } from '../../keyspace/hashes/expiring-hash-value.js';
import { type KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { HASH } from '../../keyspace/record.js';
import { CommandError, wrongArity } from '../../protocol/errors.js';
import { addInt64, parseInt64 } from '../../protocol/int64.js';
import type { Call } from '../call.js';
import { family } from '../definition.js';
import { FieldList } from '../field-list.js';
import { expireNamedFields, liveFieldAt, liveFields, scanLiveFields } from './hash-fields/expiry.js';
import { notifyFields, notifyNamedFields, wantsFields } from './hash-fields/field-events.js';
import {
  deletesMembersFast,
  insertsMembers,
  measuresKey,
  readsKey,
  readsKeyFast,
  updatesAndReadsKey,
  updatesKeyFast,
} from './key-flags.js';
import { MAX_LONG_DOUBLE_CHARS, parseLongDouble, sumAsText, ZERO } from './long-double.js';
import {
  expectPairs,
  replyPairKey,
  replyPairValue,
  replyRandomKey,
  replyRandomPairs,
  scanPairs,
} from './pair-replies.js';
import { readPicks } from './pick-counts.js';

const numberText = Buffer.alloc(MAX_LONG_DOUBLE_CHARS);
const deletedFields = new FieldList();

const hashToRead = (call: Call) => call.expectType(call.forRead(1), HASH);
const hashToWrite = (call: Call) => call.expectType(call.forWrite(1), HASH);

/** Sets each field of the request, which takes away its deadline, and counts the new ones. */
function setFields(call: Call, keyRef: KeyRef): number {
  const { argv, store, settings } = call;
  const { buffer } = argv;
  let added = 0;
  for (let i = 2; i < argv.count; i += 2) {
    const start = argv.start(i);
    if (setField(store, keyRef, settings, buffer, start, argv.end(i), buffer, argv.start(i + 1), argv.end(i + 1)))
      added++;
  }
  notifyNamedFields(call, 'hset', keyRef, 2, argv.count, 2);
  return added;
}

function hset(call: Call): void {
  if (call.argv.count % 2 !== 0) throw wrongArity('hset');
  call.reply.integer(setFields(call, hashToWrite(call)));
}

function hmset(call: Call): void {
  if (call.argv.count % 2 !== 0) throw wrongArity('hmset');
  setFields(call, hashToWrite(call));
  call.reply.ok();
}

function hsetnx(call: Call): void {
  const keyRef = hashToWrite(call);
  call.reply.integer(liveFieldAt(call, keyRef, 2) ? 0 : setFields(call, keyRef));
}

function setNumber({ argv, store, settings }: Call, keyRef: KeyRef, text: string): void {
  const length = numberText.write(text, 'latin1');
  setField(store, keyRef, settings, argv.buffer, argv.start(2), argv.end(2), numberText, 0, length, KEEP_DEADLINE);
}

function hincrby(call: Call): void {
  const amount = call.argv.int64(3);
  const keyRef = hashToWrite(call);
  const field = liveFieldAt(call, keyRef, 2);
  const current = field ? parseInt64(field.bytes, field.valueStart, field.valueEnd) : 0;
  if (current === undefined) throw new CommandError('ERR hash value is not an integer');
  const sum = addInt64(current, amount);
  if (sum === undefined) throw new CommandError('ERR increment or decrement would overflow');
  setNumber(call, keyRef, String(sum));
  notifyNamedFields(call, 'hincrby', keyRef, 2, 3);
  call.reply.integer(sum);
}

function hincrbyfloat(call: Call): void {
  const { argv } = call;
  const amount = parseLongDouble(argv.buffer, argv.start(3), argv.end(3));
  if (amount === undefined) throw new CommandError('ERR value is not a valid float');
  if (amount === 'infinite') throw new CommandError('ERR value is NaN or Infinity');
  const keyRef = hashToWrite(call);
  const field = liveFieldAt(call, keyRef, 2);
  const current = field ? parseLongDouble(field.bytes, field.valueStart, field.valueEnd) : ZERO;
  if (current === undefined) throw new CommandError('ERR hash value is not a float');
  const text = sumAsText(current, amount);
  call.reply.bulkText(text);
  setNumber(call, keyRef, text);
  notifyNamedFields(call, 'hincrbyfloat', keyRef, 2, 3);
  const hasDeadline = fieldDeadline(keyRef, argv.buffer, argv.start(2), argv.end(2)) !== NO_DEADLINE;
  const effect = hasDeadline ? call.logInstead('HSETEX', keyRef, 5) : call.logInstead('HSET', keyRef, 2);
  if (hasDeadline) for (const word of ['KEEPTTL', 'FIELDS', '1']) effect?.text(word);
  effect?.argument(argv, 2);
  effect?.text(text);
}

function hdel(call: Call): void {
  const { argv, store } = call;
  const keyRef = hashToWrite(call);
  const isListed = wantsFields(call);
  let deleted = 0;
  for (let i = 2; i < argv.count; i++) {
    if (!deleteField(store, keyRef, argv.buffer, argv.start(i), argv.end(i))) continue;
    deleted++;
    if (isListed) deletedFields.addArgument(argv, i);
  }
  if (isListed && deleted > 0) notifyFields(call, 'hdel', keyRef, deletedFields);
  else if (deleted > 0) call.notify('h', 'hdel', keyRef);
  if (deleted > 0 && !keyRef.exists) call.notify('g', 'del', keyRef);
  call.reply.integer(deleted);
}

function replyValues(call: Call, keyRef: KeyRef): void {
  for (let i = 2; i < call.argv.count; i++) {
    const field = liveFieldAt(call, keyRef, i);
    if (field) {
      call.expectBytes(field.valueEnd - field.valueStart);
      replyPairValue(call.reply, field);
    } else {
      call.reply.nil();
    }
  }
}

function hmget(call: Call): void {
  const keyRef = hashToRead(call);
  expireNamedFields(call, keyRef, 2, call.argv.count);
  call.reply.array(call.argv.count - 2);
  replyValues(call, keyRef);
}

function hstrlen(call: Call): void {
  const field = liveFieldAt(call, hashToRead(call), 2);
  call.reply.integer(field ? field.valueEnd - field.valueStart : 0);
}

function list(call: Call, what: 'fields' | 'values' | 'both'): void {
  const { reply } = call;
  const fields = liveFields(call, hashToRead(call));
  expectPairs(call, fields);
  if (what === 'both') reply.map(fields.size);
  else reply.array(fields.size);
  fields.forEach((pair) => {
    if (what !== 'values') replyPairKey(reply, pair);
    if (what !== 'fields') replyPairValue(reply, pair);
  });
}

function hrandfield(call: Call): void {
  const { argv } = call;
  if (argv.count === 2) {
    replyRandomKey(call, liveFields(call, hashToRead(call)));
    return;
  }
  const { count, withValues } = readPicks(argv, 'withvalues');
  replyRandomPairs(call, liveFields(call, hashToRead(call)), count, withValues);
}

const setting = { ...updatesKeyFast, arity: -4 } as const;
const adding = { ...updatesAndReadsKey, arity: 4 } as const;
const listing = { ...readsKey, arity: 2, tips: ['nondeterministic_output_order'] } as const;
const sampling = { ...listing, tips: ['nondeterministic_output'] } as const;

// biome-ignore format: a table reads best with one command a row
export const hashCommands = family('hash', [
  { ...setting, name: 'hset', summary: 'Sets fields of a hash, and counts the new ones.', run: hset },
  { ...setting, name: 'hmset', summary: 'Sets fields of a hash.', run: hmset },
  { ...insertsMembers, name: 'hsetnx', arity: 4, summary: 'Sets a field unless it exists.', run: hsetnx },
  { ...adding, name: 'hincrby', summary: 'Adds an amount to the integer in a field.', run: hincrby },
  { ...adding, name: 'hincrbyfloat', summary: 'Adds an amount to the decimal number in a field.', run: hincrbyfloat },
  { ...deletesMembersFast, name: 'hdel', arity: -3, summary: 'Deletes fields of a hash.', run: hdel },
  { ...readsKeyFast, name: 'hget', arity: 3, summary: "Returns one field's value.", run: (call) => replyValues(call, hashToRead(call)) },
  { ...readsKeyFast, name: 'hmget', arity: -3, summary: 'Returns the values of the given fields.', run: hmget },
  { ...measuresKey, name: 'hlen', arity: 2, summary: 'Counts the fields of a hash.',
    run: (call) => call.reply.integer(hashSize(hashToRead(call))) },
  { ...measuresKey, name: 'hstrlen', arity: 3, summary: "Counts the bytes of a field's value.", run: hstrlen },
  { ...measuresKey, name: 'hexists', arity: 3, summary: 'Says whether a hash has a field.',
    run: (call) => call.reply.integer(liveFieldAt(call, hashToRead(call), 2) ? 1 : 0) },
  { ...listing, name: 'hkeys', summary: 'Lists the fields of a hash.', run: (call) => list(call, 'fields') },
  { ...listing, name: 'hvals', summary: 'Lists the values of a hash.', run: (call) => list(call, 'values') },
  { ...listing, name: 'hgetall', summary: 'Lists the fields of a hash with their values.', run: (call) => list(call, 'both') },
  { ...sampling, name: 'hrandfield', arity: -2, summary: 'Picks fields of a hash by chance.', run: hrandfield },
  { ...sampling, name: 'hscan', arity: -3, summary: 'Lists fields and values, a few at a time.',
    run: (call) => scanLiveFields(call, (fieldsOf) => scanPairs(call, HASH, fieldsOf, true)) },
]);

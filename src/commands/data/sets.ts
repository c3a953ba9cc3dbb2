import { sampleDistinct } from '../../keyspace/collections/sample.js';
import type { KeyRef } from '../../keyspace/key-ref.js';
import { SET } from '../../keyspace/record.js';
import { addMember, deleteMember, hasMember, SetBuilder, setMembers, setSize } from '../../keyspace/set-value.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { integerAtLeast } from '../arguments.js';
import type { Call } from '../call.js';
import { family, keyAt } from '../definition.js';
import { deletesMembersFast, insertsMembers, measuresKey, readsKey, readsKeyFast, takesFromKey } from './key-flags.js';
import {
  expectPairs,
  replyMembers,
  replyPairKey,
  replyRandomKey,
  replyRandomPairs,
  scanPairs,
} from './pair-replies.js';
import { readPickCount } from './pick-counts.js';
import { notifyRemoval } from './removal.js';

const setToRead = (call: Call) => call.expectType(call.forRead(1), SET);
const setToWrite = (call: Call) => call.expectType(call.forWrite(1), SET);

function sadd(call: Call): void {
  const { argv, store, settings } = call;
  const keyRef = setToWrite(call);
  let added = 0;
  for (let i = 2; i < argv.count; i++) {
    if (addMember(store, keyRef, settings, argv.buffer, argv.start(i), argv.end(i))) added++;
  }
  if (added > 0) call.notify('s', 'sadd', keyRef);
  call.reply.integer(added);
}

function srem(call: Call): void {
  const { argv, store } = call;
  const keyRef = setToWrite(call);
  let deleted = 0;
  for (let i = 2; i < argv.count; i++)
    if (deleteMember(store, keyRef, argv.buffer, argv.start(i), argv.end(i))) deleted++;
  if (deleted > 0) notifyRemoval(call, 's', 'srem', keyRef);
  call.reply.integer(deleted);
}

function smove(call: Call): void {
  const { argv, store } = call;
  const source = setToWrite(call);
  const target = call.forWrite(2, call.otherKeyRef);
  if (source.exists) call.expectType(target, SET);
  const member = [argv.buffer, argv.start(3), argv.end(3)] as const;
  const found = hasMember(source, ...member);
  if (found && source.ref !== target.ref) {
    deleteMember(store, source, ...member);
    notifyRemoval(call, 's', 'srem', source);
    if (addMember(store, target, call.settings, ...member)) call.notify('s', 'sadd', target);
  }
  call.reply.integer(found ? 1 : 0);
}

function replyPresence({ argv, reply }: Call, keyRef: KeyRef): void {
  for (let i = 2; i < argv.count; i++)
    reply.integer(hasMember(keyRef, argv.buffer, argv.start(i), argv.end(i)) ? 1 : 0);
}

function smismember(call: Call): void {
  const keyRef = setToRead(call);
  call.reply.array(call.argv.count - 2);
  replyPresence(call, keyRef);
}

function popOne(call: Call): void {
  const keyRef = setToWrite(call);
  if (!keyRef.exists) {
    call.reply.nil();
    return;
  }
  const pair = setMembers(keyRef).random(call.keyspace.random);
  const { bytes, keyStart, keyEnd } = pair;
  call.expectBytes(keyEnd - keyStart);
  replyPairKey(call.reply, pair);
  call.logInstead('SREM', keyRef, 1)?.bytes(bytes, keyStart, keyEnd);
  deleteMember(call.store, keyRef, bytes, keyStart, keyEnd);
  notifyRemoval(call, 's', 'spop', keyRef);
}

function popMany(call: Call): void {
  const { argv, store } = call;
  const count = integerAtLeast(argv, 2, 0, 'ERR value is out of range, must be positive');
  const keyRef = setToWrite(call);
  const members = setMembers(keyRef);
  if (count === 0 || !keyRef.exists) {
    call.reply.set(0);
    return;
  }
  if (count >= members.size) {
    replyMembers(call, members);
    call.logInstead('DEL', keyRef, 0);
    store.delete(keyRef);
  } else {
    // All is picked and answered before anything goes, because a reply that is too long throws.
    const picked = new SetBuilder(store, call.settings);
    expectPairs(call, members, count);
    sampleDistinct(members, count, call.keyspace.random, store.hasher, (pair) => {
      picked.add(pair.bytes, pair.keyStart, pair.keyEnd);
    });
    const popped = picked.members();
    replyMembers(call, popped);
    const effect = call.logInstead('SREM', keyRef, count);
    popped.forEach(({ bytes, keyStart, keyEnd }) => {
      effect?.bytes(bytes, keyStart, keyEnd);
      deleteMember(store, keyRef, bytes, keyStart, keyEnd);
    });
  }
  notifyRemoval(call, 's', 'spop', keyRef);
}

function spop(call: Call): void {
  if (call.argv.count > 3) throw new CommandError(SYNTAX_ERROR);
  if (call.argv.count === 3) popMany(call);
  else popOne(call);
}

function srandmember(call: Call): void {
  if (call.argv.count > 3) throw new CommandError(SYNTAX_ERROR);
  const count = call.argv.count === 3 ? readPickCount(call.argv, 2) : undefined;
  const members = setMembers(setToRead(call));
  if (count === undefined) replyRandomKey(call, members);
  else replyRandomPairs(call, members, count, false);
}

const listing = { ...readsKey, tips: ['nondeterministic_output'] } as const;

// biome-ignore format: a table reads best with one command a row
export const setCommands = family('set', [
  { ...insertsMembers, name: 'sadd', arity: -3,
    summary: 'Adds members to a set, and counts the new ones.', run: sadd },
  { ...deletesMembersFast, name: 'srem', arity: -3, summary: 'Deletes members of a set.', run: srem },
  { ...takesFromKey, name: 'smove', arity: 4, growsSlowly: true, keys: [...takesFromKey.keys, keyAt(2, 'RW', 'insert')],
    summary: 'Takes a member out of one set and adds it to another.', run: smove },
  { ...takesFromKey, name: 'spop', arity: -2, tips: listing.tips, logsResult: true,
    summary: 'Takes members out of a set by chance.', run: spop },
  { ...measuresKey, name: 'scard', arity: 2, summary: 'Counts the members of a set.',
    run: (call) => call.reply.integer(setSize(setToRead(call))) },
  { ...measuresKey, name: 'sismember', arity: 3, summary: 'Says whether a set has a member.',
    run: (call) => replyPresence(call, setToRead(call)) },
  { ...readsKeyFast, name: 'smismember', arity: -3, summary: 'Says which of the given members a set has.', run: smismember },
  { ...listing, name: 'smembers', arity: 2, tips: ['nondeterministic_output_order'], summary: 'Lists the members of a set.',
    run: (call) => replyMembers(call, setMembers(setToRead(call))) },
  { ...listing, name: 'srandmember', arity: -2, summary: 'Picks members of a set by chance.', run: srandmember },
  { ...listing, name: 'sscan', arity: -3, summary: 'Lists the members of a set, a few at a time.',
    run: (call) => scanPairs(call, SET, setMembers, false) },
]);

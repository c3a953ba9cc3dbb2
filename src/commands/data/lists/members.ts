import type { KeyRef } from '../../../keyspace/key-ref.js';
import type { PageListener } from '../../../keyspace/lists/large-list.js';
import type { Side } from '../../../keyspace/lists/list-page.js';
import { listLength, matchDistances } from '../../../keyspace/lists/list-reading.js';
import { dropMembers, removeMembers, spliceMember } from '../../../keyspace/lists/list-writing.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import { integerAtLeast } from '../../arguments.js';
import type { Call } from '../../call.js';
import { family, keyAt } from '../../definition.js';
import { deletesMembers, measuresKey, readsKey, updatesKey } from '../key-flags.js';
import { notifyRemoval } from '../removal.js';
import { listToRead, listToWrite, replyMembers } from './lookups-and-replies.js';

const ZERO_RANK =
  "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... " +
  'or use negative to start from the end of the list';
/** How much of a page a search reads in the time of one step of work. */
const SEARCHED_MEMBERS_PER_STEP = 16;
const SEARCHED_BYTES_PER_STEP = 1024;

/** A search may end at its first member, so its work is announced as it goes. */
function announcePages(call: Call): PageListener {
  return (page) => call.expectWork(page.count / SEARCHED_MEMBERS_PER_STEP + page.dataBytes / SEARCHED_BYTES_PER_STEP);
}

function firstDistance(call: Call, keyRef: KeyRef, member: Buffer, side: Side): number | undefined {
  const [distance] = matchDistances(keyRef, member, side, Number.POSITIVE_INFINITY, announcePages(call));
  return distance;
}

/** Undefined if the argument names no member. */
function indexAt(argv: Argv, position: number, length: number): number | undefined {
  const given = argv.integer(position);
  const index = given < 0 ? given + length : given;
  return index >= 0 && index < length ? index : undefined;
}

/** The members from `start` to `stop`, either of which counts from the tail if it is negative. */
function clampRange(start: number, stop: number, length: number): { first: number; count: number } {
  const first = start < 0 ? Math.max(0, start + length) : start;
  const last = stop < 0 ? stop + length : Math.min(stop, length - 1);
  return first > last ? { first: 0, count: 0 } : { first, count: last - first + 1 };
}

function lindex(call: Call): void {
  const keyRef = listToRead(call);
  const index = keyRef.exists ? indexAt(call.argv, 2, listLength(keyRef)) : undefined;
  if (index === undefined) call.reply.nil();
  else replyMembers(call, keyRef, index, 'tail', 1);
}

function lset(call: Call): void {
  const keyRef = listToWrite(call, 1);
  if (!keyRef.exists) throw new CommandError('ERR no such key');
  const index = indexAt(call.argv, 2, listLength(keyRef));
  if (index === undefined) throw new CommandError('ERR index out of range');
  spliceMember(call.store, keyRef, index, 1, call.argv.bytes(3), call.settings.listMaxListpackSize);
  call.notify('l', 'lset', keyRef);
  call.reply.ok();
}

function linsert(call: Call): void {
  const { argv, reply } = call;
  const isAfter = argv.is(2, 'after');
  if (!isAfter && !argv.is(2, 'before')) throw new CommandError(SYNTAX_ERROR);
  const keyRef = listToWrite(call, 1);
  const pivot = firstDistance(call, keyRef, argv.bytes(3), 'head');
  if (pivot === undefined) {
    reply.integer(keyRef.exists ? -1 : 0);
    return;
  }
  spliceMember(call.store, keyRef, isAfter ? pivot + 1 : pivot, 0, argv.bytes(4), call.settings.listMaxListpackSize);
  call.notify('l', 'linsert', keyRef);
  reply.integer(listLength(keyRef));
}

function lrange(call: Call): void {
  const start = call.argv.integer(2);
  const stop = call.argv.integer(3);
  const keyRef = listToRead(call);
  const { first, count } = clampRange(start, stop, listLength(keyRef));
  call.reply.array(count);
  replyMembers(call, keyRef, first, 'tail', count);
}

function ltrim(call: Call): void {
  const start = call.argv.integer(2);
  const stop = call.argv.integer(3);
  const keyRef = listToWrite(call, 1);
  if (keyRef.exists) {
    const length = listLength(keyRef);
    const { first, count } = clampRange(start, stop, length);
    if (count === length) call.countAsWritten(keyRef);
    dropMembers(call.store, keyRef, 'head', first);
    dropMembers(call.store, keyRef, 'tail', length - first - count);
    notifyRemoval(call, 'l', 'ltrim', keyRef);
  }
  call.reply.ok();
}

function lrem(call: Call): void {
  const count = call.argv.integer(2);
  const member = call.argv.bytes(3);
  const side = count < 0 ? 'tail' : 'head';
  const keyRef = listToWrite(call, 1);
  const length = listLength(keyRef);
  if (firstDistance(call, keyRef, member, side) !== undefined) {
    removeMembers(call.store, keyRef, member, side, Math.abs(count) || length, announcePages(call));
    notifyRemoval(call, 'l', 'lrem', keyRef);
  }
  call.reply.integer(length - listLength(keyRef));
}

function readSearch(argv: Argv): { rank: number; count: number | undefined; maxLength: number } {
  let rank = 1;
  let count: number | undefined;
  let maxLength = 0;
  for (let i = 3; i < argv.count; i += 2) {
    if (i + 1 === argv.count) throw new CommandError(SYNTAX_ERROR);
    if (argv.is(i, 'rank')) rank = argv.integer(i + 1);
    else if (argv.is(i, 'count')) count = integerAtLeast(argv, i + 1, 0, "ERR COUNT can't be negative");
    else if (argv.is(i, 'maxlen')) maxLength = integerAtLeast(argv, i + 1, 0, "ERR MAXLEN can't be negative");
    else throw new CommandError(SYNTAX_ERROR);
    if (rank === 0) throw new CommandError(ZERO_RANK);
  }
  return { rank, count, maxLength };
}

function lpos(call: Call): void {
  const { argv, reply } = call;
  const { rank, count, maxLength } = readSearch(argv);
  const keyRef = listToRead(call);
  const length = listLength(keyRef);
  const side = rank < 0 ? 'tail' : 'head';
  const indexes: number[] = [];
  let matches = 0;
  for (const distance of matchDistances(keyRef, argv.bytes(2), side, (maxLength || length) - 1, announcePages(call))) {
    if (++matches < Math.abs(rank)) continue;
    if (indexes.push(side === 'head' ? distance : length - 1 - distance) === (count ?? 1)) break;
  }
  call.expectWork(indexes.length);
  if (count !== undefined) reply.array(indexes.length);
  else if (indexes.length === 0) reply.nil();
  for (const index of indexes) reply.integer(index);
}

export const listMemberCommands = family('list', [
  {
    ...measuresKey,
    name: 'llen',
    arity: 2,
    summary: 'Returns the length of a list.',
    run: (call) => call.reply.integer(listLength(listToRead(call))),
  },
  { ...readsKey, name: 'lindex', arity: 3, summary: 'Returns the member at an index of a list.', run: lindex },
  { ...readsKey, name: 'lrange', arity: 4, summary: 'Returns the members between two indexes of a list.', run: lrange },
  { ...readsKey, name: 'lpos', arity: -3, summary: 'Returns the indexes at which a list holds a member.', run: lpos },
  { ...updatesKey, name: 'lset', arity: 4, summary: 'Replaces the member at an index of a list.', run: lset },
  {
    name: 'linsert',
    arity: 5,
    flags: ['write', 'denyoom'],
    keys: [keyAt(1, 'RW', 'insert')],
    summary: 'Adds a member to a list, before or after another.',
    run: linsert,
  },
  {
    ...deletesMembers,
    name: 'lrem',
    arity: 4,
    summary: 'Removes some or all occurrences of a member from a list.',
    run: lrem,
  },
  {
    ...deletesMembers,
    name: 'ltrim',
    arity: 4,
    summary: 'Keeps only the members between two indexes of a list.',
    run: ltrim,
  },
]);

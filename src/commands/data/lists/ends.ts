import type { KeyRef } from '../../../keyspace/key-ref.js';
import type { Side } from '../../../keyspace/lists/list-page.js';
import { ListCursor, listLength } from '../../../keyspace/lists/list-reading.js';
import { dropMembers, pushMember } from '../../../keyspace/lists/list-writing.js';
import { LIST } from '../../../keyspace/record.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR, wrongArity } from '../../../protocol/errors.js';
import { integerAtLeast } from '../../arguments.js';
import { timeoutAt } from '../../blocking.js';
import type { Call } from '../../call.js';
import { everyKey, family, keyAt } from '../../definition.js';
import { insertsMembers, takesFromKey } from '../key-flags.js';
import { multiPops } from '../multi-pop.js';
import { notifyRemoval } from '../removal.js';
import { listToWrite, replyMembers } from './lookups-and-replies.js';

function sideAt(argv: Argv, index: number): Side {
  if (argv.is(index, 'left')) return 'head';
  if (argv.is(index, 'right')) return 'tail';
  throw new CommandError(SYNTAX_ERROR);
}

function push(call: Call, side: Side, mustExist: boolean): void {
  const { argv, store } = call;
  const keyRef = listToWrite(call, 1);
  let length = 0;
  if (keyRef.exists || !mustExist) {
    const packLimit = call.settings.listMaxListpackSize;
    for (let i = 2; i < argv.count; i++) {
      length = pushMember(store, keyRef, side, argv.buffer, argv.start(i), argv.end(i), packLimit);
    }
    call.notify('l', side === 'head' ? 'lpush' : 'rpush', keyRef);
  }
  call.reply.integer(length);
}

function discard(call: Call, keyRef: KeyRef, side: Side, count: number): void {
  dropMembers(call.store, keyRef, side, count);
  notifyRemoval(call, 'l', side === 'head' ? 'lpop' : 'rpop', keyRef);
}

/** Pops an array of up to `count` members, or one bare member if there is no count. */
function take(call: Call, keyRef: KeyRef, side: Side, count: number | undefined): number {
  const taken = count === undefined ? 1 : Math.min(count, listLength(keyRef));
  if (count !== undefined) call.reply.array(taken);
  if (side === 'head') replyMembers(call, keyRef, 0, 'tail', taken);
  else replyMembers(call, keyRef, listLength(keyRef) - 1, 'head', taken);
  if (taken > 0) discard(call, keyRef, side, taken);
  return taken;
}

function pop(call: Call, side: Side): void {
  const { argv, reply } = call;
  if (argv.count > 3) throw wrongArity(argv.keyword(0));
  const count =
    argv.count === 3 ? integerAtLeast(argv, 2, 0, 'ERR value is out of range, must be positive') : undefined;
  const keyRef = listToWrite(call, 1);
  if (keyRef.exists) take(call, keyRef, side, count);
  else if (count === undefined) reply.nil();
  else reply.nilArray();
}

/** Pops from the first of these keys that exists, and replies with its name too. Without `waitMs` it does not block. */
function popFirst(call: Call, firstKey: number, keyCount: number, side: Side, count?: number, waitMs?: number): void {
  for (let i = firstKey; i < firstKey + keyCount; i++) {
    const keyRef = listToWrite(call, i);
    if (!keyRef.exists) continue;
    call.reply.array(2);
    call.reply.bulk(keyRef.key, keyRef.keyStart, keyRef.keyEnd);
    const taken = take(call, keyRef, side, count);
    call.logInstead(side === 'head' ? 'LPOP' : 'RPOP', keyRef, 1)?.text(taken);
    return;
  }
  if (waitMs === undefined || !call.block({ firstKey, keyCount, type: LIST, timeoutMs: waitMs })) call.reply.nilArray();
}

function blockingPop(call: Call, side: Side): void {
  const { argv } = call;
  popFirst(call, 1, argv.count - 2, side, undefined, timeoutAt(argv, argv.count - 1));
}

/** Without a timeout it does not block. */
function move(call: Call, from: Side, to: Side, timeoutMs?: number): void {
  const source = listToWrite(call, 1);
  if (!source.exists) {
    if (call.blocking === 'timed-out') call.reply.nilArray();
    else if (timeoutMs === undefined || !call.block({ firstKey: 1, keyCount: 1, type: LIST, timeoutMs }))
      call.reply.nil();
    return;
  }
  const other = listToWrite(call, 2, call.otherKeyRef);
  const target = other.ref === source.ref ? source : other;
  const cursor = new ListCursor(source, from === 'head' ? 0 : listLength(source) - 1, from);
  cursor.next();
  call.expectBytes(3 * (cursor.end - cursor.start));
  const view = cursor.bytes.subarray(cursor.start, cursor.end);
  const member = target === source ? Buffer.from(view) : view;
  call.reply.bulk(member);
  // Pushing first keeps a list of one member, and its deadline, when it is moved onto itself.
  pushMember(call.store, target, to, member, 0, member.length, call.settings.listMaxListpackSize);
  call.notify('l', to === 'head' ? 'lpush' : 'rpush', target);
  discard(call, source, from, 1);
  if (timeoutMs === undefined) return;
  const effect = call.logInstead('LMOVE', source, 3);
  effect?.argument(call.argv, 2);
  for (const side of [from, to]) effect?.text(side === 'head' ? 'LEFT' : 'RIGHT');
}

const POPPED = ['RW', 'access', 'delete'] as const;
const moving = { flags: ['write', 'denyoom'], keys: [keyAt(1, ...POPPED), keyAt(2, 'RW', 'insert')] } as const;
const movingOrWaiting = { ...moving, flags: [...moving.flags, 'blocking'] } as const;

function pushing(name: string, side: Side, mustExist: boolean) {
  const summary = `Adds members at the ${side} of a list${mustExist ? ', if it exists' : ''}.`;
  return { ...insertsMembers, name, arity: -3, summary, run: (call: Call) => push(call, side, mustExist) };
}

const commandsAt = (letter: 'l' | 'r', side: Side) =>
  family('list', [
    pushing(`${letter}push`, side, false),
    pushing(`${letter}pushx`, side, true),
    {
      ...takesFromKey,
      name: `${letter}pop`,
      arity: -2,
      summary: `Takes members from the ${side} of a list.`,
      run: (call) => pop(call, side),
    },
    {
      name: `b${letter}pop`,
      arity: -3,
      flags: ['write', 'blocking'],
      keys: [{ ...everyKey(1, ...POPPED), last: -2 }],
      summary: `Takes the member at the ${side} of the first list that exists, or waits for one.`,
      run: (call) => blockingPop(call, side),
    },
  ]);

export const listEndCommands = [
  ...commandsAt('l', 'head'),
  ...commandsAt('r', 'tail'),
  ...family('list', [
    ...multiPops('lmpop', 'list', sideAt, popFirst),
    {
      ...moving,
      name: 'lmove',
      arity: 5,
      summary: 'Moves a member from an end of one list to an end of another.',
      run: (call) => move(call, sideAt(call.argv, 3), sideAt(call.argv, 4)),
    },
    {
      ...movingOrWaiting,
      name: 'blmove',
      arity: 6,
      summary: 'Moves a member from an end of one list to an end of another, or waits for one.',
      run: (call) => move(call, sideAt(call.argv, 3), sideAt(call.argv, 4), timeoutAt(call.argv, 5)),
    },
    {
      ...moving,
      name: 'rpoplpush',
      arity: 3,
      summary: 'Moves a member from the tail of one list to the head of another.',
      run: (call) => move(call, 'tail', 'head'),
    },
    {
      ...movingOrWaiting,
      name: 'brpoplpush',
      arity: 4,
      summary: 'Moves a member from the tail of one list to the head of another, or waits for one.',
      run: (call) => move(call, 'tail', 'head', timeoutAt(call.argv, 3)),
    },
  ]),
];

import { deliveredMsOf, deliveryCountOf, isReleased } from '../../../keyspace/streams/consumer-group.js';
import type { PageEntry } from '../../../keyspace/streams/entry-page.js';
import type { Row } from '../../../keyspace/streams/id-table.js';
import { incremented } from '../../../keyspace/streams/stream.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import { INT64_MAX, type Int64 } from '../../../protocol/int64.js';
import { compareIds, MIN_ID, type StreamId } from '../../../protocol/stream-id.js';
import { int64At } from '../../arguments.js';
import type { Call } from '../../call.js';
import { family, keyAt } from '../../definition.js';
import { marksKey } from '../key-flags.js';
import { Delivery } from './delivery.js';
import { idAt, idIfAny, rangeBoundAt } from './id-arguments.js';
import { quoted, replyEntry, replyId, streamAndGroup } from './lookups-and-replies.js';

const DEFAULT_AUTOCLAIM_COUNT = 100;
const MAX_AUTOCLAIM_COUNT = INT64_MAX / 16n;
/** `XAUTOCLAIM` looks at this many pending entries for each that it may claim. */
const ATTEMPTS_PER_CLAIM = 10;

class ClaimOptions {
  isForced = false;
  justIds = false;
  /** Negative if none is given. */
  deliveryCount: Int64 = -1;
  lastId = MIN_ID;

  constructor(public deliveredMs: number) {}
}

function readClaimOptions({ argv, nowMs }: Call, from: number): ClaimOptions {
  const options = new ClaimOptions(nowMs);
  for (let i = from; i < argv.count; i++) {
    const valued = i + 1 < argv.count ? argv.keyword(i) : '';
    const invalid = `ERR Invalid ${valued.toUpperCase()} option argument for XCLAIM`;
    if (argv.is(i, 'force')) options.isForced = true;
    else if (argv.is(i, 'justid')) options.justIds = true;
    else if (valued === 'idle') options.deliveredMs = nowMs - Number(int64At(argv, ++i, invalid));
    else if (valued === 'time') options.deliveredMs = Number(int64At(argv, ++i, invalid));
    else if (valued === 'retrycount') options.deliveryCount = int64At(argv, ++i, invalid);
    else if (valued === 'lastid') options.lastId = idAt(argv, ++i);
    else throw new CommandError(`ERR Unrecognized XCLAIM option ${quoted(argv, i)}`);
  }
  // The client may have worked the time out by a clock of its own, so one that cannot be right is no error.
  if (options.deliveredMs < 0 || options.deliveredMs > nowMs) options.deliveredMs = nowMs;
  return options;
}

/** An earlier leader's clock may have been ahead, and then the entry has not been idle at all. */
function isIdleFor({ nowMs }: Call, deliveredMs: number, minIdleMs: Int64): boolean {
  return Math.max(0, nowMs - deliveredMs) >= minIdleMs;
}

function mayClaim(call: Call, pending: Row, minIdleMs: Int64): boolean {
  return isReleased(pending) || isIdleFor(call, deliveredMsOf(pending), minIdleMs);
}

function claim(call: Call, delivery: Delivery, entry: PageEntry, deliveryCount: Int64, justIds: boolean): void {
  if (justIds) replyId(call.reply, entry);
  else replyEntry(call, entry);
  delivery.see(call, true);
  delivery.assign(entry, deliveryCount);
}

function xclaim(call: Call): void {
  const { argv, reply } = call;
  const { stream, group } = streamAndGroup(call, call.forRead(1));
  const minIdleMs = int64At(argv, 4, 'ERR Invalid min-idle-time argument for XCLAIM');
  const ids: StreamId[] = [];
  for (let id = idIfAny(argv, 5); id; id = 5 + ids.length < argv.count ? idIfAny(argv, 5 + ids.length) : undefined)
    ids.push(id);
  const { isForced, justIds, deliveredMs, deliveryCount, lastId } = readClaimOptions(call, 5 + ids.length);
  const delivery = new Delivery(group, argv.text(3), deliveredMs);
  delivery.introduce(call);
  if (compareIds(lastId, group.lastId) > 0) delivery.lastId = lastId;
  // An id may be named twice, and is then claimed from what the first claim left.
  const claimedCounts = new Map<string, Int64>();
  const start = reply.length;
  let count = 0;
  call.expectWork(2 * ids.length);
  for (const id of ids) {
    const entry = stream.entries.find(id);
    const pending = group.pending.get(id);
    if (!entry && pending) delivery.drop(id);
    if (!entry || !(pending || isForced)) continue;
    const name = `${id.ms}-${id.seq}`;
    const isDue = claimedCounts.has(name)
      ? isIdleFor(call, deliveredMs, minIdleMs)
      : !pending || mayClaim(call, pending, minIdleMs);
    if (!isDue) continue;
    const before = claimedCounts.get(name) ?? (pending ? deliveryCountOf(pending) : 1);
    const after = deliveryCount >= 0 ? deliveryCount : countAfterClaim(before, justIds);
    claimedCounts.set(name, after);
    claim(call, delivery, entry, after, justIds);
    count++;
  }
  reply.arrayFrom(start, count);
  if (!delivery.changesNothingIn(group)) delivery.commit(call);
}

function countAfterClaim(before: Int64, justIds: boolean): Int64 {
  return justIds ? before : incremented(before);
}

function readAutoclaimOptions(argv: Argv): { maxCount: number; justIds: boolean } {
  const badCount = 'ERR COUNT must be > 0';
  let maxCount: Int64 = DEFAULT_AUTOCLAIM_COUNT;
  let justIds = false;
  for (let i = 6; i < argv.count; i++) {
    if (argv.is(i, 'count') && i + 1 < argv.count) maxCount = int64At(argv, ++i, badCount);
    else if (argv.is(i, 'justid')) justIds = true;
    else throw new CommandError(SYNTAX_ERROR);
    if (maxCount < 1 || maxCount > MAX_AUTOCLAIM_COUNT) throw new CommandError(badCount);
  }
  return { maxCount: Number(maxCount), justIds };
}

function xautoclaim(call: Call): void {
  const { argv, reply } = call;
  const key = call.forRead(1);
  const minIdleMs = int64At(argv, 4, 'ERR Invalid min-idle-time argument for XAUTOCLAIM');
  const low = rangeBoundAt(argv, 5, 'start');
  const { maxCount, justIds } = readAutoclaimOptions(argv);
  const { stream, group } = streamAndGroup(call, key);
  const delivery = new Delivery(group, argv.text(3), call.nowMs);
  delivery.introduce(call);
  const deletedIds: StreamId[] = [];
  reply.array(3);
  const start = reply.length;
  let count = 0;
  let row = group.pending.seek(low);
  for (let left = ATTEMPTS_PER_CLAIM * maxCount; row && left > 0 && count + deletedIds.length < maxCount; left--) {
    const { id } = row;
    const entry = stream.entries.find(id);
    call.expectWork(2);
    if (!entry) {
      deletedIds.push(id);
      delivery.drop(id);
    } else if (mayClaim(call, row, minIdleMs)) {
      claim(call, delivery, entry, countAfterClaim(deliveryCountOf(row), justIds), justIds);
      count++;
    }
    row = row.next();
  }
  const end = reply.length;
  replyId(reply, row?.id ?? MIN_ID);
  reply.array(count);
  reply.moveBack(end, start);
  reply.array(deletedIds.length);
  for (const id of deletedIds) replyId(reply, id);
  if (!delivery.changesNothingIn(group)) delivery.commit(call);
}

const claiming = { ...marksKey, arity: -6, growsSlowly: true, tips: ['nondeterministic_output'] } as const;

export const streamClaimCommands = family('stream', [
  {
    ...claiming,
    name: 'xclaim',
    summary: 'Gives the named pending entries to a consumer, if they have been idle for long enough.',
    run: xclaim,
  },
  {
    ...claiming,
    name: 'xautoclaim',
    keys: [keyAt(1, 'RW', 'delete')],
    summary: 'Walks a pending list, and gives a consumer the entries that have been idle for long enough.',
    run: xautoclaim,
  },
]);

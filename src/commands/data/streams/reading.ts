/*
 * `XREAD` and `XREADGROUP`. A group's read writes its whole reply first, and changes the group only afterwards, through
 * a `Delivery` for each stream. So a read that fails half way has changed nothing.
 */

import type { Ref } from '../../../keyspace/arena.js';
import { STREAM } from '../../../keyspace/record.js';
import { type ConsumerGroup, deliveredMsOf, deliveryCountOf } from '../../../keyspace/streams/consumer-group.js';
import type { EntryCursor } from '../../../keyspace/streams/entry-cursor.js';
import { ReadCounter } from '../../../keyspace/streams/read-counter.js';
import { incremented, Stream } from '../../../keyspace/streams/stream.js';
import { CommandError } from '../../../protocol/errors.js';
import { compareIds, idAfter, idBefore, MAX_ID, MIN_ID, type StreamId } from '../../../protocol/stream-id.js';
import type { Wait } from '../../blocking.js';
import type { Call } from '../../call.js';
import { family, keysBeforeIds } from '../../definition.js';
import { HeldValues } from '../held-values.js';
import { Delivery } from './delivery.js';
import { idAt } from './id-arguments.js';
import { noKeyOrGroup, replyEntry, replyId, streamOf } from './lookups-and-replies.js';
import { firstStreamKey, type ReadRequest, readRequest } from './read-request.js';

/** A reader that was blocked gets no more than this, unless it gave a count. */
const WOKEN_COUNT = 1000;

/** A `Delivery` with its writer, and its places in the lists of its command. */
const DELIVERY_HEAP_BYTES = 800;

/** Finding the longest idle takes a look at each page of a pending list, and at every row of those that are new. */
const PENDING_PER_STEP_LOG = 4;

/** What `>` stands for. */
const NEW_ENTRIES = MAX_ID;

/** A waiting `CLAIM` looks at the pending lists at least once in its idle time, and without cause no more often than this. */
const MIN_CLAIM_POLL_MS = 100;

const meaninglessInGroup = (id: string): string =>
  `ERR The ${id} ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by ` +
  `specifying a proper ID, or use the > ID to get new messages. The ${id} ID would just return an empty result set.`;
const NEW_ENTRIES_WITHOUT_GROUP =
  'ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.';

/** Checks each key, and gives the id after which it is to be read. */
function readIds(call: Call, { firstKey, keyCount, groupIndex }: ReadRequest): StreamId[] {
  const { argv } = call;
  const ids: StreamId[] = [];
  call.expectWork(keyCount);
  for (let key = firstKey; key < firstKey + keyCount; key++) {
    const stream = streamOf(call, call.forRead(key));
    if (groupIndex > 0 && !stream?.groups.get(argv.text(groupIndex)))
      throw noKeyOrGroup(argv, key, groupIndex, ' in XREADGROUP with GROUP option');
    const isEnd = argv.is(key + keyCount, '$');
    if (isEnd || argv.is(key + keyCount, '+')) {
      if (groupIndex > 0) throw new CommandError(meaninglessInGroup(argv.text(key + keyCount)));
      ids.push((isEnd && stream?.lastId) || MIN_ID);
    } else if (argv.is(key + keyCount, '>')) {
      if (groupIndex === 0) throw new CommandError(NEW_ENTRIES_WITHOUT_GROUP);
      ids.push(NEW_ENTRIES);
    } else ids.push(idAt(argv, key + keyCount));
  }
  return ids;
}

/** Redis counts this second look at a key as a hit or a miss too. A key of a woken reader may have become anything. */
function streamAt(call: Call, index: number): Stream | undefined {
  const { large } = call.resumed ? call.peek(index) : call.forRead(index);
  return large instanceof Stream ? large : undefined;
}

function maxCountOf({ resumed }: Call, { count }: ReadRequest): number {
  return count || (resumed ? WOKEN_COUNT : Infinity);
}

function replyKey({ reply, argv }: Call, index: number): void {
  if (reply.protocol === 2) reply.array(2);
  reply.bulk(argv.buffer, argv.start(index), argv.end(index));
}

/** Replies with the entry that the cursor has reached, and those after it. */
function replyFrom(call: Call, cursor: EntryCursor, maxCount: number): void {
  const start = call.reply.length;
  let count = 0;
  do replyEntry(call, cursor);
  while (++count < maxCount && cursor.next());
  call.reply.arrayFrom(start, count);
}

function wrapStreams({ reply }: Call, start: number, streamCount: number): void {
  if (reply.protocol === 2) reply.arrayFrom(start, streamCount);
  else reply.mapFrom(start, streamCount);
}

function blockOrNil(call: Call, request: ReadRequest, wait: Pick<Wait, 'pinnedIds' | 'groupName' | 'claimInMs'>): void {
  const { firstKey, keyCount, timeoutMs } = request;
  if (timeoutMs === undefined || !call.block({ firstKey, keyCount, type: STREAM, timeoutMs, ...wait }))
    call.reply.nilArray();
}

function xread(call: Call): void {
  const request = readRequest(call.argv, false);
  const ids = call.resumed?.pinnedIds ?? readIds(call, request);
  const start = call.reply.length;
  let streamCount = 0;
  for (let i = 0; i < ids.length; i++) {
    const stream = streamAt(call, request.firstKey + i);
    // `+` is the last entry as of this run, so a reader that waited for a first entry gets only the newest.
    const wantsLast = call.argv.is(request.firstKey + request.keyCount + i, '+');
    const cursor = stream?.firstAfter(wantsLast ? (idBefore(stream.entries.topId) ?? MIN_ID) : ids[i]!);
    if (!cursor) continue;
    replyKey(call, request.firstKey + i);
    replyFrom(call, cursor, maxCountOf(call, request));
    streamCount++;
  }
  if (streamCount > 0) wrapStreams(call, start, streamCount);
  else blockOrNil(call, request, { pinnedIds: ids });
}

/** Replies with what is pending for a consumer after an id. An entry that was deleted has no fields. */
function redeliver(call: Call, stream: Stream, delivery: Delivery, after: StreamId, maxCount: number): void {
  const { reply } = call;
  const group = stream.groups.get(delivery.groupName)!;
  const start = reply.length;
  let count = 0;
  let row = group.consumers.get(delivery.consumerName)?.pendingIds.seek(idAfter(after)!);
  for (; row && count < maxCount; row = row.next(), count++) {
    const { id } = row;
    const entry = stream.entries.find(id);
    call.expectWork(1);
    if (entry) {
      replyEntry(call, entry);
      delivery.assign(id, incremented(deliveryCountOf(group.pending.get(id)!)));
    } else {
      reply.array(2);
      replyId(reply, id);
      reply.nilArray();
    }
  }
  reply.arrayFrom(start, count);
}

function groupToRead({ argv }: Call, { groupIndex }: ReadRequest, stream: Stream): ConsumerGroup {
  const group = stream.groups.get(argv.text(groupIndex));
  if (!group) throw new CommandError('NOGROUP the consumer group this client was blocked on no longer exists');
  return group;
}

/** Replies with the pending entries that have been idle for long enough, and returns how many. Deleted ones stay pending. */
function claimIdle(call: Call, stream: Stream, delivery: Delivery, minIdleMs: number, maxCount: number): number {
  const { reply, nowMs } = call;
  const group = stream.groups.get(delivery.groupName)!;
  let count = 0;
  call.expectWork(group.pending.size >> PENDING_PER_STEP_LOG);
  // An earlier leader's clock may have been ahead, and then the entry has not been idle at all.
  for (const row of minIdleMs > nowMs ? [] : group.longestIdle(minIdleMs === 0 ? Infinity : nowMs - minIdleMs)) {
    const entry = stream.entries.find(row.id);
    call.expectWork(2);
    if (!entry) continue;
    replyEntry(call, entry, 2);
    reply.integer(Math.max(0, nowMs - deliveredMsOf(row)));
    reply.integer(deliveryCountOf(row));
    delivery.assign(entry, incremented(deliveryCountOf(row)));
    if (++count === maxCount) break;
  }
  return count;
}

/** How long it is until the group may have something to claim, given that it has nothing now. */
function claimableInMs(call: Call, stream: Stream, group: ConsumerGroup, minIdleMs: number): number {
  for (const row of group.longestIdle(call.nowMs)) {
    call.expectWork(2);
    if (stream.entries.find(row.id)) return Math.max(1, deliveredMsOf(row) + minIdleMs - call.nowMs);
  }
  return Math.max(minIdleMs, MIN_CLAIM_POLL_MS);
}

/** Replies with the entries that the group has not had yet, and returns how many. */
function deliverNew(call: Call, request: ReadRequest, stream: Stream, delivery: Delivery, maxCount: number): number {
  const cursor = maxCount > 0 ? stream.firstAfter(delivery.lastId) : undefined;
  if (!cursor) return 0;
  const counter = new ReadCounter(stream);
  // With `CLAIM` each entry tells its idle time and its earlier deliveries.
  const zeros = request.minIdleMs === undefined ? 0 : 2;
  let count = 0;
  do {
    replyEntry(call, cursor, zeros);
    for (let i = 0; i < zeros; i++) call.reply.integer(0);
    delivery.entriesRead = counter.afterReading(delivery, cursor);
    delivery.lastId = cursor.id;
    if (!request.skipsPending) delivery.assign(cursor, 1);
  } while (++count < maxCount && cursor.next());
  return count;
}

/** Replies for one key and returns true, if there is anything to say. It changes nothing but `delivery`. */
function deliver(
  call: Call,
  request: ReadRequest,
  key: number,
  stream: Stream,
  after: StreamId,
  delivery: Delivery,
): boolean {
  const { reply } = call;
  const { minIdleMs } = request;
  const maxCount = maxCountOf(call, request);
  const keyStart = reply.length;
  replyKey(call, key);
  if (compareIds(after, NEW_ENTRIES) !== 0) {
    delivery.see(call);
    redeliver(call, stream, delivery, after, maxCount);
    return true;
  }
  const start = reply.length;
  let count = minIdleMs === undefined ? 0 : claimIdle(call, stream, delivery, minIdleMs, maxCount);
  count += deliverNew(call, request, stream, delivery, maxCount - count);
  if (count === 0) {
    reply.truncate(keyStart);
    delivery.introduce(call);
    return false;
  }
  reply.arrayFrom(start, count);
  delivery.see(call, delivery.changes.length > 0);
  return true;
}

/** The stream as it will be after a delivery, for a request that names a key twice. */
function afterDelivery(stream: Stream, delivery: Delivery): Stream {
  const copy = stream.copy();
  copy.groups.edit(delivery.groupName, (group) => delivery.applyTo(group));
  return copy;
}

function xreadgroup(call: Call): void {
  const request = readRequest(call.argv, true);
  const ids = call.resumed?.pinnedIds ?? readIds(call, request);
  const start = call.reply.length;
  const deliveries: { key: number; delivery: Delivery }[] = [];
  // A stream is kept only once its key has been named twice, so that the others can be frozen again.
  const latest = new Map<Ref, [Stream | undefined, Delivery]>();
  const held = new HeldValues(call.store);
  const { minIdleMs, timeoutMs, groupIndex } = request;
  let streamCount = 0;
  let claimInMs = Infinity;
  for (let i = 0; i < ids.length; i++) {
    const key = request.firstKey + i;
    const stored = streamAt(call, key);
    if (!stored) throw new CommandError('UNBLOCKED the stream key no longer exists');
    const { ref } = call.keyRef;
    const earlier = latest.get(ref);
    const stream = earlier ? afterDelivery(earlier[0] ?? stored, earlier[1]) : stored;
    const group = groupToRead(call, request, stream);
    const delivery = new Delivery(group, call.argv.text(groupIndex + 1), call.nowMs);
    if (deliver(call, request, key, stream, ids[i]!, delivery)) streamCount++;
    else if (minIdleMs !== undefined && timeoutMs !== undefined)
      claimInMs = Math.min(claimInMs, claimableInMs(call, stream, group, minIdleMs));
    if (delivery.changesNothingIn(group)) continue;
    deliveries.push({ key, delivery });
    latest.set(ref, [earlier && stream, delivery]);
    held.add(delivery.changes.buffer.length, DELIVERY_HEAP_BYTES);
    if (earlier && !earlier[0]) held.addCollection(call.keyRef, 0);
  }
  if (streamCount > 0) wrapStreams(call, start, streamCount);
  else blockOrNil(call, request, { pinnedIds: ids, groupName: call.argv.text(groupIndex), claimInMs });
  for (const { key, delivery } of deliveries) {
    call.peek(key);
    delivery.commit(call);
  }
}

export const streamReadCommands = family('stream', [
  {
    name: 'xread',
    traits: ['reads-from-end'],
    arity: -4,
    flags: ['readonly', 'blocking'],
    keys: [keysBeforeIds('streams', 1, firstStreamKey, 'RO', 'access')],
    summary: 'Returns the entries after given ids in several streams, and waits for one if asked.',
    run: xread,
  },
  {
    name: 'xreadgroup',
    growsSlowly: true,
    arity: -7,
    flags: ['write', 'blocking'],
    keys: [keysBeforeIds('streams', 4, firstStreamKey, 'RO', 'access')],
    summary: "Delivers a group's new entries to a consumer, waiting if asked, or its pending ones again.",
    run: xreadgroup,
  },
]);

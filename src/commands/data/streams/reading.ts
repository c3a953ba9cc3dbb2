/*
 * `XREAD` and `XREADGROUP`. A group's read writes its whole reply first, and changes the group only afterwards, through
 * a `Delivery` for each stream. So a read that fails half way has changed nothing.
 */

import type { Ref } from '../../../keyspace/arena.js';
import { STREAM } from '../../../keyspace/record.js';
import { type ConsumerGroup, deliveryCountOf } from '../../../keyspace/streams/consumer-group.js';
import type { EntryCursor } from '../../../keyspace/streams/entry-cursor.js';
import { ReadCounter } from '../../../keyspace/streams/read-counter.js';
import { incremented, Stream } from '../../../keyspace/streams/stream.js';
import { CommandError } from '../../../protocol/errors.js';
import { compareIds, idAfter, MAX_ID, MIN_ID, type StreamId } from '../../../protocol/stream-id.js';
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

/** What `>` stands for. */
const NEW_ENTRIES = MAX_ID;

const LAST_ID_IN_GROUP =
  'ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by ' +
  'specifying a proper ID, or use the > ID to get new messages. The $ ID would just return an empty result set.';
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
    if (argv.is(key + keyCount, '$')) {
      if (groupIndex > 0) throw new CommandError(LAST_ID_IN_GROUP);
      ids.push(stream?.lastId ?? MIN_ID);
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
function replyFrom(call: Call, cursor: EntryCursor, maxCount: number, onEntry?: () => void): void {
  const start = call.reply.length;
  let count = 0;
  do {
    replyEntry(call, cursor);
    onEntry?.();
  } while (++count < maxCount && cursor.next());
  call.reply.arrayFrom(start, count);
}

function wrapStreams({ reply }: Call, start: number, streamCount: number): void {
  if (reply.protocol === 2) reply.arrayFrom(start, streamCount);
  else reply.mapFrom(start, streamCount);
}

function blockOrNil(call: Call, request: ReadRequest, wait: Pick<Wait, 'pinnedIds' | 'groupName'>): void {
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
    const cursor = streamAt(call, request.firstKey + i)?.firstAfter(ids[i]!);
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

/** Replies for one key if there is anything to say, and changes nothing yet. */
function deliver(call: Call, request: ReadRequest, key: number, stream: Stream, after: StreamId): Delivery | undefined {
  const group = groupToRead(call, request, stream);
  const wantsNew = compareIds(after, NEW_ENTRIES) === 0;
  const cursor = wantsNew ? stream.firstAfter(group.lastId) : undefined;
  if (wantsNew && !cursor) return undefined;
  const delivery = new Delivery(group, call.argv.text(request.groupIndex + 1), call.nowMs);
  delivery.seenMs = call.nowMs;
  replyKey(call, key);
  if (!cursor) {
    redeliver(call, stream, delivery, after, maxCountOf(call, request));
    return delivery;
  }
  const counter = new ReadCounter(stream);
  replyFrom(call, cursor, maxCountOf(call, request), () => {
    delivery.lastId = cursor.id;
    delivery.entriesRead = counter.afterReading(delivery.entriesRead, cursor);
    if (!request.skipsPending) delivery.assign(cursor, 1);
  });
  return delivery;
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
  for (let i = 0; i < ids.length; i++) {
    const key = request.firstKey + i;
    const stored = streamAt(call, key);
    if (!stored) throw new CommandError('UNBLOCKED the stream key no longer exists');
    const { ref } = call.keyRef;
    const earlier = latest.get(ref);
    const stream = earlier ? afterDelivery(earlier[0] ?? stored, earlier[1]) : stored;
    const delivery = deliver(call, request, key, stream, ids[i]!);
    if (!delivery) continue;
    deliveries.push({ key, delivery });
    latest.set(ref, [earlier && stream, delivery]);
    held.add(delivery.changes.buffer.length, DELIVERY_HEAP_BYTES);
    if (earlier && !earlier[0]) held.addCollection(call.keyRef, 0);
  }
  if (deliveries.length === 0) {
    blockOrNil(call, request, { pinnedIds: ids, groupName: call.argv.text(request.groupIndex) });
    return;
  }
  wrapStreams(call, start, deliveries.length);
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

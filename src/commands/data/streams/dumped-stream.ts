import { type ConsumerGroup, deliveredMsOf, deliveryCountOf } from '../../../keyspace/streams/consumer-group.js';
import { type EntryPage, PageEntry } from '../../../keyspace/streams/entry-page.js';
import { Producers } from '../../../keyspace/streams/producers.js';
import type { Stream } from '../../../keyspace/streams/stream.js';
import { MAX_MESSAGE_BYTES } from '../../../protocol/limits.js';
import { addUint64, MIN_ID, type StreamId } from '../../../protocol/stream-id.js';
import { TYPE, VERSION } from '../../../rdb/format.js';
import { ListpackWriter } from '../../../rdb/listpack-writer.js';
import { PayloadWriter } from '../../../rdb/payload.js';
import { type NodeEntry, packNode, rawId } from '../../../rdb/stream-node.js';
import type { Call } from '../../call.js';

/** What Redis gives a stream whose payload says nothing of producers, unless it is told otherwise. */
const STOCK_DURATION_SECONDS = 100;
const STOCK_MAX_RECEIPTS = 100;

function liveEntries(call: Call, page: EntryPage): NodeEntry[] {
  const entries: NodeEntry[] = [];
  for (let entry = new PageEntry(), at = page.head; at < page.end; at = entry.end) {
    if (entry.read(page, at).isDeleted) continue;
    const strings: Buffer[] = [];
    entry.visitStrings({ bulk: (bytes, start, end) => strings.push(bytes.subarray(start, end)) });
    call.expectWork(strings.length);
    entries.push({ id: entry.id, strings });
  }
  return entries;
}

function writeId(out: PayloadWriter, { ms, seq }: StreamId): void {
  out.uint64(ms);
  out.uint64(seq);
}

function writeGroup(out: PayloadWriter, type: number, group: ConsumerGroup): void {
  const { name, lastId, entriesRead, pending, consumers } = group;
  out.string(Buffer.from(name, 'latin1'));
  writeId(out, lastId);
  out.uint64(addUint64(0, entriesRead));
  out.length(pending.size);
  for (let row = pending.seek(MIN_ID); row; row = row.next()) {
    out.raw(rawId(row.id));
    out.time(deliveredMsOf(row));
    out.uint64(deliveryCountOf(row));
  }
  out.length(consumers.size);
  for (const consumer of consumers.values()) {
    out.string(Buffer.from(consumer.name, 'latin1'));
    out.time(consumer.seenMs);
    if (type >= TYPE.streamWithActiveTimes) out.time(consumer.activeMs);
    out.length(consumer.pendingIds.size);
    for (let row = consumer.pendingIds.seek(MIN_ID); row; row = row.next()) out.raw(rawId(row.id));
  }
  if (type < TYPE.streamWithReleasedEntries) return;
  out.length(group.releasedCount);
  for (const row of group.released()) out.raw(rawId(row.id));
}

function writeProducers(call: Call, out: PayloadWriter, producers: Producers): void {
  call.expectWork(producers.byName.size + producers.receiptCount);
  for (const value of [producers.durationSeconds, producers.maxReceipts, producers.byName.size]) out.length(value);
  for (const producer of producers.byName.values()) {
    out.string(Buffer.from(producer.name, 'latin1'));
    out.length(producer.count);
    for (let i = 0; i < producer.count; i++) {
      const { messageId, id } = producer.receiptAt(i);
      out.string(messageId);
      writeId(out, id);
    }
  }
  out.uint64(producers.addedCount);
  out.uint64(producers.duplicateCount);
}

/** Whether they say anything that a stream without them would not, here or in a Redis with its stock options. */
function tellAnything({ settings }: Call, producers: Producers): boolean {
  const { durationSeconds, maxReceipts, receiptCount, addedCount, duplicateCount } = producers;
  if (receiptCount > 0 || addedCount > 0 || duplicateCount > 0) return true;
  if (durationSeconds !== STOCK_DURATION_SECONDS || maxReceipts !== STOCK_MAX_RECEIPTS) return true;
  return durationSeconds !== settings.streamIdmpDuration || maxReceipts !== settings.streamIdmpMaxsize;
}

/** The oldest type that holds a stream. Consumers' active times alone are not worth one that Redis 7.0 cannot read. */
export function oldestTypeOf(call: Call, { groups, producers }: Stream): number {
  for (const { releasedCount } of groups.values()) if (releasedCount > 0) return TYPE.streamWithReleasedEntries;
  return producers && tellAnything(call, producers) ? TYPE.streamWithProducers : TYPE.streamWithCounters;
}

/** With a node for each page. */
export function dumpStream(call: Call, stream: Stream): PayloadWriter {
  const { entries, groups, lastId, maxDeletedId, entriesAdded } = stream;
  const { streamIdmpDuration, streamIdmpMaxsize } = call.settings;
  const type = oldestTypeOf(call, stream);
  const out = new PayloadWriter(type, MAX_MESSAGE_BYTES);
  const listpacks = new ListpackWriter();
  out.length(entries.pages.size);
  for (const page of entries.pages.values()) {
    const node = liveEntries(call, page);
    out.string(rawId(node[0]!.id));
    out.string(packNode(listpacks, node));
  }
  out.length(entries.length);
  for (const id of [lastId, entries.firstId, maxDeletedId]) writeId(out, id);
  out.uint64(entriesAdded);
  out.length(groups.size);
  for (const group of groups.values()) {
    call.expectWork(1 + group.consumers.size + 2 * group.pending.size);
    writeGroup(out, type, group);
  }
  if (type >= TYPE.streamWithProducers) {
    writeProducers(call, out, stream.producers ?? new Producers(streamIdmpDuration, streamIdmpMaxsize));
    out.needVersion(VERSION.redis86);
  }
  if (type >= TYPE.streamWithReleasedEntries || listpacks.needsRedis88) out.needVersion(VERSION.redis88);
  return out;
}

import { type ConsumerGroup, deliveredMsOf, deliveryCountOf } from '../../../keyspace/streams/consumer-group.js';
import { type EntryPage, PageEntry } from '../../../keyspace/streams/entry-page.js';
import type { Stream } from '../../../keyspace/streams/stream.js';
import { MAX_MESSAGE_BYTES } from '../../../protocol/limits.js';
import { addUint64, MIN_ID, type StreamId } from '../../../protocol/stream-id.js';
import { TYPE } from '../../../rdb/format.js';
import { ListpackWriter } from '../../../rdb/listpack-writer.js';
import { PayloadWriter } from '../../../rdb/payload.js';
import { type NodeEntry, packNode, rawId } from '../../../rdb/stream-node.js';
import type { Call } from '../../call.js';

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

function writeGroup(out: PayloadWriter, { name, lastId, entriesRead, pending, consumers }: ConsumerGroup): void {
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
    out.length(consumer.pendingIds.size);
    for (let row = consumer.pendingIds.seek(MIN_ID); row; row = row.next()) out.raw(rawId(row.id));
  }
}

/** In Redis 7.0's form, with a node for each page. */
export function dumpStream(call: Call, { entries, groups, lastId, maxDeletedId, entriesAdded }: Stream): PayloadWriter {
  const out = new PayloadWriter(TYPE.streamWithCounters, MAX_MESSAGE_BYTES);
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
    writeGroup(out, group);
  }
  return out;
}

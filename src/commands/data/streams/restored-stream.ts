import { ConsumerGroup } from '../../../keyspace/streams/consumer-group.js';
import type { PageLimits } from '../../../keyspace/streams/entry-log.js';
import { IdTable } from '../../../keyspace/streams/id-table.js';
import { ReadCounter } from '../../../keyspace/streams/read-counter.js';
import { Stream } from '../../../keyspace/streams/stream.js';
import { Argv } from '../../../protocol/argv.js';
import { ByteWriter } from '../../../protocol/byte-writer.js';
import type { Int64 } from '../../../protocol/int64.js';
import type { StreamId } from '../../../protocol/stream-id.js';
import type { NodeEntry } from '../../../rdb/stream-node.js';
import type { StreamSink } from '../../../rdb/stream-reader.js';
import type { Call } from '../../call.js';

// Each of the payload's nodes becomes a page, as it would stay a node in Redis.
const NEW_PAGE: PageLimits = { streamNodeMaxEntries: 1, streamNodeMaxBytes: 0 };
const SAME_PAGE: PageLimits = { streamNodeMaxEntries: 0, streamNodeMaxBytes: 0 };

/** Builds a stream from a payload. */
export class RestoredStream implements StreamSink {
  readonly stream = new Stream();
  readonly #strings = new ByteWriter();
  readonly #argv = new Argv();
  #groupName = '';
  #consumerName = '';
  /** The time and the count of the group's pending entries that have no consumer yet. */
  readonly #unowned = new IdTable(2);

  constructor(private readonly work: Pick<Call, 'expectWork' | 'expectBytes'>) {}

  entry({ id, strings }: NodeEntry, beginsNode: boolean): void {
    const out = this.#strings;
    const argv = this.#argv;
    argv.count = 0;
    for (const bytes of strings) {
      argv.add(out.length, out.length + bytes.length);
      out.bytes(bytes);
    }
    argv.locate(out.buffer, out.start, out.end);
    this.work.expectWork(1 + strings.length);
    this.work.expectBytes(out.length);
    this.stream.entries.append(id, argv, 0, beginsNode ? NEW_PAGE : SAME_PAGE);
    out.truncate(0);
  }

  counters(lastId: StreamId, maxDeletedId: StreamId, entriesAdded: Int64): void {
    Object.assign(this.stream, { lastId, maxDeletedId, entriesAdded });
  }

  group(nameBytes: Buffer, lastId: StreamId, entriesRead: Int64 | undefined): boolean {
    const { stream } = this;
    const name = nameBytes.toString('latin1');
    this.work.expectWork(1);
    if (stream.groups.get(name)) return false;
    stream.groups.adopt(name, new ConsumerGroup(name, lastId, entriesRead ?? new ReadCounter(stream).estimate(lastId)));
    this.#groupName = name;
    return true;
  }

  pending(id: StreamId, deliveredMs: number, deliveryCount: Int64): boolean {
    const { size } = this.#unowned;
    this.work.expectWork(1);
    this.#unowned.set(id, [deliveredMs, deliveryCount]);
    return this.#unowned.size > size;
  }

  consumer(name: Buffer, seenMs: number): boolean {
    this.work.expectWork(1);
    this.#consumerName = name.toString('latin1');
    return this.stream.groups.edit(this.#groupName, (group) => group.see(this.#consumerName, seenMs));
  }

  consumerPending(id: StreamId): boolean {
    const row = this.#unowned.get(id);
    if (!row) return false;
    this.work.expectWork(2);
    this.stream.groups.edit(this.#groupName, (group) =>
      group.assign(id, this.#consumerName, Number(row.value(0)), row.value(1)),
    );
    this.#unowned.delete(id);
    return true;
  }
}

import { ConsumerGroup } from '../../../keyspace/streams/consumer-group.js';
import type { PageLimits } from '../../../keyspace/streams/entry-log.js';
import { IdTable } from '../../../keyspace/streams/id-table.js';
import { MAX_PRODUCER_TEXT_BYTES } from '../../../keyspace/streams/producer.js';
import { MAX_DURATION_SECONDS, MAX_RECEIPTS_PER_PRODUCER, Producers } from '../../../keyspace/streams/producers.js';
import { ReadCounter } from '../../../keyspace/streams/read-counter.js';
import { Stream } from '../../../keyspace/streams/stream.js';
import { Argv } from '../../../protocol/argv.js';
import { ByteWriter } from '../../../protocol/byte-writer.js';
import type { Int64 } from '../../../protocol/int64.js';
import type { StreamId } from '../../../protocol/stream-id.js';
import { RdbError } from '../../../rdb/errors.js';
import type { NodeEntry } from '../../../rdb/stream-node.js';
import type { StreamSink } from '../../../rdb/stream-reader.js';
import type { Call } from '../../call.js';

// Each of the payload's nodes becomes a page, as it would stay a node in Redis.
const NEW_PAGE: PageLimits = { streamNodeMaxEntries: 1, streamNodeMaxBytes: 0 };
const SAME_PAGE: PageLimits = { streamNodeMaxEntries: 0, streamNodeMaxBytes: 0 };

/** For the search of a producer's receipts. */
const RECEIPTS_PER_STEP_LOG = 10;

/** Builds a stream from a payload. */
export class RestoredStream implements StreamSink {
  readonly stream = new Stream();
  readonly #strings = new ByteWriter();
  readonly #argv = new Argv();
  #groupName = '';
  #consumerName = '';
  /** The time and the count of the group's pending entries that have no consumer yet. */
  readonly #unowned = new IdTable(2);

  /** Without `keepsActiveTimes` a consumer counts as active when it was seen, which is all that feature level 1 can hold. */
  constructor(
    private readonly work: Pick<Call, 'expectWork' | 'expectBytes'>,
    private readonly keepsActiveTimes = true,
  ) {}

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

  consumer(name: Buffer, seenMs: number, activeMs: number): boolean {
    this.work.expectWork(1);
    this.#consumerName = name.toString('latin1');
    return this.stream.groups.edit(this.#groupName, (group) =>
      group.see(this.#consumerName, seenMs, this.keepsActiveTimes ? activeMs : seenMs),
    );
  }

  consumerPending(id: StreamId): boolean {
    return this.#settle(id, (group, deliveredMs, count) => group.assign(id, this.#consumerName, deliveredMs, count));
  }

  released(id: StreamId): boolean {
    return this.#settle(id, (group, _, count) => group.release(id, count));
  }

  producerLimits(durationSeconds: number, maxReceipts: number): void {
    const isInRange = durationSeconds <= MAX_DURATION_SECONDS && maxReceipts <= MAX_RECEIPTS_PER_PRODUCER;
    if (!isInRange || durationSeconds === 0 || maxReceipts === 0)
      throw new RdbError("a stream's limits for its producers are out of range");
    this.stream.producers = new Producers(durationSeconds, maxReceipts);
  }

  receipt(producer: Buffer, messageId: Buffer, id: StreamId): boolean {
    if (Math.max(producer.length, messageId.length) > MAX_PRODUCER_TEXT_BYTES)
      throw new RdbError(`a stream has a producer ID or an idempotent ID of over ${MAX_PRODUCER_TEXT_BYTES} bytes`);
    const producers = this.stream.producers!;
    const name = producer.toString('latin1');
    const known = producers.byName.get(name);
    this.work.expectWork(2 + ((known?.count ?? 0) >> RECEIPTS_PER_STEP_LOG));
    if (known && known.indexOf(messageId) >= 0) return false;
    producers.add(name, { messageId, id });
    return true;
  }

  producerCounters(addedCount: Int64, duplicateCount: Int64): void {
    Object.assign(this.stream.producers!, { addedCount, duplicateCount });
  }

  /** Gives an unowned entry its place in the group. */
  #settle(id: StreamId, place: (group: ConsumerGroup, deliveredMs: number, deliveryCount: Int64) => void): boolean {
    const row = this.#unowned.get(id);
    if (!row) return false;
    this.work.expectWork(2);
    this.stream.groups.edit(this.#groupName, (group) => place(group, Number(row.value(0)), row.value(1)));
    this.#unowned.delete(id);
    return true;
  }
}

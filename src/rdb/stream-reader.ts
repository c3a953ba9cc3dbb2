import { INT64_MAX, type Int64, toInt64 } from '../protocol/int64.js';
import { compareIds, MIN_ID, type StreamId, type Uint64 } from '../protocol/stream-id.js';
import type { ByteReader } from './byte-reader.js';
import { TYPE } from './format.js';
import { type NodeCosts, type NodeEntry, nodeEntries, RAW_ID_BYTES, readRawId } from './stream-node.js';

/** Takes a stream in the order of these methods. One that returns false has been given something twice. */
export interface StreamSink {
  /** Ids rise. */
  entry(entry: NodeEntry, beginsNode: boolean): void;
  counters(lastId: StreamId, maxDeletedId: StreamId, entriesAdded: Int64): void;
  /** `entriesRead` is -1 if Redis did not know it, and undefined from before Redis 7.0. */
  group(name: Buffer, lastId: StreamId, entriesRead: Int64 | undefined): boolean;
  /** For the last group. */
  pending(id: StreamId, deliveredMs: number, deliveryCount: Int64): boolean;
  /** `activeMs` is -1 if it has never got an entry, and `seenMs` from before Redis 7.2. */
  consumer(name: Buffer, seenMs: number, activeMs: number): boolean;
  /** Gives the last consumer an entry. False unless that is pending, and has no consumer yet. */
  consumerPending(id: StreamId): boolean;
  /** Like that, for an entry that was given back to the last group. They come in the order of their release. */
  released(id: StreamId): boolean;
  /** From Redis 8.6 on, as are the next two. It throws RdbError for limits or names that a stream cannot have. */
  producerLimits(durationSeconds: number, maxReceipts: number): void;
  receipt(producer: Buffer, messageId: Buffer, id: StreamId): boolean;
  producerCounters(addedCount: Int64, duplicateCount: Int64): void;
}

/** Each adds to the one before: counters, a consumer's active time, producers, and a group's released entries. */
export const STREAM_TYPES: readonly number[] = [
  TYPE.stream,
  TYPE.streamWithCounters,
  TYPE.streamWithActiveTimes,
  TYPE.streamWithProducers,
  TYPE.streamWithReleasedEntries,
];

/** The strings and lengths of a value. */
interface StreamSource {
  length(): number;
  uint64(): Uint64;
  string(): Buffer;
}

/** As for a name that a command gives. */
const MAX_NAME_BYTES = 64 * 1024 * 1024;

/** Reads one stream, of any of those types. */
export class StreamReader {
  constructor(
    private readonly type: number,
    private readonly input: ByteReader,
    private readonly source: StreamSource,
    private readonly sink: StreamSink,
  ) {}

  read(costs: NodeCosts): void {
    const { source, input } = this;
    const { length, topId } = this.#entries(costs);
    input.expect(source.length() === length, 'has a false count of stream entries');
    const lastId = this.#id();
    const hasCounters = this.type !== TYPE.stream;
    // The id of the first entry, which the entries have told already.
    if (hasCounters) this.#id();
    const maxDeletedId = hasCounters ? this.#id() : MIN_ID;
    const entriesAdded = hasCounters ? this.#counter() : length;
    input.expect(compareIds(lastId, topId) >= 0, "has an entry after its stream's last id");
    input.expect(entriesAdded >= length, 'has more stream entries than were ever added');
    this.sink.counters(lastId, maxDeletedId, entriesAdded);
    for (let left = source.length(); left > 0; left--) this.#group(hasCounters);
    if (this.type >= TYPE.streamWithProducers) this.#producers();
  }

  #producers(): void {
    const { source, input, sink } = this;
    sink.producerLimits(source.length(), source.length());
    for (let producersLeft = source.length(); producersLeft > 0; producersLeft--) {
      const name = source.string();
      for (let left = source.length(); left > 0; left--)
        input.expect(sink.receipt(name, source.string(), this.#id()), "has a producer's message id twice");
    }
    sink.producerCounters(this.#counter(), this.#counter());
  }

  #entries(costs: NodeCosts): { length: number; topId: StreamId } {
    const { source } = this;
    let length = 0;
    let topId = MIN_ID;
    for (let left = source.length(); left > 0; left--) {
      const lengthBefore = length;
      for (const entry of nodeEntries(readRawId(source.string()), source.string(), costs)) {
        this.input.expect(compareIds(entry.id, topId) > 0, 'has stream entries out of order');
        topId = entry.id;
        this.sink.entry(entry, length++ === lengthBefore);
      }
    }
    return { length, topId };
  }

  #group(hasCounters: boolean): void {
    const { source, input, sink } = this;
    const name = this.#name();
    const lastId = this.#id();
    const entriesRead = hasCounters ? toInt64(BigInt.asIntN(64, BigInt(source.uint64()))) : undefined;
    input.expect((entriesRead ?? 0) >= -1, 'has a counter out of range');
    input.expect(sink.group(name, lastId, entriesRead), 'has a consumer group twice');
    let unowned = source.length();
    for (let left = unowned; left > 0; left--) {
      input.expect(sink.pending(this.#rawId(), this.#time(), this.#counter()), 'has a pending entry twice');
    }
    for (let left = source.length(); left > 0; left--) unowned -= this.#consumer();
    for (let left = this.type >= TYPE.streamWithReleasedEntries ? source.length() : 0; left > 0; left--, unowned--)
      input.expect(sink.released(this.#rawId()), "releases an entry that is not pending or is a consumer's");
    input.expect(unowned === 0, 'has a pending entry without a consumer');
  }

  /** Returns how many entries are pending for it. */
  #consumer(): number {
    const { input, sink } = this;
    const name = this.#name();
    const seenMs = this.#time();
    const activeMs = this.type >= TYPE.streamWithActiveTimes ? this.#activeTime(seenMs) : seenMs;
    input.expect(sink.consumer(name, seenMs, activeMs), 'has a consumer twice');
    const count = this.source.length();
    for (let left = count; left > 0; left--) {
      input.expect(
        sink.consumerPending(this.#rawId()),
        "gives a consumer an entry that is not pending or is another's",
      );
    }
    return count;
  }

  #name(): Buffer {
    const name = this.source.string();
    this.input.expect(name.length <= MAX_NAME_BYTES, 'has too long a name of a group or a consumer');
    return name;
  }

  #id(): StreamId {
    return { ms: this.source.uint64(), seq: this.source.uint64() };
  }

  #rawId(): StreamId {
    return readRawId(this.input.take(RAW_ID_BYTES));
  }

  #counter(): Int64 {
    const counter = this.source.uint64();
    this.input.expect(counter <= INT64_MAX, 'has a counter out of range');
    return counter;
  }

  /** The first release took these bytes unread, so its logs may hold any. */
  #activeTime(seenMs: number): number {
    const timeMs = Number(this.input.signed(8));
    return timeMs >= -1 && Number.isSafeInteger(timeMs) ? timeMs : seenMs;
  }

  #time(): number {
    const timeMs = Number(this.input.signed(8));
    this.input.expect(timeMs >= 0 && Number.isSafeInteger(timeMs), 'has a time out of range');
    return timeMs;
  }
}

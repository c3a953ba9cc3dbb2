import type { Hash } from 'node:crypto';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { copyBytes, NO_BYTES } from '../../protocol/bytes.js';
import { INT64_MAX, type Int64, toInt64 } from '../../protocol/int64.js';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import { addUint64, compareIds, MAX_ID, MIN_ID, type StreamId } from '../../protocol/stream-id.js';
import { type Footprint, PART_HEADER_BYTES } from '../large-value.js';
import { type Consumer, ConsumerGroup, deliveredMsOf, deliveryCountOf } from './consumer-group.js';
import type { EntryLog } from './entry-log.js';
import { EntryPage } from './entry-page.js';
import type { Row } from './id-table.js';
import { MAX_PRODUCER_TEXT_BYTES, readReceipt } from './producer.js';
import { MAX_DURATION_SECONDS, MAX_RECEIPTS_PER_PRODUCER, Producers } from './producers.js';
import type { SharedMap } from './shared-map.js';
import { putId, putVarint, VarintReader } from './varint.js';

// A saved stream is a series of records. Each is its kind and some varints, and may end in bytes. One that is too long
// for a part is its length, then parts of its bytes.
const COUNTERS = 0;
const PAGE = 1;
const GROUP = 2;
const CONSUMER = 3;
const PENDING = 4;
const LONG_RECORD_LENGTH = 5;
const LONG_RECORD_BYTES = 6;
// These came with feature level 2. Below it no stream has what they hold, and so the first release can read them all.
const CONSUMER_WITH_ACTIVE_TIME = 7;
const RELEASED = 8;
const PRODUCERS = 9;
const RECEIPTS = 10;

const PART_BYTES = 64 * 1024;
const PENDING_PER_RECORD = 512;
const RECEIPTS_PER_RECORD = 48;

/** Whether the first release could not read this part. The first piece of a long record begins with that record's kind. */
export function isNewerStreamPart(part: Buffer, previousKind: number): boolean {
  return part[previousKind === LONG_RECORD_LENGTH ? 1 : 0]! >= CONSUMER_WITH_ACTIVE_TIME;
}

/** What is saved of a `Stream`. */
interface StreamContents extends Footprint {
  lastId: StreamId;
  maxDeletedId: StreamId;
  entriesAdded: Int64;
  producers: Producers | undefined;
  readonly entries: EntryLog;
  readonly groups: SharedMap<string, ConsumerGroup>;
}

/** Each record is taken from it before anything is yielded, so all streams can share it. */
const records = new ByteWriter();

// Each of these writes the start of one record. A page's bytes, or a name, follow.
function putPage(out: ByteWriter, { base, head }: EntryPage): void {
  out.byte(PAGE);
  putId(out, base);
  putVarint(out, head);
}

function putCounters(out: ByteWriter, { lastId, maxDeletedId, entriesAdded }: StreamContents): void {
  out.byte(COUNTERS);
  putId(out, lastId);
  putId(out, maxDeletedId);
  putVarint(out, entriesAdded);
}

function putGroup(out: ByteWriter, { lastId, entriesRead }: ConsumerGroup): void {
  out.byte(GROUP);
  putId(out, lastId);
  putVarint(out, addUint64(1, entriesRead));
}

function putConsumer(out: ByteWriter, { seenMs, activeMs }: Consumer): void {
  out.byte(activeMs === seenMs ? CONSUMER : CONSUMER_WITH_ACTIVE_TIME);
  putVarint(out, seenMs);
  if (activeMs !== seenMs) putVarint(out, addUint64(activeMs, 1));
}

/** Writes a consumer's pending entries from `first` on, and returns the one with which the next record starts. */
function putPending(out: ByteWriter, group: ConsumerGroup, first: Row): Row | undefined {
  let row: Row | undefined = first;
  out.byte(PENDING);
  for (let i = 0; row && i < PENDING_PER_RECORD; i++, row = row.next()) {
    const { id } = row;
    const pending = group.pending.get(id)!;
    putId(out, id);
    putVarint(out, deliveredMsOf(pending));
    putVarint(out, deliveryCountOf(pending));
  }
  return row;
}

/** The parts of the record that has been begun in `records`. */
function* finish(tail = NO_BYTES): Generator<Buffer> {
  if (records.length + tail.length <= PART_BYTES) {
    records.bytes(tail);
    yield records.take();
    return;
  }
  const head = records.take();
  records.byte(LONG_RECORD_LENGTH);
  putVarint(records, head.length + tail.length);
  yield records.take();
  for (const bytes of [head, tail]) {
    for (let at = 0; at < bytes.length; at += PART_BYTES - 1) {
      records.byte(LONG_RECORD_BYTES);
      yield* finish(bytes.subarray(at, at + PART_BYTES - 1));
    }
  }
}

/** In the order of their release. */
function* releasedParts(group: ConsumerGroup): Generator<Buffer> {
  let count = 0;
  for (const row of group.released()) {
    if (count++ % PENDING_PER_RECORD === 0) records.byte(RELEASED);
    putId(records, row.id);
    putVarint(records, deliveryCountOf(row));
    if (count % PENDING_PER_RECORD === 0 || count === group.releasedCount) yield* finish();
  }
}

function* producerParts({
  durationSeconds,
  maxReceipts,
  addedCount,
  duplicateCount,
  byName,
}: Producers): Generator<Buffer> {
  records.byte(PRODUCERS);
  for (const value of [durationSeconds, maxReceipts, addedCount, duplicateCount]) putVarint(records, value);
  yield* finish();
  for (const producer of byName.values()) {
    for (let from = 0; from < producer.count; from += RECEIPTS_PER_RECORD) {
      records.byte(RECEIPTS);
      putVarint(records, producer.name.length);
      records.text(producer.name);
      yield* finish(producer.bytesOf(from, from + RECEIPTS_PER_RECORD));
    }
  }
}

/** All but the entries. Equal streams give equal bytes. */
function* stateParts(stream: StreamContents): Generator<Buffer> {
  putCounters(records, stream);
  yield* finish();
  for (const group of stream.groups.values()) {
    putGroup(records, group);
    yield* finish(Buffer.from(group.name, 'latin1'));
    for (const consumer of group.consumers.values()) {
      putConsumer(records, consumer);
      yield* finish(Buffer.from(consumer.name, 'latin1'));
      for (let row = consumer.pendingIds.seek(MIN_ID); row; ) {
        row = putPending(records, group, row);
        yield* finish();
      }
    }
    yield* releasedParts(group);
  }
  if (stream.producers) yield* producerParts(stream.producers);
}

/** The entries alone, which come first. */
export function* pageParts(stream: StreamContents): Generator<Buffer> {
  for (const page of stream.entries.pages.values()) {
    putPage(records, page);
    yield* finish(page.bytes.subarray(0, page.end));
  }
}

/**
 * The parts of a short stream, each behind its length. False, with nothing written, for one that may have a long record,
 * or that has producers or released entries. Through the generators, freezing took a fifth of the time of an `XADD` to a
 * stream that was not in use.
 */
export function writeShortImage(stream: StreamContents, out: ByteWriter): boolean {
  if (stream.usedBytes > PART_BYTES || stream.producers) return false;
  let releasedCount = 0;
  stream.groups.forEach((group) => {
    releasedCount += group.releasedCount;
  });
  if (releasedCount > 0) return false;
  let partAt = out.length;
  const nextPart = (): void => {
    if (out.length > partAt) out.buffer.writeUInt32LE(out.length - partAt - PART_HEADER_BYTES, out.start + partAt);
    partAt = out.length;
    out.uint32(0);
  };
  stream.entries.pages.forEach((page) => {
    nextPart();
    putPage(out, page);
    out.bytes(page.bytes, 0, page.end);
  });
  nextPart();
  putCounters(out, stream);
  stream.groups.forEach((group) => {
    nextPart();
    putGroup(out, group);
    out.text(group.name);
    group.consumers.forEach((consumer) => {
      nextPart();
      putConsumer(out, consumer);
      out.text(consumer.name);
      for (let row = consumer.pendingIds.seek(MIN_ID); row; row = putPending(out, group, row)) nextPart();
    });
  });
  nextPart();
  out.end -= PART_HEADER_BYTES;
  return true;
}

/** The stream must not change meanwhile. */
export function* streamParts(stream: StreamContents): Generator<Buffer> {
  yield* pageParts(stream);
  yield* stateParts(stream);
}

export function digestStream(stream: StreamContents, hash: Hash): void {
  const out = new ByteWriter();
  putVarint(out, stream.entries.length);
  for (const cursor = stream.entries.range(MIN_ID, MAX_ID); cursor.next(); ) {
    putId(out, cursor);
    putVarint(out, cursor.stringCount);
    cursor.visitStrings(out);
    if (out.length >= PART_BYTES) hash.update(out.take());
  }
  hash.update(out.take());
  for (const part of stateParts(stream)) hash.update(`${part.length} `).update(part);
}

function expect(holds: boolean, fault: string): asserts holds {
  if (!holds) throw new Error(`a stream has ${fault}`);
}

/** Builds a stream from its parts, and throws at one that is malformed or out of place. */
export class StreamLoader {
  #hasCounters = false;
  #groupName: string | undefined;
  #consumerName: string | undefined;
  /** A long record that is partly loaded. */
  #long: Buffer | undefined;
  #longEnd = 0;

  constructor(private readonly stream: StreamContents) {}

  load(bytes: Buffer, start: number, end: number): void {
    const long = this.#long;
    if (long) {
      expect(bytes[start] === LONG_RECORD_BYTES && end - start - 1 <= long.length - this.#longEnd, 'a cut record');
      copyBytes(bytes, start + 1, end, long, this.#longEnd);
      this.#longEnd += end - start - 1;
      if (this.#longEnd < long.length) return;
      this.#loadRecord(long[0], new VarintReader(long, 1));
      this.#long = undefined;
    } else if (bytes[start] === LONG_RECORD_LENGTH) {
      this.#long = Buffer.allocUnsafeSlow(Number(new VarintReader(bytes, start + 1, end).atMost(MAX_MESSAGE_BYTES)));
      this.#longEnd = 0;
    } else {
      this.#loadRecord(bytes[start], new VarintReader(bytes, start + 1, end));
    }
  }

  finish(): void {
    expect(this.#hasCounters && !this.#long, 'no end');
  }

  #loadRecord(kind: number | undefined, input: VarintReader): void {
    const groupName = this.#groupName;
    const consumerName = this.#consumerName;
    const { groups, producers } = this.stream;
    if (kind === PAGE && !this.#hasCounters) this.#loadPage(input);
    else if (kind === COUNTERS && !this.#hasCounters) this.#loadCounters(input);
    else if (kind === GROUP && this.#hasCounters) this.#loadGroup(input);
    else if (kind === PRODUCERS && this.#hasCounters && !producers) this.stream.producers = loadProducers(input);
    else if (kind === RECEIPTS && producers) loadReceipts(producers, input);
    else if (groupName === undefined) throw misplaced(kind);
    else if (kind === CONSUMER || kind === CONSUMER_WITH_ACTIVE_TIME)
      groups.edit(groupName, (group) => this.#loadConsumer(group, input, kind !== CONSUMER));
    else if (kind === RELEASED) groups.edit(groupName, (group) => loadReleased(group, input));
    else if (kind === PENDING && consumerName !== undefined)
      groups.edit(groupName, (group) => loadPending(group, consumerName, input));
    else throw misplaced(kind);
  }

  #loadPage(input: VarintReader): void {
    const { entries } = this.stream;
    const base = input.id();
    const head = input.safeInteger();
    const bytes = this.#long?.subarray(input.at, input.end) ?? Buffer.allocUnsafeSlow(input.end - input.at);
    if (!this.#long) copyBytes(input.bytes, input.at, input.end, bytes, 0);
    entries.addPage(EntryPage.load(base, head, bytes, entries.length === 0 ? MIN_ID : entries.topId));
  }

  #loadCounters(input: VarintReader): void {
    const { stream } = this;
    stream.lastId = input.id();
    stream.maxDeletedId = input.id();
    stream.entriesAdded = input.atMost();
    const { lastId, entries } = stream;
    // The last entry of the last page may be deleted, and only then can the last id be lower.
    const isAtTop =
      compareIds(lastId, entries.pages.last?.lastId ?? MIN_ID) >= 0 || compareIds(lastId, entries.topId) >= 0;
    const coverEntries = isAtTop && stream.entriesAdded >= entries.length;
    expect(coverEntries && !input.hasMore, 'false counters');
    this.#hasCounters = true;
  }

  #loadGroup(input: VarintReader): void {
    const { groups } = this.stream;
    const lastId = input.id();
    const entriesRead = toInt64(BigInt(input.atMost(INT64_MAX + 1n)) - 1n)!;
    const name = nameAtEnd(input);
    expect(!groups.get(name), 'a group twice');
    groups.adopt(name, new ConsumerGroup(name, lastId, entriesRead));
    this.#groupName = name;
    this.#consumerName = undefined;
  }

  #loadConsumer(group: ConsumerGroup, input: VarintReader, hasActiveTime: boolean): void {
    const seenMs = input.safeInteger();
    const activeMs = hasActiveTime ? Number(input.atMost(2n ** 53n)) - 1 : seenMs;
    this.#consumerName = nameAtEnd(input);
    expect(group.see(this.#consumerName, seenMs, activeMs), 'a consumer twice');
  }
}

function misplaced(kind: number | undefined): Error {
  return new Error(`a stream cannot take a part of kind ${kind} here`);
}

function loadReleased(group: ConsumerGroup, input: VarintReader): void {
  while (input.hasMore) {
    const id = input.id();
    expect(!group.pending.get(id), 'a pending entry twice');
    group.release(id, input.atMost());
  }
}

function loadProducers(input: VarintReader): Producers {
  const producers = new Producers(
    Number(input.atMost(MAX_DURATION_SECONDS)),
    Number(input.atMost(MAX_RECEIPTS_PER_PRODUCER)),
  );
  producers.addedCount = input.atMost();
  producers.duplicateCount = input.atMost();
  expect(
    producers.durationSeconds > 0 && producers.maxReceipts > 0 && !input.hasMore,
    'false limits for its producers',
  );
  return producers;
}

function loadReceipts(producers: Producers, input: VarintReader): void {
  const length = Number(input.atMost(MAX_PRODUCER_TEXT_BYTES));
  const name = input.bytes.toString('latin1', input.at, input.at + length);
  input.at += length;
  do {
    const { receiptCount } = producers;
    producers.add(name, readReceipt(input));
    expect(producers.receiptCount > receiptCount, 'a producer with too many receipts');
  } while (input.hasMore);
}

function nameAtEnd({ bytes, at, end }: VarintReader): string {
  return bytes.toString('latin1', at, end);
}

function loadPending(group: ConsumerGroup, consumerName: string, input: VarintReader): void {
  while (input.hasMore) {
    const id = input.id();
    expect(!group.pending.get(id), 'a pending entry twice');
    group.assign(id, consumerName, input.safeInteger(), input.atMost());
  }
}

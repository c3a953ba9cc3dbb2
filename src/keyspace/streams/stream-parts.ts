import type { Hash } from 'node:crypto';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { copyBytes, NO_BYTES } from '../../protocol/bytes.js';
import { INT64_MAX, toInt64 } from '../../protocol/int64.js';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import { addUint64, compareIds, MAX_ID, MIN_ID, type Uint64 } from '../../protocol/stream-id.js';
import type { Entry } from '../entry.js';
import { type Consumer, ConsumerGroup, deliveredMsOf, deliveryCountOf } from './consumer-group.js';
import { EntryPage } from './entry-page.js';
import type { Stream } from './stream.js';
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

const PART_BYTES = 64 * 1024;
const PENDING_PER_RECORD = 512;

/** Each record is taken from it before anything is yielded, so all streams can share it. */
const records = new ByteWriter();

function* record(kind: number, numbers: readonly Uint64[], tail = NO_BYTES): Generator<Buffer> {
  const out = records;
  out.byte(kind);
  for (const number of numbers) putVarint(out, number);
  if (out.length + tail.length <= PART_BYTES) {
    out.bytes(tail);
    yield out.take();
    return;
  }
  const head = out.take();
  yield* record(LONG_RECORD_LENGTH, [head.length + tail.length]);
  for (const bytes of [head, tail]) {
    for (let at = 0; at < bytes.length; at += PART_BYTES - 1) {
      yield* record(LONG_RECORD_BYTES, [], bytes.subarray(at, at + PART_BYTES - 1));
    }
  }
}

function* consumerParts(group: ConsumerGroup, { name, seenMs, pendingIds }: Consumer): Generator<Buffer> {
  yield* record(CONSUMER, [seenMs], Buffer.from(name, 'latin1'));
  for (let row = pendingIds.seek(MIN_ID); row; ) {
    const numbers: Uint64[] = [];
    for (let i = 0; row && i < PENDING_PER_RECORD; i++, row = row.next()) {
      const { id } = row;
      const pending = group.pending.get(id)!;
      numbers.push(id.ms, id.seq, deliveredMsOf(pending), deliveryCountOf(pending));
    }
    yield* record(PENDING, numbers);
  }
}

/** All but the entries. Equal streams give equal bytes. */
function* stateParts({ lastId, maxDeletedId, entriesAdded, groups }: Stream): Generator<Buffer> {
  yield* record(COUNTERS, [lastId.ms, lastId.seq, maxDeletedId.ms, maxDeletedId.seq, entriesAdded]);
  for (const group of groups.values()) {
    const numbers = [group.lastId.ms, group.lastId.seq, addUint64(1, group.entriesRead)];
    yield* record(GROUP, numbers, Buffer.from(group.name, 'latin1'));
    for (const consumer of group.consumers.values()) yield* consumerParts(group, consumer);
  }
}

/** The entries alone, which come first. */
export function* pageParts(stream: Stream): Generator<Buffer> {
  for (const { base, head, bytes, end } of stream.entries.pages.values()) {
    yield* record(PAGE, [base.ms, base.seq, head], bytes.subarray(0, end));
  }
}

/** The stream must not change meanwhile. */
export function* streamParts(stream: Stream): Generator<Buffer> {
  yield* pageParts(stream);
  yield* stateParts(stream);
}

export function digestStream({ large }: Entry, hash: Hash): void {
  const stream = large as Stream;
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

  constructor(private readonly stream: Stream) {}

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
    const { groups } = this.stream;
    if (kind === PAGE && !this.#hasCounters) this.#loadPage(input);
    else if (kind === COUNTERS && !this.#hasCounters) this.#loadCounters(input);
    else if (kind === GROUP && this.#hasCounters) this.#loadGroup(input);
    else if (kind === CONSUMER && groupName !== undefined)
      groups.edit(groupName, (group) => this.#loadConsumer(group, input));
    else if (kind === PENDING && groupName !== undefined && consumerName !== undefined)
      groups.edit(groupName, (group) => loadPending(group, consumerName, input));
    else throw new Error(`a stream cannot take a part of kind ${kind} here`);
  }

  #loadPage(input: VarintReader): void {
    const { entries } = this.stream;
    const base = input.id();
    const head = input.safeInteger();
    let bytes = input.bytes.subarray(input.at, input.end);
    if (!this.#long) {
      bytes = Buffer.allocUnsafeSlow(bytes.length);
      copyBytes(input.bytes, input.at, input.end, bytes, 0);
    }
    entries.addPage(EntryPage.load(base, head, bytes, entries.topId));
  }

  #loadCounters(input: VarintReader): void {
    const { stream } = this;
    stream.lastId = input.id();
    stream.maxDeletedId = input.id();
    stream.entriesAdded = input.atMost();
    const coverEntries =
      compareIds(stream.lastId, stream.entries.topId) >= 0 && stream.entriesAdded >= stream.entries.length;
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

  #loadConsumer(group: ConsumerGroup, input: VarintReader): void {
    const seenMs = input.safeInteger();
    this.#consumerName = nameAtEnd(input);
    expect(group.see(this.#consumerName, seenMs), 'a consumer twice');
  }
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

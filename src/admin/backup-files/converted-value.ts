import { invariant } from '../../../raft/core/invariant.js';
import { RestoredValue, type ValueHost } from '../../commands/data/restored-value.js';
import { RestoredStream } from '../../commands/data/streams/restored-stream.js';
import { Dictionary } from '../../keyspace/collections/dictionary.js';
import { LargeExpiringHash } from '../../keyspace/hashes/large-expiring-hash.js';
import { KeyRef } from '../../keyspace/key-ref.js';
import { writeEndOfParts, writePart } from '../../keyspace/large-value.js';
import { LargeList } from '../../keyspace/lists/large-list.js';
import { writeKeyItem } from '../../keyspace/snapshot-format.js';
import { LargeSortedSet } from '../../keyspace/sorted-sets/large-sorted-set.js';
import { UNKNOWN_COUNT } from '../../keyspace/streams/consumer-group.js';
import type { Stream } from '../../keyspace/streams/stream.js';
import { pageParts } from '../../keyspace/streams/stream-parts.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { NO_BYTES } from '../../protocol/bytes.js';
import type { Int64 } from '../../protocol/int64.js';
import { compareIds, type StreamId } from '../../protocol/stream-id.js';
import type { StreamSink } from '../../rdb/stream-reader.js';
import type { ValueSink } from '../../rdb/value-reader.js';

/** Far beyond any packed value, so that the first of several segments always has the large form. */
const SEGMENT_BYTES = 1024 * 1024;
const BYTES_PER_MEMBER = 16;

export interface ConversionHost extends ValueHost {
  /** Takes the chunk format. */
  write(bytes: Buffer): void;
}

const out = new ByteWriter();
const keyRef = new KeyRef();

/**
 * Turns one of Redis's values into the chunk format. A large one is built and written a segment at a time, since the
 * parts of several collections, end to end, are those of their union.
 */
export class ConvertedValue implements ValueSink {
  /** Until the key item is written. */
  #first: RestoredValue | undefined;
  #isEmpty = true;
  #segmentBytes = 0;
  #list: LargeList | undefined;
  #pairs: Dictionary | undefined;
  /** It shares `#pairs`. */
  #expiring: LargeExpiringHash | undefined;
  #allowsDeadlines = false;
  #sortedSet: LargeSortedSet | undefined;
  #stream: RestoredStream | undefined;

  constructor(
    private readonly host: ConversionHost,
    private readonly key: Buffer,
    private readonly deadlineMs: Int64,
  ) {
    this.#first = new RestoredValue(host);
  }

  string(bytes: Buffer): void {
    this.#makeRoom(bytes.length)!.string(bytes);
  }

  listElement(element: Buffer): void {
    const first = this.#makeRoom(element.length);
    if (first) {
      first.listElement(element);
      return;
    }
    this.#list ??= new LargeList();
    this.#list.push('tail', element, 0, element.length);
  }

  setMember(member: Buffer): boolean {
    return this.#makeRoom(member.length)?.setMember(member) ?? this.#addPair(member, NO_BYTES);
  }

  hashField(field: Buffer, value: Buffer): boolean {
    return this.#makeRoom(field.length + value.length)?.hashField(field, value) ?? this.#addPair(field, value);
  }

  /** The key item says whether fields may have deadlines, and is written before the later segments are read. */
  expiringHash(): void {
    this.#first!.expiringHash();
    this.#allowsDeadlines = true;
  }

  expiringField(field: Buffer, value: Buffer, deadlineMs: number): boolean {
    invariant(this.#allowsDeadlines, 'a hash with deadlines says so before its first field');
    const first = this.#makeRoom(field.length + value.length);
    if (first) return first.expiringField(field, value, deadlineMs);
    if (!this.#addPair(field, value)) return false;
    this.#expiring ??= new LargeExpiringHash(this.host.store.hasher, this.#pairs);
    this.#expiring.setDeadline(field, 0, field.length, deadlineMs);
    return true;
  }

  sortedSetMember(member: Buffer, score: number): boolean {
    const first = this.#makeRoom(member.length);
    if (first) return first.sortedSetMember(member, score);
    this.#sortedSet ??= new LargeSortedSet(this.host.store.hasher);
    return this.#sortedSet.add(member, 0, member.length, score);
  }

  stream(): StreamSink {
    this.#stream = this.#makeRoom(0)!.stream();
    let firstId: StreamId | undefined;
    let length = 0;
    /** Redis 5 and 6 keep no count for a group. The last segment alone could not tell it. */
    const estimate = (id: StreamId): Int64 => {
      if (compareIds(id, this.#stream!.stream.lastId) === 0) return length;
      const fromFirst = compareIds(id, firstId!);
      return fromFirst > 0 ? UNKNOWN_COUNT : Number(fromFirst === 0);
    };
    return {
      entry: (added, beginsNode) => {
        if (beginsNode && this.#segmentBytes >= SEGMENT_BYTES) {
          this.#writeSegment(pageParts(this.#stream!.stream));
          this.#stream = new RestoredStream(this.host);
        }
        for (const { length } of added.strings) this.#segmentBytes += BYTES_PER_MEMBER + length;
        firstId ??= added.id;
        length++;
        this.#stream!.entry(added, beginsNode);
      },
      counters: (...args) => this.#stream!.counters(...args),
      group: (name, lastId, read) =>
        this.#stream!.group(name, lastId, read ?? (this.#first ? undefined : estimate(lastId))),
      pending: (...args) => this.#stream!.pending(...args),
      consumer: (...args) => this.#stream!.consumer(...args),
      consumerPending: (id) => this.#stream!.consumerPending(id),
      released: (id) => this.#stream!.released(id),
      producerLimits: (...args) => this.#stream!.producerLimits(...args),
      receipt: (...args) => this.#stream!.receipt(...args),
      producerCounters: (...args) => this.#stream!.producerCounters(...args),
    };
  }

  /** False, with nothing written, if the value has no member. */
  finish(): boolean {
    if (this.#isEmpty) return false;
    const stream: Stream | undefined = this.#stream?.stream;
    if (!this.#writeSegment(stream?.save())) return true;
    writeEndOfParts(out);
    this.host.write(out.take());
    return true;
  }

  /** Returns the first segment, while that is the one being built. */
  #makeRoom(bytes: number): RestoredValue | undefined {
    if (this.#segmentBytes >= SEGMENT_BYTES) this.#writeSegment();
    this.#isEmpty = false;
    this.#segmentBytes += BYTES_PER_MEMBER + bytes;
    return this.#first;
  }

  #addPair(key: Buffer, value: Buffer): boolean {
    this.#pairs ??= new Dictionary(this.host.store.hasher);
    return this.#pairs.set(key, 0, key.length, value, 0, value.length);
  }

  /** Returns whether the value is in parts. */
  #writeSegment(streamParts?: Iterable<Uint8Array>): boolean {
    const { store } = this.host;
    let parts = streamParts ?? (this.#list ?? this.#expiring ?? this.#pairs ?? this.#sortedSet)?.save();
    if (this.#first) {
      store.find(keyRef, this.key, 0, this.key.length);
      this.#first.moveTo(keyRef, this.deadlineMs);
      writeKeyItem(out, keyRef);
      this.host.write(out.take());
      parts ??= keyRef.large?.save();
      store.delete(keyRef);
      keyRef.release();
    }
    for (const part of parts ?? []) {
      writePart(out, part);
      this.host.write(out.take());
    }
    this.#first = this.#list = this.#pairs = this.#expiring = this.#sortedSet = undefined;
    this.#segmentBytes = 0;
    return parts !== undefined;
  }
}

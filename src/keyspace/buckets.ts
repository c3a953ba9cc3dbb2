import { type Arena, NO_REF, type Ref } from './arena.js';
import type { ArenaReads } from './arena-reads.js';
import { BUCKET_SEGMENT, headerBytes, LENGTHS, META, NEXT, recordBytes } from './record.js';

export const MIN_BUCKETS = 4;

/** Segments 0 and 1 have `MIN_BUCKETS` each. Each later one has twice as many as the one before, up to this. */
const FULL_SEGMENT_BITS = 13;
const FULL_SEGMENT_BUCKETS = 1 << FULL_SEGMENT_BITS;
const SMALL_SEGMENTS = FULL_SEGMENT_BITS - 1;
const SEGMENT_HEADER_WORDS = headerBytes(BUCKET_SEGMENT, 0) >> 2;

/** A table's row is one cache line: its bucket count, then the refs of its small segments. */
const ROW_WORDS = 16;
const TABLE_BITS = 14;

/**
 * The bucket arrays of all the hash tables. An array is a list of segments in the arena, so growing it copies nothing.
 * Tables are numbers, not objects: with an object and a typed array for each, most of a lookup went on cache misses.
 */
export class Buckets {
  /** How much of the arena the segments take. */
  arenaBytes = 0;
  #tableCount = 0;
  #rows = new Int32Array(ROW_WORDS);
  /** By table. Only a slot with thousands of keys has any. */
  readonly #fullSegments = new Map<number, Ref[]>();

  constructor(private readonly arena: Arena) {}

  /** Returns a new table of `MIN_BUCKETS` empty buckets. */
  addTable(): number {
    const table = this.#tableCount++;
    if (table * ROW_WORDS === this.#rows.length) {
      const rows = new Int32Array(4 * this.#rows.length);
      rows.set(this.#rows);
      this.#rows = rows;
    }
    for (let i = 0; i < MIN_BUCKETS; i++) this.push(table);
    return table;
  }

  count(table: number): number {
    return this.#rows[table * ROW_WORDS]!;
  }

  get(table: number, bucket: number): Ref {
    return this.arena.word(this.#segment(table, segmentOf(bucket)), SEGMENT_HEADER_WORDS + offsetOf(bucket));
  }

  /** Like `get`, as one of several reads. */
  planRead(table: number, bucket: number, reads: ArenaReads): void {
    reads.plan(this.#segment(table, segmentOf(bucket)), SEGMENT_HEADER_WORDS + offsetOf(bucket));
  }

  set(table: number, bucket: number, head: Ref): void {
    this.arena.setWord(this.#segment(table, segmentOf(bucket)), SEGMENT_HEADER_WORDS + offsetOf(bucket), head);
  }

  /** Adds an empty bucket at the end. */
  push(table: number): void {
    const { arena } = this;
    const bucket = this.#rows[table * ROW_WORDS]!++;
    if (offsetOf(bucket) === 0) {
      const size = recordBytes(BUCKET_SEGMENT, 0, segmentBytes(bucket));
      const ref = arena.allocate(size);
      this.arenaBytes += size;
      arena.setWord(ref, NEXT, table | (segmentOf(bucket) << TABLE_BITS));
      arena.setWord(ref, META, BUCKET_SEGMENT);
      arena.setWord(ref, LENGTHS, segmentBytes(bucket) << 16);
      this.adopt(ref);
    }
    this.set(table, bucket, NO_REF);
  }

  /** Removes the last bucket, and returns what it held. */
  pop(table: number): Ref {
    const bucket = --this.#rows[table * ROW_WORDS]!;
    const head = this.get(table, bucket);
    if (offsetOf(bucket) === 0) {
      this.arena.free(this.#segment(table, segmentOf(bucket)));
      this.arenaBytes -= recordBytes(BUCKET_SEGMENT, 0, segmentBytes(bucket));
    }
    return head;
  }

  /** Enters a segment that is new, or that compaction has moved. Its first word says where it belongs. */
  adopt(ref: Ref): void {
    const owner = this.arena.word(ref, NEXT);
    const table = owner & ((1 << TABLE_BITS) - 1);
    const segment = owner >>> TABLE_BITS;
    if (segment < SMALL_SEGMENTS) {
      this.#rows[table * ROW_WORDS + 1 + segment] = ref;
      return;
    }
    const fullSegments = this.#fullSegments.get(table) ?? [];
    fullSegments[segment - SMALL_SEGMENTS] = ref;
    this.#fullSegments.set(table, fullSegments);
  }

  #segment(table: number, segment: number): Ref {
    if (segment < SMALL_SEGMENTS) return this.#rows[table * ROW_WORDS + 1 + segment]!;
    return this.#fullSegments.get(table)![segment - SMALL_SEGMENTS]!;
  }
}

function segmentOf(bucket: number): number {
  if (bucket >= FULL_SEGMENT_BUCKETS) return SMALL_SEGMENTS - 1 + (bucket >>> FULL_SEGMENT_BITS);
  return 30 - Math.clz32(bucket | (MIN_BUCKETS - 1));
}

/** The length of the segment that holds a bucket. */
function segmentBuckets(bucket: number): number {
  return Math.min(FULL_SEGMENT_BUCKETS, 1 << (31 - Math.clz32(bucket | MIN_BUCKETS)));
}

function segmentBytes(bucket: number): number {
  return 4 * segmentBuckets(bucket);
}

function offsetOf(bucket: number): number {
  return bucket & (segmentBuckets(bucket) - 1);
}

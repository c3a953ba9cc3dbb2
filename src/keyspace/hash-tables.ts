import { equalBytes } from '../protocol/bytes.js';
import { type Arena, NO_REF, type Ref } from './arena.js';
import { ArenaReads, MAX_PLANNED_READS } from './arena-reads.js';
import { Buckets, MIN_BUCKETS } from './buckets.js';
import type { KeyHasher } from './key-hash.js';
import { ACCESS_SHIFT, keyLengthAt, keyStartAt, META, NEXT } from './record.js';

export const MAX_BUCKETS = 2 ** 28;
const MIN_BUCKETS_PER_KEY = 1.5;
const MAX_BUCKETS_PER_KEY = 6;
/** How many records of a chain are prefetched. */
const PREFETCH_DEPTH = 2;
/** A stamp has too few bits of a hash to tell more apart. */
const MAX_STAMPED_BUCKETS = 2 ** (32 - ACCESS_SHIFT);

/**
 * Hash tables, each named by a number, whose chains run through the records. They use linear hashing: an insert splits
 * a bucket or two and a delete merges a few, so there is never a rehash, however many keys a hash tag puts in one.
 *
 * If they are *stamped*, each record has the low bits of its hash for its access stamp. A split or a lookup that finds
 * nothing then reads only the records' first words. That is for the tokens of `ONCE`, where nearly every write inserts.
 */
export class HashTables {
  readonly buckets: Buckets;
  readonly #arena: Arena;
  readonly #hasher: KeyHasher;
  readonly #reads: ArenaReads;
  readonly #areStamped: boolean;

  constructor(arena: Arena, hasher: KeyHasher, areStamped: boolean) {
    this.#areStamped = areStamped;
    this.buckets = new Buckets(arena);
    this.#arena = arena;
    this.#hasher = hasher;
    this.#reads = new ArenaReads(arena);
  }

  /** Every bucket tells at least these bits of its keys' hashes; one that has been split tells one more. */
  mask(table: number): number {
    return (1 << (31 - Math.clz32(this.buckets.count(table)))) - 1;
  }

  find(table: number, hash: number, key: Uint8Array, start: number, end: number): Ref {
    const length = end - start;
    let ref = this.buckets.get(table, this.#bucketOf(table, hash));
    while (ref !== NO_REF) {
      const { words, bytes } = this.#arena.region(ref);
      const at = this.#arena.wordOf(ref);
      const mayMatch = !this.#areStamped || words[at + META]! >>> ACCESS_SHIFT === (hash & (MAX_STAMPED_BUCKETS - 1));
      if (mayMatch && keyLengthAt(words, at) === length && equalBytes(bytes, keyStartAt(words, at), key, start, length))
        break;
      ref = words[at + NEXT]!;
    }
    return ref;
  }

  /** Reads what lookups of these hashes will read, each step for all of them before the next. */
  prefetch(tables: Int32Array, hashes: Int32Array, count: number): void {
    const { buckets } = this;
    let sum = 0;
    for (let i = 0; i < count; i++) sum ^= buckets.count(tables[i]!);
    this.#reads.sum = sum & 0xffff;
    for (let i = 0; i < count; i++) buckets.planRead(tables[i]!, this.#bucketOf(tables[i]!, hashes[i]!), this.#reads);
    this.#prefetchChains(!this.#areStamped);
  }

  /** Reads what `collect` will read for `count` classes from `firstClass` on, unless the table was resized much. */
  prefetchClasses(table: number, firstClass: number, count: number, mask: number): void {
    const { buckets } = this;
    for (let first = firstClass; first <= firstClass + mask + 1; first += mask + 1) {
      const end = Math.min(first + count, buckets.count(table));
      for (let bucket = first; bucket < end; bucket++) buckets.planRead(table, bucket, this.#reads);
    }
    this.#prefetchChains(true);
  }

  insert(table: number, hash: number, ref: Ref): void {
    this.#prepend(table, this.#bucketOf(table, hash), ref);
  }

  /** Puts a record in the place of another with the same key. */
  replace(table: number, hash: number, from: Ref, to: Ref): void {
    this.#arena.setWord(to, NEXT, this.#next(from));
    this.#redirect(table, hash, from, to);
  }

  remove(table: number, hash: number, ref: Ref): void {
    this.#redirect(table, hash, ref, this.#next(ref));
  }

  /** Splits or merges buckets until their number suits the number of keys. */
  fit(table: number, keyCount: number): void {
    if (!this.#areStamped)
      while (this.buckets.count(table) < Math.min(MAX_BUCKETS, keyCount * MIN_BUCKETS_PER_KEY)) this.#split(table);
    else if (this.buckets.count(table) < keyCount * MIN_BUCKETS_PER_KEY) this.#splitSeveral(table);
    while (this.buckets.count(table) > Math.max(MIN_BUCKETS, keyCount * MAX_BUCKETS_PER_KEY)) this.#merge(table);
  }

  /**
   * Adds to `refs` the records whose `hash & mask` is `hashClass`. Unlike a bucket, a class holds the same keys
   * however the table is resized, which is what cursors rely on.
   */
  collect(table: number, hashClass: number, mask: number, refs: Ref[]): void {
    const { buckets } = this;
    if (mask > this.mask(table)) {
      for (let ref = buckets.get(table, this.#bucketOf(table, hashClass)); ref !== NO_REF; ref = this.#next(ref)) {
        if ((this.#hashOf(ref) & mask) === hashClass) refs.push(ref);
      }
      return;
    }
    for (let bucket = hashClass; bucket < buckets.count(table); bucket += mask + 1) {
      for (let ref = buckets.get(table, bucket); ref !== NO_REF; ref = this.#next(ref)) refs.push(ref);
    }
  }

  /** The table must not be empty. */
  randomRef(table: number, random: () => number): Ref {
    const { buckets } = this;
    let bucket = Math.floor(random() * buckets.count(table));
    while (buckets.get(table, bucket) === NO_REF) bucket = (bucket + 1) % buckets.count(table);
    let chosen = buckets.get(table, bucket);
    for (let ref = this.#next(chosen), seen = 2; ref !== NO_REF; ref = this.#next(ref), seen++) {
      if (random() * seen < 1) chosen = ref;
    }
    return chosen;
  }

  /** Reads the planned buckets, and then the first records of each. */
  #prefetchChains(isWide: boolean): void {
    const reads = this.#reads;
    const refs = reads.results;
    for (let depth = 0, count = reads.run(false); depth < PREFETCH_DEPTH; depth++) {
      for (let i = 0; i < count; i++) if (refs[i] !== NO_REF) reads.plan(refs[i]!, NEXT);
      count = reads.run(isWide);
    }
  }

  #bucketOf(table: number, hash: number): number {
    const mask = this.mask(table);
    const bucket = hash & (2 * mask + 1);
    return bucket < this.buckets.count(table) ? bucket : hash & mask;
  }

  #split(table: number): void {
    const { buckets } = this;
    const newBit = this.mask(table) + 1;
    const source = buckets.count(table) - newBit;
    let ref = buckets.get(table, source);
    buckets.set(table, source, NO_REF);
    buckets.push(table);
    while (ref !== NO_REF) {
      const next = this.#next(ref);
      this.#prepend(table, source | (this.#hashOf(ref) & newBit), ref);
      ref = next;
    }
  }

  /** Neighbouring buckets share their lines of the processor's cache, and the misses for their records overlap. */
  #splitSeveral(table: number): void {
    const { buckets } = this;
    const roundBuckets = this.mask(table) + 1;
    if (roundBuckets === MAX_STAMPED_BUCKETS) return;
    const first = buckets.count(table) - roundBuckets;
    const count = Math.min(MAX_PLANNED_READS, roundBuckets - first);
    for (let i = 0; i < count; i++) buckets.planRead(table, first + i, this.#reads);
    this.#prefetchChains(false);
    for (let i = 0; i < count; i++) this.#split(table);
  }

  #merge(table: number): void {
    let ref = this.buckets.pop(table);
    const target = this.buckets.count(table) & this.mask(table);
    while (ref !== NO_REF) {
      const next = this.#next(ref);
      this.#prepend(table, target, ref);
      ref = next;
    }
  }

  /** Makes the link that leads to `from` lead to `to`. */
  #redirect(table: number, hash: number, from: Ref, to: Ref): void {
    const bucket = this.#bucketOf(table, hash);
    let ref = this.buckets.get(table, bucket);
    if (ref === from) {
      this.buckets.set(table, bucket, to);
      return;
    }
    while (ref !== NO_REF && this.#next(ref) !== from) ref = this.#next(ref);
    if (ref === NO_REF) throw new Error('a record is missing from its hash bucket');
    this.#arena.setWord(ref, NEXT, to);
  }

  #prepend(table: number, bucket: number, ref: Ref): void {
    this.#arena.setWord(ref, NEXT, this.buckets.get(table, bucket));
    this.buckets.set(table, bucket, ref);
  }

  #next(ref: Ref): Ref {
    return this.#arena.word(ref, NEXT);
  }

  #hashOf(ref: Ref): number {
    const { words, bytes } = this.#arena.region(ref);
    const at = this.#arena.wordOf(ref);
    if (this.#areStamped) return words[at + META]! >>> ACCESS_SHIFT;
    const start = keyStartAt(words, at);
    return this.#hasher.hash(bytes, start, start + keyLengthAt(words, at));
  }
}

import { SLOT_COUNT, type SlotRange } from '../../shardgroups/slots.js';
import { type Arena, NO_REF, type Ref } from './arena.js';
import { MAX_PLANNED_READS } from './arena-reads.js';
import type { Buckets } from './buckets.js';
import { HashTables } from './hash-tables.js';
import type { KeyHasher } from './key-hash.js';
import type { KeyRef } from './key-ref.js';

const BLOCK_BITS = 7;
const BLOCK_SLOTS = 1 << BLOCK_BITS;
const BLOCK_MASK = BLOCK_SLOTS - 1;
const NO_TABLE = -1;
const BLOCK_HEAP_BYTES = 2 * 8 * BLOCK_SLOTS + 128;

/** The most classes that `prefetchClasses` takes. Each has up to two buckets. */
export const MAX_PREFETCHED_CLASSES = MAX_PLANNED_READS / 2;

/** The most lookups that a lookahead prepares at once. */
export const MAX_PREFETCHED_LOOKUPS = MAX_PLANNED_READS / 2;

const prefetchedTables = new Int32Array(MAX_PLANNED_READS);
const prefetchedHashes = new Int32Array(MAX_PLANNED_READS);

/** A run of slots. */
class Block {
  keyCount = 0;
  readonly keyCounts = new Array<number>(BLOCK_SLOTS).fill(0);
  readonly tables = new Array<number>(BLOCK_SLOTS).fill(NO_TABLE);
}

/** A hash table for each slot. Tables and blocks are made on demand, so a nearly empty index is cheap to make and walk. */
export class SlotIndex {
  keyCount = 0;
  heapBytes = 0;
  readonly #blocks = new Array<Block | undefined>(SLOT_COUNT / BLOCK_SLOTS);
  readonly #tables: HashTables;

  constructor(arena: Arena, hasher: KeyHasher, stampsHashes: boolean) {
    this.#tables = new HashTables(arena, hasher, stampsHashes);
  }

  get buckets(): Buckets {
    return this.#tables.buckets;
  }

  countInSlot(slot: number): number {
    return this.#blocks[slot >>> BLOCK_BITS]?.keyCounts[slot & BLOCK_MASK] ?? 0;
  }

  countInRanges(ranges: readonly SlotRange[]): number {
    let count = 0;
    for (const { start, end } of ranges) {
      for (let slot = this.nextOccupied(start); slot <= end; slot = this.nextOccupied(slot + 1))
        count += this.countInSlot(slot);
    }
    return count;
  }

  find({ slot, hash, key, keyStart, keyEnd }: KeyRef): Ref {
    const table = this.#tableOf(slot);
    return table === NO_TABLE ? NO_REF : this.#tables.find(table, hash, key, keyStart, keyEnd);
  }

  /** Reads what lookups with these slots and hashes will read. */
  prefetch(slots: Int32Array, hashes: Int32Array, count: number): void {
    if (this.keyCount === 0) return;
    let wanted = 0;
    for (let i = 0; i < count; i++) {
      // A run of commands on one key, such as a queue, needs it once.
      if (i > 0 && hashes[i] === hashes[i - 1]) continue;
      prefetchedTables[wanted] = Math.max(0, this.#tableOf(slots[i]!));
      prefetchedHashes[wanted++] = hashes[i]!;
    }
    this.#tables.prefetch(prefetchedTables, prefetchedHashes, wanted);
  }

  /** Reads what `collect` will read for these classes. */
  prefetchClasses(slot: number, firstClass: number, count: number, mask: number): void {
    if (this.countInSlot(slot) > 0) this.#tables.prefetchClasses(this.#tableOf(slot), firstClass, count, mask);
  }

  /** The table grows first, since a split reads records, and the new one is not complete yet. */
  insert({ slot, hash, ref }: KeyRef): void {
    const { tables } = this.#blocks[slot >>> BLOCK_BITS] ?? this.#addBlock(slot);
    if (tables[slot & BLOCK_MASK] === NO_TABLE) tables[slot & BLOCK_MASK] = this.buckets.addTable();
    this.#recount(slot, 1);
    this.#tables.insert(this.#tableOf(slot), hash, ref);
  }

  /** Puts the key's new record in the place of its older one. */
  replace({ slot, hash, ref }: KeyRef, oldRef: Ref): void {
    this.#tables.replace(this.#tableOf(slot), hash, oldRef, ref);
  }

  remove({ slot, hash, ref }: KeyRef): void {
    this.#tables.remove(this.#tableOf(slot), hash, ref);
    this.#recount(slot, -1);
  }

  /** The mask that divides a slot into classes of a key or two. */
  classMask(slot: number): number {
    return this.countInSlot(slot) === 0 ? 0 : this.#tables.mask(this.#tableOf(slot));
  }

  /** Adds to `refs` the slot's records whose `hash & mask` is `hashClass`. */
  collect(slot: number, hashClass: number, mask: number, refs: Ref[]): void {
    if (this.countInSlot(slot) > 0) this.#tables.collect(this.#tableOf(slot), hashClass, mask, refs);
  }

  /** The first slot from `from` on that has keys, or `SLOT_COUNT`. */
  nextOccupied(from: number): number {
    let slot = from;
    while (slot < SLOT_COUNT) {
      const block = this.#blocks[slot >>> BLOCK_BITS];
      if (!block?.keyCount) slot = (slot | BLOCK_MASK) + 1;
      else if (block.keyCounts[slot & BLOCK_MASK] === 0) slot++;
      else break;
    }
    return slot;
  }

  /** A slot is chosen by its share of the keys, so hash tags do not skew the choice. The index must not be empty. */
  randomRef(random: () => number): Ref {
    let rank = Math.floor(random() * this.keyCount);
    for (const block of this.#blocks) {
      if (block === undefined) continue;
      if (rank >= block.keyCount) {
        rank -= block.keyCount;
        continue;
      }
      for (let i = 0; i < BLOCK_SLOTS; i++) {
        rank -= block.keyCounts[i]!;
        if (rank < 0) return this.#tables.randomRef(block.tables[i]!, random);
      }
    }
    throw new Error('there is no key to choose');
  }

  #addBlock(slot: number): Block {
    const block = new Block();
    this.#blocks[slot >>> BLOCK_BITS] = block;
    this.heapBytes += BLOCK_HEAP_BYTES;
    return block;
  }

  #tableOf(slot: number): number {
    return this.#blocks[slot >>> BLOCK_BITS]?.tables[slot & BLOCK_MASK] ?? NO_TABLE;
  }

  #recount(slot: number, change: number): void {
    const block = this.#blocks[slot >>> BLOCK_BITS]!;
    this.keyCount += change;
    block.keyCount += change;
    block.keyCounts[slot & BLOCK_MASK]! += change;
    this.#tables.fit(block.tables[slot & BLOCK_MASK]!, block.keyCounts[slot & BLOCK_MASK]!);
  }
}

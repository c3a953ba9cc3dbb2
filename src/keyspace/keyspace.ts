import { ALL_SLOTS, type SlotRange, withoutRanges } from '../../shardgroups/slots.js';
import type { ThawLimits } from '../memory/budget.js';
import { Databases } from './databases.js';
import { digestStores } from './digest.js';
import { KeyHasher } from './key-hash.js';
import { Purge } from './purge.js';
import { SnapshotCursor } from './snapshot-cursor.js';
import { SnapshotLoader } from './snapshot-format.js';
import type { Store } from './store.js';
import { StoreContext, type WriteObserver } from './store-context.js';

export type { SnapshotCursor };

const PURGE_STEPS_PER_SLICE = 250;
const FREED_TOKENS_PER_SLICE = 1000;
/** An index never shrinks. A smaller one outlives its keys, so that a key that comes and goes needs no new store each time. */
const MAX_EMPTY_INDEX_HEAP_BYTES = 16 * 1024;

/**
 * A node's keys. It has no clock, timer or I/O, and its only randomness is the function that it is given.
 *
 * The keys themselves are in a `Store` for each database, which a flush replaces. This is what outlasts that: the
 * observers of writes, the slots that moves restrict, and the way into and out of a snapshot. Its counts cover all
 * databases.
 */
export class Keyspace extends Databases {
  onFlush: (() => void) | undefined;
  /** One for each store that may have keys in dead slots. */
  #purges: Purge[] = [];
  #loader: SnapshotLoader | undefined;

  /** `random` returns a number in [0, 1). It also seeds the hash. */
  constructor(
    readonly random: () => number,
    thawLimits?: ThawLimits,
  ) {
    super(new KeyHasher(random), new StoreContext(thawLimits));
  }

  /** Overdue keys count until they are deleted. */
  get size(): number {
    return this.sum((store) => store.size);
  }

  /** Whether the leader's sweep may find work by time alone. */
  get hasDeadlines(): boolean {
    return this.storesWithTokens.some(
      ({ expiries, fieldExpiries, receiptDeadlines }) =>
        expiries.count + fieldExpiries.count > 0 || !receiptDeadlines.isEmpty,
    );
  }

  /** All but the dead ones. */
  get liveSlots(): readonly SlotRange[] {
    return withoutRanges(ALL_SLOTS, this.access.dead);
  }

  countVisible(slot: number): number {
    return this.sum((store) => store.countVisible(slot));
  }

  /** Hidden keys count too. */
  countInRanges(ranges: readonly SlotRange[]): number {
    return this.sum((store) => store.index.countInRanges(ranges));
  }

  /** Says which slots moves have fenced, staged and left dead. A dead slot that is used again is emptied first. */
  restrict(
    fenced: readonly SlotRange[],
    staged: readonly SlotRange[],
    dead: readonly SlotRange[],
    beforeWork: (keys: number) => void,
  ): void {
    const reused = withoutRanges(this.access.dead, dead);
    const stores = this.storesWithTokens;
    beforeWork(stores.reduce((count, { index }) => count + index.countInRanges(reused), 0));
    for (const store of stores) new Purge(store, reused).run(Number.POSITIVE_INFINITY);
    this.access.set(fenced, staged, dead);
    this.#purges = dead.length > 0 ? stores.map((store) => new Purge(store, dead)) : [];
  }

  /** Deletes every key of a database, or of all, in O(1). Tokens stay. Open cursors go on reading the old stores. */
  flush(database?: number): void {
    const flushed = this.stores.filter((store) => database === undefined || store.database === database);
    if (flushed.some(({ index }) => index.keyCount > 0) || this.access.hasStaged) {
      this.drop(flushed);
      this.#purges = this.#purges.filter(({ store }) => !store.isDropped);
      this.context.writeCount++;
      this.onFlush?.();
    }
    for (const observer of [...this.context.observers]) observer.afterFlush?.();
  }

  /** Exchanges the keys of two databases, in O(1). */
  swap(first: number, second: number): void {
    this.renumber(this.storeOf(first), this.storeOf(second));
    this.context.writeCount++;
    for (const observer of [...this.context.observers]) observer.afterSwap?.(first, second);
  }

  addObserver(observer: WriteObserver): void {
    this.context.observers.push(observer);
  }

  removeObserver(observer: WriteObserver): void {
    const { observers } = this.context;
    if (observers.includes(observer)) observers.splice(observers.indexOf(observer), 1);
  }

  /** Starts a copy of these slots as they are now, overdue keys and tokens included. */
  openCursor(slots: readonly SlotRange[] = ALL_SLOTS): SnapshotCursor {
    return new SnapshotCursor(this.storesWithTokens, slots);
  }

  /** Takes a cursor's chunks in order, and keeps no reference to them. Throws if one is malformed or repeats a key. */
  loadChunk(chunk: Buffer): void {
    this.#loader ??= new SnapshotLoader(undefined, { isOwn: true });
    this.#loader.load(this, chunk);
  }

  /** Throws if the last chunk left a value incomplete. */
  finishLoad(): void {
    const loader = this.#loader;
    this.#loader = undefined;
    loader?.finish();
  }

  /**
   * Does one slice of freeing dead slots, overdue tokens or emptied stores, of freezing idle values or of compaction, if any is due.
   * True if more may be left. Never call it during a command.
   */
  tidy(nowMs = 0): boolean {
    for (const purges = this.#purges; purges.length > 0; purges.pop())
      if (purges.at(-1)!.run(PURGE_STEPS_PER_SLICE)) return true;
    if (this.tokens.freeOverdue(FREED_TOKENS_PER_SLICE)) return true;
    this.tokens.dropIfEmpty();
    for (const store of this.storesWithTokens) {
      if (isSpent(store)) {
        this.drop([store]);
        return true;
      }
      if (store.largeValues.freezeIdle(nowMs)) return true;
      if (!isFragmented(store)) continue;
      store.compact();
      return this.storesWithTokens.some(isFragmented);
    }
    return false;
  }

  /** 40 hex digits that are equal for equal data, and all zeros for none. Takes time in proportion to the data. */
  digest(): string {
    return digestStores(this.stores);
  }
}

/** Whether it has no keys left, and its index still counts against the node's heap. */
function isSpent({ database, index }: Store): boolean {
  return database !== 0 && index.keyCount === 0 && index.heapBytes > MAX_EMPTY_INDEX_HEAP_BYTES;
}

function isFragmented({ arena }: Store): boolean {
  return arena.isFragmented;
}

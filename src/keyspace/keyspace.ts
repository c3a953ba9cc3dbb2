import { ALL_SLOTS, type SlotRange, withoutRanges } from '../../shardgroups/slots.js';
import type { ThawLimits } from '../memory/budget.js';
import { digestStore } from './digest.js';
import { KeyHasher } from './key-hash.js';
import { Purge } from './purge.js';
import { SlotAccess } from './slot-access.js';
import { SnapshotCursor } from './snapshot-cursor.js';
import { SnapshotLoader } from './snapshot-format.js';
import { Store, type WriteObserver } from './store.js';
import { StoreContext } from './store-context.js';

export type { SnapshotCursor };

const PURGE_STEPS_PER_SLICE = 250;

/**
 * A node's keys. It has no clock, timer or I/O, and its only randomness is the function that it is given.
 *
 * The keys themselves are in a `Store`, which a flush replaces. This is what outlasts that: the observers of writes,
 * the slots that moves restrict, and the way into and out of a snapshot.
 */
export class Keyspace {
  readonly random: () => number;
  onFlush: (() => void) | undefined;
  #store: Store;
  #purge: Purge | undefined;
  #loader: SnapshotLoader | undefined;
  readonly #observers = new Set<WriteObserver>();

  /** `random` returns a number in [0, 1). It also seeds the hash. */
  constructor(random: () => number, thawLimits?: ThawLimits) {
    this.random = random;
    this.#store = new Store(new KeyHasher(random), new SlotAccess(), new StoreContext(thawLimits));
  }

  /** Replaced by `flush`, so do not keep it. */
  get store(): Store {
    return this.#store;
  }

  /** Overdue keys count until they are deleted. */
  get size(): number {
    return this.#store.index.keyCount - this.countInRanges(this.#store.access.hidden);
  }

  /** All but the dead ones. */
  get liveSlots(): readonly SlotRange[] {
    return withoutRanges(ALL_SLOTS, this.#store.access.dead);
  }

  countVisible(slot: number): number {
    return this.#store.access.isHidden(slot) ? 0 : this.#store.index.countInSlot(slot);
  }

  /** Hidden keys count too. */
  countInRanges(ranges: readonly SlotRange[]): number {
    const { index } = this.#store;
    let count = 0;
    for (const { start, end } of ranges) {
      for (let slot = index.nextOccupied(start); slot <= end; slot = index.nextOccupied(slot + 1))
        count += index.countInSlot(slot);
    }
    return count;
  }

  /** Says which slots moves have fenced, staged and left dead. A dead slot that is used again is emptied first. */
  restrict(
    fenced: readonly SlotRange[],
    staged: readonly SlotRange[],
    dead: readonly SlotRange[],
    beforeWork: (keys: number) => void,
  ): void {
    const store = this.#store;
    const reused = withoutRanges(store.access.dead, dead);
    beforeWork(this.countInRanges(reused));
    new Purge(reused).run(store, Number.POSITIVE_INFINITY);
    store.access.set(fenced, staged, dead);
    this.#purge = dead.length > 0 ? new Purge(dead) : undefined;
  }

  get expiringCount(): number {
    return this.#store.expiries.count;
  }

  /** The memory that live keys need. This is what `maxmemory` limits. */
  get usedBytes(): number {
    return this.#store.usedBytes;
  }

  /** The memory that is held, free space in the arena included. */
  get allocatedBytes(): number {
    return this.#store.allocatedBytes;
  }

  /** Deletes every key in O(1). Open cursors go on reading the old store, which nothing writes to any more. */
  flush(): void {
    const old = this.#store;
    if (old.index.keyCount === 0 && !old.access.hasStaged) return;
    this.#store = new Store(old.hasher, old.access, old.context);
    this.#store.writeCount = old.writeCount + 1;
    this.#store.observers.push(...this.#observers);
    this.onFlush?.();
    for (const observer of this.#observers) observer.afterFlush?.();
  }

  /** Unlike a store's own observers, these outlast a flush. */
  addObserver(observer: WriteObserver): void {
    this.#observers.add(observer);
    this.#store.observers.push(observer);
  }

  removeObserver(observer: WriteObserver): void {
    const { observers } = this.#store;
    if (this.#observers.delete(observer)) observers.splice(observers.indexOf(observer), 1);
  }

  /** Starts a copy of these slots as they are now, overdue keys included. */
  openCursor(slots: readonly SlotRange[] = ALL_SLOTS): SnapshotCursor {
    return new SnapshotCursor(this.#store, slots);
  }

  /** Takes a cursor's chunks in order, and keeps no reference to them. Throws if one is malformed or repeats a key. */
  loadChunk(chunk: Buffer): void {
    this.#loader ??= new SnapshotLoader();
    this.#loader.load(this.#store, chunk);
  }

  /** Throws if the last chunk left a value incomplete. */
  finishLoad(): void {
    const loader = this.#loader;
    this.#loader = undefined;
    loader?.finish();
  }

  /**
   * Does one slice of freeing dead slots, of freezing idle values or of compaction, if any is due. True if more is left.
   * Never call it during a command.
   */
  tidy(nowMs = 0): boolean {
    const store = this.#store;
    if (this.#purge?.run(store, PURGE_STEPS_PER_SLICE)) return true;
    this.#purge = undefined;
    if (store.largeValues.freezeIdle(nowMs)) return true;
    if (store.arena.isFragmented) store.compact();
    return store.arena.isFragmented;
  }

  /** 40 hex digits that are equal for equal data, and all zeros for none. Takes time in proportion to the data. */
  digest(): string {
    return digestStore(this.#store);
  }
}

import { SLOT_COUNT, type SlotRange } from '../../shardgroups/slots.js';
import type { Ref } from './arena.js';
import { KeyRef } from './key-ref.js';
import { MAX_PREFETCHED_CLASSES } from './slot-index.js';
import type { Store } from './store.js';

/** Which hash classes of one slot are saved. The classes are fixed when the slot is first read or written. */
class SlotProgress {
  readonly #savedBits: Uint8Array;

  constructor(readonly mask: number) {
    this.#savedBits = new Uint8Array((mask >>> 3) + 1);
  }

  /** Marks a class as saved. False if it already was. */
  claim(hashClass: number): boolean {
    const before = this.#savedBits[hashClass >>> 3]!;
    this.#savedBits[hashClass >>> 3] = before | (1 << (hashClass & 7));
    return this.#savedBits[hashClass >>> 3] !== before;
  }
}

/** Where a walk leaves its keys. */
export interface KeySaver {
  /** A key `isEarly` if a write has come before the walk. */
  save(store: Store, keyRef: KeyRef, isEarly: boolean): void;
  /** Whether the walk should save another class in this step. */
  wantsMore(): boolean;
}

/**
 * Meets each key of some slots of a store once, as it was when the walk began. Each slot is divided by hash into classes
 * of a key or two, and each class is saved exactly once: when the walk reaches it, or just before the first write into it.
 * So a class that is not saved yet has not changed, and records need no version.
 */
export class StoreWalk {
  /** The store's number when the walk began, which a swap does not change. */
  readonly #database: number;
  readonly #progress = new Map<number, SlotProgress>();
  /** The walk has saved all before this class of this slot. */
  #slot = 0;
  #hashClass = 0;
  readonly #keyRef = new KeyRef();
  readonly #refs: Ref[] = [];

  /** The ranges are in order, and do not touch. */
  constructor(
    readonly store: Store,
    private readonly ranges: readonly SlotRange[],
    private readonly saver: KeySaver,
  ) {
    this.#database = store.database;
    store.walks.push(this);
  }

  get isDone(): boolean {
    return this.#slot === SLOT_COUNT;
  }

  beforeWrite({ slot, hash }: KeyRef): void {
    if (slot < this.#slot || this.#nextWanted(slot) !== slot) return;
    const progress = this.#progressOf(slot);
    this.#saveClass(slot, hash & progress.mask, progress, true);
  }

  /** Saves the next few classes. Returns the steps that this counts for. */
  step(): number {
    const { index } = this.store;
    if (this.#hashClass === 0) {
      this.#slot = index.nextOccupied(this.#nextWanted(this.#slot));
      if (this.isDone || this.#nextWanted(this.#slot) !== this.#slot) return 1;
    }
    const slot = this.#slot;
    const first = this.#hashClass;
    const progress = this.#progressOf(slot);
    const end = Math.min(first + MAX_PREFETCHED_CLASSES, progress.mask + 1);
    index.prefetchClasses(slot, first, end - first, progress.mask);
    let next = first;
    do this.#saveClass(slot, next++, progress, false);
    while (next < end && this.saver.wantsMore());
    this.#hashClass = next > progress.mask ? 0 : next;
    if (next > progress.mask) this.#progress.delete(this.#slot++);
    return next - first;
  }

  /** It hears of no more writes. */
  close(): void {
    this.store.walks.splice(this.store.walks.indexOf(this), 1);
  }

  /** The first slot from `slot` on that belongs in the copy, or `SLOT_COUNT`. */
  #nextWanted(slot: number): number {
    const { ranges } = this;
    let low = 0;
    for (let high = ranges.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (ranges[middle]!.end < slot) low = middle + 1;
      else high = middle;
    }
    return low < ranges.length ? Math.max(slot, ranges[low]!.start) : SLOT_COUNT;
  }

  #progressOf(slot: number): SlotProgress {
    let progress = this.#progress.get(slot);
    if (progress === undefined) {
      progress = new SlotProgress(this.store.index.classMask(slot));
      this.#progress.set(slot, progress);
    }
    return progress;
  }

  #saveClass(slot: number, hashClass: number, progress: SlotProgress, isEarly: boolean): void {
    if (!progress.claim(hashClass)) return;
    const { store } = this;
    const keyRef = this.#keyRef;
    store.index.collect(slot, hashClass, progress.mask, this.#refs);
    for (let ref = this.#refs.pop(); ref !== undefined; ref = this.#refs.pop()) {
      store.view(keyRef, ref);
      keyRef.database = this.#database;
      this.saver.save(store, keyRef, isEarly);
    }
    keyRef.release();
  }
}

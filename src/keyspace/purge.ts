import { SLOT_COUNT, type SlotRange } from '../../shardgroups/slots.js';
import type { Ref } from './arena.js';
import { KeyRef } from './key-ref.js';
import type { Store } from './store.js';

/** Deletes the keys of some slots, a slice at a time. */
export class Purge {
  readonly #ranges: SlotRange[];
  #hashClass = 0;

  constructor(
    readonly store: Store,
    ranges: readonly SlotRange[],
  ) {
    this.#ranges = ranges.toReversed();
  }

  /** Returns whether any key may be left. */
  run(maxSteps: number): boolean {
    const { store } = this;
    const { index } = store;
    const keyRef = new KeyRef();
    const refs: Ref[] = [];
    for (let steps = 0; steps < maxSteps; steps++) {
      const range = this.#ranges.pop();
      if (!range) return false;
      const slot = index.nextOccupied(range.start);
      if (slot > range.end || slot === SLOT_COUNT) continue;
      this.#ranges.push({ start: slot, end: range.end });
      // The table shrinks meanwhile, so the walk goes round until the slot is empty.
      const mask = index.classMask(slot);
      index.collect(slot, this.#hashClass++ & mask, mask, refs);
      for (let ref = refs.pop(); ref !== undefined; ref = refs.pop()) {
        store.view(keyRef, ref);
        store.locate(keyRef);
        store.delete(keyRef);
      }
    }
    return true;
  }
}

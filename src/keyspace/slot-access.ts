import { joinRanges, rangeAt, type SlotRange } from '../../shardgroups/slots.js';
import type { KeyRef } from './key-ref.js';

/** Slots and keys that are not this node's to show or to delete, because of a move. Each list is in order. */
export class SlotAccess {
  /** No longer counts. Every node frees these by itself, so replicas may differ in them. */
  dead: readonly SlotRange[] = [];
  /** Staged or dead: no command shows them. */
  hidden: readonly SlotRange[] = [];
  /** Hidden or fenced: they neither expire nor are evicted. */
  untouchable: readonly SlotRange[] = [];
  hasStaged = false;
  #lockedKeys = new Set<string>();
  /** A key may be too long to become a string. */
  #longestLockedBytes = -1;

  set(fenced: readonly SlotRange[], staged: readonly SlotRange[], dead: readonly SlotRange[]): void {
    this.dead = dead;
    this.hidden = joinRanges([...staged, ...dead]);
    this.untouchable = joinRanges([...this.hidden, ...fenced]);
    this.hasStaged = staged.length > 0;
  }

  /** Says which keys another group may have taken, so that their deletion here might not hold. */
  lock(keys: readonly Buffer[]): void {
    this.#lockedKeys = new Set(keys.map((key) => key.toString('latin1')));
    this.#longestLockedBytes = keys.reduce((longest, { length }) => Math.max(longest, length), -1);
  }

  get hasLockedKeys(): boolean {
    return this.#lockedKeys.size > 0;
  }

  isLocked({ key, keyStart, keyEnd }: KeyRef): boolean {
    return (
      keyEnd - keyStart <= this.#longestLockedBytes && this.#lockedKeys.has(key.toString('latin1', keyStart, keyEnd))
    );
  }

  isHidden(slot: number): boolean {
    return rangeAt(this.hidden, slot) !== undefined;
  }
}

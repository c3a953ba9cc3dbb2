import { joinRanges, rangeAt, type SlotRange } from '../../shardgroups/slots.js';

/** Slots whose keys are not this node's to show or to delete, because of a move. Each list is in order. */
export class SlotAccess {
  /** No longer counts. Every node frees these by itself, so replicas may differ in them. */
  dead: readonly SlotRange[] = [];
  /** Staged or dead: no command shows them. */
  hidden: readonly SlotRange[] = [];
  /** Hidden or fenced: they neither expire nor are evicted. */
  untouchable: readonly SlotRange[] = [];
  hasStaged = false;

  set(fenced: readonly SlotRange[], staged: readonly SlotRange[], dead: readonly SlotRange[]): void {
    this.dead = dead;
    this.hidden = joinRanges([...staged, ...dead]);
    this.untouchable = joinRanges([...this.hidden, ...fenced]);
    this.hasStaged = staged.length > 0;
  }

  isHidden(slot: number): boolean {
    return rangeAt(this.hidden, slot) !== undefined;
  }
}

import { joinRanges, rangeAt, type SlotRange } from '../../../shardgroups/slots.js';
import { nameInShare, type Share } from '../../cluster/backups/cut.js';
import { type Item, ItemSplitter, startsKey } from './items.js';

/** Passes those items of a group's copy that belong to its share. */
export class ShareFilter {
  seenKeys = 0;
  keptKeys = 0;
  readonly #splitter = new ItemSplitter();
  readonly #slots: readonly SlotRange[];
  #isKept = false;

  constructor(private readonly share: Share) {
    this.#slots = joinRanges([...share.slots, ...share.importing]);
  }

  *kept(chunk: Buffer): Generator<Item> {
    const { departedKeys } = this.share;
    for (const item of this.#splitter.split(chunk)) {
      if (item.isFirst) {
        const hasDeparted = departedKeys.size > 0 && departedKeys.has(nameInShare(item.owner.database, item.owner.key));
        this.#isKept = rangeAt(this.#slots, item.slot) !== undefined && !hasDeparted;
      }
      if (startsKey(item)) {
        this.seenKeys++;
        this.keptKeys += Number(this.#isKept);
      }
      if (this.#isKept) yield item;
    }
  }

  finish(): void {
    this.#splitter.finish();
  }
}

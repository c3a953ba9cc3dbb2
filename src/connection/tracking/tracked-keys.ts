import type { KeyRef } from '../../keyspace/key-ref.js';
import { Cells, NO_CELL } from '../../memory/cells.js';
import { claimBytes, Holder, type Name, NameTable } from '../../memory/name-table.js';
import type { Tracker } from './tracker.js';

/**
 * Which connections have read which keys, off the heap. A key goes by its name alone, whatever its database. The table has
 * cells of its own, so that a change of leader can drop a million keys in one step.
 */
export class TrackedKeys {
  /** What all the trackers' keys count for. */
  bytes = 0;
  private table: NameTable<Tracker>;

  constructor(
    private readonly expectWork: (steps: number) => void,
    /** The key is valid during the call only. */
    private readonly onInvalid: (tracker: Tracker, key: Buffer) => void,
  ) {
    this.table = new NameTable(new Cells(), expectWork);
  }

  get size(): number {
    return this.table.size;
  }

  /** `hash` is the keyspace's. */
  add(tracker: Tracker, key: Buffer, hash: number): void {
    if (this.table.add(tracker.keys, hash, key, 0, key.length) !== NO_CELL) this.bytes += claimBytes(key.length);
  }

  /** `spared` is not told, and goes on tracking the key: its own write may yet be undone, and leave its old value current. */
  noteWrite({ hash, key, keyStart, keyEnd }: KeyRef, spared: Tracker | undefined): void {
    const name = this.table.size === 0 ? NO_CELL : this.table.find(hash, key, keyStart, keyEnd);
    if (name !== NO_CELL) this.invalidate(name, spared);
  }

  /** Invalidates the keys that have been tracked the longest, until the rest are within both limits. */
  trim(maxKeys: number, maxBytes: number): void {
    while (this.table.size > maxKeys || this.bytes > maxBytes) this.invalidate(this.table.firstName, undefined);
  }

  removeAll({ keys }: Tracker): void {
    if (keys.bytes === this.bytes) {
      this.clear();
      return;
    }
    this.bytes -= keys.bytes;
    this.table.removeAll(keys);
  }

  clear(): void {
    if (this.bytes === 0) return;
    for (const { owner } of this.table.holders) owner.keys = new Holder(owner);
    this.table = new NameTable(new Cells(), this.expectWork);
    this.bytes = 0;
  }

  private invalidate(name: Name, spared: Tracker | undefined): void {
    const { table } = this;
    const key = table.bytesOf(name);
    for (let claim = table.firstClaimOn(name), next = NO_CELL; claim !== NO_CELL; claim = next) {
      next = table.nextOnName(claim);
      const tracker = table.ownerOf(claim);
      if (tracker === spared) continue;
      table.remove(claim);
      this.bytes -= claimBytes(key.length);
      this.onInvalid(tracker, key);
    }
  }
}

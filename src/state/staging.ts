import { rangeAt, type SlotRange } from '../../shardgroups/slots.js';
import { SnapshotLoader, type Stores } from '../keyspace/snapshot-format.js';

/**
 * Loads the chunks of one incoming move. They are cut at any byte, so the loader may stand in the middle of a key, and
 * a snapshot taken then needs the bytes of that key too.
 */
export class Staging {
  /** The bytes since the last whole key. */
  pending: Buffer[] = [];
  private readonly loader: SnapshotLoader;

  constructor(ranges: readonly SlotRange[]) {
    this.loader = new SnapshotLoader((slot) => rangeAt(ranges, slot) !== undefined);
  }

  /** Throws if the chunk is malformed, or has a key of another slot. */
  load(stores: Stores, chunk: Buffer, isLast: boolean): void {
    const wholeBytes = this.loader.load(stores, chunk);
    if (wholeBytes > 0) this.pending = [];
    if (wholeBytes < chunk.length) this.pending.push(chunk.subarray(wholeBytes));
    if (isLast) this.loader.finish();
  }
}

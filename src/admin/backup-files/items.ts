import { keySlot } from '../../../shardgroups/slots.js';
import { PART_HEADER_BYTES } from '../../keyspace/large-value.js';
import { type KeyItem, measureItem, readKeyItem } from '../../keyspace/snapshot-format.js';
import { TOKEN_DATABASE } from '../../keyspace/tokens.js';
import { ByteWriter } from '../../protocol/byte-writer.js';

/** One item of the chunk format, and the key that it belongs to. */
export interface Item {
  readonly bytes: Buffer;
  readonly owner: KeyItem;
  readonly slot: number;
  readonly isFirst: boolean;
  readonly isLast: boolean;
}

/** Tokens of `ONCE` travel as keys do, but count as none. */
export function startsKey({ isFirst, owner }: Item): boolean {
  return isFirst && owner.database !== TOKEN_DATABASE;
}

/** Finds the items in chunks that are cut at any byte, without building their values. */
export class ItemSplitter {
  /** The start of an item that the last chunk cut. */
  readonly #carried = new ByteWriter();
  #unfinished: Item | undefined;

  /** Items are views of the chunk. Throws if one is malformed. */
  *split(chunk: Buffer): Generator<Item> {
    const carried = this.#carried;
    const missingBytes = (): number => this.#measure(carried.buffer, carried.start, carried.end) - carried.length;
    let at = 0;
    while (carried.length > 0 && at < chunk.length) {
      const end = Math.min(chunk.length, at + missingBytes());
      carried.bytes(chunk, at, end);
      at = end;
      if (missingBytes() === 0) yield this.#itemOf(carried.take());
    }
    while (at < chunk.length) {
      const end = at + this.#measure(chunk, at, chunk.length);
      if (end > chunk.length) carried.bytes(chunk, at, chunk.length);
      else yield this.#itemOf(chunk.subarray(at, end));
      at = end;
    }
  }

  finish(): void {
    if (this.#carried.length > 0 || this.#unfinished) throw new Error('it ends in the middle of a value');
  }

  #measure(bytes: Buffer, start: number, end: number): number {
    return measureItem(bytes, start, end, this.#unfinished !== undefined);
  }

  #itemOf(bytes: Buffer): Item {
    if (this.#unfinished) {
      const { owner, slot } = this.#unfinished;
      const isLast = bytes.length === PART_HEADER_BYTES;
      if (isLast) this.#unfinished = undefined;
      return { bytes, owner, slot, isFirst: false, isLast };
    }
    const owner = readKeyItem(bytes, 0);
    const slot = keySlot(owner.key, 0, owner.key.length);
    const item = { bytes, owner, slot, isFirst: true, isLast: !owner.isInParts };
    if (owner.isInParts) this.#unfinished = item;
    return item;
  }
}

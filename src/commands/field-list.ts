import { itemBytes, itemEnd, itemStart, writeItem } from '../keyspace/collections/packed.js';
import type { Argv } from '../protocol/argv.js';
import { ByteWriter } from '../protocol/byte-writer.js';

/** Copies of the names of some fields of a hash, off the heap, for an effect or an event. It is made to be used again. */
export class FieldList {
  count = 0;
  readonly #out = new ByteWriter();

  /** The names as packed items, valid until the list changes. */
  get packed(): Buffer {
    return this.#out.buffer.subarray(this.#out.start, this.#out.end);
  }

  get packedBytes(): number {
    return this.#out.length;
  }

  clear(): this {
    this.#out.truncate(0);
    this.count = 0;
    return this;
  }

  add(bytes: Uint8Array, start: number, end: number): void {
    const out = this.#out;
    out.reserve(itemBytes(end - start));
    out.end = writeItem(out.buffer, out.end, bytes, start, end);
    this.count++;
  }

  addArgument(argv: Argv, index: number): void {
    this.add(argv.buffer, argv.start(index), argv.end(index));
  }

  forEach(visit: (bytes: Buffer, start: number, end: number) => void): void {
    const { buffer, start, end } = this.#out;
    for (let at = start; at < end; at = itemEnd(buffer, at)) visit(buffer, itemStart(buffer, at), itemEnd(buffer, at));
  }
}

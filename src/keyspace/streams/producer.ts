import { copyBytes, equalBytes, NO_BYTES } from '../../protocol/bytes.js';
import type { StreamId } from '../../protocol/stream-id.js';
import { BUFFER_HEAP_BYTES, BUFFER_NATIVE_BYTES } from '../large-value.js';
import type { Editable } from './shared-map.js';
import { VarintReader, varintBytes, writeVarint } from './varint.js';

/** Of a producer's name, and of each of its message ids. */
export const MAX_PRODUCER_TEXT_BYTES = 1024;

/** Its objects, and its places in the two trees of its stream. */
const PRODUCER_HEAP_BYTES = 2 * BUFFER_HEAP_BYTES + 320;
const NO_ROWS = new Int32Array(0);
const ROW_CELLS = 2;

/** What a producer called a message, and the id that its entry got. */
export interface Receipt {
  readonly messageId: Buffer;
  readonly id: StreamId;
}

/** FNV-1a. Ids that collide only cost a comparison each, and a producer has few. */
function fingerprintOf(bytes: Buffer): number {
  let hash = 0x811c9dc5 | 0;
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ bytes[i]!, 0x01000193);
  return hash;
}

/** Reads a receipt as `Producer` stores it and as snapshots hold it: a length, the message id, and the entry's id. */
export function readReceipt(input: VarintReader): Receipt {
  const length = Number(input.atMost(MAX_PRODUCER_TEXT_BYTES));
  const messageId = input.bytes.subarray(input.at, input.at + length);
  input.at += length;
  return { messageId, id: input.id() };
}

/** The latest receipts of one producer, oldest first, in a queue outside the heap. */
export class Producer implements Editable<Producer> {
  owner: symbol | undefined = undefined;
  count = 0;
  #bytes = NO_BYTES;
  #end = 0;
  /** For each receipt, from row `#first` on: the fingerprint of its message id, and where it starts in `#bytes`. */
  #rows = NO_ROWS;
  #first = 0;

  constructor(readonly name: string) {}

  get usedBytes(): number {
    return this.heapBytes + 2 * BUFFER_NATIVE_BYTES + this.#bytes.length + this.#rows.byteLength;
  }

  get heapBytes(): number {
    return PRODUCER_HEAP_BYTES + this.name.length;
  }

  /** The time in the id of the oldest receipt, which must exist. */
  get oldestMs(): number {
    return Number(this.receiptAt(0).id.ms);
  }

  copy(): Producer {
    const copy = new Producer(this.name);
    copy.count = this.count;
    copy.#takeFrom(this, 0);
    return copy;
  }

  /** Its message id is a view, which is stale after any write. */
  receiptAt(index: number): Receipt {
    return readReceipt(new VarintReader(this.#bytes, this.#startOf(index), this.#end));
  }

  /** The stored form of the receipts from `from` up to `to`, as a view. */
  bytesOf(from: number, to: number): Buffer {
    return this.#bytes.subarray(this.#startOf(from), this.#startOf(to));
  }

  /** -1 if it has no receipt. */
  indexOf(messageId: Buffer): number {
    const fingerprint = fingerprintOf(messageId);
    const rows = this.#rows;
    for (let i = this.count - 1; i >= 0; i--) {
      if (rows[ROW_CELLS * (this.#first + i)] !== fingerprint) continue;
      const known = this.receiptAt(i).messageId;
      if (known.length === messageId.length && equalBytes(known, 0, messageId, 0, known.length)) return i;
    }
    return -1;
  }

  /** How many receipts come before the first whose entry's id has a later time. */
  countUpTo(cutoffMs: number): number {
    let count = 0;
    while (count < this.count && this.receiptAt(count).id.ms <= cutoffMs) count++;
    return count;
  }

  push({ messageId, id }: Receipt): void {
    const { length } = messageId;
    const size = varintBytes(length) + length + varintBytes(id.ms) + varintBytes(id.seq);
    const isFull = ROW_CELLS * (this.#first + this.count) === this.#rows.length;
    if (isFull || this.#end + size > this.#bytes.length) this.#takeFrom(this, size);
    const bytes = this.#bytes;
    const row = ROW_CELLS * (this.#first + this.count++);
    this.#rows[row] = fingerprintOf(messageId);
    this.#rows[row + 1] = this.#end;
    const at = writeVarint(bytes, this.#end, length);
    copyBytes(messageId, 0, length, bytes, at);
    this.#end = writeVarint(bytes, writeVarint(bytes, at + length, id.ms), id.seq);
  }

  dropOldest(count: number): void {
    this.#first += count;
    this.count -= count;
    if (this.count > 0 && 4 * (this.#end - this.#startOf(0)) < this.#bytes.length) this.#takeFrom(this, 0);
  }

  #startOf(index: number): number {
    return index >= this.count ? this.#end : this.#rows[ROW_CELLS * (this.#first + index) + 1]!;
  }

  /** Moves the receipts of `source` to the start of new buffers, with room for half as many again and one more. */
  #takeFrom(source: Producer, addedBytes: number): void {
    const { count } = source;
    const start = source.#startOf(0);
    const length = source.#end - start;
    const bytes = Buffer.allocUnsafeSlow(length + (length >> 1) + addedBytes);
    const rows = new Int32Array(ROW_CELLS * (count + (count >> 1) + 1));
    copyBytes(source.#bytes, start, source.#end, bytes, 0);
    rows.set(source.#rows.subarray(ROW_CELLS * source.#first, ROW_CELLS * (source.#first + count)));
    for (let i = 0; i < count; i++) rows[ROW_CELLS * i + 1]! -= start;
    this.#bytes = bytes;
    this.#rows = rows;
    this.#end = length;
    this.#first = 0;
  }
}

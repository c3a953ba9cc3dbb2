import { ByteWriter } from '../protocol/byte-writer.js';
import type { Int64 } from '../protocol/int64.js';
import { END, entrySizeBytes, hasTwoForms, UNKNOWN_COUNT } from './containers.js';

const HEADER_BYTES = 6;
/** The most that an entry takes besides its string. */
const MAX_FRAME_BYTES = 14;

/** Writes listpacks, one after the other. */
export class ListpackWriter {
  /**
   * Whether an entry has had a size that servers write in two forms. Each aborts on the other's, so this one, which is
   * the newer, must go under a version that the older servers refuse.
   */
  needsRedis88 = false;
  readonly #out = new ByteWriter();
  #count = 0;

  integer(value: Int64): void {
    const start = this.#begin(0);
    const out = this.#out;
    if (typeof value === 'number' && value >= 0 && value < 0x80) out.byte(value);
    else if (typeof value === 'number' && value >= -0x8000 && value < 0x8000)
      out.end = out.buffer.writeInt16LE(value, out.buffer.writeUInt8(0xf1, out.end));
    else out.end = out.buffer.writeBigInt64LE(BigInt(value), out.buffer.writeUInt8(0xf4, out.end));
    this.#end(start);
  }

  string(bytes: Buffer): void {
    const { length } = bytes;
    const start = this.#begin(length);
    const out = this.#out;
    if (length < 2 ** 6) out.byte(0x80 | length);
    else if (length < 2 ** 12) out.end = out.buffer.writeUInt16BE(0xe000 | length, out.end);
    else out.end = out.buffer.writeUInt32LE(length, out.buffer.writeUInt8(0xf0, out.end));
    out.bytes(bytes);
    this.#end(start);
  }

  /** The listpack must have an entry. */
  take(): Buffer {
    this.#out.byte(END);
    const listpack = this.#out.take();
    listpack.writeUInt16LE(Math.min(this.#count, UNKNOWN_COUNT), listpack.writeUInt32LE(listpack.length));
    this.#count = 0;
    return listpack;
  }

  #begin(stringBytes: number): number {
    const out = this.#out;
    out.reserve(HEADER_BYTES + MAX_FRAME_BYTES + stringBytes);
    if (this.#count++ === 0) out.end += HEADER_BYTES;
    return out.length;
  }

  /** The size is read backwards, so the top bit says that more comes before. */
  #end(start: number): void {
    const size = this.#out.length - start;
    const length = entrySizeBytes(size);
    this.needsRedis88 ||= hasTwoForms(size);
    for (let i = length - 1; i >= 0; i--) this.#out.byte(((size >>> (7 * i)) & 0x7f) | (i < length - 1 ? 0x80 : 0));
  }
}

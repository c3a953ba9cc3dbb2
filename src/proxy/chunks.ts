import { ByteWriter } from '../protocol/byte-writer.js';
import { NO_BYTES } from '../protocol/bytes.js';

const MAX_COPIED_BYTES = 8 * 1024;

/** Gathers bytes for one write to a socket. Small pieces are joined, and large ones are not copied. */
export class Chunks {
  private readonly joined = new ByteWriter();
  private chunks: Buffer[] = [];
  /** The latest pieces, while they lie in a row. A pipeline's requests do, and so do its replies. */
  private row = NO_BYTES;
  private rowStart = 0;
  private rowEnd = 0;

  get isEmpty(): boolean {
    return this.row === NO_BYTES && this.joined.length === 0 && this.chunks.length === 0;
  }

  /** For writing behind all that was added. */
  get writer(): ByteWriter {
    this.closeRow();
    return this.joined;
  }

  /** The bytes must never change. */
  add(bytes: Buffer, start: number, end: number): void {
    if (bytes !== this.row || start !== this.rowEnd) {
      this.closeRow();
      this.row = bytes;
      this.rowStart = start;
    }
    this.rowEnd = end;
  }

  take(): Buffer[] {
    this.closeRow();
    this.cut();
    const { chunks } = this;
    this.chunks = [];
    return chunks;
  }

  private closeRow(): void {
    const { row, rowStart, rowEnd, joined } = this;
    if (row === NO_BYTES) return;
    this.row = NO_BYTES;
    const isLarge = rowEnd - rowStart > MAX_COPIED_BYTES;
    if (isLarge || joined.length > MAX_COPIED_BYTES) this.cut();
    if (isLarge) this.chunks.push(row.subarray(rowStart, rowEnd));
    else joined.bytes(row, rowStart, rowEnd);
  }

  private cut(): void {
    if (this.joined.length > 0) this.chunks.push(this.joined.take());
  }
}

import { ByteWriter } from '../protocol/byte-writer.js';

const MAX_COPIED_BYTES = 8 * 1024;

/** Gathers bytes for one write to a socket. Small pieces are joined, and large ones are not copied. */
export class Chunks {
  readonly writer = new ByteWriter();
  private chunks: Buffer[] = [];

  get isEmpty(): boolean {
    return this.writer.length === 0 && this.chunks.length === 0;
  }

  /** The bytes must never change. */
  add(bytes: Buffer, start: number, end: number): void {
    const isLarge = end - start > MAX_COPIED_BYTES;
    if (isLarge || this.writer.length > MAX_COPIED_BYTES) this.cut();
    if (isLarge) this.chunks.push(bytes.subarray(start, end));
    else this.writer.bytes(bytes, start, end);
  }

  take(): Buffer[] {
    this.cut();
    const { chunks } = this;
    this.chunks = [];
    return chunks;
  }

  private cut(): void {
    if (this.writer.length > 0) this.chunks.push(this.writer.take());
  }
}

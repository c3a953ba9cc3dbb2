import { ByteWriter } from './byte-writer.js';

/** Node cuts smaller buffers from a pool, so each of those may keep 8 KB alive. */
const MAX_PIECE_BYTES = 4096;
/** Just under a slab of `ByteWriter`. */
const MAX_JOINED_BYTES = 16 * 1024 - 256;

/** Joins small pieces of bytes that must wait, since an object for each could take a hundred times what they hold. */
export class SmallPieces {
  #writer: ByteWriter | undefined;

  /** `onChunk` gets all the bytes, in order. */
  constructor(private readonly onChunk: (chunk: Buffer) => void) {}

  get isEmpty(): boolean {
    return this.#writer === undefined;
  }

  add(piece: Buffer): void {
    const isLarge = piece.length >= MAX_PIECE_BYTES;
    if (isLarge || (this.#writer?.length ?? 0) + piece.length > MAX_JOINED_BYTES) this.flush();
    if (isLarge) {
      this.onChunk(piece);
      return;
    }
    this.#writer ??= new ByteWriter();
    this.#writer.bytes(piece);
  }

  flush(): void {
    const writer = this.#writer;
    if (!writer) return;
    this.#writer = undefined;
    // A slab that is mostly empty is not kept for the sake of its few bytes.
    const isSparse = writer.length < writer.buffer.length / 2;
    this.onChunk(isSparse ? Buffer.from(writer.take()) : writer.take());
  }
}

import { copyBytes, NO_BYTES } from '../protocol/bytes.js';
import { MAX_STRING_BYTES } from '../protocol/limits.js';
import { BUFFER_HEAP_BYTES, type LargeValue } from './large-value.js';

const PIECE_BYTES = 64 * 1024;
const OVERHEAD_BYTES = 560;
const MIN_BORROWED_BYTES = 1024 * 1024;
const ZEROS = Buffer.alloc(PIECE_BYTES);

/**
 * A long string, in pieces that copies share until one of them writes. So appending, copying and saving never move
 * the whole string. A piece may be shorter than its share of the string, and then the rest reads as zeros.
 */
export class LargeString implements LargeValue {
  length = 0;
  #pieces: Buffer[] = [];
  /** Whether no copy can see the piece, so that it may be written in place. */
  #owned: boolean[] = [];

  /**
   * `source` must never change afterwards. A huge value that fills most of its allocation is not copied but borrowed,
   * which halves the time for which a 100 MB `SET` holds the node.
   */
  static from(source: Buffer, start: number, end: number): LargeString {
    const value = new LargeString();
    if (!LargeString.borrows(source, start, end)) {
      value.write(0, source, start, end);
      return value;
    }
    value.length = end - start;
    for (let at = start; at < end; at += PIECE_BYTES)
      value.#pieces.push(source.subarray(at, Math.min(end, at + PIECE_BYTES)));
    return value;
  }

  static borrows(source: Buffer, start: number, end: number): boolean {
    return end - start >= Math.max(MIN_BORROWED_BYTES, source.buffer.byteLength * 0.75);
  }

  get usedBytes(): number {
    return this.heapBytes + this.length;
  }

  get heapBytes(): number {
    return OVERHEAD_BYTES + this.#pieces.length * BUFFER_HEAP_BYTES;
  }

  /** Its objects are a few hundredths of it at most, and reading an image would cost a copy more. */
  get memberCount(): number {
    return Number.POSITIVE_INFINITY;
  }

  /** Overwrites from `offset` on, and grows the string as needed. */
  write(offset: number, source: Uint8Array, start: number, end: number): void {
    this.length = Math.max(this.length, offset + end - start);
    while (this.#pieces.length * PIECE_BYTES < this.length) this.#pieces.push(NO_BYTES);
    for (let from = start, to = offset; from < end; ) {
      const within = to % PIECE_BYTES;
      const count = Math.min(end - from, PIECE_BYTES - within);
      copyBytes(source, from, from + count, this.#writablePiece((to - within) / PIECE_BYTES, within, count), within);
      from += count;
      to += count;
    }
  }

  byteAt(offset: number): number {
    return this.#pieces[Math.floor(offset / PIECE_BYTES)]?.[offset % PIECE_BYTES] ?? 0;
  }

  /** Views of `[start, end)`, valid until the next write. */
  *read(start: number, end: number): IterableIterator<Uint8Array> {
    for (let at = start; at < end; ) {
      const within = at % PIECE_BYTES;
      const count = Math.min(end - at, PIECE_BYTES - within);
      const stored = this.#pieces[(at - within) / PIECE_BYTES]!.subarray(within, within + count);
      if (stored.length > 0) yield stored;
      if (stored.length < count) yield ZEROS.subarray(0, count - stored.length);
      at += count;
    }
  }

  copy(): LargeString {
    const copy = new LargeString();
    copy.length = this.length;
    copy.#pieces = this.#pieces.slice();
    this.#owned = [];
    return copy;
  }

  save(): IterableIterator<Uint8Array> {
    return this.copy().read(0, this.length);
  }

  loadPart(bytes: Buffer, start: number, end: number): void {
    if (this.length + end - start > MAX_STRING_BYTES) throw new Error(`a string is over ${MAX_STRING_BYTES} bytes`);
    this.write(this.length, bytes, start, end);
  }

  /** The caller then writes `count` bytes of it, from `within` on. */
  #writablePiece(index: number, within: number, count: number): Buffer {
    const piece = this.#pieces[index]!;
    const minBytes = within + count;
    if (this.#owned[index] && piece.length >= minBytes) return piece;
    const size = piece.length >= minBytes ? piece.length : Math.min(PIECE_BYTES, Math.max(minBytes, 2 * piece.length));
    const fresh = count === size ? Buffer.allocUnsafeSlow(size) : Buffer.alloc(size);
    if (count < size) fresh.set(piece);
    this.#pieces[index] = fresh;
    this.#owned[index] = true;
    return fresh;
  }
}

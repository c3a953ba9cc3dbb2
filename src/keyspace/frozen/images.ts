/*
 * The *image* of a large value is its parts as a snapshot has them, each behind its u32 length. It lies in the arena, as
 * a doubly linked list of pieces. Nearly all but the last piece have one size, so the room of one image suits any other.
 *
 * A piece looks like a record without a key. Its first word leads to the next piece. Its value is a word that leads to
 * the piece before, or for the first piece is the handle, and then its share of the image.
 */
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { copyBytes } from '../../protocol/bytes.js';
import { type Arena, NO_REF, type Ref } from '../arena.js';
import { FIRST_PIECE, LATER_PIECE, LENGTHS, META, NEXT, recordBytes } from '../record.js';
import type { HandleTable } from './handle-table.js';

const PREVIOUS = 3;
const LINK_BYTES = 4;
const HEADER_BYTES = 16;
const PIECE_BYTES = 8192;
const MIN_CUT_PIECE_BYTES = 256;

export class Images {
  constructor(
    private readonly arena: Arena,
    private readonly handles: HandleTable,
  ) {}

  has(handle: number): boolean {
    return this.handles.imageOf(handle) !== NO_REF;
  }

  /** The handle must have no image, and the bytes must not be empty. */
  write(handle: number, bytes: Buffer, start: number, end: number): void {
    const { arena } = this;
    for (let at = start, previous = NO_REF; at < end; ) {
      const wantedBytes = recordBytes(LATER_PIECE, 0, LINK_BYTES + Math.min(end - at, PIECE_BYTES - HEADER_BYTES));
      const length = Math.min(end - at, arena.sizeToFill(wantedBytes, MIN_CUT_PIECE_BYTES) - HEADER_BYTES);
      const ref = arena.allocate(recordBytes(LATER_PIECE, 0, LINK_BYTES + length));
      const { words, bytes: target } = arena.region(ref);
      const word = arena.wordOf(ref);
      words[word + NEXT] = NO_REF;
      words[word + META] = previous === NO_REF ? FIRST_PIECE : LATER_PIECE;
      words[word + LENGTHS] = (LINK_BYTES + length) << 16;
      words[word + PREVIOUS] = previous === NO_REF ? handle : previous;
      copyBytes(bytes, at, at + length, target, 4 * word + HEADER_BYTES);
      this.adopt(ref);
      previous = ref;
      at += length;
    }
  }

  read(handle: number, out: ByteWriter): void {
    const { arena } = this;
    for (let ref = this.handles.imageOf(handle); ref !== NO_REF; ref = arena.word(ref, NEXT)) {
      const start = 4 * arena.wordOf(ref) + HEADER_BYTES;
      out.view(arena.region(ref).view, start, start + (arena.word(ref, LENGTHS) >>> 16) - LINK_BYTES);
    }
  }

  /** What the image takes of the arena. */
  usedBytesOf(handle: number): number {
    const { arena } = this;
    let bytes = 0;
    for (let ref = this.handles.imageOf(handle); ref !== NO_REF; ref = arena.word(ref, NEXT))
      bytes += recordBytes(LATER_PIECE, 0, arena.word(ref, LENGTHS) >>> 16);
    return bytes;
  }

  /** Does nothing if there is no image. */
  drop(handle: number): void {
    for (let ref = this.handles.imageOf(handle); ref !== NO_REF; ) {
      const next = this.arena.word(ref, NEXT);
      this.arena.free(ref);
      ref = next;
    }
    this.handles.setImage(handle, NO_REF);
  }

  /** Makes its neighbours lead to a piece that is new, or that compaction has moved. */
  adopt(ref: Ref): void {
    const { arena } = this;
    const previous = arena.word(ref, PREVIOUS);
    const next = arena.word(ref, NEXT);
    if (arena.word(ref, META) === FIRST_PIECE) this.handles.setImage(previous, ref);
    else arena.setWord(previous, NEXT, ref);
    if (next !== NO_REF) arena.setWord(next, PREVIOUS, ref);
  }
}

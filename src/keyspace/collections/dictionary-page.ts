import { copyBytes, NO_BYTES } from '../../protocol/bytes.js';
import { BUFFER_HEAP_BYTES, BUFFER_NATIVE_BYTES } from '../large-value.js';
import { itemEnd, itemEquals, NOT_FOUND } from './packed.js';

/** A longer pair gets a buffer of its own, which never changes. So copying a page is quick whatever it holds. */
export const MAX_INLINE_PAIR_BYTES = 4096;
const BYTES_PER_CELL = 8;
const EMPTY = 0;
/** The page itself, the view of its table, and its places in the dictionary. */
const PAGE_HEAP_BYTES = BUFFER_HEAP_BYTES + 260;

export function pairEnd(bytes: Uint8Array, at: number): number {
  return itemEnd(bytes, itemEnd(bytes, at));
}

/**
 * The pairs whose hashes share their top `depth` bits. A pair is two packed items, a key and its value.
 *
 * One allocation holds a table with linear probing, then the pairs. A cell of the table is a hash and a place: an
 * offset in `#bytes`, or the complement of an index in `#longPairs`. Pairs are appended, and the room of deleted ones
 * comes back when the page runs out of it.
 */
export class DictionaryPage {
  count = 0;
  /** Only the dictionary that holds this token may write to the page. */
  readonly owner: object;
  readonly depth: number;
  /** The lowest hash that belongs here, unsigned. */
  readonly firstHash: number;
  /** A power of two. The caller keeps `count` below it. */
  readonly cellCount: number;
  #bytes = NO_BYTES;
  #cells: Int32Array;
  #end: number;
  #inlineBytes = 0;
  #longPairs: Buffer[] | undefined;
  #longBytes = 0;

  constructor(owner: object, depth: number, firstHash: number, cellCount: number, roomBytes: number) {
    this.owner = owner;
    this.depth = depth;
    this.firstHash = firstHash;
    this.cellCount = cellCount;
    this.#cells = this.#allocate(roomBytes).fill(EMPTY);
    this.#end = cellCount * BYTES_PER_CELL;
  }

  /** The size of the live pairs that lie in the page itself. */
  get inlineBytes(): number {
    return this.#inlineBytes;
  }

  get usedBytes(): number {
    const bufferCount = 1 + (this.#longPairs?.length ?? 0);
    return this.heapBytes + bufferCount * BUFFER_NATIVE_BYTES + this.#bytes.length + this.#longBytes;
  }

  get heapBytes(): number {
    return PAGE_HEAP_BYTES + (this.#longPairs?.length ?? 0) * BUFFER_HEAP_BYTES;
  }

  isUsed(cell: number): boolean {
    return this.#cells[2 * cell + 1] !== EMPTY;
  }

  hashAt(cell: number): number {
    return this.#cells[2 * cell]!;
  }

  /** The pair in a cell begins at `offsetAt(cell)` of this. */
  bytesAt(cell: number): Buffer {
    const place = this.#cells[2 * cell + 1]!;
    return place > 0 ? this.#bytes : this.#longPairs![~place]!;
  }

  offsetAt(cell: number): number {
    return Math.max(0, this.#cells[2 * cell + 1]!);
  }

  /** The cell of a key, or `NOT_FOUND`. */
  find(hash: number, key: Uint8Array, start: number, end: number): number {
    const cells = this.#cells;
    const mask = this.cellCount - 1;
    for (let cell = hash & mask; cells[2 * cell + 1] !== EMPTY; cell = (cell + 1) & mask) {
      if (cells[2 * cell] === hash && itemEquals(this.bytesAt(cell), this.offsetAt(cell), key, start, end)) return cell;
    }
    return NOT_FOUND;
  }

  /** Makes room for a pair, which the caller then writes, and returns its cell. */
  add(hash: number, pairBytes: number): number {
    if (pairBytes > MAX_INLINE_PAIR_BYTES) return this.#addLong(hash, Buffer.allocUnsafeSlow(pairBytes));
    if (this.#end + pairBytes > this.#bytes.length) this.#reallocate(pairBytes);
    const place = this.#end;
    this.#end += pairBytes;
    this.#inlineBytes += pairBytes;
    return this.#link(hash, place);
  }

  /** Whether a pair may be overwritten where it lies. */
  isInline(cell: number): boolean {
    return this.#cells[2 * cell + 1]! > 0;
  }

  remove(cell: number): void {
    const cells = this.#cells;
    const place = cells[2 * cell + 1]!;
    if (place > 0) this.#inlineBytes -= pairEnd(this.#bytes, place) - place;
    else this.#dropLong(~place);
    this.count--;
    // Later cells of the run move back into the hole, unless that would put them before their own first choice.
    const mask = this.cellCount - 1;
    let hole = cell;
    for (let next = (cell + 1) & mask; cells[2 * next + 1] !== EMPTY; next = (next + 1) & mask) {
      if (((next - cells[2 * next]!) & mask) < ((next - hole) & mask)) continue;
      cells[2 * hole] = cells[2 * next]!;
      cells[2 * hole + 1] = cells[2 * next + 1]!;
      hole = next;
    }
    cells[2 * hole + 1] = EMPTY;
  }

  /** Gives back the room of deleted pairs, once that is most of the page. */
  trim(): void {
    if (this.#bytes.length - this.cellCount * BYTES_PER_CELL > 4 * this.#inlineBytes) this.#reallocate(0);
    while (this.#longPairs?.at(-1) === NO_BYTES) this.#longPairs.pop();
  }

  /** Takes over those pairs of another page that belong in this one. */
  adopt(source: DictionaryPage): void {
    const prefixMask = this.depth === 0 ? 0 : -1 << (32 - this.depth);
    for (let cell = 0; cell < source.cellCount; cell++) {
      const hash = source.hashAt(cell);
      if (!source.isUsed(cell) || (hash ^ this.firstHash) & prefixMask) continue;
      const bytes = source.bytesAt(cell);
      if (source.isInline(cell)) {
        const start = source.offsetAt(cell);
        const end = pairEnd(bytes, start);
        const at = this.offsetAt(this.add(hash, end - start));
        copyBytes(bytes, start, end, this.#bytes, at);
      } else {
        this.#addLong(hash, bytes);
      }
    }
  }

  /** An equal page, with every pair in the same cell. */
  copyFor(owner: object): DictionaryPage {
    const roomBytes = this.#bytes.length - this.cellCount * BYTES_PER_CELL;
    const copy = new DictionaryPage(owner, this.depth, this.firstHash, this.cellCount, roomBytes);
    this.#bytes.copy(copy.#bytes, 0, 0, this.#end);
    copy.count = this.count;
    copy.#end = this.#end;
    copy.#inlineBytes = this.#inlineBytes;
    copy.#longBytes = this.#longBytes;
    copy.#longPairs = this.#longPairs?.slice();
    return copy;
  }

  #allocate(roomBytes: number): Int32Array {
    this.#bytes = Buffer.allocUnsafeSlow(this.cellCount * BYTES_PER_CELL + roomBytes);
    return new Int32Array(this.#bytes.buffer, this.#bytes.byteOffset, 2 * this.cellCount);
  }

  #reallocate(extraBytes: number): void {
    const old = this.#bytes;
    const tableBytes = this.cellCount * BYTES_PER_CELL;
    this.#cells = this.#allocate(Math.ceil(1.5 * (this.#inlineBytes + extraBytes)));
    const hasGaps = this.#end > tableBytes + this.#inlineBytes;
    old.copy(this.#bytes, 0, 0, hasGaps ? tableBytes : this.#end);
    if (!hasGaps) return;
    this.#end = tableBytes;
    for (let cell = 0; cell < this.cellCount; cell++) {
      if (!this.isInline(cell)) continue;
      const start = this.offsetAt(cell);
      const end = pairEnd(old, start);
      copyBytes(old, start, end, this.#bytes, this.#end);
      this.#cells[2 * cell + 1] = this.#end;
      this.#end += end - start;
    }
  }

  #addLong(hash: number, pair: Buffer): number {
    this.#longPairs ??= [];
    const unused = this.#longPairs.indexOf(NO_BYTES);
    const index = unused < 0 ? this.#longPairs.length : unused;
    this.#longPairs[index] = pair;
    this.#longBytes += pair.length;
    return this.#link(hash, ~index);
  }

  #dropLong(index: number): void {
    this.#longBytes -= this.#longPairs![index]!.length;
    this.#longPairs![index] = NO_BYTES;
  }

  #link(hash: number, place: number): number {
    const cells = this.#cells;
    const mask = this.cellCount - 1;
    let cell = hash & mask;
    while (cells[2 * cell + 1] !== EMPTY) cell = (cell + 1) & mask;
    cells[2 * cell] = hash;
    cells[2 * cell + 1] = place;
    this.count++;
    return cell;
  }
}

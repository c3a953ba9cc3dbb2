import { itemEnd, itemEquals, itemStart, NOT_FOUND, skipItems } from './packed.js';

/** Up to this many items, or this many searches, a walk costs less than an index. */
const MAX_WALKED = 8;
const EMPTY = -1;

/** No seed is needed: items that are chosen to collide make a search as slow as a walk, and no slower. */
function hashOf(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + bytes[at]!) | 0;
  return Math.imul(hash, 0x9e3779b1) >>> 16;
}

/** A hash table over every `stride`th item of a packed sequence, for a command that searches it many times. */
export class ItemIndex {
  hasDuplicate = false;
  readonly #bytes: Uint8Array;
  readonly #cells: number[];

  constructor(bytes: Uint8Array, start: number, end: number, stride: number, count: number) {
    this.#bytes = bytes;
    this.#cells = new Array<number>(2 << (32 - Math.clz32(count))).fill(EMPTY);
    for (let at = start; at < end; at = skipItems(bytes, at, stride)) {
      const cell = this.#cellOf(bytes, itemStart(bytes, at), itemEnd(bytes, at));
      this.hasDuplicate ||= this.#cells[cell] !== EMPTY;
      this.#cells[cell] = at;
    }
  }

  static isWorthBuilding(count: number): boolean {
    return count > MAX_WALKED;
  }

  /** Where the item that equals `wanted[start, end)` begins, or `NOT_FOUND`. */
  find(wanted: Uint8Array, start: number, end: number): number {
    const at = this.#cells[this.#cellOf(wanted, start, end)]!;
    return at === EMPTY ? NOT_FOUND : at;
  }

  #cellOf(wanted: Uint8Array, start: number, end: number): number {
    const cells = this.#cells;
    const mask = cells.length - 1;
    let cell = hashOf(wanted, start, end) & mask;
    while (cells[cell] !== EMPTY && !itemEquals(this.#bytes, cells[cell]!, wanted, start, end))
      cell = (cell + 1) & mask;
    return cell;
  }
}

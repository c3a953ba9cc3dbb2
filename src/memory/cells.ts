/*
 * Memory off the JavaScript heap, in cells of eight 32-bit words. A cell is named by a number and never moves, so cells
 * can point at each other, and millions of them give the garbage collector nothing to do.
 */

export type Cell = number;
export const NO_CELL: Cell = 0;
export const CELL_BYTES = 32;

const CELL_WORDS = CELL_BYTES / 4;
const PAGE_SHIFT = 13;
const PAGE_CELLS = 1 << PAGE_SHIFT;
const CELL_MASK = PAGE_CELLS - 1;

/** A cell's number is a positive 32-bit integer. This is half of what those can name. */
export const MAX_CELLS_BYTES = 2 ** 30 * CELL_BYTES;

class Page {
  readonly words = new Int32Array(PAGE_CELLS * CELL_WORDS);
  readonly bytes = new Uint8Array(this.words.buffer);
  usedCount = 0;
  /** The cells from here on have never been used. */
  freshIndex = 0;
  /** The first word of a freed cell names the next. */
  firstFree = NO_CELL;

  constructor(readonly number: number) {}
}

/** A page is given back once it is empty, unless it is the one that is being filled. */
export class Cells {
  /** There is no page 0, so that no cell is `NO_CELL`. */
  readonly #pages: (Page | undefined)[] = [undefined];
  readonly #freeNumbers: number[] = [];
  /** Besides `#current`. */
  readonly #withRoom = new Set<Page>();
  #current: Page | undefined;

  get allocatedBytes(): number {
    return (this.#pages.length - 1 - this.#freeNumbers.length) * PAGE_CELLS * CELL_BYTES;
  }

  /** Its words hold anything. */
  allocate(): Cell {
    let page = this.#current;
    if (!page || page.usedCount === PAGE_CELLS) page = this.#current = this.#pageWithRoom();
    page.usedCount++;
    const cell = page.firstFree;
    if (cell === NO_CELL) return (page.number << PAGE_SHIFT) | page.freshIndex++;
    page.firstFree = this.get(cell, 0);
    return cell;
  }

  free(cell: Cell): void {
    const page = this.#pages[cell >>> PAGE_SHIFT]!;
    this.set(cell, 0, page.firstFree);
    page.firstFree = cell;
    page.usedCount--;
    if (page === this.#current) return;
    if (page.usedCount === PAGE_CELLS - 1) this.#withRoom.add(page);
    if (page.usedCount > 0) return;
    this.#withRoom.delete(page);
    this.#pages[page.number] = undefined;
    this.#freeNumbers.push(page.number);
  }

  get(cell: Cell, word: number): number {
    return this.#pages[cell >>> PAGE_SHIFT]!.words[(cell & CELL_MASK) * CELL_WORDS + word]!;
  }

  set(cell: Cell, word: number, value: number): void {
    this.#pages[cell >>> PAGE_SHIFT]!.words[(cell & CELL_MASK) * CELL_WORDS + word] = value;
  }

  /** The cell is in these bytes, from `startOf(cell)` on. */
  bytesOf(cell: Cell): Uint8Array {
    return this.#pages[cell >>> PAGE_SHIFT]!.bytes;
  }

  startOf(cell: Cell): number {
    return (cell & CELL_MASK) * CELL_BYTES;
  }

  #pageWithRoom(): Page {
    for (const page of this.#withRoom) {
      this.#withRoom.delete(page);
      return page;
    }
    const page = new Page(this.#freeNumbers.pop() ?? this.#pages.length);
    this.#pages[page.number] = page;
    return page;
  }
}

/** A doubly linked list through two words of its cells. It is known by its first cell, which points back at the last. */
export class CellList {
  constructor(
    private readonly cells: Cells,
    private readonly previousWord: number,
    private readonly nextWord: number,
  ) {}

  next(cell: Cell): Cell {
    return this.cells.get(cell, this.nextWord);
  }

  /** Returns the first cell. */
  append(first: Cell, cell: Cell): Cell {
    const { cells, previousWord, nextWord } = this;
    const last = first === NO_CELL ? cell : cells.get(first, previousWord);
    cells.set(cell, previousWord, last);
    cells.set(last, nextWord, cell);
    cells.set(cell, nextWord, NO_CELL);
    if (first === NO_CELL) return cell;
    cells.set(first, previousWord, cell);
    return first;
  }

  /** Returns the first cell. */
  remove(first: Cell, cell: Cell): Cell {
    const { cells, previousWord, nextWord } = this;
    const previous = cells.get(cell, previousWord);
    const next = cells.get(cell, nextWord);
    cells.set(next === NO_CELL ? first : next, previousWord, previous);
    if (cell === first) return next;
    cells.set(previous, nextWord, next);
    return first;
  }
}

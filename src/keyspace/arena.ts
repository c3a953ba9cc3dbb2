import { copyView } from '../protocol/bytes.js';
import { MAX_PAGES, PAGE_BYTES, PageTable, type Region } from './page-table.js';
import { META, recordBytesAt } from './record.js';

/** A record's address, as a signed 32-bit integer: its page, then its offset in units of 8 bytes. */
export type Ref = number;
export const NO_REF = 0;

const OFFSET_BITS = Math.log2(PAGE_BYTES / 8) | 0;
const OFFSET_MASK = (1 << OFFSET_BITS) - 1;
const FIRST_PAGE_BYTES = 2048;
/** Pages held back for the writes that are under way when the arena is found full. */
const RESERVED_PAGES = 8192;
/** A longer record has a page to itself. */
const MAX_SHARED_BYTES = PAGE_BYTES / 4;

// A free block has 0 where a record has its type, and is in the doubly linked list of the blocks of its size.
const FREE = 0;
const NEXT_FREE = 0;
const FREE_BYTES = 2;
const PREVIOUS_FREE = 3;

/**
 * Memory for records, outside the JavaScript heap, so that the garbage collector has no work for each key. A record
 * takes a freed block of its exact size if there is one, and else the next bytes of the open page. Records move only in
 * `compact`, so a `Ref` holds until then, or until its record is freed.
 */
export class Arena {
  liveBytes = 0;
  compactedPages = 0;
  #freeBytes = 0;
  readonly #table = new PageTable();
  /** The page whose end is being filled. */
  #openPageId = 0;
  readonly #freeLists = new Map<number, Ref>();

  get allocatedBytes(): number {
    return this.#table.allocatedBytes;
  }

  get isFull(): boolean {
    return this.#table.count > MAX_PAGES - RESERVED_PAGES;
  }

  /** The open page cannot be compacted, hence the allowance of one page. */
  get isFragmented(): boolean {
    return this.#freeBytes > this.liveBytes / 4 + PAGE_BYTES;
  }

  region(ref: Ref): Region {
    return this.#table.regions[ref >>> OFFSET_BITS]!;
  }

  /** The index of a record's first word in its region. */
  wordOf(ref: Ref): number {
    return this.#table.firstWords[ref >>> OFFSET_BITS]! + ((ref & OFFSET_MASK) << 1);
  }

  word(ref: Ref, field: number): number {
    return this.region(ref).words[this.wordOf(ref) + field]!;
  }

  setWord(ref: Ref, field: number, value: number): void {
    this.region(ref).words[this.wordOf(ref) + field] = value;
  }

  /** `size` is a multiple of 8, and at least 16. */
  allocate(size: number): Ref {
    const table = this.#table;
    this.liveBytes += size;
    if (size > MAX_SHARED_BYTES) return table.add(size, false) << OFFSET_BITS;
    const reused = this.#freeBytes === 0 ? NO_REF : (this.#freeLists.get(size) ?? NO_REF);
    if (reused !== NO_REF) {
      this.#unlink(reused);
      return reused;
    }
    let page = table.pages[this.#openPageId]!;
    if (page.top + size > page.size) {
      const pageBytes = Math.min(PAGE_BYTES, Math.max(FIRST_PAGE_BYTES, 4 * page.size, size));
      this.#openPageId = table.add(pageBytes, pageBytes === PAGE_BYTES);
      page = table.pages[this.#openPageId]!;
    }
    const ref = (this.#openPageId << OFFSET_BITS) | (page.top >>> 3);
    page.top += size;
    return ref;
  }

  /** For a block that may be shorter than `size`: the size that leaves no gap at the end of the open page. */
  sizeToFill(size: number, minSize: number): number {
    const page = this.#table.pages[this.#openPageId]!;
    const room = page.size - page.top;
    return room < size && room >= minSize && !this.#freeLists.get(size) ? room : size;
  }

  free(ref: Ref): void {
    const size = this.#recordBytes(ref);
    this.liveBytes -= size;
    if (size > MAX_SHARED_BYTES) {
      this.#table.drop(ref >>> OFFSET_BITS);
      return;
    }
    const next = this.#freeLists.get(size) ?? NO_REF;
    this.setWord(ref, META, FREE);
    this.setWord(ref, FREE_BYTES, size);
    this.setWord(ref, NEXT_FREE, next);
    this.setWord(ref, PREVIOUS_FREE, NO_REF);
    if (next !== NO_REF) this.setWord(next, PREVIOUS_FREE, ref);
    this.#freeLists.set(size, ref);
    this.#table.pages[ref >>> OFFSET_BITS]!.freeBytes += size;
    this.#freeBytes += size;
  }

  /** Moves the records out of the page with the most free space, and gives it up. Only while `isFragmented`. */
  compact(onMoved: (from: Ref, to: Ref) => void): void {
    const pageId = this.#emptiestPageId();
    const { top } = this.#table.pages[pageId]!;
    // All the page's free blocks leave their lists first, or a record could move into one of them.
    const records: Ref[] = [];
    for (let offset = 0; offset < top; ) {
      const ref = (pageId << OFFSET_BITS) | (offset >>> 3);
      if (this.word(ref, META) === FREE) {
        offset += this.word(ref, FREE_BYTES);
        this.#unlink(ref);
      } else {
        offset += this.#recordBytes(ref);
        records.push(ref);
      }
    }
    for (const from of records) {
      const start = 4 * this.wordOf(from);
      const size = this.#recordBytes(from);
      const to = this.allocate(size);
      this.liveBytes -= size;
      copyView(this.region(from).view, start, start + size, this.region(to).view, 4 * this.wordOf(to));
      onMoved(from, to);
    }
    this.#table.drop(pageId);
    this.compactedPages++;
  }

  #recordBytes(ref: Ref): number {
    return recordBytesAt(this.region(ref).words, this.wordOf(ref));
  }

  #emptiestPageId(): number {
    const { pages } = this.#table;
    let best = 0;
    for (let id = 1; id < pages.length; id++) {
      if (pages[id]!.freeBytes > pages[best]!.freeBytes && id !== this.#openPageId) best = id;
    }
    if (best === 0) throw new Error('the arena has no page to compact');
    return best;
  }

  #unlink(ref: Ref): void {
    const size = this.word(ref, FREE_BYTES);
    const next = this.word(ref, NEXT_FREE);
    const previous = this.word(ref, PREVIOUS_FREE);
    if (previous === NO_REF) this.#freeLists.set(size, next);
    else this.setWord(previous, NEXT_FREE, next);
    if (next !== NO_REF) this.setWord(next, PREVIOUS_FREE, previous);
    this.#table.pages[ref >>> OFFSET_BITS]!.freeBytes -= size;
    this.#freeBytes -= size;
  }
}

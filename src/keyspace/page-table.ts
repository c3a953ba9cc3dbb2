import { viewOf } from '../protocol/bytes.js';

export const PAGE_BYTES = 256 * 1024;
export const MAX_PAGES = 128 * 1024;

/**
 * glibc returns an allocation of 32 MB or more to the system when it is freed, and keeps smaller ones. Measured with
 * an allocation per page, deleting four fifths of 5M keys left the resident size unchanged.
 */
const EXTENT_PAGES = 128;
/** A small keyspace is spared an extent. */
const MAX_BYTES_WITHOUT_EXTENT = 4 * 1024 * 1024;
/** An empty extent stays until this much of the one before it is free too. */
const SPARE_PAGES = 16;
const NO_FRAME = -1;

/** One allocation, which holds one page or, as an extent, many. */
export class Region {
  readonly bytes: Buffer;
  readonly words: Int32Array;
  readonly view: DataView;

  constructor(size: number) {
    this.bytes = Buffer.allocUnsafeSlow(size);
    this.words = new Int32Array(this.bytes.buffer, 0, size / 4);
    this.view = viewOf(this.bytes);
  }
}

export const NO_REGION = new Region(0);

export interface Page {
  readonly size: number;
  /** Its place among the extents' pages, or `NO_FRAME` if it has a region to itself. */
  frame: number;
  /** Records and free blocks tile `[0, top)`. */
  top: number;
  freeBytes: number;
}

const NO_PAGE: Page = { size: 0, frame: NO_FRAME, top: 0, freeBytes: 0 };

/** Says where each page lies. Extents are kept full from the first on, so that memory shrinks with the page count. */
export class PageTable {
  allocatedBytes = 0;
  /** By page id. Id 0 is never used. */
  readonly pages = [NO_PAGE];
  // Every lookup reads these two, and as arrays of their own they stay in the processor's cache.
  readonly regions = [NO_REGION];
  readonly firstWords = [0];
  readonly #unusedIds: number[] = [];
  readonly #extents: Region[] = [];
  readonly #idsByFrame: number[] = [];

  get count(): number {
    return this.pages.length - this.#unusedIds.length;
  }

  /** Returns the new page's id. */
  add(size: number, inExtent: boolean): number {
    const id = this.#unusedIds.pop() ?? this.pages.length;
    if (id === MAX_PAGES) throw new Error(`the keyspace has used all its ${MAX_PAGES} pages`);
    this.pages[id] = { size, frame: NO_FRAME, top: 0, freeBytes: 0 };
    this.allocatedBytes += size;
    if (inExtent && this.allocatedBytes > MAX_BYTES_WITHOUT_EXTENT) {
      if (this.#idsByFrame.length === this.#extents.length * EXTENT_PAGES) {
        this.#extents.push(new Region(EXTENT_PAGES * PAGE_BYTES));
      }
      this.#place(id, this.#idsByFrame.length);
    } else {
      this.regions[id] = new Region(size);
      this.firstWords[id] = 0;
    }
    return id;
  }

  /** Dropping a page of an extent moves another page into its place. */
  drop(id: number): void {
    const { size, frame } = this.pages[id]!;
    this.allocatedBytes -= size;
    this.pages[id] = NO_PAGE;
    this.regions[id] = NO_REGION;
    this.#unusedIds.push(id);
    if (frame === NO_FRAME) return;
    const lastId = this.#idsByFrame.pop()!;
    if (lastId !== id) {
      const start = this.firstWords[lastId]!;
      const contents = this.regions[lastId]!.words.subarray(start, start + this.pages[lastId]!.top / 4);
      this.#place(lastId, frame);
      this.regions[lastId]!.words.set(contents, this.firstWords[lastId]);
    }
    if (this.#idsByFrame.length + SPARE_PAGES <= (this.#extents.length - 1) * EXTENT_PAGES) this.#extents.pop();
  }

  #place(id: number, frame: number): void {
    this.pages[id]!.frame = frame;
    this.#idsByFrame[frame] = id;
    this.regions[id] = this.#extents[Math.floor(frame / EXTENT_PAGES)]!;
    this.firstWords[id] = (frame % EXTENT_PAGES) * (PAGE_BYTES >> 2);
  }
}

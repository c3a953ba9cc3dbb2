import { BUFFER_HEAP_BYTES, BUFFER_NATIVE_BYTES } from '../large-value.js';
import type { ListPage, Side } from './list-page.js';

/** The objects that hold a page, and its slot here. */
export const PAGE_HEAP_BYTES = BUFFER_HEAP_BYTES + 120;
const PAGE_OVERHEAD_BYTES = PAGE_HEAP_BYTES + BUFFER_NATIVE_BYTES;
const MIN_SLOTS = 4;

/** A list's pages in a ring. Their positions are consecutive, so a member is found by bisection. */
export class PageDeque {
  size = 0;
  usedBytes = 0;
  /** Its length is a power of two. */
  #ring = new Array<ListPage | undefined>(MIN_SLOTS).fill(undefined);
  #first = 0;

  get memberCount(): number {
    if (this.size === 0) return 0;
    const tail = this.end('tail');
    return tail.position + tail.count - this.at(0).position;
  }

  at(index: number): ListPage {
    return this.#ring[this.#slot(index)]!;
  }

  end(side: Side): ListPage {
    return this.at(side === 'head' ? 0 : this.size - 1);
  }

  /** The index of the page that holds the member at `position`, or of the last page if that is past the end. */
  indexAt(position: number): number {
    let low = 0;
    let high = this.size - 1;
    if (position >= this.at(high).position) return high;
    if (position < this.at(1).position) return 0;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (this.at(middle).position <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  put(side: Side, page: ListPage): void {
    if (this.size === this.#ring.length) this.#resize(2 * this.size);
    if (this.size > 0) {
      const { position, count } = this.end(side);
      page.position = side === 'head' ? position - page.count : position + count;
    }
    if (side === 'head') this.#first = this.#slot(-1);
    this.#ring[this.#slot(side === 'head' ? 0 : this.size)] = page;
    this.size++;
    this.usedBytes += PAGE_OVERHEAD_BYTES + page.bytes.length;
  }

  take(side: Side): ListPage {
    const page = this.end(side);
    this.size--;
    this.#ring[this.#slot(side === 'head' ? 0 : this.size)] = undefined;
    if (side === 'head') this.#first = this.#slot(1);
    if (this.#ring.length > MIN_SLOTS && this.size < this.#ring.length / 8) this.#resize(this.#ring.length / 2);
    this.usedBytes -= PAGE_OVERHEAD_BYTES + page.bytes.length;
    return page;
  }

  /** The new page must have as many members as the old one. */
  replace(index: number, page: ListPage): void {
    const old = this.at(index);
    page.position = old.position;
    this.#ring[this.#slot(index)] = page;
    this.usedBytes += page.bytes.length - old.bytes.length;
  }

  #slot(index: number): number {
    return (this.#first + index) & (this.#ring.length - 1);
  }

  #resize(slots: number): void {
    this.#ring = Array.from({ length: slots }, (_, index) => (index < this.size ? this.at(index) : undefined));
    this.#first = 0;
  }
}

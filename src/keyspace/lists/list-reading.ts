import type { Hash } from 'node:crypto';
import { NO_BYTES } from '../../protocol/bytes.js';
import { checkPacked, countItems, itemEnd, itemEquals, itemStart } from '../collections/packed.js';
import type { KeyRef } from '../key-ref.js';
import { LargeList, type PageListener } from './large-list.js';
import { ListPage, type Side } from './list-page.js';

// A small list is one packed sequence in its key's record. A key that does not exist counts as an empty list.

export function listLength(keyRef: KeyRef): number {
  if (keyRef.large instanceof LargeList) return keyRef.large.length;
  return keyRef.exists ? countItems(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd) : 0;
}

/** A small list as a page, for reading. It is valid until the next write. */
export function packedPage(keyRef: KeyRef): ListPage {
  return new ListPage(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, listLength(keyRef));
}

/** Walks a list in one direction. It and the member that it shows are valid until the next write. */
export class ListCursor {
  /** The member is `bytes[start, end)`. */
  bytes = NO_BYTES;
  start = 0;
  end = 0;
  readonly #list: LargeList | undefined;
  readonly #step: 1 | -1;
  #page: ListPage;
  #pageIndex = 0;
  /** Of the next member, within the page. */
  #index: number;
  #itemAt = -1;

  /** Starts at the member with this index, which must exist, and moves towards `side`. */
  constructor(keyRef: KeyRef, index: number, side: Side) {
    this.#step = side === 'tail' ? 1 : -1;
    if (keyRef.large instanceof LargeList) {
      const { pages } = keyRef.large;
      const position = pages.at(0).position + index;
      this.#list = keyRef.large;
      this.#pageIndex = pages.indexAt(position);
      this.#page = pages.at(this.#pageIndex);
      this.#index = position - this.#page.position;
    } else {
      this.#page = packedPage(keyRef);
      this.#index = index;
    }
  }

  /** Shows the next member, which must exist. */
  next(): void {
    if (this.#index < 0 || this.#index === this.#page.count) {
      this.#pageIndex += this.#step;
      this.#page = this.#list!.pages.at(this.#pageIndex);
      this.#index = this.#step > 0 ? 0 : this.#page.count - 1;
      this.#itemAt = -1;
    }
    const { bytes } = this.#page;
    this.#itemAt = this.#step > 0 && this.#itemAt >= 0 ? this.end : this.#page.seek(this.#index);
    this.#index += this.#step;
    this.bytes = bytes;
    this.start = itemStart(bytes, this.#itemAt);
    this.end = itemEnd(bytes, this.#itemAt);
  }
}

function* pagesFrom(keyRef: KeyRef, side: Side): IterableIterator<ListPage> {
  if (!(keyRef.large instanceof LargeList)) {
    if (keyRef.exists) yield packedPage(keyRef);
    return;
  }
  const { pages } = keyRef.large;
  for (let i = 0; i < pages.size; i++) yield pages.at(side === 'head' ? i : pages.size - 1 - i);
}

/** Views of the members from head to tail, valid until the next write. */
export function* listMembers(keyRef: KeyRef): IterableIterator<Buffer> {
  for (const { bytes, start, end } of pagesFrom(keyRef, 'head')) {
    for (let at = start; at < end; at = itemEnd(bytes, at))
      yield bytes.subarray(itemStart(bytes, at), itemEnd(bytes, at));
  }
}

/** How far from `side` each member that equals `member` is, nearest first. It looks no further than `maxDistance`. */
export function* matchDistances(
  keyRef: KeyRef,
  member: Buffer,
  side: Side,
  maxDistance: number,
  onPage: PageListener,
): IterableIterator<number> {
  let passed = 0;
  for (const page of pagesFrom(keyRef, side)) {
    onPage(page);
    const { bytes, count } = page;
    const distances: number[] = [];
    for (let at = page.start, i = 0; i < count; at = itemEnd(bytes, at), i++) {
      if (itemEquals(bytes, at, member, 0, member.length))
        distances.push(passed + (side === 'head' ? i : count - 1 - i));
    }
    if (side === 'tail') distances.reverse();
    for (const distance of distances) if (distance <= maxDistance) yield distance;
    passed += count;
    if (passed > maxDistance) return;
  }
}

export function digestList(keyRef: KeyRef, hash: Hash): void {
  for (const { bytes, start, end } of pagesFrom(keyRef, 'head')) hash.update(bytes.subarray(start, end));
}

export function checkPackedList(bytes: Buffer, start: number, end: number): void {
  if (checkPacked(bytes, start, end) === 0) throw new Error('a list is empty');
}

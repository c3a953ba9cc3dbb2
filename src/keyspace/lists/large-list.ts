import { copyBytes } from '../../protocol/bytes.js';
import { MAX_STRING_BYTES } from '../../protocol/limits.js';
import { checkPacked, itemBytes, itemStart, writeItemLength } from '../collections/packed.js';
import type { LargeValue } from '../large-value.js';
import { MAX_PACKED_BYTES } from '../record.js';
import { ListPage, PAGE_BYTES, type Side } from './list-page.js';
import { PAGE_HEAP_BYTES, PageDeque } from './page-deque.js';

const OVERHEAD_BYTES = 320;
/** A new page is sized for this many members like its first, so that a walk inside it stays short. */
const MEMBERS_PER_PAGE = 512;

// A saved part begins with its kind. A member that is too long for one part is its length, then parts of its bytes.
const PACKED_MEMBERS = 0;
const LONG_MEMBER_LENGTH = 1;
const LONG_MEMBER_BYTES = 2;
const LONG_PART_BYTES = 64 * 1024;

/** Hears of each page before a search reads it. */
export type PageListener = (page: ListPage) => void;

/** A list as a deque of packed pages, whose bytes copies share until one of them writes. No page is empty. */
export class LargeList implements LargeValue {
  readonly pages = new PageDeque();
  /** The last page that was emptied. A queue takes it at one end as it leaves it at the other, and allocates nothing. */
  #spare: ListPage | undefined;
  /** A long member that is partly loaded. */
  #loading: ListPage | undefined;

  get length(): number {
    return this.pages.memberCount;
  }

  get usedBytes(): number {
    return OVERHEAD_BYTES + this.pages.usedBytes + (this.#spare?.bytes.length ?? 0);
  }

  get heapBytes(): number {
    return OVERHEAD_BYTES + (this.pages.size + (this.#spare ? 1 : 0)) * PAGE_HEAP_BYTES;
  }

  get memberCount(): number {
    return this.length;
  }

  push(side: Side, source: Uint8Array, start: number, end: number): void {
    const { pages } = this;
    const size = itemBytes(end - start);
    if (pages.size === 0 || pages.end(side).roomAt(side) < size) this.#openPage(side, size);
    const page = pages.end(side);
    page.push(side, source, start, end);
    if (side === 'head') page.position--;
  }

  /** Adds a copy of a packed sequence at the tail. */
  append(bytes: Buffer, start: number, end: number, count: number): void {
    if (end - start <= PAGE_BYTES || count === 1) {
      this.pages.put('tail', ListPage.copyOf(bytes, start, end, count));
      return;
    }
    const half = count >> 1;
    const middle = new ListPage(bytes, start, end, count).seek(half);
    this.append(bytes, start, middle, half);
    this.append(bytes, middle, end, count - half);
  }

  drop(side: Side, count: number): void {
    const { pages } = this;
    let left = count;
    while (left > 0 && pages.end(side).count <= left) {
      const page = pages.take(side);
      left -= page.count;
      if (page.owned && page.bytes.length <= PAGE_BYTES) this.#spare = page;
    }
    if (left > 0) pages.end(side).drop(side, left);
  }

  /** Puts `member` in the place of `removed` members at `index`. */
  splice(index: number, removed: 0 | 1, member: Buffer): void {
    const { pages } = this;
    const position = pages.at(0).position + index;
    const pageIndex = pages.indexAt(position);
    const page = pages.at(pageIndex);
    if (removed === 1 && page.overwrite(position - page.position, member)) return;
    const fresh = page.spliced(position - page.position, removed, member);
    if (removed === 1 && fresh.length === 1) {
      pages.replace(pageIndex, fresh[0]!);
      return;
    }
    const side = pageIndex < pages.size / 2 ? 'head' : 'tail';
    const outer: ListPage[] = [];
    for (let taken = pages.take(side); taken !== page; taken = pages.take(side)) outer.push(taken);
    for (const next of side === 'head' ? fresh.reverse() : fresh) pages.put(side, next);
    for (const next of outer.reverse()) pages.put(side, next);
  }

  /** Removes the `limit` members nearest to `side` that equal `member`. */
  remove(member: Buffer, side: Side, limit: number, onPage: PageListener): void {
    const { pages } = this;
    const kept: ListPage[] = [];
    for (let left = limit; left > 0 && pages.size > 0; ) {
      const page = pages.take(side);
      onPage(page);
      const rest = page.without(member, side, left);
      left -= page.count - rest.count;
      if (rest.count > 0) kept.push(rest);
    }
    for (const page of kept.reverse()) this.#putJoining(side, page);
  }

  copy(): LargeList {
    const copy = new LargeList();
    for (let i = 0; i < this.pages.size; i++) copy.pages.put('tail', this.pages.at(i).share());
    return copy;
  }

  save(): IterableIterator<Uint8Array> {
    return this.copy().#parts();
  }

  loadPart(bytes: Buffer, partStart: number, end: number): void {
    const kind = bytes[partStart];
    const start = partStart + 1;
    const loading = this.#loading;
    if (kind === PACKED_MEMBERS && !loading && end > start) {
      this.append(bytes, start, end, checkPacked(bytes, start, end));
    } else if (kind === LONG_MEMBER_LENGTH && !loading && end - start === 4) {
      const length = bytes.readUInt32LE(start);
      if (length === 0 || length > MAX_STRING_BYTES) throw new Error(`a list's long member has ${length} bytes`);
      const item = Buffer.allocUnsafeSlow(itemBytes(length));
      this.#loading = new ListPage(item, 0, writeItemLength(item, 0, length), 1);
    } else if (kind === LONG_MEMBER_BYTES && loading && end - start <= loading.roomAt('tail')) {
      copyBytes(bytes, start, end, loading.bytes, loading.end);
      loading.end += end - start;
      if (loading.roomAt('tail') > 0) return;
      this.pages.put('tail', loading);
      this.#loading = undefined;
    } else {
      throw new Error(`a list cannot take a part of kind ${kind} with ${end - start} bytes here`);
    }
  }

  finishLoad(): void {
    if (this.#loading) throw new Error('a list ends in the middle of a member');
    if (this.length === 0) throw new Error('a list is empty');
  }

  *#parts(): IterableIterator<Uint8Array> {
    while (this.pages.size > 0) {
      const { bytes, start, end } = this.pages.take('head');
      if (end - start <= MAX_PACKED_BYTES) {
        yield part(PACKED_MEMBERS, bytes.subarray(start, end));
        continue;
      }
      const member = bytes.subarray(itemStart(bytes, start), end);
      const length = Buffer.alloc(4);
      length.writeUInt32LE(member.length);
      yield part(LONG_MEMBER_LENGTH, length);
      for (let at = 0; at < member.length; at += LONG_PART_BYTES) {
        yield part(LONG_MEMBER_BYTES, member.subarray(at, at + LONG_PART_BYTES));
      }
    }
  }

  /** Puts an empty page at one end, with room for an item of `size` bytes. */
  #openPage(side: Side, size: number): void {
    const { pages } = this;
    const last = pages.size > 0 ? pages.end(side) : undefined;
    if (last && last.dataBytes < last.bytes.length / 2) {
      pages.replace(
        side === 'head' ? 0 : pages.size - 1,
        ListPage.copyOf(last.bytes, last.start, last.end, last.count),
      );
    }
    const members = Math.min(MEMBERS_PER_PAGE, this.length + 1, Math.floor(PAGE_BYTES / size));
    const capacity = size * Math.max(1, members);
    let page = this.#spare;
    if (page && page.bytes.length >= Math.max(size, capacity / 2)) this.#spare = undefined;
    else page = new ListPage(Buffer.allocUnsafeSlow(capacity), 0, 0, 0);
    pages.put(side, page.clearFor(side));
  }

  /** Joins short neighbours, so that removals never leave a page for each member. */
  #putJoining(side: Side, page: ListPage): void {
    const { pages } = this;
    const inner = pages.size > 0 ? pages.end(side) : undefined;
    if (!inner || inner.count + page.count > MEMBERS_PER_PAGE || inner.dataBytes + page.dataBytes > PAGE_BYTES / 2) {
      pages.put(side, page);
      return;
    }
    pages.take(side);
    pages.put(side, side === 'head' ? page.joined(inner) : inner.joined(page));
  }
}

function part(kind: number, content: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(1 + content.length);
  bytes[0] = kind;
  bytes.set(content, 1);
  return bytes;
}

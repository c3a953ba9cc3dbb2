import { NO_BYTES } from '../../protocol/bytes.js';
import type { KeyHasher } from '../key-hash.js';
import type { LargeValue } from '../large-value.js';
import { DictionaryPage, MAX_INLINE_PAIR_BYTES, pairEnd } from './dictionary-page.js';
import { PairLoader, savePairs } from './dictionary-parts.js';
import { itemBytes, itemEnd, NOT_FOUND, writeItem } from './packed.js';
import { type Pair, type Pairs, type PairVisitor, pairAt } from './pair.js';

const PAGE_CELLS = 512;
const MIN_CELLS = 8;
const MAX_LOAD = 0.75;
/** Two halves of a page are joined again once they have this few pairs between them. */
const MERGE_COUNT = PAGE_CELLS / 4;
/** Pairs fall unevenly, and at this average few pages have to split. */
const EXPECTED_PAGE_COUNT = 340;
/** A page this deep grows instead of splitting. It takes a billion pairs to get there. */
const MAX_DEPTH = 22;
const HASH_COUNT = 2 ** 32;
const SEED_MARK_MASK = 2 ** 21 - 1;
const OVERHEAD_BYTES = 384;

/**
 * A map from bytes to bytes, by extendible hashing: the top bits of a key's hash choose a page of a few hundred pairs,
 * which splits when it is full. So it grows and shrinks one page at a time. Copies share pages until one writes.
 *
 * No argument of `set` may be a view of the dictionary's own bytes, and no visitor may write to it.
 */
export class Dictionary implements LargeValue, Pairs {
  size = 0;
  /** The size of all keys and values as packed items. */
  pairBytes = 0;
  usedBytes = OVERHEAD_BYTES;
  heapBytes = OVERHEAD_BYTES;
  readonly #hasher: KeyHasher;
  readonly #hasValues: boolean;
  /** Replaced whenever the pages come to be shared. */
  #owner = {};
  #pages: DictionaryPage[] = [];
  /** An index in `#pages` for each value of a hash's top `#depth` bits. */
  #directory = [0];
  #depth = 0;
  #loader: PairLoader | undefined;

  /** Without `hasValues`, as for a set, loading refuses a pair whose value is not empty. */
  constructor(hasher: KeyHasher, { hasValues } = { hasValues: true }) {
    this.#hasher = hasher;
    this.#hasValues = hasValues;
    this.#pages.push(new DictionaryPage(this.#owner, 0, 0, MIN_CELLS, 0));
    this.#count(this.#pages[0]!, 1);
  }

  get memberCount(): number {
    return this.size;
  }

  has(key: Uint8Array, start: number, end: number): boolean {
    const hash = this.#hasher.hash(key, start, end);
    return this.#pages[this.#indexOf(hash)]!.find(hash, key, start, end) !== NOT_FOUND;
  }

  get(key: Uint8Array, start: number, end: number): Pair | undefined {
    const hash = this.#hasher.hash(key, start, end);
    const page = this.#pages[this.#indexOf(hash)]!;
    const cell = page.find(hash, key, start, end);
    return cell === NOT_FOUND ? undefined : pairAt(page.bytesAt(cell), page.offsetAt(cell));
  }

  /** True if the key is new. */
  set(key: Uint8Array, start: number, end: number, value: Uint8Array, valueStart: number, valueEnd: number): boolean {
    const hash = this.#hasher.hash(key, start, end);
    const pairBytes = itemBytes(end - start) + itemBytes(valueEnd - valueStart);
    let page = this.#writablePage(this.#indexOf(hash));
    let cell = page.find(hash, key, start, end);
    const isNew = cell === NOT_FOUND;
    if (!isNew) {
      const bytes = page.bytesAt(cell);
      const at = page.offsetAt(cell);
      if (page.isInline(cell) && pairEnd(bytes, at) - at === pairBytes) {
        writeItem(bytes, itemEnd(bytes, at), value, valueStart, valueEnd);
        return false;
      }
      this.#remove(page, cell);
    }
    while (page.count >= page.cellCount * MAX_LOAD) {
      this.#grow(this.#indexOf(hash));
      page = this.#pages[this.#indexOf(hash)]!;
    }
    this.#count(page, -1);
    cell = page.add(hash, pairBytes);
    this.#count(page, 1);
    const bytes = page.bytesAt(cell);
    writeItem(bytes, writeItem(bytes, page.offsetAt(cell), key, start, end), value, valueStart, valueEnd);
    this.size++;
    this.pairBytes += pairBytes;
    return isNew;
  }

  /** True if the key was there. */
  delete(key: Uint8Array, start: number, end: number): boolean {
    const hash = this.#hasher.hash(key, start, end);
    const index = this.#indexOf(hash);
    const cell = this.#pages[index]!.find(hash, key, start, end);
    if (cell === NOT_FOUND) return false;
    const page = this.#writablePage(index);
    this.#remove(page, cell);
    this.#count(page, -1);
    page.trim();
    this.#count(page, 1);
    while (this.#shrink(this.#indexOf(hash)));
    return true;
  }

  forEach(visit: PairVisitor): void {
    for (const page of this.#pages) visitRange(page, 0, HASH_COUNT, visit);
  }

  /** Any pair, each as likely as the others. The dictionary must not be empty. */
  random(random: () => number): Pair {
    if (this.size === 0) throw new RangeError('an empty dictionary has no pair to pick');
    for (;;) {
      const page = this.#pages[Math.floor(random() * this.#pages.length)]!;
      const cell = Math.floor(random() * page.cellCount);
      if (page.isUsed(cell)) return pairAt(page.bytesAt(cell), page.offsetAt(cell));
    }
  }

  /**
   * Visits about `count` pairs, and returns the cursor to go on from, or 0 at the end. A cursor is a hash, up to which
   * all is visited, so it holds however pages split and merge. It also has a mark of the seed: another node orders the
   * keys differently, and starts again.
   */
  scan(cursor: number, count: number, visit: PairVisitor): number {
    const seedMark = this.#hasher.hash(NO_BYTES, 0, 0) & SEED_MARK_MASK;
    let from = Math.floor(cursor / HASH_COUNT) === seedMark ? cursor % HASH_COUNT : 0;
    for (let wanted = count; wanted > 0 && from < HASH_COUNT; ) {
      const page = this.#pages[this.#indexOf(from | 0)]!;
      const span = 2 ** (32 - page.depth);
      const to = Math.min(page.firstHash + span, from + Math.ceil((span * wanted) / page.count));
      wanted -= visitRange(page, from, to, visit);
      from = to;
    }
    return from === HASH_COUNT ? 0 : seedMark * HASH_COUNT + from;
  }

  copy(): Dictionary {
    const copy = new Dictionary(this.#hasher);
    copy.size = this.size;
    copy.pairBytes = this.pairBytes;
    copy.usedBytes = this.usedBytes;
    copy.heapBytes = this.heapBytes;
    copy.#pages = this.#sharePages();
    copy.#directory = this.#directory.slice();
    copy.#depth = this.#depth;
    return copy;
  }

  save(): IterableIterator<Uint8Array> {
    return savePairs(this.#sharePages());
  }

  /** Without this, half the time of loading went on splitting pages. */
  expectParts(memberCount: number, bytes: number): void {
    let depth = 0;
    while (memberCount > EXPECTED_PAGE_COUNT << depth) depth++;
    let cellCount = depth > 0 ? PAGE_CELLS : MIN_CELLS;
    while (cellCount < PAGE_CELLS && memberCount > cellCount * MAX_LOAD) cellCount *= 2;
    const pageBytes = (bytes / 2 ** depth) * (depth > 0 ? 1.125 : 1);
    const roomBytes = bytes > memberCount * MAX_INLINE_PAIR_BYTES ? 0 : Math.ceil(pageBytes);
    this.#count(this.#pages[0]!, -1);
    this.#resizeDirectory(depth);
    for (let i = 0; i < 1 << depth; i++) this.#place(i, depth, i * 2 ** (32 - depth), cellCount, roomBytes);
  }

  loadPart(bytes: Buffer, start: number, end: number): void {
    this.#loader ??= new PairLoader((pair) => {
      if (!this.#hasValues && pair.valueEnd > pair.valueStart) throw new Error('a member of a set has a value');
      const isNew = this.set(pair.bytes, pair.keyStart, pair.keyEnd, pair.bytes, pair.valueStart, pair.valueEnd);
      if (!isNew) throw new Error('a member of a collection appears twice');
    });
    this.#loader.load(bytes, start, end);
  }

  finishLoad(): void {
    this.#loader?.finish();
    this.#loader = undefined;
    if (this.size === 0) throw new Error('a collection is empty');
  }

  #sharePages(): DictionaryPage[] {
    this.#owner = {};
    return this.#pages.slice();
  }

  #indexOf(hash: number): number {
    return this.#directory[this.#directoryPlace(hash)]!;
  }

  /** In two shifts, since one by 32 would do nothing. */
  #directoryPlace(hash: number): number {
    return (hash >>> 1) >>> (31 - this.#depth);
  }

  #writablePage(index: number): DictionaryPage {
    const page = this.#pages[index]!;
    if (page.owner === this.#owner) return page;
    this.#pages[index] = page.copyFor(this.#owner);
    return this.#pages[index];
  }

  #remove(page: DictionaryPage, cell: number): void {
    const at = page.offsetAt(cell);
    this.pairBytes -= pairEnd(page.bytesAt(cell), at) - at;
    this.size--;
    this.#count(page, -1);
    page.remove(cell);
    this.#count(page, 1);
  }

  /** Adds a page to the dictionary's footprint, or with -1 takes it off. */
  #count(page: DictionaryPage, sign: 1 | -1): void {
    this.usedBytes += sign * page.usedBytes;
    this.heapBytes += sign * page.heapBytes;
  }

  #grow(index: number): void {
    const page = this.#pages[index]!;
    const { depth, firstHash, cellCount } = page;
    this.#count(page, -1);
    if (cellCount < PAGE_CELLS || depth === MAX_DEPTH) {
      this.#place(index, depth, firstHash, 2 * cellCount, 2 * page.inlineBytes, page);
      return;
    }
    if (depth === this.#depth) this.#resizeDirectory(depth + 1);
    const roomBytes = Math.ceil(0.75 * page.inlineBytes);
    this.#place(index, depth + 1, firstHash, cellCount, roomBytes, page);
    this.#place(this.#pages.length, depth + 1, firstHash + 2 ** (31 - depth), cellCount, roomBytes, page);
  }

  /** Takes one step to give a sparse page's memory back. False if there is none to take. */
  #shrink(index: number): boolean {
    const page = this.#pages[index]!;
    const { depth, firstHash, cellCount } = page;
    if (page.count > MERGE_COUNT) return false;
    if (depth === 0) {
      if (cellCount === MIN_CELLS || page.count > cellCount / 8) return false;
      this.#resizeDirectory(0);
      this.#count(page, -1);
      this.#place(index, 0, 0, cellCount / 2, page.inlineBytes, page);
      return true;
    }
    const otherIndex = this.#indexOf(firstHash ^ (1 << (32 - depth)));
    const other = this.#pages[otherIndex]!;
    if (other.depth !== depth || page.count + other.count > MERGE_COUNT) return false;
    const lowHash = Math.min(firstHash, other.firstHash);
    const roomBytes = page.inlineBytes + other.inlineBytes;
    this.#count(page, -1);
    this.#count(other, -1);
    this.#place(Math.min(index, otherIndex), depth - 1, lowHash, PAGE_CELLS, roomBytes, page, other);
    const last = this.#pages.pop()!;
    const freedIndex = Math.max(index, otherIndex);
    if (freedIndex < this.#pages.length) this.#list(freedIndex, last);
    return true;
  }

  /** Makes a page of those pairs of `sources` that belong in it. */
  #place(
    index: number,
    depth: number,
    firstHash: number,
    cellCount: number,
    roomBytes: number,
    ...sources: DictionaryPage[]
  ): void {
    const page = new DictionaryPage(this.#owner, depth, firstHash, cellCount, roomBytes);
    for (const source of sources) page.adopt(source);
    this.#list(index, page);
    this.#count(page, 1);
  }

  #list(index: number, page: DictionaryPage): void {
    const first = this.#directoryPlace(page.firstHash);
    this.#pages[index] = page;
    this.#directory.fill(index, first, first + (1 << (this.#depth - page.depth)));
  }

  #resizeDirectory(depth: number): void {
    const directory: number[] = [];
    for (let place = 0; place < 1 << depth; place++) directory.push(this.#indexOf(place << (32 - depth)));
    this.#directory = directory;
    this.#depth = depth;
  }
}

/** Visits the pairs with a hash in `[from, to)`, and counts them. */
function visitRange(page: DictionaryPage, from: number, to: number, visit: PairVisitor): number {
  let count = 0;
  for (let cell = 0; cell < page.cellCount; cell++) {
    const hash = page.hashAt(cell) >>> 0;
    if (!page.isUsed(cell) || hash < from || hash >= to) continue;
    visit(pairAt(page.bytesAt(cell), page.offsetAt(cell)));
    count++;
  }
  return count;
}

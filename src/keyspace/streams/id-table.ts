import { compareIds, MIN_ID, type StreamId, type Uint64 } from '../../protocol/stream-id.js';
import { BUFFER_HEAP_BYTES, BUFFER_NATIVE_BYTES } from '../large-value.js';
import { type Editable, SharedMap } from './shared-map.js';

const MAX_ROWS = 128;
/** Neighbours merge only into a page with room to spare, so that one insert does not split them again. */
const MAX_MERGED_ROWS = 96;
const MIN_ROWS = 2;
const ID_CELLS = 2;
const PAGE_HEAP_BYTES = BUFFER_HEAP_BYTES + 380;
const WORD = 2 ** 32;
const MAX_SAFE_HIGH_WORD = 2 ** 21 - 1;

/** Rows of unsigned 64-bit cells, of which the first two are the id that they are sorted by. */
class RowPage implements Editable<RowPage> {
  owner: symbol | undefined = undefined;
  /** For `IdTable.ranked`: the lowest rank of a row, until the next write. */
  lowestRank: number | undefined = undefined;

  /** No id of this page sorts before `bound`, and every id of the earlier pages does. */
  constructor(
    readonly bound: StreamId,
    private readonly rowWords: number,
    private words = new Uint32Array(MIN_ROWS * rowWords),
    public count = 0,
  ) {}

  get usedBytes(): number {
    return PAGE_HEAP_BYTES + BUFFER_NATIVE_BYTES + this.words.byteLength;
  }

  get heapBytes(): number {
    return PAGE_HEAP_BYTES;
  }

  copy(bound = this.bound): RowPage {
    return new RowPage(bound, this.rowWords, this.words.slice(), this.count);
  }

  cell(row: number, column: number): Uint64 {
    const at = row * this.rowWords + 2 * column;
    const high = this.words[at]!;
    const low = this.words[at + 1]!;
    return high <= MAX_SAFE_HIGH_WORD ? high * WORD + low : (BigInt(high) << 32n) + BigInt(low);
  }

  setCell(row: number, column: number, value: Uint64): void {
    const at = row * this.rowWords + 2 * column;
    const isNumber = typeof value === 'number';
    this.lowestRank = undefined;
    this.words[at] = isNumber ? Math.floor(value / WORD) : Number(value >> 32n);
    this.words[at + 1] = isNumber ? value >>> 0 : Number(BigInt.asUintN(32, value));
  }

  idAt(row: number): StreamId {
    return { ms: this.cell(row, 0), seq: this.cell(row, 1) };
  }

  /** The first row whose id is not below this one. */
  search({ ms, seq }: StreamId): number {
    let low = 0;
    for (let high = this.count; low < high; ) {
      const middle = (low + high) >>> 1;
      const rowMs = this.cell(middle, 0);
      if (rowMs < ms || (rowMs === ms && this.cell(middle, 1) < seq)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  holds(row: number, { ms, seq }: StreamId): boolean {
    return row < this.count && this.cell(row, 0) === ms && this.cell(row, 1) === seq;
  }

  insert(row: number, { ms, seq }: StreamId): void {
    const { rowWords, count } = this;
    if (count * rowWords === this.words.length) this.#resize(Math.min(MAX_ROWS, 2 * count));
    this.words.copyWithin((row + 1) * rowWords, row * rowWords, count * rowWords);
    this.count++;
    this.setCell(row, 0, ms);
    this.setCell(row, 1, seq);
  }

  remove(row: number): void {
    const { rowWords } = this;
    this.lowestRank = undefined;
    this.words.copyWithin(row * rowWords, (row + 1) * rowWords, this.count * rowWords);
    if (8 * --this.count * rowWords < this.words.length) this.#resize(2 * this.count);
  }

  /** Gives up the rows from `row` on. */
  split(row: number): RowPage {
    const { rowWords, count } = this;
    this.count = row;
    this.lowestRank = undefined;
    return new RowPage(this.idAt(row), rowWords, this.words.slice(row * rowWords, count * rowWords), count - row);
  }

  absorb(next: RowPage): void {
    this.#resize(this.count + next.count);
    this.words.set(next.words.subarray(0, next.count * this.rowWords), this.count * this.rowWords);
    this.count += next.count;
    this.lowestRank = undefined;
  }

  #resize(rows: number): void {
    const words = new Uint32Array(Math.max(MIN_ROWS, rows) * this.rowWords);
    words.set(this.words.subarray(0, this.count * this.rowWords));
    this.words = words;
  }
}

/** A place in a table, which is stale after any write to it. */
export class Row {
  constructor(
    private readonly pages: SharedMap<StreamId, RowPage>,
    private page: RowPage,
    private row: number,
  ) {}

  get id(): StreamId {
    return this.page.idAt(this.row);
  }

  value(index: number): Uint64 {
    return this.page.cell(this.row, ID_CELLS + index);
  }

  /** Moves to the next row, if there is one. */
  next(): Row | undefined {
    if (++this.row < this.page.count) return this;
    const page = this.pages.after(this.page.bound);
    if (!page) return undefined;
    this.page = page;
    this.row = 0;
    return this;
  }
}

/** The rows of one page that `IdTable.ranked` has yet to give. */
interface Run {
  readonly page: RowPage;
  /** Of the next row. */
  rank: number;
  /** The next is last. Undefined until the page has its first turn. */
  rows: { readonly row: number; readonly rank: number }[] | undefined;
}

const latestRunFirst = (a: Run, b: Run): number => b.rank - a.rank || compareIds(b.page.bound, a.page.bound);

/** A sorted map from stream ids to a fixed number of integers, in pages outside the heap. No page is empty. */
export class IdTable {
  constructor(
    private readonly valueCount: number,
    private readonly pages = new SharedMap<StreamId, RowPage>(compareIds),
    public size = 0,
  ) {}

  get usedBytes(): number {
    return this.pages.usedBytes;
  }

  get heapBytes(): number {
    return this.pages.heapBytes;
  }

  get lastId(): StreamId | undefined {
    const page = this.pages.last;
    return page?.idAt(page.count - 1);
  }

  /** In O(1). */
  copy(): IdTable {
    return new IdTable(this.valueCount, this.pages.copy(), this.size);
  }

  get(id: StreamId): Row | undefined {
    const page = this.pages.before(id, true);
    const row = page?.search(id) ?? 0;
    return page?.holds(row, id) ? new Row(this.pages, page, row) : undefined;
  }

  /** The first row whose id is not below this one. */
  seek(id: StreamId): Row | undefined {
    const page = this.pages.before(id, true) ?? this.pages.first;
    return page && new Row(this.pages, page, page.search(id) - 1).next();
  }

  /**
   * The rows with a rank up to `maxRank`, by rank and then by id. A table must always be given the same `rankOf`, since
   * each page remembers its lowest rank. So this costs a look at each page, and at the rows of those that have a turn.
   */
  *ranked(rankOf: (row: Row) => number, maxRank: number): Generator<Row> {
    const { pages } = this;
    const ranksOf = (page: RowPage) =>
      Array.from({ length: page.count }, (_, row) => ({ row, rank: rankOf(new Row(pages, page, row)) }));
    const runs: Run[] = [];
    pages.forEach((page) => {
      page.lowestRank ??= Math.min(...ranksOf(page).map(({ rank }) => rank));
      if (page.lowestRank <= maxRank) runs.push({ page, rank: page.lowestRank, rows: undefined });
    });
    runs.sort(latestRunFirst);
    for (let run = runs.pop(); run; run = runs.pop()) {
      run.rows ??= ranksOf(run.page).sort((a, b) => b.rank - a.rank || b.row - a.row);
      yield new Row(pages, run.page, run.rows.pop()!.row);
      const next = run.rows.at(-1);
      if (!next || next.rank > maxRank) continue;
      run.rank = next.rank;
      let low = 0;
      for (let high = runs.length; low < high; ) {
        const middle = (low + high) >>> 1;
        if (latestRunFirst(runs[middle]!, run) < 0) low = middle + 1;
        else high = middle;
      }
      runs.splice(low, 0, run);
    }
  }

  set(id: StreamId, values: readonly Uint64[] = []): void {
    this.pages.edit(this.#pageFor(id).bound, (page) => {
      const row = page.search(id);
      if (!page.holds(row, id)) {
        page.insert(row, id);
        this.size++;
      }
      for (let i = 0; i < this.valueCount; i++) page.setCell(row, ID_CELLS + i, values[i]!);
    });
  }

  /** The id must be there. */
  delete(id: StreamId): void {
    const { pages } = this;
    const { bound, count } = pages.before(id, true)!;
    this.size--;
    if (count === 1) {
      pages.delete(bound);
      return;
    }
    pages.edit(bound, (page) => page.remove(page.search(id)));
    const earlier = count <= MAX_MERGED_ROWS / 2 ? pages.before(bound, false) : undefined;
    if (!earlier || earlier.count + count > MAX_MERGED_ROWS) return;
    const later = pages.get(bound)!;
    pages.delete(bound);
    pages.edit(earlier.bound, (page) => page.absorb(later));
  }

  /** The page that has this id, or else has room for it. */
  #pageFor(id: StreamId): RowPage {
    const { pages } = this;
    const page = pages.before(id, true) ?? this.#lowerFirstBound();
    if (page.count < MAX_ROWS) return page;
    const row = page.search(id);
    if (page.holds(row, id)) return page;
    // Ids mostly rise, and then leave full pages behind.
    const isAtEnd = row === MAX_ROWS && page === pages.last;
    const upper = isAtEnd ? this.#emptyPage(id) : pages.edit(page.bound, (own) => own.split(MAX_ROWS / 2));
    pages.adopt(upper.bound, upper);
    return compareIds(id, upper.bound) < 0 ? page : upper;
  }

  #lowerFirstBound(): RowPage {
    const { pages } = this;
    const { first } = pages;
    if (first) pages.delete(first.bound);
    const page = first?.copy(MIN_ID) ?? this.#emptyPage(MIN_ID);
    pages.adopt(MIN_ID, page);
    return page;
  }

  #emptyPage(bound: StreamId): RowPage {
    return new RowPage(bound, 2 * (ID_CELLS + this.valueCount));
  }
}

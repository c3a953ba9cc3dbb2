import type { Argv } from '../../protocol/argv.js';
import { compareIds, MAX_ID, MIN_ID, type StreamId } from '../../protocol/stream-id.js';
import { BackwardCursor, type EntryCursor, type EntryPages, ForwardCursor } from './entry-cursor.js';
import { bodyBytes, EntryPage, entryBytes, PageEntry } from './entry-page.js';
import { SharedMap } from './shared-map.js';

/** Only a page of one entry is ever longer, since a write copies a shared page and a search walks it. */
const MAX_PAGE_BYTES = 64 * 1024;

/** 0 is no limit. */
export interface PageLimits {
  readonly streamNodeMaxEntries: number;
  readonly streamNodeMaxBytes: number;
}

/** What a trim keeps: at most `maxLength` entries, and none before `minId`. */
export interface TrimBound {
  readonly maxLength: number;
  readonly minId: StreamId | undefined;
}

/** A stream's entries, in pages that are sorted by id. No page is without a live entry. */
export class EntryLog {
  constructor(
    readonly pages: EntryPages = new SharedMap(compareIds),
    public length = 0,
  ) {}

  /** 0-0 if there is no entry. */
  get firstId(): StreamId {
    const page = this.pages.first;
    return page ? new PageEntry().read(page, page.head).id : MIN_ID;
  }

  /** 0-0 if there is no entry. */
  get topId(): StreamId {
    const cursor = this.range(MIN_ID, MAX_ID, true);
    return cursor.next() ? cursor.id : MIN_ID;
  }

  copy(): EntryLog {
    return new EntryLog(this.pages.copy(), this.length);
  }

  range(low: StreamId, high: StreamId, isReversed = false): EntryCursor {
    return isReversed ? new BackwardCursor(this.pages, low, high) : new ForwardCursor(this.pages, low, high);
  }

  find(id: StreamId): PageEntry | undefined {
    const cursor = this.range(id, id);
    return cursor.next() ? cursor : undefined;
  }

  /** Adds the fields and values in the arguments from `from` on. The id must be above every live one. */
  append(id: StreamId, argv: Argv, from: number, limits: PageLimits): void {
    const { pages } = this;
    const tail = pages.last;
    const maxBytes = Math.min(limits.streamNodeMaxBytes || MAX_PAGE_BYTES, MAX_PAGE_BYTES);
    this.length++;
    if (tail && tail.end < maxBytes && tail.count < (limits.streamNodeMaxEntries || Infinity)) {
      const sharesFields = tail.hasFields(argv, from);
      const bodyLength = bodyBytes(argv, from, sharesFields);
      const end = tail.end + entryBytes(tail.base, id, bodyLength);
      if (end <= maxBytes) {
        const page = end <= tail.bytes.length && pages.owns(tail) ? tail : this.#makeRoom(tail, end, maxBytes);
        page.append(id, argv, from, sharesFields, bodyLength);
        return;
      }
    }
    if (tail) tail.view = undefined;
    if (tail && tail.end < 0.75 * tail.bytes.length) this.#shrink(tail);
    // A page tends to be as long as the one before it.
    const likelyBytes = tail ? Math.min(maxBytes, Math.ceil(1.125 * tail.end)) : 0;
    const bodyLength = bodyBytes(argv, from, false);
    const page = new EntryPage(id, Buffer.allocUnsafeSlow(Math.max(likelyBytes, entryBytes(id, id, bodyLength))));
    page.append(id, argv, from, false, bodyLength);
    pages.adopt(id, page);
  }

  addPage(page: EntryPage): void {
    this.pages.adopt(page.base, page);
    this.length += page.liveCount;
  }

  delete({ page, at }: PageEntry): void {
    if (page.liveCount === 1) this.pages.delete(page.base);
    else this.pages.edit(page.base, (own) => own.delete(at));
    this.length--;
  }

  /** How many of the oldest entries lie outside the bound in whole pages, without exceeding `limit`. */
  countExcessPages({ maxLength, minId }: TrimBound, limit: number): number {
    let count = 0;
    for (let page = this.pages.first; page; page = this.pages.after(page.base)) {
      const next = count + page.liveCount;
      if (next > limit || (minId ? compareIds(page.lastId, minId) >= 0 : this.length - next < maxLength)) break;
      count = next;
    }
    return count;
  }

  /** How many of the oldest entries lie outside the bound. */
  countExcess({ maxLength, minId }: TrimBound): number {
    if (!minId) return Math.max(0, this.length - maxLength);
    const edge = this.pages.before(minId, false);
    if (!edge) return 0;
    let count = 0;
    for (let page = this.pages.first!; page !== edge; page = this.pages.after(page.base)!) count += page.liveCount;
    for (const cursor = this.range(edge.base, minId); cursor.next() && compareIds(cursor, minId) < 0; ) count++;
    return count;
  }

  /**
   * The ids of the oldest entries that lie outside the bound, passing over those that `mayGo` keeps. It looks at none
   * after `lastId`, and begins no page that could take it beyond `limit`. Ids that it has given may be deleted meanwhile.
   */
  *excessIds(
    { maxLength, minId }: TrimBound,
    limit: number,
    lastId: StreamId,
    mayGo: (id: StreamId) => boolean,
  ): Generator<StreamId> {
    const { length } = this;
    let page: EntryPage | undefined;
    let count = 0;
    for (const cursor = this.range(MIN_ID, lastId); cursor.next(); page = cursor.page) {
      if (minId ? compareIds(cursor, minId) >= 0 : length - count <= maxLength) return;
      if (cursor.page !== page && count + cursor.page.liveCount > limit) return;
      if (!mayGo(cursor)) continue;
      count++;
      yield cursor.id;
    }
  }

  dropOldest(count: number): void {
    const { pages } = this;
    let left = count;
    for (let page = pages.first; page && page.liveCount <= left; page = pages.first) {
      left -= page.liveCount;
      pages.delete(page.base);
    }
    if (left > 0) {
      pages.edit(pages.first!.base, (page) => {
        for (; left > 0; left--) page.delete(page.head);
      });
    }
    this.length -= count;
  }

  /** Returns the page, as one that may be written up to `end`. */
  #makeRoom({ base }: EntryPage, end: number, maxBytes: number): EntryPage {
    return this.pages.edit(base, (page) => {
      if (end > page.bytes.length) page.resize(Math.min(maxBytes, 2 * end));
      return page;
    });
  }

  #shrink({ base }: EntryPage): void {
    this.pages.edit(base, (page) => page.resize(page.end));
  }
}

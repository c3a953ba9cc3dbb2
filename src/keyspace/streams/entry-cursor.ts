import { compareIds, type StreamId } from '../../protocol/stream-id.js';
import { type EntryPage, PageEntry } from './entry-page.js';
import type { SharedMap } from './shared-map.js';

export type EntryPages = SharedMap<StreamId, EntryPage>;

/** Walks the live entries from `low` to `high`, both included. It is the view of the entry that it has reached. */
export abstract class EntryCursor extends PageEntry {
  constructor(
    protected readonly pages: EntryPages,
    protected readonly low: StreamId,
    protected readonly high: StreamId,
  ) {
    super();
  }

  /** False at the end. */
  abstract next(): boolean;
}

export class ForwardCursor extends EntryCursor {
  #page = this.pages.before(this.low, true) ?? this.pages.first;
  #nextAt = this.#page?.head ?? 0;

  next(): boolean {
    for (let page = this.#page; page; page = this.#page) {
      if (this.#nextAt === page.end || compareIds(page.lastId, this.low) < 0) {
        this.#page = this.pages.after(page.base);
        this.#nextAt = this.#page?.head ?? 0;
        continue;
      }
      this.#nextAt = this.read(page, this.#nextAt).end;
      if (!this.isDeleted && compareIds(this, this.low) >= 0) return compareIds(this, this.high) <= 0;
    }
    return false;
  }
}

/** A page can only be read forwards, so its places are gathered first. */
export class BackwardCursor extends EntryCursor {
  #nextPage = this.pages.before(this.high, true);
  readonly #places: number[] = [];

  next(): boolean {
    while (this.#places.length === 0) {
      const page = this.#nextPage;
      if (!page) return false;
      this.#nextPage = this.pages.before(page.base, false);
      for (let at = page.head; at < page.end; at = this.end) {
        if (!this.read(page, at).isDeleted && compareIds(this, this.high) <= 0) this.#places.push(at);
      }
    }
    return compareIds(this.read(this.page, this.#places.pop()!), this.low) >= 0;
  }
}

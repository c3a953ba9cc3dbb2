import { copyBytes } from '../../protocol/bytes.js';
import { itemBytes, itemEnd, itemEquals, skipItems, writeItem } from '../collections/packed.js';

/** Only a page of one member is ever longer. */
export const PAGE_BYTES = 8 * 1024;

/** How far the mark stays before the last item sought. About the root of a page's count makes a walk back cheapest. */
const MARK_LEAD = 24;

export type Side = 'head' | 'tail';

/** A run of a list's members: the packed sequence `bytes[start, end)`, with room to grow on either side. */
export class ListPage {
  /** The first member's place in its list, from an origin that pushes and pops leave alone. */
  position = 0;
  /** Whether no copy can see `bytes`, so that they may be written in place. */
  owned = true;
  /** Items can only be read forwards, so one known place near the last one sought keeps a walk backwards short. */
  #markIndex = 0;
  #markOffset = 0;

  constructor(
    public bytes: Buffer,
    public start: number,
    public end: number,
    public count: number,
  ) {}

  static copyOf(source: Uint8Array, start: number, end: number, count: number): ListPage {
    const bytes = Buffer.allocUnsafeSlow(end - start);
    copyBytes(source, start, end, bytes, 0);
    return new ListPage(bytes, 0, bytes.length, count);
  }

  get dataBytes(): number {
    return this.end - this.start;
  }

  /** Drops every member, and leaves all the room on one side. */
  clearFor(side: Side): ListPage {
    this.start = this.end = side === 'head' ? this.bytes.length : 0;
    this.count = 0;
    this.#forgetMark();
    return this;
  }

  /** An equal page. Whichever of the two is written to takes its own bytes first. */
  share(): ListPage {
    const copy = new ListPage(this.bytes, this.start, this.end, this.count);
    copy.owned = false;
    this.owned = false;
    return copy;
  }

  /** Where the item with this index begins. `count` gives the end. */
  seek(index: number): number {
    if (index === this.count) return this.end;
    if (index < this.#markIndex) this.#forgetMark();
    const advance = Math.max(0, index - MARK_LEAD - this.#markIndex);
    const mark = skipItems(this.bytes, this.start + this.#markOffset, advance);
    this.#markIndex += advance;
    this.#markOffset = mark - this.start;
    return skipItems(this.bytes, mark, index - this.#markIndex);
  }

  roomAt(side: Side): number {
    return side === 'head' ? this.start : this.bytes.length - this.end;
  }

  /** There must be room on that side. */
  push(side: Side, source: Uint8Array, start: number, end: number): void {
    if (!this.owned) {
      const bytes = Buffer.allocUnsafeSlow(this.bytes.length);
      copyBytes(this.bytes, this.start, this.end, bytes, this.start);
      this.bytes = bytes;
      this.owned = true;
    }
    if (side === 'head') {
      this.start -= itemBytes(end - start);
      writeItem(this.bytes, this.start, source, start, end);
      this.#forgetMark();
    } else {
      this.end = writeItem(this.bytes, this.end, source, start, end);
    }
    this.count++;
  }

  drop(side: Side, count: number): void {
    if (side === 'head') {
      this.start = skipItems(this.bytes, this.start, count);
      this.position += count;
      this.#forgetMark();
    } else {
      this.end = this.seek(this.count - count);
    }
    this.count -= count;
  }

  /** Puts `member` in the place of the one at `index`, if the two are equally long and no copy would see it. */
  overwrite(index: number, member: Buffer): boolean {
    const at = this.seek(index);
    if (!this.owned || itemEnd(this.bytes, at) - at !== itemBytes(member.length)) return false;
    writeItem(this.bytes, at, member, 0, member.length);
    return true;
  }

  /** The pages that result when `member` takes the place of `removed` members at `index`. */
  spliced(index: number, removed: 0 | 1, member: Buffer): ListPage[] {
    const gapStart = this.seek(index);
    const gapEnd = this.seek(index + removed);
    const size = this.dataBytes - (gapEnd - gapStart) + itemBytes(member.length);
    if (size <= PAGE_BYTES || this.count === removed) {
      const bytes = Buffer.allocUnsafeSlow(size);
      copyBytes(this.bytes, this.start, gapStart, bytes, 0);
      copyBytes(this.bytes, gapEnd, this.end, bytes, writeItem(bytes, gapStart - this.start, member, 0, member.length));
      return [new ListPage(bytes, 0, size, this.count - removed + 1)];
    }
    if (this.count === 1) {
      const added = new ListPage(this.bytes, 0, 0, 0).spliced(0, 0, member);
      return index === 0 ? [...added, this] : [this, ...added];
    }
    const half = this.count >> 1;
    const middle = this.seek(half);
    const left = ListPage.copyOf(this.bytes, this.start, middle, half);
    const right = ListPage.copyOf(this.bytes, middle, this.end, this.count - half);
    if (index < half) return [...left.spliced(index, removed, member), right];
    return [left, ...right.spliced(index - half, removed, member)];
  }

  /** The page without the `limit` members nearest to `side` that equal `member`. It is this one if none does. */
  without(member: Buffer, side: Side, limit: number): ListPage {
    const { bytes, start, end } = this;
    const matches: number[] = [];
    for (let at = start; at < end; at = itemEnd(bytes, at)) {
      if (itemEquals(bytes, at, member, 0, member.length)) matches.push(at);
    }
    if (matches.length === 0) return this;
    const removed = side === 'head' ? matches.slice(0, limit) : matches.slice(-limit);
    const size = itemBytes(member.length);
    const rest = Buffer.allocUnsafeSlow(this.dataBytes - removed.length * size);
    let from = start;
    let to = 0;
    for (const at of [...removed, end]) {
      copyBytes(bytes, from, at, rest, to);
      to += at - from;
      from = at + size;
    }
    return new ListPage(rest, 0, rest.length, this.count - removed.length);
  }

  /** One page of this one's members and then those of `next`. */
  joined(next: ListPage): ListPage {
    const bytes = Buffer.allocUnsafeSlow(this.dataBytes + next.dataBytes);
    copyBytes(this.bytes, this.start, this.end, bytes, 0);
    copyBytes(next.bytes, next.start, next.end, bytes, this.dataBytes);
    return new ListPage(bytes, 0, bytes.length, this.count + next.count);
  }

  #forgetMark(): void {
    this.#markIndex = 0;
    this.#markOffset = 0;
  }
}

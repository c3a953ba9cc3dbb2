import type { Argv } from '../../protocol/argv.js';
import { copyBytes, copyView, NO_BYTES, viewOf } from '../../protocol/bytes.js';
import { addUint64, compareIds, MIN_ID, type StreamId, type Uint64 } from '../../protocol/stream-id.js';
import {
  checkPacked,
  countItems,
  itemBytes,
  itemEnd,
  itemEquals,
  itemStart,
  writeItemLength,
} from '../collections/packed.js';
import { BUFFER_HEAP_BYTES, BUFFER_NATIVE_BYTES } from '../large-value.js';
import type { Editable } from './shared-map.js';
import { VarintReader, varintBytes, writeVarint } from './varint.js';

/*
 * An entry is a byte of flags, three varints and a body. The varints are its milliseconds less those of the page's
 * base, its sequence number, and the length of the body. The body is a packed sequence of fields and values in turn,
 * or of values alone if the fields are those of the page's first entry. Snapshots hold this format.
 */
const DELETED = 1;
const SAME_FIELDS = 2;

/** The objects that hold a page, and its place in the tree. */
const PAGE_HEAP_BYTES = BUFFER_HEAP_BYTES + 280;

/** A run of a stream's entries. Deleted ones keep their room until the page goes, which it does with its last live one. */
export class EntryPage implements Editable<EntryPage> {
  owner: symbol | undefined = undefined;
  /** Where the first live entry begins. */
  head = 0;
  end = 0;
  liveCount = 0;
  /** Deleted entries included. */
  count = 0;
  /** Of the entry that was added last, even if it is deleted. */
  lastId: StreamId;
  /** `bytes` again, for fast copies while entries are being added. */
  view: DataView | undefined = undefined;

  /** `base` is the id of the first entry. */
  constructor(
    readonly base: StreamId,
    public bytes: Buffer,
  ) {
    this.lastId = base;
  }

  /** Takes over the bytes of a saved page. Throws unless they are sound, and all live entries come after `floor`. */
  static load(base: StreamId, head: number, bytes: Buffer, floor: StreamId): EntryPage {
    const page = new EntryPage(base, bytes);
    const entry = new PageEntry();
    let fieldCount = 0;
    let previous = floor;
    page.head = head;
    page.end = bytes.length;
    for (let at = 0; at < page.end; at = entry.end, page.count++) {
      entry.read(page, at);
      expect(bytes[at]! <= (at === 0 ? DELETED : DELETED | SAME_FIELDS) && entry.end <= page.end, 'a malformed entry');
      const strings = checkPacked(bytes, entry.bodyStart, entry.end);
      if (at === 0) fieldCount = strings / 2;
      expect(entry.sharesFields ? strings === fieldCount : strings > 0 && strings % 2 === 0, 'a field without a value');
      page.lastId = entry.id;
      if (at < head || entry.isDeleted) continue;
      expect(page.liveCount++ > 0 || at === head, 'a false first entry');
      expect(compareIds(entry, previous) > 0 && compareIds(entry, base) >= 0, 'entries out of order');
      previous = page.lastId;
    }
    expect(page.liveCount > 0, 'no entry');
    expect(compareIds(base, floor) > 0 && compareIds(page.lastId, previous) >= 0, 'entries out of order');
    return page;
  }

  get usedBytes(): number {
    return PAGE_HEAP_BYTES + BUFFER_NATIVE_BYTES + this.bytes.length;
  }

  get heapBytes(): number {
    return PAGE_HEAP_BYTES;
  }

  copy(): EntryPage {
    const copy = Object.assign(new EntryPage(this.base, this.bytes), this);
    copy.resize(this.bytes.length);
    return copy;
  }

  resize(capacity: number): void {
    const bytes = Buffer.allocUnsafeSlow(capacity);
    copyBytes(this.bytes, 0, this.end, bytes, 0);
    this.bytes = bytes;
    this.view = undefined;
  }

  /** Whether the arguments from `from` on have the fields of the first entry. */
  hasFields(argv: Argv, from: number): boolean {
    const { bytes } = this;
    const { bodyStart, end } = scratch.read(this, 0);
    let at = bodyStart;
    let index = from;
    for (; at < end && index < argv.count; at = itemEnd(bytes, itemEnd(bytes, at)), index += 2) {
      if (!itemEquals(bytes, at, argv.buffer, argv.start(index), argv.end(index))) return false;
    }
    return at === end && index === argv.count;
  }

  /** There must be room for `entryBytes`. */
  append(id: StreamId, argv: Argv, from: number, sharesFields: boolean, bodyLength: number): void {
    const { bytes } = this;
    const step = sharesFields ? 2 : 1;
    this.view ??= viewOf(bytes);
    bytes[this.end] = sharesFields ? SAME_FIELDS : 0;
    let at = writeVarint(bytes, this.end + 1, addUint64(id.ms, -this.base.ms));
    at = writeVarint(bytes, writeVarint(bytes, at, id.seq), bodyLength);
    for (let i = from + step - 1; i < argv.count; i += step) {
      at = writeItemLength(bytes, at, argv.length(i));
      copyView(argv.view, argv.start(i), argv.end(i), this.view, at);
      at += argv.length(i);
    }
    this.end = at;
    this.lastId = id;
    this.count++;
    this.liveCount++;
  }

  /** The entry must be live, and not the only one that is. */
  delete(at: number): void {
    this.bytes[at]! |= DELETED;
    this.liveCount--;
    while (scratch.read(this, this.head).isDeleted) this.head = scratch.end;
  }
}

function expect(holds: boolean, fault: string): void {
  if (!holds) throw new Error(`a page of a stream has ${fault}`);
}

export function bodyBytes(argv: Argv, from: number, sharesFields: boolean): number {
  const step = sharesFields ? 2 : 1;
  let bytes = 0;
  for (let i = from + step - 1; i < argv.count; i += step) bytes += itemBytes(argv.length(i));
  return bytes;
}

export function entryBytes(base: StreamId, id: StreamId, bodyLength: number): number {
  return 1 + varintBytes(addUint64(id.ms, -base.ms)) + varintBytes(id.seq) + varintBytes(bodyLength) + bodyLength;
}

interface StringVisitor {
  bulk(bytes: Buffer, start: number, end: number): void;
}

const NO_PAGE = new EntryPage(MIN_ID, NO_BYTES);

/** A reusable view of one entry. It can stand for its id in a comparison, but `id` is the one to keep. */
export class PageEntry implements StreamId {
  page = NO_PAGE;
  ms: Uint64 = 0;
  seq: Uint64 = 0;
  at = 0;
  bodyStart = 0;
  end = 0;
  readonly #header = new VarintReader();

  get id(): StreamId {
    return { ms: this.ms, seq: this.seq };
  }

  get isDeleted(): boolean {
    return (this.page.bytes[this.at]! & DELETED) !== 0;
  }

  get sharesFields(): boolean {
    return (this.page.bytes[this.at]! & SAME_FIELDS) !== 0;
  }

  /** Fields and values together. */
  get stringCount(): number {
    return countItems(this.page.bytes, this.bodyStart, this.end) * (this.sharesFields ? 2 : 1);
  }

  read(page: EntryPage, at: number): this {
    const header = this.#header;
    header.bytes = page.bytes;
    header.at = at + 1;
    header.end = page.end;
    this.page = page;
    this.at = at;
    this.ms = addUint64(page.base.ms, header.next());
    this.seq = header.next();
    const bodyLength = header.safeInteger();
    this.bodyStart = header.at;
    this.end = header.at + bodyLength;
    return this;
  }

  /** Gives each field, and then its value. */
  visitStrings(visitor: StringVisitor): void {
    const { sharesFields, end, page } = this;
    const { bytes } = page;
    let field = sharesFields ? scratch.read(page, 0).bodyStart : 0;
    for (let at = this.bodyStart; at < end; at = itemEnd(bytes, at)) {
      if (sharesFields) {
        const fieldEnd = itemEnd(bytes, field);
        visitor.bulk(bytes, itemStart(bytes, field), fieldEnd);
        field = itemEnd(bytes, fieldEnd);
      }
      visitor.bulk(bytes, itemStart(bytes, at), itemEnd(bytes, at));
    }
  }
}

/** It only ever sees pages of several entries, or that may take another, so it keeps no huge one alive. */
const scratch = new PageEntry();

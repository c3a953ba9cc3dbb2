import type { Int64 } from '../../protocol/int64.js';
import { itemBytes, skipItems, splicePacked, writeItem } from '../collections/packed.js';
import type { Entry } from '../entry.js';
import { MAX_PACKED_BYTES } from '../record.js';
import type { Store } from '../store.js';
import { MAX_NOTED_MEMBERS, type UndoLog } from '../undo-log.js';
import { LIST } from '../value-types.js';
import { LargeList, type PageListener } from './large-list.js';
import { PAGE_BYTES, type Side } from './list-page.js';
import { ListCursor, listLength, packedPage } from './list-reading.js';

// Here `packLimit` is `list-max-listpack-size`: a number of members, or -1, -2, -3… for 4, 8, 16… KB.

/** A packed list is walked to count it and to find its tail, so a limit in bytes alone would make both slow. */
const MAX_MEMBERS_UNDER_BYTE_LIMIT = 128;

function fitsPacked(packLimit: number, count: number, bytes: number): boolean {
  if (packLimit >= 0) return count <= Math.max(1, packLimit) && bytes <= PAGE_BYTES;
  return count <= MAX_MEMBERS_UNDER_BYTE_LIMIT && bytes <= Math.min(MAX_PACKED_BYTES, 2048 * 2 ** -packLimit);
}

function packedBytes(entry: Entry): number {
  return entry.exists ? entry.packedLength : 0;
}

/** Gives the list its large form, unless it has that already. */
function enlarge(store: Store, entry: Entry): LargeList {
  if (entry.large instanceof LargeList) return entry.large;
  const list = new LargeList();
  if (entry.exists) list.append(entry.region.bytes, entry.valueStart, entry.valueEnd, listLength(entry));
  store.putLarge(entry, LIST, list, entry.deadlineMs);
  return list;
}

/** Adds `source[start, end)`, which must not lie in the list, and returns the new length. Creates the key if needed. */
export function pushMember(
  store: Store,
  entry: Entry,
  side: Side,
  source: Buffer,
  start: number,
  end: number,
  packLimit: number,
): number {
  const length = listLength(entry) + 1;
  const size = itemBytes(end - start);
  if (!entry.large && fitsPacked(packLimit, length, packedBytes(entry) + size)) {
    const at = splicePacked(store, entry, LIST, side === 'head' ? 0 : packedBytes(entry), 0, size);
    writeItem(entry.region.bytes, at, source, start, end);
  } else {
    const list = enlarge(store, entry);
    store.undo?.expectEdit(list, (value) => value.drop(side, 1));
    store.editLarge(entry, () => list.push(side, source, start, end));
  }
  return length;
}

function expectDrop(undo: UndoLog, entry: Entry, side: Side, count: number): void {
  const cursor = new ListCursor(entry, side === 'head' ? count - 1 : listLength(entry) - count, side);
  const members = Array.from({ length: count }, () => {
    cursor.next();
    return Buffer.from(cursor.bytes.subarray(cursor.start, cursor.end));
  });
  undo.expectEdit(entry.large as LargeList, (list) => {
    for (const member of members) list.push(side, member, 0, member.length);
  });
}

/** Drops up to `count` members at one end. The key goes with its last member, here and below. */
export function dropMembers(store: Store, entry: Entry, side: Side, count: number): void {
  if (count === 0) return;
  const length = listLength(entry);
  const { large } = entry;
  if (count >= length) {
    store.delete(entry);
  } else if (large instanceof LargeList) {
    if (store.undo && count <= MAX_NOTED_MEMBERS) expectDrop(store.undo, entry, side, count);
    store.editLarge(entry, () => large.drop(side, count));
  } else {
    const { valueStart } = entry;
    const cut = skipItems(entry.region.bytes, valueStart, side === 'head' ? count : length - count) - valueStart;
    if (side === 'head') splicePacked(store, entry, LIST, 0, cut, 0);
    else splicePacked(store, entry, LIST, cut, entry.packedLength - cut, 0);
  }
}

/** Puts `member` in the place of `removed` members at `index`. The key must exist. */
export function spliceMember(
  store: Store,
  entry: Entry,
  index: number,
  removed: 0 | 1,
  member: Buffer,
  packLimit: number,
): void {
  if (!entry.large) {
    const page = packedPage(entry);
    const gapStart = page.seek(index);
    const removedBytes = page.seek(index + removed) - gapStart;
    const size = itemBytes(member.length);
    if (fitsPacked(packLimit, page.count - removed + 1, page.dataBytes - removedBytes + size)) {
      const at = splicePacked(store, entry, LIST, gapStart - page.start, removedBytes, size);
      writeItem(entry.region.bytes, at, member, 0, member.length);
      return;
    }
  }
  const list = enlarge(store, entry);
  store.editLarge(entry, () => list.splice(index, removed, member));
}

/** Removes the `limit` members nearest to `side` that equal `member`. At least one must, or it writes for nothing. */
export function removeMembers(
  store: Store,
  entry: Entry,
  member: Buffer,
  side: Side,
  limit: number,
  onPage: PageListener,
): void {
  const { large } = entry;
  if (large instanceof LargeList) {
    store.editLarge(entry, () => large.remove(member, side, limit, onPage));
  } else {
    const rest = packedPage(entry).without(member, side, limit);
    const at = splicePacked(store, entry, LIST, 0, entry.packedLength, rest.dataBytes);
    rest.bytes.copy(entry.region.bytes, at, rest.start, rest.end);
  }
  if (listLength(entry) === 0) store.delete(entry);
}

/** Replaces whatever the key held with a list. There must be a member, and they may be views of the old value. */
export function storeList(
  store: Store,
  entry: Entry,
  members: Iterable<Uint8Array>,
  packLimit: number,
  deadlineMs: Int64,
): void {
  const builder = new ListBuilder(store, packLimit);
  for (const member of members) builder.add(member);
  builder.put(entry, deadlineMs);
}

/** Gathers a list apart from the keyspace, so that giving up changes nothing. */
export class ListBuilder {
  readonly #list = new LargeList();
  #packedBytes = 0;

  constructor(
    private readonly store: Store,
    private readonly packLimit: number,
  ) {}

  add(member: Uint8Array): void {
    this.store.expectGrowth(this.#list);
    this.#list.push('tail', member, 0, member.length);
    this.#packedBytes += itemBytes(member.length);
  }

  /** Replaces whatever the key holds. There must be a member, and the builder is spent afterwards. */
  put(entry: Entry, deadlineMs: Int64): void {
    const list = this.#list;
    if (list.length === 0) throw new RangeError('a list cannot be empty');
    if (!fitsPacked(this.packLimit, list.length, this.#packedBytes)) {
      this.store.putLarge(entry, LIST, list, deadlineMs);
      return;
    }
    this.store.putPacked(entry, LIST, this.#packedBytes, 0, deadlineMs);
    for (let at = entry.valueStart; list.pages.size > 0; ) {
      const { bytes, start, end } = list.pages.take('head');
      at += bytes.copy(entry.region.bytes, at, start, end);
    }
  }
}

import type { Int64 } from '../../protocol/int64.js';
import { itemBytes, skipItems, writeItem } from '../collections/packed.js';
import type { KeyRef } from '../key-ref.js';
import { LIST, MAX_PACKED_BYTES } from '../record.js';
import type { Store } from '../store.js';
import { MAX_NOTED_MEMBERS, type UndoLog } from '../undo-log.js';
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

function packedBytes(keyRef: KeyRef): number {
  return keyRef.exists ? keyRef.packedLength : 0;
}

/** Gives the list its large form, unless it has that already. */
function enlarge(store: Store, keyRef: KeyRef): LargeList {
  if (keyRef.large instanceof LargeList) return keyRef.large;
  const list = new LargeList();
  if (keyRef.exists) list.append(keyRef.region.bytes, keyRef.valueStart, keyRef.valueEnd, listLength(keyRef));
  store.putLarge(keyRef, LIST, list, keyRef.deadlineMs);
  return list;
}

/** Adds `source[start, end)`, which must not lie in the list, and returns the new length. Creates the key if needed. */
export function pushMember(
  store: Store,
  keyRef: KeyRef,
  side: Side,
  source: Buffer,
  start: number,
  end: number,
  packLimit: number,
): number {
  const length = listLength(keyRef) + 1;
  const size = itemBytes(end - start);
  if (!keyRef.large && fitsPacked(packLimit, length, packedBytes(keyRef) + size)) {
    const at = store.splicePacked(keyRef, LIST, side === 'head' ? 0 : packedBytes(keyRef), 0, size);
    writeItem(keyRef.region.bytes, at, source, start, end);
  } else {
    const list = enlarge(store, keyRef);
    store.undo?.expectEdit(list, (value) => value.drop(side, 1));
    store.editLarge(keyRef, () => list.push(side, source, start, end));
  }
  return length;
}

function expectDrop(undo: UndoLog, keyRef: KeyRef, side: Side, count: number): void {
  const cursor = new ListCursor(keyRef, side === 'head' ? count - 1 : listLength(keyRef) - count, side);
  const members = Array.from({ length: count }, () => {
    cursor.next();
    return Buffer.from(cursor.bytes.subarray(cursor.start, cursor.end));
  });
  undo.expectEdit(keyRef.large as LargeList, (list) => {
    for (const member of members) list.push(side, member, 0, member.length);
  });
}

/** Drops up to `count` members at one end. The key goes with its last member, here and below. */
export function dropMembers(store: Store, keyRef: KeyRef, side: Side, count: number): void {
  if (count === 0) return;
  const length = listLength(keyRef);
  const { large } = keyRef;
  if (count >= length) {
    store.delete(keyRef);
  } else if (large instanceof LargeList) {
    if (store.undo && count <= MAX_NOTED_MEMBERS) expectDrop(store.undo, keyRef, side, count);
    store.editLarge(keyRef, () => large.drop(side, count));
  } else {
    const { valueStart } = keyRef;
    const cut = skipItems(keyRef.region.bytes, valueStart, side === 'head' ? count : length - count) - valueStart;
    if (side === 'head') store.splicePacked(keyRef, LIST, 0, cut, 0);
    else store.splicePacked(keyRef, LIST, cut, keyRef.packedLength - cut, 0);
  }
}

/** Puts `member` in the place of `removed` members at `index`. The key must exist. */
export function spliceMember(
  store: Store,
  keyRef: KeyRef,
  index: number,
  removed: 0 | 1,
  member: Buffer,
  packLimit: number,
): void {
  if (!keyRef.large) {
    const page = packedPage(keyRef);
    const gapStart = page.seek(index);
    const removedBytes = page.seek(index + removed) - gapStart;
    const size = itemBytes(member.length);
    if (fitsPacked(packLimit, page.count - removed + 1, page.dataBytes - removedBytes + size)) {
      const at = store.splicePacked(keyRef, LIST, gapStart - page.start, removedBytes, size);
      writeItem(keyRef.region.bytes, at, member, 0, member.length);
      return;
    }
  }
  const list = enlarge(store, keyRef);
  store.editLarge(keyRef, () => list.splice(index, removed, member));
}

/** Removes the `limit` members nearest to `side` that equal `member`. At least one must, or it writes for nothing. */
export function removeMembers(
  store: Store,
  keyRef: KeyRef,
  member: Buffer,
  side: Side,
  limit: number,
  onPage: PageListener,
): void {
  const { large } = keyRef;
  if (large instanceof LargeList) {
    store.editLarge(keyRef, () => large.remove(member, side, limit, onPage));
  } else {
    const rest = packedPage(keyRef).without(member, side, limit);
    const at = store.splicePacked(keyRef, LIST, 0, keyRef.packedLength, rest.dataBytes);
    rest.bytes.copy(keyRef.region.bytes, at, rest.start, rest.end);
  }
  if (listLength(keyRef) === 0) store.delete(keyRef);
}

/** Replaces whatever the key held with a list. There must be a member, and they may be views of the old value. */
export function storeList(
  store: Store,
  keyRef: KeyRef,
  members: Iterable<Uint8Array>,
  packLimit: number,
  deadlineMs: Int64,
): void {
  const builder = new ListBuilder(store, packLimit);
  for (const member of members) builder.add(member);
  builder.put(keyRef, deadlineMs);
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
  put(keyRef: KeyRef, deadlineMs: Int64): void {
    const list = this.#list;
    if (list.length === 0) throw new RangeError('a list cannot be empty');
    if (!fitsPacked(this.packLimit, list.length, this.#packedBytes)) {
      this.store.putLarge(keyRef, LIST, list, deadlineMs);
      return;
    }
    this.store.putPacked(keyRef, LIST, this.#packedBytes, 0, deadlineMs);
    for (let at = keyRef.valueStart; list.pages.size > 0; ) {
      const { bytes, start, end } = list.pages.take('head');
      at += bytes.copy(keyRef.region.bytes, at, start, end);
    }
  }
}

import { keySlot, rangeAt } from '../../shardgroups/slots.js';
import type { ByteWriter } from '../protocol/byte-writer.js';
import { copyBytes } from '../protocol/bytes.js';
import type { Int64 } from '../protocol/int64.js';
import { Arena, type Ref } from './arena.js';
import { Entry, NO_DEADLINE } from './entry.js';
import { ExpiryHeap, HEAP_ITEM_BYTES } from './expiry-heap.js';
import { LargeValues } from './frozen/large-values.js';
import type { KeyHasher } from './key-hash.js';
import type { Footprint, LargeValue } from './large-value.js';
import { Lookahead } from './lookahead.js';
import {
  ACCESS_SHIFT,
  BUCKET_SEGMENT,
  FLAGS_MASK,
  HANDLE_BYTES,
  HAS_DEADLINE,
  HEAP_INDEX,
  headerBytes,
  keyLengthAt,
  keyStartAt,
  LARGE,
  LENGTHS,
  LONG_KEY,
  META,
  recordBytes,
  recordBytesAt,
  TYPE_MASK,
} from './record.js';
import type { SlotAccess } from './slot-access.js';
import { SlotIndex } from './slot-index.js';
import { StoreContext } from './store-context.js';
import type { UndoLog } from './undo-log.js';
import { VALUE_TYPES } from './value-types.js';

/** A key's share of the buckets, as `usedBytes` reckons it. Their real size moves in steps. */
const INDEX_BYTES_PER_KEY = 8;

const MIN_ANNOUNCED_GROWTH_BYTES = 256 * 1024;

export interface WriteObserver {
  /** Called before a key is created, changed or deleted. The entry still shows the old state. */
  beforeWrite(entry: Entry): void;
  /** For the observers of a `Keyspace`. */
  afterFlush?(): void;
}

/** All the keys between two flushes. It knows records and deadlines, but no type's contents and no clock. */
export class Store implements Footprint {
  readonly arena = new Arena();
  readonly expiries = new ExpiryHeap(this.arena);
  readonly index: SlotIndex;
  readonly hasher: KeyHasher;
  readonly lookahead: Lookahead;
  readonly observers: WriteObserver[] = [];
  writeCount = 0;
  /** The access stamp that a new key gets. */
  newAccessStamp = 0;
  /** While it is set, every write can be taken back. */
  undo: UndoLog | undefined;
  readonly largeValues: LargeValues;

  constructor(
    hasher: KeyHasher,
    readonly access: SlotAccess,
    readonly context = new StoreContext(),
  ) {
    this.largeValues = new LargeValues(this.arena, (type) => VALUE_TYPES.get(type)!.createLarge(hasher), context);
    this.hasher = hasher;
    this.index = new SlotIndex(this.arena, hasher);
    this.lookahead = new Lookahead(this.index, hasher);
  }

  /** Live data only, so that deleting a key shows at once. */
  get usedBytes(): number {
    const keyBytes = this.arena.liveBytes - this.index.buckets.arenaBytes;
    return keyBytes + this.index.keyCount * INDEX_BYTES_PER_KEY + this.#bytesOutsideArena;
  }

  get heapBytes(): number {
    return this.largeValues.heapBytes;
  }

  get allocatedBytes(): number {
    return this.arena.allocatedBytes + this.#bytesOutsideArena;
  }

  get #bytesOutsideArena(): number {
    return this.expiries.count * HEAP_ITEM_BYTES + this.largeValues.usedBytes;
  }

  /** The share of `usedBytes` of a key that exists. */
  usedBytesOf({ region, at, meta, isLarge, handle }: Entry): number {
    const elsewhere =
      (meta & HAS_DEADLINE ? HEAP_ITEM_BYTES : 0) + (isLarge ? this.largeValues.usedBytesOf(handle) : 0);
    return recordBytesAt(region.words, at) + INDEX_BYTES_PER_KEY + elsewhere;
  }

  /** Points the entry at the key `key[start, end)`, which need not exist. */
  find(entry: Entry, key: Buffer, start: number, end: number): void {
    this.#setKey(entry, key, start, end);
    this.locate(entry);
    entry.pointAt(this.arena, this.index.find(entry));
    this.#noteLarge(entry);
  }

  /** Points the entry at a record. Its key lies in that record, and `locate` must come before any write. */
  view(entry: Entry, ref: Ref): void {
    entry.pointAt(this.arena, ref);
    const { words, bytes } = entry.region;
    const keyStart = keyStartAt(words, entry.at);
    this.#setKey(entry, bytes, keyStart, keyStart + keyLengthAt(words, entry.at));
    this.#noteLarge(entry);
  }

  /** Whether a move forbids deleting a viewed key. */
  isUntouchable(entry: Entry): boolean {
    const { untouchable } = this.access;
    if (untouchable.length > 0 && rangeAt(untouchable, keySlot(entry.key, entry.keyStart, entry.keyEnd))) return true;
    return this.access.isLocked(entry);
  }

  /** The first slot from `from` on that has keys and is in none of the `skipped` ranges, or `SLOT_COUNT`. */
  nextSlot(from: number, skipped = this.access.hidden): number {
    let slot = this.index.nextOccupied(from);
    for (let range = rangeAt(skipped, slot); range; range = rangeAt(skipped, slot))
      slot = this.index.nextOccupied(range.end + 1);
    return slot;
  }

  /** Works out the key's slot and hash, which a write needs. */
  locate(entry: Entry): void {
    if (this.lookahead.recall(entry)) return;
    entry.slot = keySlot(entry.key, entry.keyStart, entry.keyEnd);
    entry.hash = this.hasher.hash(entry.key, entry.keyStart, entry.keyEnd);
  }

  /**
   * Gives the key a packed value of `length` bytes, which the caller then fills in. The first `keptBytes` of the old
   * value stay. `flags` is the type tag, with `OUTGROWN` or without.
   */
  putPacked(entry: Entry, flags: number, length: number, keptBytes: number, deadlineMs: Int64): void {
    this.#beforeWrite(entry);
    this.#dropLarge(entry);
    this.#shape(entry, flags, length, keptBytes, deadlineMs);
  }

  putLarge(entry: Entry, type: number, value: LargeValue, deadlineMs: Int64): void {
    this.expectGrowth(value);
    this.#putLarge(entry, type, value, deadlineMs);
  }

  /** For memory that a command is about to add, or that it is building apart. It may throw, before any write. */
  expectGrowth(added: Footprint): void {
    if (added.usedBytes >= MIN_ANNOUNCED_GROWTH_BYTES) this.context.beforeGrowth(added);
  }

  /** Like `putLarge`, from the image of a value that has been checked. */
  putFrozen(entry: Entry, type: number, image: ByteWriter, memberCount: number, deadlineMs: Int64): void {
    this.putPacked(entry, type | LARGE, HANDLE_BYTES, 0, deadlineMs);
    this.#setHandle(entry, this.largeValues.addFrozen(image, memberCount), undefined);
  }

  /** The only way to change a large value in place. */
  editLarge(entry: Entry, edit: () => void): void {
    const value = entry.large!;
    this.#beforeWrite(entry);
    this.undo?.saveValue(value);
    edit();
    this.largeValues.noteEdit(entry.handle, value);
  }

  /** The key must exist. */
  setDeadline(entry: Entry, deadlineMs: Int64): void {
    this.#beforeWrite(entry);
    this.#shape(entry, entry.meta & FLAGS_MASK, entry.packedLength, entry.packedLength, deadlineMs);
  }

  /** The key must exist. */
  delete(entry: Entry): void {
    this.#beforeWrite(entry);
    this.#dropLarge(entry);
    if (entry.meta & HAS_DEADLINE) this.expiries.remove(entry.region.words[entry.at + HEAP_INDEX]!);
    this.index.remove(entry);
    this.arena.free(entry.ref);
    entry.forgetRecord();
  }

  /** Gives another key the value and the deadline of `source`. */
  copy(source: Entry, target: Entry): void {
    const { large } = source;
    // The two share their pages here, but not on a node that loads them from a snapshot.
    if (large) this.expectGrowth(large);
    this.#assign(source, target, large?.copy());
  }

  rename(source: Entry, target: Entry): void {
    this.#assign(source, target, source.large);
    target.accessStamp = source.accessStamp;
    this.delete(source);
  }

  /** Empties one page of a fragmented arena. Every entry and ref is stale afterwards. */
  compact(): void {
    const entry = new Entry();
    this.arena.compact((from, to) => {
      const meta = this.arena.word(to, META);
      if ((meta & TYPE_MASK) === 0) {
        (meta === BUCKET_SEGMENT ? this.index.buckets : this.largeValues.images).adopt(to);
        return;
      }
      this.view(entry, to);
      this.locate(entry);
      this.index.replace(entry, from);
      if (entry.meta & HAS_DEADLINE) {
        this.expiries.replace(entry.region.words[entry.at + HEAP_INDEX]!, to, Number(entry.deadlineMs));
      }
    });
  }

  /** Every change to a key passes here first. */
  #beforeWrite(entry: Entry): void {
    this.writeCount++;
    this.undo?.saveKey(entry);
    const { observers } = this;
    for (let i = 0; i < observers.length; i++) observers[i]!.beforeWrite(entry);
  }

  #putLarge(entry: Entry, type: number, value: LargeValue, deadlineMs: Int64): void {
    this.putPacked(entry, type | LARGE, HANDLE_BYTES, 0, deadlineMs);
    this.#setHandle(entry, this.largeValues.add(value), value);
  }

  #assign(source: Entry, target: Entry, large: LargeValue | undefined): void {
    if (large) {
      this.#putLarge(target, source.type, large, source.deadlineMs);
      return;
    }
    this.putPacked(target, source.meta & FLAGS_MASK, source.packedLength, 0, source.deadlineMs);
    copyBytes(source.region.bytes, source.valueStart, source.valueEnd, target.region.bytes, target.valueStart);
  }

  /** Makes the key's record fit a value and a deadline: in place if its layout stays the same, else in a new block. */
  #shape(entry: Entry, flags: number, length: number, keptBytes: number, deadlineMs: Int64): void {
    const { exists, ref: oldRef, region: oldRegion, at: oldAt } = entry;
    const oldMeta = exists ? entry.meta : this.newAccessStamp << ACCESS_SHIFT;
    const meta = (oldMeta & ~FLAGS_MASK) | (flags & ~HAS_DEADLINE) | (deadlineMs === NO_DEADLINE ? 0 : HAS_DEADLINE);
    const heapIndex = oldMeta & HAS_DEADLINE ? oldRegion.words[oldAt + HEAP_INDEX]! : -1;
    const keyLength = entry.keyEnd - entry.keyStart;
    const size = recordBytes(meta, keyLength, length);
    const inPlace = exists && !((meta ^ oldMeta) & HAS_DEADLINE) && size === recordBytesAt(oldRegion.words, oldAt);

    if (!inPlace) {
      const keptStart = exists ? entry.valueStart : 0;
      const ref = this.arena.allocate(size);
      entry.pointAt(this.arena, ref);
      const { bytes, words } = entry.region;
      const keyStart = 4 * entry.at + headerBytes(meta, keyLength);
      if (keyLength >= LONG_KEY) words[keyStart / 4 - 1] = keyLength;
      copyBytes(entry.key, entry.keyStart, entry.keyEnd, bytes, keyStart);
      copyBytes(oldRegion.bytes, keptStart, keptStart + keptBytes, bytes, keyStart + keyLength);
      if (exists) {
        this.index.replace(entry, oldRef);
        this.arena.free(oldRef);
      } else {
        this.index.insert(entry);
      }
    }
    entry.region.words[entry.at + META] = meta;
    entry.region.words[entry.at + LENGTHS] = Math.min(keyLength, LONG_KEY) | (length << 16);

    if (meta & HAS_DEADLINE) {
      entry.writeDeadline(deadlineMs);
      if (heapIndex < 0) this.expiries.add(entry.ref, Number(deadlineMs));
      else this.expiries.replace(heapIndex, entry.ref, Number(deadlineMs));
    } else if (heapIndex >= 0) {
      this.expiries.remove(heapIndex);
    }
  }

  #setKey(entry: Entry, key: Buffer, start: number, end: number): void {
    entry.key = key;
    entry.keyStart = start;
    entry.keyEnd = end;
  }

  #noteLarge(entry: Entry): void {
    if (entry.exists && entry.meta & LARGE)
      entry.setLarge(this.largeValues, entry.region.view.getInt32(entry.valueStart, true), undefined);
    else entry.setLarge(undefined, 0, undefined);
  }

  #setHandle(entry: Entry, handle: number, value: LargeValue | undefined): void {
    entry.region.view.setInt32(entry.valueStart, handle, true);
    entry.setLarge(this.largeValues, handle, value);
  }

  #dropLarge(entry: Entry): void {
    if (!entry.isLarge) return;
    this.largeValues.remove(entry.handle);
    entry.setLarge(undefined, 0, undefined);
  }
}

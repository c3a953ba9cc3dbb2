import { keySlot, rangeAt } from '../../shardgroups/slots.js';
import type { ByteWriter } from '../protocol/byte-writer.js';
import { copyBytes } from '../protocol/bytes.js';
import type { Int64 } from '../protocol/int64.js';
import { Arena, type Ref } from './arena.js';
import { emptyLargeValue } from './empty-large-value.js';
import { ExpiryHeap, HEAP_ITEM_BYTES } from './expiry-heap.js';
import { LargeValues } from './frozen/large-values.js';
import { deadlineAt } from './hashes/packed-expiring-hash.js';
import type { KeyHasher } from './key-hash.js';
import { KeyRef, NO_DEADLINE } from './key-ref.js';
import type { Footprint, LargeValue } from './large-value.js';
import { Lookahead } from './lookahead.js';
import {
  ACCESS_SHIFT,
  BUCKET_SEGMENT,
  EXPIRING_HASH,
  FLAGS_MASK,
  fieldHeapWordAt,
  HANDLE_BYTES,
  HAS_DEADLINE,
  HEAP_INDEX,
  headerBytes,
  keyLengthAt,
  keyStartAt,
  LARGE,
  LENGTHS,
  LONG_KEY,
  MAX_RECORD_VALUE_BYTES,
  META,
  recordBytes,
  recordBytesAt,
  TYPE_MASK,
} from './record.js';
import type { SlotAccess } from './slot-access.js';
import { SlotIndex } from './slot-index.js';
import { StoreContext } from './store-context.js';
import { ReceiptDeadlines } from './streams/receipt-deadlines.js';
import type { UndoLog } from './undo-log.js';

/** A key's share of the buckets, as `usedBytes` reckons it. Their real size moves in steps. */
const INDEX_BYTES_PER_KEY = 8;

const NOT_IN_HEAP = -1;

const MIN_ANNOUNCED_GROWTH_BYTES = 256 * 1024;

/** Holds the end of a packed value while `splicePacked` shortens it. */
const tail = Buffer.allocUnsafeSlow(MAX_RECORD_VALUE_BYTES);

/**
 * The keys of one database between two flushes. It knows records and deadlines, but no type's contents and no clock.
 *
 * Each key is one record in the arena, found through its slot's hash table. A short value is *packed* into the record.
 * Any other is *large*: the record holds a handle to it. A caller points a `KeyRef` at a key with `find`, and reads and
 * writes through that.
 *
 * Every write tells the undo log, the walks and the observers before it changes anything. Snapshots, `WATCH` and rollbacks all
 * rely on that.
 */
export class Store implements Footprint {
  readonly arena = new Arena();
  readonly expiries = new ExpiryHeap(this.arena);
  /** The hashes in which a field has a deadline. So one that is frozen need not be thawed to learn when it is due. */
  readonly fieldExpiries = new ExpiryHeap(this.arena, true);
  readonly index: SlotIndex;
  readonly lookahead: Lookahead;
  /** The copies of it that are under way. */
  readonly walks: { beforeWrite(keyRef: KeyRef): void }[] = [];
  /** It has been flushed, and lives on only for its walks. */
  isDropped = false;
  readonly largeValues: LargeValues;
  readonly receiptDeadlines: ReceiptDeadlines;

  constructor(
    readonly hasher: KeyHasher,
    readonly access: SlotAccess,
    readonly context = new StoreContext(),
    public database = 0,
    /** For a store that nothing evicts from: a record's access stamp is a part of its hash, as hash-tables.ts explains. */
    private readonly stampsHashes = false,
  ) {
    this.largeValues = new LargeValues(this.arena, (type) => emptyLargeValue(type, hasher), context);
    this.receiptDeadlines = new ReceiptDeadlines(hasher);
    this.index = new SlotIndex(this.arena, hasher, stampsHashes);
    this.lookahead = new Lookahead(this.index, hasher, context);
  }

  /** The keys that commands can see. Overdue ones count until they are deleted. */
  get size(): number {
    return this.index.keyCount - this.index.countInRanges(this.access.hidden);
  }

  get undo(): UndoLog | undefined {
    return this.context.undo;
  }

  /** Live data only, so that deleting a key shows at once. */
  get usedBytes(): number {
    const keyBytes = this.arena.liveBytes - this.index.buckets.arenaBytes;
    return keyBytes + this.index.keyCount * INDEX_BYTES_PER_KEY + this.#bytesOutsideArena;
  }

  /** One index is part of what any node needs. */
  get heapBytes(): number {
    return (
      this.largeValues.heapBytes + this.receiptDeadlines.heapBytes + (this.database === 0 ? 0 : this.index.heapBytes)
    );
  }

  get allocatedBytes(): number {
    return this.arena.allocatedBytes + this.#bytesOutsideArena;
  }

  get #bytesOutsideArena(): number {
    const deadlineBytes = (this.expiries.count + this.fieldExpiries.count) * HEAP_ITEM_BYTES;
    return deadlineBytes + this.largeValues.usedBytes + this.receiptDeadlines.usedBytes;
  }

  countVisible(slot: number): number {
    return this.access.isHidden(slot) ? 0 : this.index.countInSlot(slot);
  }

  /** The share of `usedBytes` of a key that exists. */
  usedBytesOf(keyRef: KeyRef): number {
    const { region, at, meta, isLarge, handle } = keyRef;
    const heapItems = (meta & HAS_DEADLINE ? 1 : 0) + (fieldHeapIndexOf(keyRef) === NOT_IN_HEAP ? 0 : 1);
    const elsewhere = heapItems * HEAP_ITEM_BYTES + (isLarge ? this.largeValues.usedBytesOf(handle) : 0);
    return recordBytesAt(region.words, at) + INDEX_BYTES_PER_KEY + elsewhere;
  }

  /** For any key. `NO_DEADLINE` unless it is a hash in which a field has one. */
  soonestFieldDeadlineOf(keyRef: KeyRef): number {
    const index = keyRef.exists ? fieldHeapIndexOf(keyRef) : NOT_IN_HEAP;
    return index === NOT_IN_HEAP ? NO_DEADLINE : this.fieldExpiries.deadlineAt(index);
  }

  /** Points `keyRef` at the key `key[start, end)`, which need not exist. */
  find(keyRef: KeyRef, key: Buffer, start: number, end: number): void {
    this.#setKey(keyRef, key, start, end);
    this.locate(keyRef);
    keyRef.pointAt(this.arena, this.index.find(keyRef));
    this.#noteLarge(keyRef);
  }

  /** Like `find`, for a `keyRef` that has the key's slot and hash already. */
  findLocated(keyRef: KeyRef, key: Buffer, start: number, end: number): void {
    this.#setKey(keyRef, key, start, end);
    keyRef.pointAt(this.arena, this.index.find(keyRef));
    this.#noteLarge(keyRef);
  }

  /** Points `keyRef` at a record. Its key lies in that record, and `locate` must come before any write. */
  view(keyRef: KeyRef, ref: Ref): void {
    keyRef.pointAt(this.arena, ref);
    const { words, bytes } = keyRef.region;
    const keyStart = keyStartAt(words, keyRef.at);
    this.#setKey(keyRef, bytes, keyStart, keyStart + keyLengthAt(words, keyRef.at));
    this.#noteLarge(keyRef);
  }

  /** Whether a move forbids deleting a viewed key. */
  isUntouchable(keyRef: KeyRef): boolean {
    const { untouchable } = this.access;
    if (untouchable.length > 0 && rangeAt(untouchable, keySlot(keyRef.key, keyRef.keyStart, keyRef.keyEnd)))
      return true;
    return this.access.isLocked(keyRef);
  }

  /** The first slot from `from` on that has keys and is in none of the `skipped` ranges, or `SLOT_COUNT`. */
  nextSlot(from: number, skipped = this.access.hidden): number {
    let slot = this.index.nextOccupied(from);
    for (let range = rangeAt(skipped, slot); range; range = rangeAt(skipped, slot))
      slot = this.index.nextOccupied(range.end + 1);
    return slot;
  }

  /** Works out the key's slot and hash, which a write needs. */
  locate(keyRef: KeyRef): void {
    if (this.lookahead.recall(keyRef)) return;
    keyRef.slot = keySlot(keyRef.key, keyRef.keyStart, keyRef.keyEnd);
    keyRef.hash = this.hasher.hash(keyRef.key, keyRef.keyStart, keyRef.keyEnd);
  }

  /**
   * Gives the key a packed value of `length` bytes, which the caller then fills in. The first `keptBytes` of the old
   * value stay. `flags` is the type tag, with `OUTGROWN` or without. For an `EXPIRING_HASH`,
   * `noteFieldDeadlines` must follow.
   */
  putPacked(keyRef: KeyRef, flags: number, length: number, keptBytes: number, deadlineMs: Int64): void {
    this.#beforeWrite(keyRef);
    this.#dropLarge(keyRef);
    // The commonest write of all leaves the header as it is: the same type and length, and no deadline before or after.
    const hasFlags = keyRef.exists && (keyRef.meta & FLAGS_MASK) === (flags & ~HAS_DEADLINE);
    if (hasFlags && keyRef.packedLength === length && deadlineMs === NO_DEADLINE) return;
    this.#shape(keyRef, flags, length, keptBytes, deadlineMs);
  }

  /** Like `putPacked`, for a value that is at hand. */
  putBytes(keyRef: KeyRef, flags: number, bytes: Buffer, deadlineMs: Int64): void {
    this.putPacked(keyRef, flags, bytes.length, 0, deadlineMs);
    keyRef.region.bytes.set(bytes, keyRef.valueStart);
    this.noteFieldDeadlines(keyRef);
  }

  /** Follows a write to a key, and gives a hash whose fields may have deadlines its place in `fieldExpiries`. */
  noteFieldDeadlines(keyRef: KeyRef, large?: LargeValue): void {
    if (keyRef.tag !== EXPIRING_HASH) return;
    const { region, at, ref } = keyRef;
    const soonestMs = large ? large.soonestDeadlineMs! : deadlineAt(region.bytes, keyRef.valueStart);
    const index = fieldHeapIndexOf(keyRef);
    if (soonestMs === NO_DEADLINE) {
      if (index !== NOT_IN_HEAP) this.fieldExpiries.remove(index);
      region.words[at + fieldHeapWordAt(region.words, at)] = NOT_IN_HEAP;
    } else if (index === NOT_IN_HEAP) this.fieldExpiries.add(ref, soonestMs);
    else if (soonestMs !== this.fieldExpiries.deadlineAt(index)) this.fieldExpiries.replace(index, ref, soonestMs);
  }

  /**
   * Inserts, replaces or deletes in a key's packed value: `removedBytes` at `offset`, counted from the value's start,
   * give way to a gap of `addedBytes`. Returns where the gap is in `keyRef.region.bytes`, for the caller to fill in.
   *
   * The record may move, so earlier offsets and `keyRef.region` must be read again. A key that does not exist is created,
   * and a deadline stays. `flags` is as for `putPacked`. The result must fit a record.
   */
  splicePacked(keyRef: KeyRef, flags: number, offset: number, removedBytes: number, addedBytes: number): number {
    const oldLength = keyRef.exists ? keyRef.packedLength : 0;
    const length = oldLength - removedBytes + addedBytes;
    if (length > MAX_RECORD_VALUE_BYTES) throw new RangeError(`a packed value cannot have ${length} bytes`);
    const tailBytes = oldLength - offset - removedBytes;
    // Snapshots must see the old value, so nothing moves before `putPacked`, which cuts a shrinking value's end off.
    const losesTail = tailBytes > 0 && length < oldLength;
    if (losesTail) copyBytes(keyRef.region.bytes, keyRef.valueEnd - tailBytes, keyRef.valueEnd, tail, 0);
    this.putPacked(keyRef, flags, length, length < oldLength ? offset : oldLength, keyRef.deadlineMs);
    const { bytes } = keyRef.region;
    const gap = keyRef.valueStart + offset;
    if (losesTail) copyBytes(tail, 0, tailBytes, bytes, gap + addedBytes);
    else if (tailBytes > 0 && length > oldLength) {
      bytes.copyWithin(gap + addedBytes, gap + removedBytes, gap + removedBytes + tailBytes);
    }
    return gap;
  }

  putLarge(keyRef: KeyRef, type: number, value: LargeValue, deadlineMs: Int64): void {
    this.expectGrowth(value);
    this.#putLarge(keyRef, type, value, deadlineMs);
  }

  /** Like `putLarge`, for another form of what the key holds. It is never refused, and a deadline stays. */
  replaceLarge(keyRef: KeyRef, type: number, value: LargeValue): void {
    this.#putLarge(keyRef, type, value, keyRef.deadlineMs);
  }

  /** For memory that a command is about to add, or that it is building apart. It may throw, before any write. */
  expectGrowth(added: Footprint): void {
    if (added.usedBytes >= MIN_ANNOUNCED_GROWTH_BYTES) this.context.beforeGrowth(added);
  }

  /** Like `putLarge`, from the image of a value that has been checked. The value itself is not kept. */
  putFrozen(keyRef: KeyRef, type: number, image: ByteWriter, value: LargeValue, deadlineMs: Int64): void {
    this.putPacked(keyRef, type | LARGE, HANDLE_BYTES, 0, deadlineMs);
    this.#setHandle(keyRef, this.largeValues.addFrozen(image, value.memberCount), undefined);
    this.noteFieldDeadlines(keyRef, value);
  }

  /** The only way to change a large value in place. */
  editLarge(keyRef: KeyRef, edit: () => void): void {
    const value = keyRef.large!;
    this.#beforeWrite(keyRef);
    this.undo?.saveValue(value);
    edit();
    this.largeValues.noteEdit(keyRef.handle, value);
    this.noteFieldDeadlines(keyRef, value);
  }

  /** The key must exist. */
  setDeadline(keyRef: KeyRef, deadlineMs: Int64): void {
    this.#beforeWrite(keyRef);
    this.#shape(keyRef, keyRef.meta & FLAGS_MASK, keyRef.packedLength, keyRef.packedLength, deadlineMs);
  }

  /** The key must exist. */
  delete(keyRef: KeyRef): void {
    this.#beforeWrite(keyRef);
    this.#dropLarge(keyRef);
    if (keyRef.meta & HAS_DEADLINE) this.expiries.remove(keyRef.region.words[keyRef.at + HEAP_INDEX]!);
    const fieldHeapIndex = fieldHeapIndexOf(keyRef);
    if (fieldHeapIndex !== NOT_IN_HEAP) this.fieldExpiries.remove(fieldHeapIndex);
    this.index.remove(keyRef);
    this.arena.free(keyRef.ref);
    keyRef.forgetRecord();
  }

  /** Gives another key the value and the deadline of `source`, which may be of another store. */
  copy(source: KeyRef, target: KeyRef): void {
    const { large } = source;
    // The two share their pages here, but not on a node that loads them from a snapshot.
    if (large) this.expectGrowth(large);
    this.#assign(source, target, large?.copy());
  }

  /** `source` is a key of the store `from`. */
  rename(source: KeyRef, target: KeyRef, from: Store = this): void {
    this.#assign(source, target, source.large);
    target.accessStamp = source.accessStamp;
    from.delete(source);
  }

  /** Empties one page of a fragmented arena. Every `KeyRef` and `Ref` is stale afterwards. */
  compact(): void {
    const keyRef = new KeyRef();
    this.arena.compact((from, to) => {
      const meta = this.arena.word(to, META);
      if ((meta & TYPE_MASK) === 0) {
        (meta === BUCKET_SEGMENT ? this.index.buckets : this.largeValues.images).adopt(to);
        return;
      }
      this.view(keyRef, to);
      this.locate(keyRef);
      this.index.replace(keyRef, from);
      if (keyRef.meta & HAS_DEADLINE) {
        this.expiries.replace(keyRef.region.words[keyRef.at + HEAP_INDEX]!, to, Number(keyRef.deadlineMs));
      }
      if (keyRef.tag === EXPIRING_HASH) this.#moveInFieldHeap(keyRef, fieldHeapIndexOf(keyRef));
    });
  }

  /** Every change to a key passes here first. */
  #beforeWrite(keyRef: KeyRef): void {
    const { context, walks } = this;
    const { observers } = context;
    context.writeCount++;
    context.undo?.saveKey(keyRef);
    for (let i = 0; i < walks.length; i++) walks[i]!.beforeWrite(keyRef);
    for (let i = 0; i < observers.length; i++) observers[i]!.beforeWrite(keyRef);
  }

  #putLarge(keyRef: KeyRef, type: number, value: LargeValue, deadlineMs: Int64): void {
    this.putPacked(keyRef, type | LARGE, HANDLE_BYTES, 0, deadlineMs);
    this.#setHandle(keyRef, this.largeValues.add(value), value);
    this.receiptDeadlines.note(keyRef, value);
    this.noteFieldDeadlines(keyRef, value);
  }

  #assign(source: KeyRef, target: KeyRef, large: LargeValue | undefined): void {
    if (large) {
      this.#putLarge(target, source.tag, large, source.deadlineMs);
      return;
    }
    this.putPacked(target, source.meta & FLAGS_MASK, source.packedLength, 0, source.deadlineMs);
    copyBytes(source.region.bytes, source.valueStart, source.valueEnd, target.region.bytes, target.valueStart);
    this.noteFieldDeadlines(target);
  }

  /** Makes the key's record fit a value and a deadline: in place if its layout stays the same, else in a new block. */
  #shape(keyRef: KeyRef, flags: number, length: number, keptBytes: number, deadlineMs: Int64): void {
    const { exists, ref: oldRef, region: oldRegion, at: oldAt } = keyRef;
    const oldMeta = exists
      ? keyRef.meta
      : (this.stampsHashes ? keyRef.hash : this.context.newAccessStamp) << ACCESS_SHIFT;
    const meta = (oldMeta & ~FLAGS_MASK) | (flags & ~HAS_DEADLINE) | (deadlineMs === NO_DEADLINE ? 0 : HAS_DEADLINE);
    const heapIndex = oldMeta & HAS_DEADLINE ? oldRegion.words[oldAt + HEAP_INDEX]! : -1;
    const fieldHeapIndex = (oldMeta & TYPE_MASK) === EXPIRING_HASH ? fieldHeapIndexOf(keyRef) : NOT_IN_HEAP;
    const keyLength = keyRef.keyEnd - keyRef.keyStart;
    const size = recordBytes(meta, keyLength, length);
    const inPlace = exists && !((meta ^ oldMeta) & HAS_DEADLINE) && size === recordBytesAt(oldRegion.words, oldAt);

    if (!inPlace) {
      const keptStart = exists ? keyRef.valueStart : 0;
      const ref = this.arena.allocate(size);
      keyRef.pointAt(this.arena, ref);
      const { bytes, words } = keyRef.region;
      const keyStart = 4 * keyRef.at + headerBytes(meta, keyLength);
      if (keyLength >= LONG_KEY) words[keyStart / 4 - 1] = keyLength;
      copyBytes(keyRef.key, keyRef.keyStart, keyRef.keyEnd, bytes, keyStart);
      copyBytes(oldRegion.bytes, keptStart, keptStart + keptBytes, bytes, keyStart + keyLength);
      if (exists) {
        this.index.replace(keyRef, oldRef);
        this.arena.free(oldRef);
      } else {
        this.index.insert(keyRef);
      }
    }
    keyRef.region.words[keyRef.at + META] = meta;
    keyRef.region.words[keyRef.at + LENGTHS] = Math.min(keyLength, LONG_KEY) | (length << 16);

    if (meta & HAS_DEADLINE) {
      keyRef.writeDeadline(deadlineMs);
      if (heapIndex < 0) this.expiries.add(keyRef.ref, Number(deadlineMs));
      else this.expiries.replace(heapIndex, keyRef.ref, Number(deadlineMs));
    } else if (heapIndex >= 0) {
      this.expiries.remove(heapIndex);
    }
    if ((meta & TYPE_MASK) === EXPIRING_HASH) this.#moveInFieldHeap(keyRef, fieldHeapIndex);
    else if (fieldHeapIndex !== NOT_IN_HEAP) this.fieldExpiries.remove(fieldHeapIndex);
  }

  /** The record is new or has moved, and takes over this place. */
  #moveInFieldHeap({ region: { words }, at, ref }: KeyRef, index: number): void {
    if (index === NOT_IN_HEAP) words[at + fieldHeapWordAt(words, at)] = NOT_IN_HEAP;
    else this.fieldExpiries.replace(index, ref, this.fieldExpiries.deadlineAt(index));
  }

  #setKey(keyRef: KeyRef, key: Buffer, start: number, end: number): void {
    keyRef.database = this.database;
    keyRef.key = key;
    keyRef.keyStart = start;
    keyRef.keyEnd = end;
  }

  #noteLarge(keyRef: KeyRef): void {
    if (keyRef.exists && keyRef.meta & LARGE)
      keyRef.setLarge(this.largeValues, keyRef.region.view.getInt32(keyRef.valueStart, true), undefined);
    else keyRef.setLarge(undefined, 0, undefined);
  }

  #setHandle(keyRef: KeyRef, handle: number, value: LargeValue | undefined): void {
    keyRef.region.view.setInt32(keyRef.valueStart, handle, true);
    keyRef.setLarge(this.largeValues, handle, value);
  }

  #dropLarge(keyRef: KeyRef): void {
    if (!keyRef.isLarge) return;
    this.largeValues.remove(keyRef.handle);
    this.receiptDeadlines.forget(keyRef);
    keyRef.setLarge(undefined, 0, undefined);
  }
}

/** For a key that exists. */
function fieldHeapIndexOf({ tag, region: { words }, at }: KeyRef): number {
  return tag === EXPIRING_HASH ? words[at + fieldHeapWordAt(words, at)]! : NOT_IN_HEAP;
}

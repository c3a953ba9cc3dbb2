import { asBuffer } from '../../raft/codec/codec.js';
import { joinRanges, SLOT_COUNT, type SlotRange } from '../../shardgroups/slots.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { Fifo } from '../protocol/fifo.js';
import type { Ref } from './arena.js';
import { MAX_FROZEN_BYTES } from './frozen/large-values.js';
import { KeyRef } from './key-ref.js';
import { writeEndOfParts } from './large-value.js';
import { MAX_PREFETCHED_CLASSES } from './slot-index.js';
import { maxKeyItemBytes, writeKey } from './snapshot-format.js';
import type { Store, WriteObserver } from './store.js';

const MAX_CLASSES_PER_CHUNK = 2048;
/** Keys are written once, into slabs of about this share of the store, and handed out from there. */
const SLAB_SHARE = 1 / 16;
const MAX_SLAB_BYTES = 512 * 1024;
/** A piece this long is a chunk by itself, since joining it to others would cost a copy. */
const MIN_WHOLE_CHUNK_BYTES = 128 * 1024;

/** A thawed value as it was, and what it counts for in the backlog. */
interface SavedValue {
  readonly parts: Iterator<Uint8Array>;
  readonly countedBytes: number;
}

/** Which hash classes of one slot are saved. The classes are fixed when the slot is first read or written. */
class SlotProgress {
  readonly #savedBits: Uint8Array;

  constructor(readonly mask: number) {
    this.#savedBits = new Uint8Array((mask >>> 3) + 1);
  }

  /** Marks a class as saved. False if it already was. */
  claim(hashClass: number): boolean {
    const before = this.#savedBits[hashClass >>> 3]!;
    this.#savedBits[hashClass >>> 3] = before | (1 << (hashClass & 7));
    return this.#savedBits[hashClass >>> 3] !== before;
  }
}

/**
 * A copy of a store as it was when the cursor opened. Each slot is divided by hash into classes of a key or two, and
 * each class is saved exactly once: when the walk reaches it, or just before the first write into it. So a class that
 * is not saved yet has not changed, and records need no version.
 */
export class SnapshotCursor implements WriteObserver {
  /** Undefined once every class is saved. */
  #store: Store | undefined;
  #closed = false;
  readonly #ranges: readonly SlotRange[];
  readonly #progress = new Map<number, SlotProgress>();
  /** The walk has saved all before this class of this slot. */
  #slot = 0;
  #hashClass = 0;
  readonly #keyRef = new KeyRef();
  readonly #refs: Ref[] = [];

  // What is saved and not yet handed out is `#unsent` from its end, then `#queue`, then `#batch`.
  #unsent: Buffer[] = [];
  #queue = new Fifo<Buffer | SavedValue>();
  #queuedBytes = 0;
  readonly #batch = new ByteWriter();
  readonly #partHeaders = new ByteWriter();

  constructor(store: Store, slots: readonly SlotRange[]) {
    this.#store = store;
    this.#ranges = joinRanges(slots);
    const slabBytes = Math.min(Math.floor(store.usedBytes * SLAB_SHARE), MAX_SLAB_BYTES);
    this.#batch.slabBytes = Math.max(this.#batch.slabBytes, slabBytes);
    store.observers.push(this);
  }

  /** Saved and not yet handed out. A huge value counts only in part, since it shares its pages until they are written. */
  get backlogBytes(): number {
    return this.#queuedBytes + this.#batch.length;
  }

  beforeWrite({ slot, hash }: KeyRef): void {
    if (slot < this.#slot || this.#nextWanted(slot) !== slot) return;
    const progress = this.#progressOf(slot);
    this.#saveClass(slot, hash & progress.mask, progress, true);
  }

  /** The next chunk of the copy: at most `maxBytes` long, and possibly empty. Undefined at the end. */
  next(maxBytes: number): Buffer | undefined {
    if (this.#closed) throw new Error('the snapshot cursor is closed');
    if (!(maxBytes >= 1)) throw new RangeError(`a chunk cannot have at most ${maxBytes} bytes`);
    const pieces: Buffer[] = [];
    let room = Math.floor(maxBytes);
    let steps = MAX_CLASSES_PER_CHUNK;
    while (room > 0) {
      while (steps > 0 && this.#store && this.#unsent.length === 0 && !this.#queue.first && this.#batch.length < room)
        steps -= this.#step(this.#store, room);
      const piece = this.#takeSaved();
      if (piece === undefined) break;
      const isWholeChunk = Math.min(piece.length, room) >= MIN_WHOLE_CHUNK_BYTES;
      const takenBytes = isWholeChunk && pieces.length > 0 ? 0 : Math.min(piece.length, room);
      if (takenBytes < piece.length) this.#unsent.push(piece.subarray(takenBytes));
      if (takenBytes > 0) pieces.push(piece.subarray(0, takenBytes));
      room = isWholeChunk ? 0 : room - takenBytes;
    }
    if (pieces.length === 0 && !this.#store) return undefined;
    return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
  }

  /** Needed only to give up early. Closing twice is harmless. */
  close(): void {
    this.#closed = true;
    this.#detach();
    this.#unsent = [];
    this.#queue = new Fifo();
  }

  /** Saves the next few classes, unless the batch fills `room` sooner. Returns the steps that this counts for. */
  #step(store: Store, room: number): number {
    if (this.#hashClass === 0) {
      this.#slot = store.index.nextOccupied(this.#nextWanted(this.#slot));
      if (this.#slot === SLOT_COUNT) this.#detach();
      if (this.#slot === SLOT_COUNT || this.#nextWanted(this.#slot) !== this.#slot) return 1;
    }
    const slot = this.#slot;
    const first = this.#hashClass;
    const progress = this.#progressOf(slot);
    const end = Math.min(first + MAX_PREFETCHED_CLASSES, progress.mask + 1);
    store.index.prefetchClasses(slot, first, end - first, progress.mask);
    let next = first;
    do this.#saveClass(slot, next++, progress, false);
    while (next < end && this.#batch.length < room && !this.#queue.first);
    this.#hashClass = next > progress.mask ? 0 : next;
    if (next > progress.mask) this.#progress.delete(this.#slot++);
    return next - first;
  }

  /** The first slot from `slot` on that belongs in the copy, or `SLOT_COUNT`. */
  #nextWanted(slot: number): number {
    const ranges = this.#ranges;
    let low = 0;
    for (let high = ranges.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (ranges[middle]!.end < slot) low = middle + 1;
      else high = middle;
    }
    return low < ranges.length ? Math.max(slot, ranges[low]!.start) : SLOT_COUNT;
  }

  #progressOf(slot: number): SlotProgress {
    let progress = this.#progress.get(slot);
    if (progress === undefined) {
      progress = new SlotProgress(this.#store!.index.classMask(slot));
      this.#progress.set(slot, progress);
    }
    return progress;
  }

  /** It `isEarly` if a write has come before the walk. */
  #saveClass(slot: number, hashClass: number, progress: SlotProgress, isEarly: boolean): void {
    if (!progress.claim(hashClass)) return;
    const store = this.#store!;
    const keyRef = this.#keyRef;
    const batch = this.#batch;
    store.index.collect(slot, hashClass, progress.mask, this.#refs);
    for (let ref = this.#refs.pop(); ref !== undefined; ref = this.#refs.pop()) {
      store.view(keyRef, ref);
      // A batch that outgrew its slab would be copied into the next.
      if (batch.end + maxKeyItemBytes(keyRef) > batch.buffer.length) this.#queueBatch();
      const parts = writeKey(batch, store, keyRef);
      if (!parts) continue;
      this.#queueBatch();
      const countedBytes = isEarly ? Math.min(store.usedBytesOf(keyRef), MAX_FROZEN_BYTES) : 0;
      this.#queuedBytes += countedBytes;
      this.#queue.push({ parts, countedBytes });
    }
    keyRef.release();
  }

  #queueBatch(): void {
    if (this.#batch.length === 0) return;
    this.#queuedBytes += this.#batch.length;
    this.#queue.push(this.#batch.take());
  }

  #takeSaved(): Buffer | undefined {
    if (this.#unsent.length > 0) return this.#unsent.pop();
    const saved = this.#queue.first;
    if (saved === undefined) return this.#batch.length > 0 ? this.#batch.take() : undefined;
    if (Buffer.isBuffer(saved)) {
      this.#queue.shift();
      this.#queuedBytes -= saved.length;
      return saved;
    }
    const out = this.#partHeaders;
    const part = saved.parts.next();
    if (part.done) {
      this.#queuedBytes -= saved.countedBytes;
      this.#queue.shift();
      writeEndOfParts(out);
    } else {
      out.uint32(part.value.length);
      this.#unsent.push(asBuffer(part.value));
    }
    return out.take();
  }

  #detach(): void {
    this.#store?.observers.splice(this.#store.observers.indexOf(this), 1);
    this.#store = undefined;
    this.#progress.clear();
  }
}

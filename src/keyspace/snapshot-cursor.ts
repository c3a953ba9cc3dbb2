import { asBuffer } from '../../raft/codec/codec.js';
import { joinRanges, type SlotRange } from '../../shardgroups/slots.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { Fifo } from '../protocol/fifo.js';
import { MAX_FROZEN_BYTES } from './frozen/large-values.js';
import type { KeyRef } from './key-ref.js';
import { writeEndOfParts } from './large-value.js';
import { maxKeyItemBytes, writeKey } from './snapshot-format.js';
import type { Store } from './store.js';
import { type KeySaver, StoreWalk } from './store-walk.js';

const MAX_CLASSES_PER_CHUNK = 2048;
/** Keys are written once, into slabs of about this share of the data, and handed out from there. */
const SLAB_SHARE = 1 / 16;
const MAX_SLAB_BYTES = 512 * 1024;
/** A piece this long is a chunk by itself, since joining it to others would cost a copy. */
const MIN_WHOLE_CHUNK_BYTES = 128 * 1024;

/** A thawed value as it was, and what it counts for in the backlog. */
interface SavedValue {
  readonly parts: Iterator<Uint8Array>;
  readonly countedBytes: number;
}

/**
 * A copy of some stores as they were when the cursor opened, in the chunk format. Each store has a walk, and all walks
 * save into one queue, so what is saved early leaves first whichever store it is from.
 */
export class SnapshotCursor implements KeySaver {
  /** Those that are not done. The last is the one that advances. */
  readonly #walks: StoreWalk[];
  #closed = false;
  /** What is left of the chunk that is being made. */
  #room = 0;

  // What is saved and not yet handed out is `#unsent` from its end, then `#queue`, then `#batch`.
  #unsent: Buffer[] = [];
  #queue = new Fifo<Buffer | SavedValue>();
  #queuedBytes = 0;
  readonly #batch = new ByteWriter();
  readonly #partHeaders = new ByteWriter();

  constructor(stores: readonly Store[], slots: readonly SlotRange[]) {
    const ranges = joinRanges(slots);
    this.#walks = stores.map((store) => new StoreWalk(store, ranges, this)).reverse();
    const usedBytes = stores.reduce((sum, store) => sum + store.usedBytes, 0);
    const slabBytes = Math.min(Math.floor(usedBytes * SLAB_SHARE), MAX_SLAB_BYTES);
    this.#batch.slabBytes = Math.max(this.#batch.slabBytes, slabBytes);
  }

  /** Saved and not yet handed out. A huge value counts only in part, since it shares its pages until they are written. */
  get backlogBytes(): number {
    return this.#queuedBytes + this.#batch.length;
  }

  /** The memory of the stores that have been flushed since, and that it keeps alive. */
  get flushedBytes(): number {
    return this.#walks.reduce((sum, { store }) => sum + (store.isDropped ? store.usedBytes : 0), 0);
  }

  /** The next chunk of the copy: at most `maxBytes` long, and possibly empty. Undefined at the end. */
  next(maxBytes: number): Buffer | undefined {
    if (this.#closed) throw new Error('the snapshot cursor is closed');
    if (!(maxBytes >= 1)) throw new RangeError(`a chunk cannot have at most ${maxBytes} bytes`);
    const pieces: Buffer[] = [];
    let room = Math.floor(maxBytes);
    let steps = MAX_CLASSES_PER_CHUNK;
    while (room > 0) {
      this.#room = room;
      while (steps > 0 && this.#walks.length > 0 && this.#unsent.length === 0 && this.wantsMore())
        steps -= this.#step();
      const piece = this.#takeSaved();
      if (piece === undefined) break;
      const isWholeChunk = Math.min(piece.length, room) >= MIN_WHOLE_CHUNK_BYTES;
      const takenBytes = isWholeChunk && pieces.length > 0 ? 0 : Math.min(piece.length, room);
      if (takenBytes < piece.length) this.#unsent.push(piece.subarray(takenBytes));
      if (takenBytes > 0) pieces.push(piece.subarray(0, takenBytes));
      room = isWholeChunk ? 0 : room - takenBytes;
    }
    if (pieces.length === 0 && this.#walks.length === 0) return undefined;
    return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
  }

  /** Needed only to give up early. Closing twice is harmless. */
  close(): void {
    this.#closed = true;
    for (const walk of this.#walks.splice(0)) walk.close();
    this.#unsent = [];
    this.#queue = new Fifo();
  }

  /** For the walks. */
  wantsMore(): boolean {
    return this.#batch.length < this.#room && !this.#queue.first;
  }

  /** For the walks. */
  save(store: Store, keyRef: KeyRef, isEarly: boolean): void {
    const batch = this.#batch;
    // A batch that outgrew its slab would be copied into the next.
    if (batch.end + maxKeyItemBytes(keyRef) > batch.buffer.length) this.#queueBatch();
    const parts = writeKey(batch, store, keyRef);
    if (!parts) return;
    this.#queueBatch();
    const countedBytes = isEarly ? Math.min(store.usedBytesOf(keyRef), MAX_FROZEN_BYTES) : 0;
    this.#queuedBytes += countedBytes;
    this.#queue.push({ parts, countedBytes });
  }

  #step(): number {
    const walk = this.#walks.at(-1)!;
    const steps = walk.step();
    if (walk.isDone) this.#walks.pop()!.close();
    return steps;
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
}

import { keySlot } from '../../shardgroups/slots.js';
import { NO_BYTES, NO_VIEW, viewOf } from '../protocol/bytes.js';
import type { KeyHasher } from './key-hash.js';
import { MAX_PREFETCHED_LOOKUPS, type SlotIndex } from './slot-index.js';
import { MAX_TOKEN_BYTES, TAG_BYTES, writeTokenKey } from './token-key.js';

/**
 * What a `Lookahead` hands the tokens to that it meets. It brings into the processor's cache what their lookups read.
 * The hashes are kept for the real lookups.
 */
export class TokenLookahead {
  #buffer = NO_BYTES;
  #view = NO_VIEW;
  #count = 0;
  #next = 0;
  readonly #key = Buffer.alloc(TAG_BYTES + MAX_TOKEN_BYTES);
  readonly #keyView = viewOf(this.#key);
  readonly #starts = new Int32Array(MAX_PREFETCHED_LOOKUPS);
  readonly #ends = new Int32Array(MAX_PREFETCHED_LOOKUPS);
  readonly #keyLengths = new Int32Array(MAX_PREFETCHED_LOOKUPS);
  readonly #slots = new Int32Array(MAX_PREFETCHED_LOOKUPS);
  readonly #hashes = new Int32Array(MAX_PREFETCHED_LOOKUPS);

  constructor(
    readonly index: SlotIndex,
    private readonly hasher: KeyHasher,
  ) {}

  /** The bytes must never change. Up to `MAX_PREFETCHED_LOOKUPS` of their tokens may follow, in order. */
  begin(bytes: Buffer): void {
    if (bytes !== this.#buffer) this.#view = NO_VIEW;
    this.#buffer = bytes;
    this.#count = this.#next = 0;
  }

  /** For a token without its tag, as a client sends it. */
  addToken(slot: number, start: number, end: number): void {
    if (end - start > MAX_TOKEN_BYTES) return;
    if (this.#view === NO_VIEW) this.#view = viewOf(this.#buffer);
    const length = writeTokenKey(this.#keyView, slot, this.#view, start, end);
    this.#add(start, end, length, slot, this.hasher.hash(this.#key, 0, length));
  }

  /** For a token's key, as the log has it. */
  addKey(start: number, end: number): void {
    if (end - start > TAG_BYTES + MAX_TOKEN_BYTES) return;
    this.#add(start, end, end - start, keySlot(this.#buffer, start, end), this.hasher.hash(this.#buffer, start, end));
  }

  prefetch(): void {
    if (this.#count > 0) this.index.prefetch(this.#slots, this.#hashes, this.#count);
  }

  /** The hash of the key that was made of `bytes[start, end)`, if one of this slot and length was added. */
  recall(bytes: Buffer, start: number, end: number, slot: number, keyLength: number): number | undefined {
    if (bytes !== this.#buffer) return undefined;
    let i = this.#next;
    while (i < this.#count && this.#starts[i]! < start) i++;
    this.#next = i;
    if (i === this.#count || this.#starts[i] !== start || this.#ends[i] !== end) return undefined;
    return this.#slots[i] === slot && this.#keyLengths[i] === keyLength ? this.#hashes[i] : undefined;
  }

  #add(start: number, end: number, keyLength: number, slot: number, hash: number): void {
    const i = this.#count++;
    this.#starts[i] = start;
    this.#ends[i] = end;
    this.#keyLengths[i] = keyLength;
    this.#slots[i] = slot;
    this.#hashes[i] = hash;
  }
}

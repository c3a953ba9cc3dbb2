/*
 * The tokens of `ONCE`, each with what its command answered. They are strings in a store of their own, which is no
 * database: no command names it, no observer hears of it, and nothing flushes or evicts it. A token's key starts with a
 * hash tag for its slot, so cursors, moves and backups carry it as they carry any key.
 *
 * Deadlines are in *token time*, which is no wall clock's. It is replicated, and advances only by what a leader has
 * measured on its monotonic clock, so no clock that is set wrong can end a token early. Each node frees overdue tokens
 * by itself. Another group's time means nothing here, so a token that arrives from one starts its retention again.
 */

import { keySlot } from '../../shardgroups/slots.js';
import { copyView, viewOf } from '../protocol/bytes.js';
import type { KeyHasher } from './key-hash.js';
import { KeyRef } from './key-ref.js';
import { MAX_PACKED_BYTES, STRING } from './record.js';
import type { SlotAccess } from './slot-access.js';
import { Store } from './store.js';
import { StoreContext } from './store-context.js';
import { setStringBytes } from './string-value.js';
import { MAX_TOKEN_BYTES, TAG_BYTES, writeTokenKey } from './token-key.js';
import { TokenLookahead } from './token-lookahead.js';

/** What the store of tokens has for the number of a database, also in the chunk format. */
export const TOKEN_DATABASE = 0xffff;
/** The feature level from which a group has tokens. */
export const TOKENS_LEVEL = 2;
/** When a token is stored, token time is behind the leader's own count by less than this. */
export const TOKEN_TIME_STEP_MS = 100;
/** For each token that is stored. More than one, so that freeing keeps up with any load. */
const FREED_PER_TOKEN = 2;

/** The same bytes twice, as an `Argv` has them. */
export interface TokenSource {
  readonly buffer: Buffer;
  readonly view: DataView;
}

export class Tokens {
  /** Token time. */
  nowMs = 0;
  /** For the tokens that are stored from now on. */
  retentionMs = 0;
  /** There is none until a token comes, and none again once all are gone. */
  store: Store | undefined = undefined;
  lookahead: TokenLookahead | undefined = undefined;
  /** The token that was looked up last. */
  readonly current = new KeyRef();
  readonly #key = Buffer.alloc(TAG_BYTES + MAX_TOKEN_BYTES);
  /** Starts with the key of the token that `lookUp` was last given. */
  readonly keyView = viewOf(this.#key);
  readonly #freed = new KeyRef();

  constructor(
    private readonly hasher: KeyHasher,
    private readonly access: SlotAccess,
    /** Told when the store comes or goes. */
    private readonly onChange: () => void,
  ) {}

  /** Overdue ones count until they are freed. Those of slots that are staged or have left do not. */
  get count(): number {
    return this.store?.size ?? 0;
  }

  get usedBytes(): number {
    return this.store?.usedBytes ?? 0;
  }

  /** Of a token that is stored now. */
  get newDeadlineMs(): number {
    return this.nowMs + this.retentionMs + TOKEN_TIME_STEP_MS;
  }

  /** Infinite if there is no token. */
  get soonestDeadlineMs(): number {
    return this.store && this.store.expiries.count > 0 ? this.store.expiries.deadlineAt(0) : Number.POSITIVE_INFINITY;
  }

  countInSlot(slot: number): number {
    return this.store?.countVisible(slot) ?? 0;
  }

  open(): Store {
    if (!this.store) {
      this.store = new Store(this.hasher, this.access, new StoreContext(), TOKEN_DATABASE, true);
      this.lookahead = new TokenLookahead(this.store.index, this.hasher);
      this.onChange();
    }
    return this.store;
  }

  /** Points `current` at the token `source[start, end)` of a slot, and says whether that is held and not overdue. */
  lookUp(slot: number, source: TokenSource, start: number, end: number): boolean {
    const store = this.open();
    const { current } = this;
    const length = writeTokenKey(this.keyView, slot, source.view, start, end);
    current.slot = slot;
    current.hash =
      this.lookahead!.recall(source.buffer, start, end, slot, length) ?? this.hasher.hash(this.#key, 0, length);
    store.findLocated(current, this.#key, 0, length);
    return current.exists && !current.isOverdue(this.nowMs);
  }

  /** Like `lookUp`, by a token's key. */
  lookUpKey(key: Buffer, start = 0, end = key.length): boolean {
    const store = this.open();
    const { current } = this;
    current.slot = keySlot(key, start, end);
    current.hash =
      this.lookahead!.recall(key, start, end, current.slot, end - start) ?? this.hasher.hash(key, start, end);
    store.findLocated(current, key, start, end);
    return current.exists && !current.isOverdue(this.nowMs);
  }

  /** Stores `current`, with the value `view[start, end)`. That must never change if it is large. */
  keep(view: DataView, start: number, end: number): void {
    const store = this.store!;
    const { current, newDeadlineMs } = this;
    // It was overdue, and may have been freed since.
    if (current.exists) store.findLocated(current, current.key, current.keyStart, current.keyEnd);
    if (end - start > MAX_PACKED_BYTES) {
      setStringBytes(store, current, Buffer.from(view.buffer, view.byteOffset + start, end - start), newDeadlineMs);
    } else {
      store.putPacked(current, STRING, end - start, 0, newDeadlineMs);
      copyView(view, start, end, current.region.view, current.valueStart);
    }
    current.release();
    this.freeOverdue(FREED_PER_TOKEN);
  }

  /** Returns whether more may be overdue. */
  freeOverdue(maxCount: number): boolean {
    const keyRef = this.#freed;
    for (let count = 0; count < maxCount; count++) {
      if (this.soonestDeadlineMs >= this.nowMs) return false;
      const store = this.store!;
      store.view(keyRef, store.expiries.refAt(0));
      store.locate(keyRef);
      store.delete(keyRef);
      keyRef.release();
    }
    return true;
  }

  /** An index never shrinks, so the store goes with its last token. */
  dropIfEmpty(): void {
    if (this.store?.index.keyCount !== 0) return;
    this.store.isDropped = true;
    this.store = this.lookahead = undefined;
    this.current.release();
    this.onChange();
  }
}

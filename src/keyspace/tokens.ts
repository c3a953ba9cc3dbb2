/*
 * The tokens of `ONCE`, each with what its command answered. They are strings in a store of their own, which is no
 * database: no command names it, no observer hears of it, and nothing flushes or evicts it. A token's key starts with a
 * hash tag for its slot, so cursors, moves and backups carry it as they carry any key.
 *
 * Deadlines are in *token time*, which is no wall clock's. It is replicated, and advances only by what a leader has
 * measured on its monotonic clock, so no clock that is set wrong can end a token early. Each node frees overdue tokens
 * by itself. Another group's time means nothing here, so a token that arrives from one starts its retention again.
 */

import { keySlot, SLOT_COUNT } from '../../shardgroups/slots.js';
import { copyBytes } from '../protocol/bytes.js';
import type { KeyHasher } from './key-hash.js';
import { KeyRef } from './key-ref.js';
import type { SlotAccess } from './slot-access.js';
import { Store } from './store.js';
import { StoreContext } from './store-context.js';

/** What the store of tokens has for the number of a database, also in the chunk format. */
export const TOKEN_DATABASE = 0xffff;
/** The feature level from which a group has tokens. */
export const TOKENS_LEVEL = 2;
export const MAX_TOKEN_BYTES = 256;
/** When a token is stored, token time is behind the leader's own count by less than this. */
export const TOKEN_TIME_STEP_MS = 100;

/** `{`, two bytes, and `}`. */
export const TAG_BYTES = 4;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

let tags: Uint16Array | undefined;

/** For each slot, the highest two bytes that hash to it and can be a tag. They are on disk, so this must never change. */
function findTags(): Uint16Array {
  const found = new Uint16Array(SLOT_COUNT);
  const bytes = Buffer.alloc(2);
  for (let tag = 0; tag <= 0xffff; tag++) {
    bytes[0] = tag >>> 8;
    bytes[1] = tag & 0xff;
    if (bytes[0] !== CLOSE_BRACE && bytes[1] !== CLOSE_BRACE) found[keySlot(bytes, 0, 2)] = tag;
  }
  return found;
}

/** Writes the key of the token `source[start, end)` at the start of `target`, and returns its length. */
export function writeTokenKey(target: Buffer, slot: number, source: Buffer, start: number, end: number): number {
  tags ??= findTags();
  target[0] = OPEN_BRACE;
  target[1] = tags[slot]! >>> 8;
  target[2] = tags[slot]! & 0xff;
  target[3] = CLOSE_BRACE;
  copyBytes(source, start, end, target, TAG_BYTES);
  return TAG_BYTES + end - start;
}

export class Tokens {
  /** Token time. */
  nowMs = 0;
  /** For the tokens that are stored from now on. */
  retentionMs = 0;
  /** There is none until a token comes, and none again once all are gone. */
  store: Store | undefined = undefined;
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
      this.store = new Store(this.hasher, this.access, new StoreContext(), TOKEN_DATABASE);
      this.onChange();
    }
    return this.store;
  }

  /** Points `keyRef` at the token whose key is `key[0, length)`, and says whether that is held and not overdue. */
  find(keyRef: KeyRef, key: Buffer, length: number): boolean {
    if (!this.store) return false;
    this.store.find(keyRef, key, 0, length);
    return keyRef.exists && !keyRef.isOverdue(this.nowMs);
  }

  has(key: Buffer): boolean {
    return this.find(new KeyRef(), key, key.length);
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
    this.store = undefined;
    this.onChange();
  }
}

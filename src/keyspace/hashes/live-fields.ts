import { toDictionary } from '../collections/packed-pairs.js';
import type { Pair, Pairs, PairVisitor } from '../collections/pair.js';
import type { KeyHasher } from '../key-hash.js';
import { type KeyRef, NO_DEADLINE } from '../key-ref.js';
import { countDueFields, expiringHashFields, fieldDeadline } from './expiring-hash-value.js';

/** Below this share of live fields, picking until one is met costs more than gathering them once. */
const MIN_PICKED_SHARE = 1 / 8;

/** A hash without the fields that are overdue, valid until its key is written to. */
export class LiveFields implements Pairs {
  readonly size: number;
  /** With the overdue ones. */
  readonly all: Pairs;
  #gathered: Pairs | undefined;

  /** `onOverdue` hears of each field that a walk or a pick passes over. */
  constructor(
    private readonly keyRef: KeyRef,
    private readonly nowMs: number,
    private readonly hasher: KeyHasher,
    private readonly onOverdue?: PairVisitor,
  ) {
    this.all = expiringHashFields(keyRef);
    this.size = this.all.size - countDueFields(keyRef, nowMs);
  }

  get pairBytes(): number {
    return (this.all.pairBytes / this.all.size) * this.size;
  }

  has(key: Uint8Array, start: number, end: number): boolean {
    return this.#gather().has(key, start, end);
  }

  forEach(visit: PairVisitor): void {
    this.all.forEach(this.#filtered(visit));
  }

  random(random: () => number): Pair {
    if (this.size < this.all.size * MIN_PICKED_SHARE) return this.#gather().random(random);
    for (;;) {
      const pair = { ...this.all.random(random) };
      if (this.#isLive(pair)) return pair;
    }
  }

  scan(cursor: number, count: number, visit: PairVisitor): number {
    return this.all.scan(cursor, count, this.#filtered(visit));
  }

  #gather(): Pairs {
    this.#gathered ??= toDictionary(this, this.hasher);
    return this.#gathered;
  }

  /** The pair is copied, since looking up its deadline reuses the object. */
  #filtered(visit: PairVisitor): PairVisitor {
    return ({ ...pair }) => {
      if (this.#isLive(pair)) visit(pair);
    };
  }

  #isLive(pair: Pair): boolean {
    const deadlineMs = fieldDeadline(this.keyRef, pair.bytes, pair.keyStart, pair.keyEnd);
    if (deadlineMs === NO_DEADLINE || deadlineMs >= this.nowMs) return true;
    this.onOverdue?.(pair);
    return false;
  }
}

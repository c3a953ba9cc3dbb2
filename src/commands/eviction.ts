import { NO_REF } from '../keyspace/arena.js';
import type { DataLimits } from '../keyspace/data-limits.js';
import type { Store } from '../keyspace/store.js';
import type { Call } from './call.js';
import { expireSoonestFields } from './data/hash-fields/expiry.js';
import type { DataSettings, DataStats } from './settings.js';

/** About a millisecond of work at 10M keys. */
const MAX_SAMPLES_PER_SLICE = 640;
/** A deletion is logged with its key, so long keys end a slice early, before it outgrows an entry. */
export const MAX_SLICE_BYTES = 16 * 1024 * 1024;
/** Keys that are being handed to another group are not evicted. */
const MAX_SPARED_KEYS = 8;
/** Beyond this share of `maxmemory`, a write must pay for itself in evictions. */
const MAX_OVERSHOOT = 1.125;

/** Thawed values are frozen before a key is evicted, down to this share of the limit. */
const THAWED_SHARE = 1 / 16;
const MAX_FREEZES_PER_SLICE = 64;

const freezableBytes = ({ largeValues }: Store): number => largeValues.freezableBytes;
const freezableHeapBytes = ({ largeValues }: Store): number => largeValues.freezableHeapBytes;
const freezeOne = ({ largeValues }: Store): boolean => largeValues.freezeOne();
const keyCount = ({ index }: Store): number => index.keyCount;
const expiringCount = ({ expiries }: Store): number => expiries.count;

type Outcome = 'within limit' | 'more to evict' | 'nothing to evict';

/**
 * Keeps a keyspace within its limit. Any node freezes values for that. Only the leader evicts, and only with
 * `maxmemory`. Each eviction is logged as a `DEL`, so followers never choose.
 */
export class Evictor {
  constructor(
    private readonly call: Call,
    private readonly settings: DataSettings,
    private readonly stats: DataStats,
    private readonly limits: DataLimits,
  ) {}

  get isOverLimit(): boolean {
    return this.limits.isOverLimit(this.call.keyspace);
  }

  /** Whether it may evict any key at all. */
  get isOn(): boolean {
    return this.settings.maxmemory > 0 && this.settings.maxmemoryPolicy !== 'noeviction';
  }

  /** Freezes one slice of values, as far as that is needed and leaves `keptShare` of the limit thawed. True if more is due. */
  freeze(keptShare = THAWED_SHARE, addedBytes = 0): boolean {
    const { keyspace } = this.call;
    const { limitBytes, budget } = this.limits;
    const { dataHeapBytes } = budget;
    for (let count = 0; count < MAX_FREEZES_PER_SLICE; count++) {
      const needsBytes =
        keyspace.usedBytes + addedBytes > limitBytes && keyspace.sum(freezableBytes) > keptShare * limitBytes;
      const needsHeap =
        keyspace.heapBytes > dataHeapBytes && keyspace.sum(freezableHeapBytes) > keptShare * dataHeapBytes;
      if (!(needsBytes || needsHeap) || !keyspace.stores.some(freezeOne)) return false;
    }
    return true;
  }

  /** Evicts one slice, and says whether a write may go ahead. It may while eviction keeps up; sweeps do the rest. */
  admit(requestBytes: number): boolean {
    const { keyspace } = this.call;
    const bytesBefore = keyspace.usedBytes;
    const outcome = this.evict();
    if (outcome !== 'more to evict') return outcome === 'within limit';
    if (this.limits.isNearCeiling(keyspace)) return false;
    const { usedBytes } = keyspace;
    return usedBytes <= this.limits.limitBytes * MAX_OVERSHOOT || bytesBefore - usedBytes >= requestBytes;
  }

  /** Frees memory until it is within the limit, or one slice of work is done. */
  evict(): Outcome {
    const { call } = this;
    const samples = Math.max(1, this.settings.maxmemorySamples);
    const maxEffectBytes = call.effects.length + MAX_SLICE_BYTES;
    let spared = 0;
    if (this.freeze()) return 'more to evict';
    for (let budget = MAX_SAMPLES_PER_SLICE; this.isOverLimit; budget -= samples) {
      if (budget <= 0 || call.effects.length >= maxEffectBytes) return 'more to evict';
      if (call.expireSoonest()) continue;
      const fieldWork = expireSoonestFields(call, budget);
      budget -= fieldWork;
      if (fieldWork > 0) continue;
      if (!this.#viewVictim(samples)) return this.#freezeAll();
      if (call.store.isUntouchable(call.keyRef)) {
        if (++spared > MAX_SPARED_KEYS) return this.#freezeAll();
        continue;
      }
      call.discard(call.keyRef, 'evicted');
      this.stats.evictedKeys++;
    }
    return 'within limit';
  }

  /** No write is refused for memory that only makes reads quicker. */
  #freezeAll(): Outcome {
    if (this.freeze(0)) return 'more to evict';
    return this.isOverLimit ? 'nothing to evict' : 'within limit';
  }

  /** Points `call.keyRef` at the key to evict, of any database. False if there is none. */
  #viewVictim(samples: number): boolean {
    const policy = this.settings.maxmemoryPolicy;
    const { keyspace, keyRef } = this.call;
    const volatileOnly = policy.startsWith('volatile');
    if (!this.isOn || keyspace.sum(volatileOnly ? expiringCount : keyCount) === 0) return false;
    switch (policy) {
      case 'noeviction':
        return false;
      case 'volatile-ttl': {
        const store = keyspace.storeWithSoonestDeadline!;
        store.view(keyRef, store.expiries.refAt(0));
        return true;
      }
      case 'allkeys-random':
      case 'volatile-random':
        this.#viewSample(volatileOnly);
        return true;
      case 'allkeys-lru':
      case 'allkeys-lfu':
      case 'volatile-lru':
      case 'volatile-lfu':
      case 'allkeys-lrm':
      case 'volatile-lrm':
        this.#viewLeastUsed(volatileOnly, samples);
        return true;
    }
  }

  #viewLeastUsed(volatileOnly: boolean, samples: number): void {
    const { keyspace, keyRef, usage } = this.call;
    let victim = NO_REF;
    let database = 0;
    let lowestWorth = Number.POSITIVE_INFINITY;
    for (let i = 0; i < samples; i++) {
      this.#viewSample(volatileOnly);
      const worth = usage.tracksFrequency ? usage.frequency(keyRef) : -usage.idleSeconds(keyRef);
      if (worth < lowestWorth) {
        victim = keyRef.ref;
        database = keyRef.database;
        lowestWorth = worth;
      }
    }
    keyspace.storeOf(database).view(keyRef, victim);
  }

  /** A database is chosen by its share of the keys. */
  #viewSample(volatileOnly: boolean): void {
    const { keyspace, keyRef } = this.call;
    const countOf = volatileOnly ? expiringCount : keyCount;
    let rank = Math.floor(keyspace.random() * keyspace.sum(countOf));
    for (const store of keyspace.stores) {
      if (rank < countOf(store)) {
        store.view(keyRef, volatileOnly ? store.expiries.refAt(rank) : store.index.randomRef(keyspace.random));
        return;
      }
      rank -= countOf(store);
    }
  }
}

import { NO_REF, type Ref } from '../keyspace/arena.js';
import type { DataLimits } from '../keyspace/data-limits.js';
import type { Call } from './call.js';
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
    return this.limits.isOverLimit(this.call.store);
  }

  /** Whether it may evict any key at all. */
  get isOn(): boolean {
    return this.settings.maxmemory > 0 && this.settings.maxmemoryPolicy !== 'noeviction';
  }

  /** Freezes one slice of values, as far as that is needed and leaves `keptShare` of the limit thawed. True if more is due. */
  freeze(keptShare = THAWED_SHARE, addedBytes = 0): boolean {
    const { store } = this.call;
    const { largeValues } = store;
    const { limitBytes, budget } = this.limits;
    for (let count = 0; count < MAX_FREEZES_PER_SLICE; count++) {
      const needsBytes =
        store.usedBytes + addedBytes > limitBytes && largeValues.freezableBytes > keptShare * limitBytes;
      const { dataHeapBytes } = budget;
      const needsHeap = store.heapBytes > dataHeapBytes && largeValues.freezableHeapBytes > keptShare * dataHeapBytes;
      if (!(needsBytes || needsHeap) || !largeValues.freezeOne()) return false;
    }
    return true;
  }

  /** Evicts one slice, and says whether a write may go ahead. It may while eviction keeps up; sweeps do the rest. */
  admit(requestBytes: number): boolean {
    const { store } = this.call;
    const bytesBefore = store.usedBytes;
    const outcome = this.evict();
    if (outcome !== 'more to evict') return outcome === 'within limit';
    if (this.limits.isNearCeiling(store)) return false;
    return store.usedBytes <= this.limits.limitBytes * MAX_OVERSHOOT || bytesBefore - store.usedBytes >= requestBytes;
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
      const victim = this.#chooseVictim(samples);
      if (victim === NO_REF) return this.#freezeAll();
      call.store.view(call.keyRef, victim);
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

  #chooseVictim(samples: number): Ref {
    const policy = this.settings.maxmemoryPolicy;
    const { expiries, index } = this.call.store;
    const volatileOnly = policy.startsWith('volatile');
    if (!this.isOn || (volatileOnly ? expiries.count : index.keyCount) === 0) return NO_REF;
    switch (policy) {
      case 'noeviction':
        return NO_REF;
      case 'volatile-ttl':
        return expiries.refAt(0);
      case 'allkeys-random':
      case 'volatile-random':
        return this.#sample(volatileOnly);
      case 'allkeys-lru':
      case 'allkeys-lfu':
      case 'volatile-lru':
      case 'volatile-lfu':
        return this.#leastUsed(volatileOnly, samples);
    }
  }

  #leastUsed(volatileOnly: boolean, samples: number): Ref {
    const { store, keyRef, usage } = this.call;
    let victim = NO_REF;
    let lowestWorth = Number.POSITIVE_INFINITY;
    for (let i = 0; i < samples; i++) {
      store.view(keyRef, this.#sample(volatileOnly));
      const worth = usage.tracksFrequency ? usage.frequency(keyRef) : -usage.idleSeconds(keyRef);
      if (worth < lowestWorth) {
        victim = keyRef.ref;
        lowestWorth = worth;
      }
    }
    return victim;
  }

  #sample(volatileOnly: boolean): Ref {
    const { random, store } = this.call.keyspace;
    if (!volatileOnly) return store.index.randomRef(random);
    return store.expiries.refAt(Math.floor(random() * store.expiries.count));
  }
}

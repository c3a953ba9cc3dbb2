import type { KeyRef } from '../keyspace/key-ref.js';
import type { DataSettings } from './settings.js';

// An access stamp has 26 bits: its kind, then either a clock in seconds, or a clock in minutes and an 8-bit counter.
// A key that came from a snapshot has neither kind.
const RECENCY = 1 << 24;
const FREQUENCY = 1 << 25;
const SECONDS_MASK = (1 << 24) - 1;
const MINUTES_MASK = (1 << 16) - 1;
const MAX_COUNTER = 255;
/** Half the clock's round, 97 days, so that the key can go on ageing. */
const MAX_GIVEN_IDLE_SECONDS = 1 << 23;

/** A new key starts above zero, so that it is not evicted before it has had a chance to be used. */
const NEW_COUNTER = 5;

/** Tracks how recently, or under an LFU policy how often, each key is used. Under LRM only a change counts. */
export class KeyUsage {
  #seconds = 0;
  #minutes = 0;
  /** A key without a stamp counts as last used when this node first saw a clock. */
  #firstSeconds = -1;

  constructor(
    private readonly settings: DataSettings,
    private readonly random: () => number,
  ) {}

  get tracksFrequency(): boolean {
    const policy = this.settings.maxmemoryPolicy;
    return policy === 'allkeys-lfu' || policy === 'volatile-lfu';
  }

  get #tracksChanges(): boolean {
    const policy = this.settings.maxmemoryPolicy;
    return policy === 'allkeys-lrm' || policy === 'volatile-lrm';
  }

  get newStamp(): number {
    return this.tracksFrequency ? this.#frequencyStamp(NEW_COUNTER) : RECENCY | this.#seconds;
  }

  setClock(nowMs: number): void {
    this.#seconds = (nowMs / 1000) & SECONDS_MASK;
    this.#minutes = (nowMs / 60_000) & MINUTES_MASK;
    if (this.#firstSeconds < 0) this.#firstSeconds = this.#seconds;
  }

  touch(keyRef: KeyRef): void {
    if (!this.tracksFrequency) {
      if (!this.#tracksChanges) keyRef.accessStamp = RECENCY | this.#seconds;
      return;
    }
    const counter = this.frequency(keyRef);
    const odds = Math.max(0, counter - NEW_COUNTER) * this.settings.lfuLogFactor + 1;
    const rises = counter < MAX_COUNTER && this.random() * odds < 1;
    keyRef.accessStamp = this.#frequencyStamp(rises ? counter + 1 : counter);
  }

  /** For a key that exists, and is about to change. */
  noteChange(keyRef: KeyRef): void {
    if (this.#tracksChanges) keyRef.accessStamp = RECENCY | this.#seconds;
  }

  idleSeconds({ accessStamp }: KeyRef): number {
    return elapsed(accessStamp & RECENCY ? accessStamp : this.#firstSeconds, this.#seconds, SECONDS_MASK);
  }

  /** Grows with the logarithm of the number of uses, and falls by one for each `lfu-decay-time` without one. */
  frequency({ accessStamp }: KeyRef): number {
    if (!(accessStamp & FREQUENCY)) return NEW_COUNTER;
    const { lfuDecayMinutes } = this.settings;
    const decay =
      lfuDecayMinutes && Math.floor(elapsed(accessStamp >>> 8, this.#minutes, MINUTES_MASK) / lfuDecayMinutes);
    return Math.max(0, (accessStamp & MAX_COUNTER) - decay);
  }

  /** Has no effect under an LFU policy. A longer time than the clock can tell counts as the longest that it can. */
  setIdleSeconds(keyRef: KeyRef, seconds: number): void {
    if (this.tracksFrequency) return;
    keyRef.accessStamp = RECENCY | ((this.#seconds - Math.min(seconds, MAX_GIVEN_IDLE_SECONDS)) & SECONDS_MASK);
  }

  /** Has an effect only under an LFU policy. */
  setFrequency(keyRef: KeyRef, counter: number): void {
    if (this.tracksFrequency) keyRef.accessStamp = this.#frequencyStamp(counter);
  }

  #frequencyStamp(counter: number): number {
    return FREQUENCY | (this.#minutes << 8) | counter;
  }
}

/** On a clock that wraps. A stamp just ahead of it comes from a faster clock, and is not from ages ago. */
function elapsed(then: number, now: number, mask: number): number {
  const ticks = (now - then) & mask;
  return ticks > mask - (mask >>> 6) ? 0 : ticks;
}

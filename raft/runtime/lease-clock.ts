import type { Clock } from './clock.js';

/** The wall clock counts whole milliseconds, and is not read at the same instant. */
const TOLERANCE_MS = 2;
/** Longer than any lease. It keeps the sum of many jumps within what a message can hold. */
const MAX_SUSPENDED_MS = 60_000;

/**
 * The time as the holder of a lease must count it. The monotonic clock runs on while a process is stopped, but not while
 * its machine is suspended. The wall clock does, so whatever that gains counts too. If it has merely been set forward, the
 * lease ends early, which costs one round.
 */
export class LeaseClock {
  private turnMs: number;
  private turnWallMs: number;

  constructor(private readonly clock: Clock) {
    this.turnMs = clock.monotonicMs();
    this.turnWallMs = clock.wallMs();
  }

  /** Reads the clocks anew, since the process may have stood still at any point of the turn. */
  get sinceTurnMs(): number {
    const { clock } = this;
    return Math.max(clock.monotonicMs() - this.turnMs, clock.wallMs() - this.turnWallMs - TOLERANCE_MS);
  }

  /** Returns how long the machine may have been suspended since the last turn began. */
  beginTurn(nowMs: number): number {
    const wallMs = this.clock.wallMs();
    const gainedMs = wallMs - this.turnWallMs - (nowMs - this.turnMs);
    this.turnMs = nowMs;
    this.turnWallMs = wallMs;
    return gainedMs > TOLERANCE_MS ? Math.min(gainedMs, MAX_SUSPENDED_MS) : 0;
  }
}

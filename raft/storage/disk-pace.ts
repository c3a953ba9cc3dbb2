/** On a slower disk the two wake-ups that an inline write saves are a small part of the whole. */
const QUICK_MS = 1;
/** The share of the average that the latest write has. */
const LATEST_WEIGHT = 1 / 8;
/** The average of a disk that is not known, from which it takes a dozen quick writes to fall below `QUICK_MS`. */
const UNKNOWN_MS = 4 * QUICK_MS;
/** A write that ended longer ago than this says nothing about the disk now. */
const RECENT_MS = 1000;
/** A write that takes this long rules out inline writes for many times as long, whatever the average says. */
const HICCUP_MS = 25;
const HICCUP_REST_FACTOR = 100;
const MAX_REST_MS = 60_000;

/**
 * Decides from the times of the journal's writes whether the next may be *inline*, that is, on the node's only thread.
 * That saves the way to the thread pool and back, but meanwhile the node says nothing. So it is allowed only while the
 * disk has just been quick. If it hangs even so, the node is as silent as a frozen one, and its group goes on without it.
 */
export class DiskPace {
  private averageMs = UNKNOWN_MS;
  private lastEndMs = Number.NEGATIVE_INFINITY;
  private restsUntilMs = Number.NEGATIVE_INFINITY;

  allowsInline(nowMs: number): boolean {
    return this.averageMs < QUICK_MS && nowMs - this.lastEndMs < RECENT_MS && nowMs >= this.restsUntilMs;
  }

  /** A write on the thread pool seems slower while the node is busy. Its batches are large then, and gain little. */
  noteWrite(startMs: number, endMs: number): void {
    const durationMs = endMs - startMs;
    this.averageMs += (durationMs - this.averageMs) * LATEST_WEIGHT;
    this.lastEndMs = endMs;
    if (durationMs < HICCUP_MS) return;
    this.restsUntilMs = Math.max(this.restsUntilMs, endMs + Math.min(HICCUP_REST_FACTOR * durationMs, MAX_REST_MS));
  }
}

/** A read waits for its round to start for at most this share of a round trip. */
const ROUNDS_PER_TRIP = 16;
const MIN_GAP_MS = 0.4;
/** On loopback, rounds that overlap only make batches smaller, which cost a tenth of the throughput of 50 clients. */
const MIN_OVERLAPPED_TRIP_MS = 1;
/** Leaves room for a round trip that has suddenly doubled. */
export const MAX_ROUNDS_IN_FLIGHT = 2 * ROUNDS_PER_TRIP;
/** A long round trip may be a busy node's doing, while a short one shows what the network takes. */
const LONGER_SAMPLE_WEIGHT = 1 / 8;

/**
 * Numbers the rounds of messages that confirm reads, and says when the next may start. A read needs a round that starts
 * after it arrived. With one round at a time it would wait for up to two round trips, and with a round for each read
 * the messages would cost more than the reads. So rounds overlap, evenly spread over the measured round trip. Between
 * nodes that are close, they go one at a time. Only timing depends on this.
 */
export class RoundPacer {
  sent: number;
  /** An answer to a round serves the reads of all earlier ones too. */
  answered: number;
  private readonly startsMs = new Float64Array(MAX_ROUNDS_IN_FLIGHT);
  private roundTripMs: number | undefined;

  constructor(lastRound = 0) {
    this.sent = this.answered = lastRound;
  }

  get lastStartMs(): number {
    return this.startsMs[this.sent % MAX_ROUNDS_IN_FLIGHT]!;
  }

  /** The earliest time for the next round. Infinite while it must wait for an answer. */
  get nextStartMs(): number {
    const inFlight = this.sent - this.answered;
    if (inFlight === 0) return Number.NEGATIVE_INFINITY;
    const tripMs = this.roundTripMs ?? 0;
    if (inFlight >= MAX_ROUNDS_IN_FLIGHT || tripMs < MIN_OVERLAPPED_TRIP_MS) return Number.POSITIVE_INFINITY;
    return this.lastStartMs + Math.max(MIN_GAP_MS, tripMs / ROUNDS_PER_TRIP);
  }

  start(nowMs: number): void {
    this.startsMs[++this.sent % MAX_ROUNDS_IN_FLIGHT] = nowMs;
  }

  onAnswer(round: number, nowMs: number): void {
    if (round <= this.answered) return;
    this.answered = round;
    if (this.sent - round >= MAX_ROUNDS_IN_FLIGHT) return;
    const sampleMs = nowMs - this.startsMs[round % MAX_ROUNDS_IN_FLIGHT]!;
    const tripMs = Math.min(this.roundTripMs ?? sampleMs, sampleMs);
    this.roundTripMs = tripMs + LONGER_SAMPLE_WEIGHT * (sampleMs - tripMs);
  }
}

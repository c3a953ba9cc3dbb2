import type { RaftState } from './state.js';

/** After a hint that the leader is dead: time for a live leader to object, then a gap for each voter's turn. */
const HINT_GRACE_MS = 15;
const HINT_STAGGER_MS = 40;
const HURRIED_TIMEOUT_MS = 80;

/**
 * Decides when a node that does not lead starts its next election. The timeout is random, from one to one and a half
 * election timeouts, so that votes are seldom split (§3.4). A hint that the leader is dead, such as a refused
 * connection or an overdue heartbeat, brings the election forward. Safety depends on none of this (§3.9).
 */
export class ElectionTimer {
  private timeoutAtMs: number;
  private hurriedUntilMs = 0;
  private hurriedTimeoutMs = HURRIED_TIMEOUT_MS;
  private isNeeded = false;

  constructor(
    private readonly state: RaftState,
    private readonly random: () => number,
  ) {
    // A pre-vote disturbs no one, so a node that starts need not wait a whole timeout for a leader that may not exist.
    const { requestTimeoutMs, electionTimeoutMs } = state.settings;
    this.timeoutAtMs =
      requestTimeoutMs + random() * Math.max(electionTimeoutMs / 2 - requestTimeoutMs, requestTimeoutMs);
  }

  /** A node that is loading lets the others go first, since it could not serve if it won. */
  get dueMs(): number {
    return this.timeoutAtMs + (this.state.isLoading && !this.isNeeded ? this.state.settings.electionTimeoutMs : 0);
  }

  onLeaderHeard(excusedMs: number): void {
    this.hurriedUntilMs = 0;
    this.isNeeded = false;
    this.restart();
    this.timeoutAtMs += excusedMs;
  }

  restart(): void {
    const { nowMs, settings } = this.state;
    const timeoutMs = settings.electionTimeoutMs * (1 + this.random() / 2);
    const hurried = nowMs < this.hurriedUntilMs;
    this.timeoutAtMs = nowMs + (hurried ? Math.min(timeoutMs, this.hurriedTimeoutMs * (1 + this.random())) : timeoutMs);
  }

  /** Campaigns soon, `rank` turns after the first voter, and for one election timeout retries after `retryMs` or so. */
  hurry(rank: number, retryMs = HURRIED_TIMEOUT_MS): void {
    const { nowMs, settings } = this.state;
    this.hurriedTimeoutMs = retryMs;
    this.hurriedUntilMs = nowMs + settings.electionTimeoutMs;
    this.timeoutAtMs = Math.min(this.timeoutAtMs, nowMs + HINT_GRACE_MS + rank * HINT_STAGGER_MS);
  }

  /** A node that went first has an older log than this one, so there may be no one else who can win. */
  onRivalOutdated(): void {
    this.isNeeded = true;
  }

  /** Leaves room for a rival that just got our pre-vote, so that the vote is not split. */
  yieldToRival(): void {
    this.timeoutAtMs = Math.max(this.timeoutAtMs, this.state.nowMs + HINT_STAGGER_MS);
  }
}

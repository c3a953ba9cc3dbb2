import type { Raft } from '../core/raft.js';
import type { Environment, Send } from './environment.js';
import { MAX_STALL_MS } from './peer-message.js';

/** Work may take this many times its estimate, on a machine that is overloaded or collects garbage, and cost no election. */
const MARGIN = 8;
/** A notice is not repeated in one turn while this share of the new one is still covered. */
const COVERED_SHARE = 3 / 4;

/**
 * Tells the peers that this node is busy, so that they neither elect another leader nor count a follower as lost.
 *
 * No estimate holds on every machine. So a notice is generous, and grows with the time that the turn has taken so far.
 * That would delay the next failover, so it is withdrawn once the node has gone a heartbeat interval without one.
 */
export class StallNotices {
  private turnStartMs: number;
  /** Until when the notices of this turn hold. Earlier ones do not count, since a link or a term may have changed. */
  private coveredUntilMs = 0;
  /** Until when any notice holds. */
  private excusedUntilMs = 0;
  /** Until when one holds that cannot be withdrawn. */
  private backgroundUntilMs = 0;
  private withdrawalDueMs = 0;

  constructor(
    private readonly core: Raft,
    private readonly send: Send,
    private readonly env: Pick<Environment, 'settings' | 'clock'>,
  ) {
    this.turnStartMs = env.clock.monotonicMs();
  }

  beginTurn(nowMs: number): void {
    const { requestTimeoutMs } = this.env.settings;
    if (this.coveredUntilMs > 0) this.withdrawalDueMs = nowMs + requestTimeoutMs;
    this.coveredUntilMs = 0;
    this.turnStartMs = nowMs;
  }

  /** For work that starts now, and is over before the next turn. */
  expect(durationMs: number): void {
    const { requestTimeoutMs, electionTimeoutMs } = this.env.settings;
    const nowMs = this.env.clock.monotonicMs();
    this.renew(nowMs);
    // The peers wait for an election timeout on top of any notice.
    if (durationMs >= requestTimeoutMs / 2)
      this.announce(nowMs, Math.max(durationMs, MARGIN * durationMs - electionTimeoutMs));
  }

  /** For work that may fall between any two turns in the next `durationMs`. */
  expectInBackground(durationMs: number): void {
    if (durationMs < this.env.settings.requestTimeoutMs / 2) return;
    const nowMs = this.env.clock.monotonicMs();
    this.backgroundUntilMs = Math.max(this.backgroundUntilMs, nowMs + Math.min(durationMs, MAX_STALL_MS));
    this.announce(nowMs, durationMs);
  }

  /** Stands in for the heartbeats in a long turn. */
  renew(nowMs: number): void {
    const busyMs = nowMs - this.turnStartMs;
    if (busyMs >= this.env.settings.requestTimeoutMs) this.announce(nowMs, busyMs);
  }

  endTurn(): void {
    if (this.excusedUntilMs === 0 || this.coveredUntilMs > 0) return;
    const nowMs = this.env.clock.monotonicMs();
    if (nowMs < this.withdrawalDueMs) return;
    if (this.excusedUntilMs > Math.max(nowMs, this.backgroundUntilMs)) {
      this.tell(0);
      if (this.backgroundUntilMs > nowMs) this.tell(this.backgroundUntilMs - nowMs);
    }
    this.excusedUntilMs = 0;
  }

  private announce(nowMs: number, wantedMs: number): void {
    const durationMs = Math.min(wantedMs, MAX_STALL_MS);
    if (this.coveredUntilMs >= nowMs + COVERED_SHARE * durationMs) return;
    this.coveredUntilMs = nowMs + durationMs;
    this.excusedUntilMs = Math.max(this.excusedUntilMs, this.coveredUntilMs);
    this.tell(durationMs);
  }

  private tell(durationMs: number): void {
    const { core } = this;
    const notice = { type: 'stall', term: core.term, durationMs: Math.ceil(durationMs) } as const;
    for (const { id } of core.log.membership.members) if (id !== core.id) this.send(id, notice);
  }
}

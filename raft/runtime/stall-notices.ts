import { entryBytes } from '../core/entry.js';
import type { Envelope } from '../core/messages.js';
import type { Raft } from '../core/raft.js';
import type { Environment, Send } from './environment.js';
import { MAX_STALL_MS } from './peer-message.js';

/** Work may take this many times its estimate, on a machine that is overloaded or collects garbage, and cost no election. */
const MARGIN = 8;
/** A notice is not repeated in one turn while this share of the new one is still covered. */
const COVERED_SHARE = 3 / 4;
/** Covers the copies of an entry on its way to or from the disk, into memory that is touched for the first time. */
const COPY_MS_PER_BYTE = 50 / 2 ** 20;
/** To LevelDB's write-ahead file, to a table, and in a compaction. */
const DISK_PASSES = 3;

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
  /** A notice may hold for longer than was asked, if it could not have been renewed. So each is withdrawn. */
  private owesWithdrawal = false;
  /** Until when a notice holds that cannot be withdrawn. */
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
    const { electionTimeoutMs } = this.env.settings;
    const nowMs = this.env.clock.monotonicMs();
    this.renew(nowMs);
    // The peers wait for an election timeout on top of any notice.
    if (durationMs >= this.leastAnnouncedMs)
      this.announce(nowMs, Math.max(durationMs, MARGIN * durationMs - electionTimeoutMs));
  }

  /** For entries that are handed to the disk now, or are being read from it. */
  expectDiskWork(bytes: number): void {
    if (bytes * COPY_MS_PER_BYTE < this.leastAnnouncedMs) return;
    this.expect((bytes * COPY_MS_PER_BYTE) / 2);
    this.expectCopies(bytes);
  }

  /** TLS encrypts a message in one piece, once the socket has taken the one before. */
  expectMessages(messages: readonly Envelope[]): void {
    let bytes = 0;
    for (const { message } of messages)
      if (message.type === 'append') for (const entry of message.entries) bytes += entryBytes(entry);
    this.expectCopies(bytes / Math.max(1, this.core.log.membership.members.length - 1));
  }

  /** For copies that may fall between any two turns from now on, so that their notice cannot be withdrawn. */
  private expectCopies(bytes: number): void {
    const durationMs = bytes * COPY_MS_PER_BYTE;
    if (durationMs < this.leastAnnouncedMs) return;
    const nowMs = this.env.clock.monotonicMs();
    this.backgroundUntilMs = Math.max(this.backgroundUntilMs, nowMs + Math.min(durationMs, MAX_STALL_MS));
    this.announce(nowMs, durationMs);
  }

  /** Stands in for the heartbeats in a long turn. */
  renew(nowMs: number): void {
    const busyMs = nowMs - this.turnStartMs;
    if (busyMs >= 2 * this.leastAnnouncedMs) this.announce(nowMs, busyMs);
  }

  /** `largestEntryBytes` is of the log on disk. */
  endTurn(largestEntryBytes: number): void {
    this.core.leader?.excuseDisk(Math.min(DISK_PASSES * largestEntryBytes * COPY_MS_PER_BYTE, MAX_STALL_MS));
    if (!this.owesWithdrawal || this.coveredUntilMs > 0) return;
    const nowMs = this.env.clock.monotonicMs();
    if (nowMs < this.withdrawalDueMs) return;
    this.tell(0);
    this.owesWithdrawal = this.backgroundUntilMs > nowMs;
    if (!this.owesWithdrawal) return;
    this.tell(this.backgroundUntilMs - nowMs);
    this.withdrawalDueMs = this.backgroundUntilMs;
  }

  /** Shorter work keeps its margin without a notice. A leader that is given only a short grace has less to spare. */
  private get leastAnnouncedMs(): number {
    const { requestTimeoutMs, heartbeatGraceMs } = this.env.settings;
    const isWatched = heartbeatGraceMs > 0 && this.core.leader !== undefined;
    return Math.min(requestTimeoutMs / 2, isWatched ? heartbeatGraceMs / MARGIN : Number.POSITIVE_INFINITY);
  }

  private announce(nowMs: number, wantedMs: number): void {
    const durationMs = Math.min(wantedMs, MAX_STALL_MS);
    if (this.coveredUntilMs >= nowMs + COVERED_SHARE * durationMs) return;
    this.coveredUntilMs = nowMs + durationMs;
    this.owesWithdrawal = true;
    this.tell(durationMs);
  }

  private tell(durationMs: number): void {
    const { core } = this;
    const notice = { type: 'stall', term: core.term, durationMs: Math.ceil(durationMs) } as const;
    for (const { id } of core.log.membership.members) if (id !== core.id) this.send(id, notice);
  }
}

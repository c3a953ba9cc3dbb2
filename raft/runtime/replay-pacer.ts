/*
 * Decides when replay must leave the thread alone. One effect can take hundreds of milliseconds and cannot be cut, while
 * a vote or an acknowledgement needs the event loop to go round several times: for the message, for each step of its disk
 * write, and for the answer. With an effect in each round, a candidate would give up before it had its vote.
 *
 * So replay waits while an election is under way, and after a long slice until Raft has done what gathered meanwhile.
 * A vote then waits at most for the effect that had already begun. Only timing depends on this, and every wait is bounded.
 */
import { NO_NODE } from '../core/membership.js';
import type { Raft } from '../core/raft.js';
import type { Environment } from './environment.js';

/** A slice of this length has met work that cannot be cut, and the next one may too. */
export const LONG_SLICE_MS = 25;
/** The least rest after a long slice, as a share of it. A dead leader's refused connection is noticed in that time. */
const REST_SHARE = 1 / 20;
/** The longest wait between two slices, and how long a silent leader is a reason to wait. */
const MAX_WAIT_ELECTION_TIMEOUTS = 3;
const NEVER = Number.NEGATIVE_INFINITY;

export class ReplayPacer {
  private sliceMs = 0;
  private sliceEndMs = NEVER;
  /** The last write that was begun before the node first wanted to go on after that slice. */
  private owedWriteId: number | undefined;
  private waitingSinceMs: number | undefined;
  private electionAtMs = NEVER;
  private ledAtMs = NEVER;
  private wroteAtMs = NEVER;
  private durableWriteId = 0;

  constructor(
    private readonly core: Raft,
    private readonly env: Environment,
  ) {}

  /** A message of an election has arrived. */
  onElection(nowMs: number): void {
    this.electionAtMs = nowMs;
  }

  /** For each turn to call, once the core has had its messages. */
  review(nowMs: number): void {
    const { core } = this;
    if (this.isLed) this.ledAtMs = nowMs;
    if (core.isSavingVote) this.electionAtMs = nowMs;
    if (this.durableWriteId < core.lastWriteId) this.wroteAtMs = nowMs;
    this.durableWriteId = core.durableWriteId;
  }

  onSlice(startMs: number, endMs: number): void {
    this.sliceMs = endMs - startMs;
    this.sliceEndMs = endMs;
    this.owedWriteId = this.waitingSinceMs = undefined;
  }

  /** Whether a slice may start. If not, a turn will come when it may. `isBehind`: the node could not serve soon anyway. */
  allows(nowMs: number, isBehind: boolean): boolean {
    const isSlow = this.sliceMs >= LONG_SLICE_MS;
    const dueMs = Math.max(this.electionEndMs(isSlow || isBehind), isSlow ? this.restEndMs(isBehind) : NEVER);
    if (dueMs <= nowMs) return true;
    this.waitingSinceMs ??= nowMs;
    const latestMs = this.waitingSinceMs + MAX_WAIT_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs;
    if (latestMs <= nowMs) return true;
    this.env.turns.wakeIn(Math.min(dueMs, latestMs) - nowMs);
    return false;
  }

  /** It leads, or its leader's heartbeats come on time. */
  private get isLed(): boolean {
    return this.core.leaderId !== NO_NODE && this.core.leaderSilentMs < this.env.settings.requestTimeoutMs;
  }

  /** A node whose replay is quick and short waits only until there is a leader, since clients may be waiting for it. */
  private electionEndMs(isCostly: boolean): number {
    const { leader, leaderId } = this.core;
    const endMs = this.electionAtMs + this.env.settings.requestTimeoutMs;
    if (!leader) return isCostly || leaderId === NO_NODE ? endMs : NEVER;
    if (!isCostly) return NEVER;
    if (leader.transferTarget !== NO_NODE) return Number.POSITIVE_INFINITY;
    return leader.isEstablished ? NEVER : endMs;
  }

  private restEndMs(isBehind: boolean): number {
    const { core, sliceMs, sliceEndMs } = this;
    const { electionTimeoutMs, requestTimeoutMs } = this.env.settings;
    const restMs = Math.min(sliceMs * REST_SHARE, requestTimeoutMs);
    let endMs = sliceEndMs + restMs;
    this.owedWriteId ??= core.lastWriteId;
    if (core.durableWriteId < this.owedWriteId) endMs = sliceEndMs + sliceMs;
    if (!this.isLed) return Math.max(endMs, this.ledAtMs + MAX_WAIT_ELECTION_TIMEOUTS * electionTimeoutMs);
    if (!isBehind || sliceMs < requestTimeoutMs / 2) return endMs;
    // The majority may need this node for every write. While writes keep coming, they get as much time as replay does.
    const shareEndMs = Math.max(sliceEndMs, this.electionAtMs + requestTimeoutMs) + sliceMs;
    if (core.durableWriteId < core.lastWriteId) return shareEndMs;
    return Math.max(endMs, Math.min(this.wroteAtMs + 2 * restMs, shareEndMs));
  }
}

import type { SnapshotMeta } from './entry.js';
import type { LeaseGrant } from './lease-grant.js';
import { NO_NODE, type NodeId } from './membership.js';
import type { Append, Heartbeat } from './messages.js';
import type { RaftState } from './state.js';

/**
 * A follower or learner within one term, and so of one leader at most. It makes its log equal to the leader's, and
 * acknowledges an entry only once it is known to match and is on disk.
 */
export class Follower {
  readonly name = 'follower';
  leaderId: NodeId = NO_NODE;
  /** What `leaderId` was before this node last doubted that its leader is alive. */
  doubtedId: NodeId = NO_NODE;
  /** May lie ahead, while the leader's silence is excused. */
  heardAtMs = 0;
  /** After a stall notice the leader is not overdue before this. */
  excusedUntilMs = 0;

  /** The log is known to equal the leader's through this index. Entries after it may be leftovers of another term. */
  private matchIndex: number;
  private ackedIndex = 0;
  private ackOwed = false;
  private leaderCommitIndex = 0;
  private heartbeatDueMs = 0;
  private leaderGraceMs = 0;

  constructor(
    private readonly state: RaftState,
    private readonly grant: LeaseGrant,
  ) {
    this.matchIndex = state.log.commitIndex;
  }

  /** It has committed all that its leader has said is committed, and that includes an entry of the leader's term. */
  get isCaughtUp(): boolean {
    const { log, term } = this.state;
    return (
      this.leaderId !== NO_NODE && log.commitIndex >= this.leaderCommitIndex && log.termAt(log.commitIndex) === term
    );
  }

  /** The longer of the two nodes' settings, or 0 unless both have one. */
  get graceMs(): number {
    const ownMs = this.state.settings.heartbeatGraceMs;
    return ownMs > 0 && this.leaderGraceMs > 0 ? Math.max(ownMs, this.leaderGraceMs) : 0;
  }

  /** When the leader will have missed a heartbeat, and said nothing else either, for the whole grace. */
  get overdueAtMs(): number {
    const { graceMs } = this;
    if (graceMs === 0 || this.leaderId === NO_NODE) return Number.POSITIVE_INFINITY;
    return Math.max(Math.max(this.heartbeatDueMs, this.heardAtMs) + graceMs, this.excusedUntilMs);
  }

  /**
   * Takes entries only if the one before them matches, and replaces those that conflict (§3.5). A refusal says where
   * the logs may agree, so that the leader can skip whole terms.
   */
  onAppend({ prevIndex, prevTerm, entries, commitIndex }: Append): void {
    const { log } = this.state;
    // Committed entries are the same in every log, also those that were compacted away.
    if (prevIndex > log.commitIndex && log.termAt(prevIndex) !== prevTerm) {
      const hintIndex = Math.max(log.lastIndexUpTo(prevIndex, prevTerm), log.commitIndex);
      const hintTerm = log.termAt(hintIndex)!;
      this.state.send(this.leaderId, { type: 'append-reject', term: this.state.term, prevIndex, hintIndex, hintTerm });
      return;
    }
    let grew = false;
    for (const entry of entries) {
      if (entry.index <= log.commitIndex || log.termAt(entry.index) === entry.term) continue;
      this.state.append(entry);
      grew = true;
    }
    this.ackOwed ||= !grew;
    this.learn(prevIndex + entries.length, commitIndex);
  }

  onHeartbeat({ commitIndex, readRound, lease, schedule }: Heartbeat): void {
    this.learn(0, commitIndex);
    const { term, isLoading, nowMs } = this.state;
    this.leaderGraceMs = schedule?.graceMs ?? 0;
    if (schedule) this.heartbeatDueMs = Math.max(this.heartbeatDueMs, nowMs + schedule.nextInMs);
    const granted = lease && this.grant.give(lease);
    const index = this.ackIndex;
    this.state.send(this.leaderId, { type: 'heartbeat-reply', term, readRound, index, isLoading, lease: granted });
  }

  /** Returns whether the snapshot replaces the log. If the log has its last entry, later entries must stay (§5.1). */
  onSnapshot(snapshot: SnapshotMeta): boolean {
    const { log } = this.state;
    const replaces = snapshot.index > log.commitIndex && log.termAt(snapshot.index) !== snapshot.term;
    if (replaces) this.state.install(snapshot);
    this.learn(snapshot.index, snapshot.index);
    return replaces;
  }

  flush(): void {
    const index = this.ackIndex;
    if (this.leaderId === NO_NODE || (index <= this.ackedIndex && !this.ackOwed)) return;
    this.ackedIndex = index;
    this.ackOwed = false;
    this.state.send(this.leaderId, { type: 'append-ack', term: this.state.term, index });
  }

  /** While another leader's lease may run, only what is committed already. */
  private get ackIndex(): number {
    const index = Math.min(this.matchIndex, this.state.log.durableIndex);
    return this.grant.barsForMs > 0 ? Math.min(index, this.state.log.commitIndex) : index;
  }

  private learn(matchIndex: number, commitIndex: number): void {
    this.matchIndex = Math.max(this.matchIndex, matchIndex);
    this.leaderCommitIndex = Math.max(this.leaderCommitIndex, commitIndex);
    this.state.log.commitThrough(Math.min(this.matchIndex, this.leaderCommitIndex));
  }
}

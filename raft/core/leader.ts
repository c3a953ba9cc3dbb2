import type { Entry, EntryContent, Position } from './entry.js';
import { FastestQuorum } from './fastest-quorum.js';
import { invariant } from './invariant.js';
import { Lease } from './lease.js';
import type { LeaseGrant } from './lease-grant.js';
import {
  findMember,
  isServing,
  isVoter,
  type Membership,
  NO_NODE,
  type NodeId,
  voterDistance,
  voterIds,
  withMember,
} from './membership.js';
import type { AppendAck, AppendReject, Heartbeat, HeartbeatReply } from './messages.js';
import { Progress } from './progress.js';
import { hasQuorum, quorumValue } from './quorum.js';
import { RoundPacer } from './round-pacer.js';
import type { RaftState } from './state.js';

/** How long its own disk may stand still before a leader transfers its leadership. */
const HUNG_DISK_ELECTION_TIMEOUTS = 5;
const BUSY_HEARTBEATS_PER_INTERVAL = 4;

/**
 * The leader of one term. It appends to its own log and never cuts it, replicates the log through a `Progress` for each
 * follower, and commits what a majority has on disk (§3.5).
 *
 * It also confirms reads without logging them (§6.4). Each heartbeat carries the number of a *read round*, and once a
 * majority has answered a round, no newer leader can have been elected before that round was sent. Under a
 * `Lease` a read needs no round.
 */
export class Leader {
  readonly name = 'leader';
  readonly lease: Lease;
  transferTarget: NodeId = NO_NODE;

  private readonly followers = new Map<NodeId, Progress>();
  // Apart, because a follower with a slow disk may still be the quickest to answer a heartbeat.
  private readonly quickWriters = new FastestQuorum((id) => this.followers.get(id)!.matchIndex);
  private readonly quickReaders = new FastestQuorum((id) => this.followers.get(id)!.readRound);
  private readonly readRounds = new RoundPacer();
  private readonly firstIndex: number;
  private heartbeatDueMs = 0;
  /** The last index plus the last read round, as of the last regular heartbeat. */
  private workSeen = 0;
  private urgentIndex = 0;
  private readWanted = false;
  private transferDueMs = 0;
  private timeoutNowOwed = false;
  /** The round of the last reads that were taken before the transfer began. */
  private lastReadRound: number | undefined;
  private nextTransferMs = 0;
  private diskSeen = { index: -1, atMs: 0 };
  private diskExcusedMs = 0;

  constructor(
    private readonly state: RaftState,
    private readonly grant: LeaseGrant,
  ) {
    this.lease = new Lease(state);
    this.trackMembers(state.log.lastIndex + 1);
    this.firstIndex = this.append({ kind: 'empty' }).index;
    this.sendHeartbeats();
  }

  /** Every read round up to this one has been answered by a quorum. */
  get confirmedReadRound(): number {
    return this.readRounds.answered;
  }

  /** Until an entry of its own term commits, a leader does not know how much of its log is committed (§6.4). */
  get isEstablished(): boolean {
    return this.state.log.commitIndex >= this.firstIndex;
  }

  /** It is transferring its leadership or being removed, and takes no new work so that none is left in doubt. */
  get isLeaving(): boolean {
    return this.transferTarget !== NO_NODE || !isVoter(this.state.log.membership, this.state.id);
  }

  /**
   * One change at a time keeps majorities overlapping (§4.1). Across terms that holds only once this leader has
   * committed, which rules out a rival change that an earlier leader left behind.
   */
  get mayChangeMembership(): boolean {
    return this.isEstablished && !this.isLeaving && this.state.log.membershipIndex <= this.state.log.commitIndex;
  }

  get wakeAtMs(): number {
    let dueMs = Math.min(this.heartbeatDueMs, this.readWanted ? this.readRounds.nextStartMs : Infinity);
    for (const follower of this.followers.values()) dueMs = Math.min(dueMs, follower.wakeAtMs);
    return dueMs;
  }

  /** The highest index that no follower within reach still needs. */
  get replicatedIndex(): number {
    let index = this.state.log.lastIndex;
    for (const follower of this.followers.values()) if (follower.isActive) index = Math.min(index, follower.matchIndex);
    return index;
  }

  /** The voter that could take over soonest. */
  get bestSuccessor(): NodeId {
    const reachable = voterIds(this.state.log.membership).filter((id) => id !== this.state.id && this.reaches(id));
    const progress = (id: NodeId): Progress => this.followers.get(id)!;
    reachable.sort(
      (a, b) =>
        Number(progress(a).isLoading === true) - Number(progress(b).isLoading === true) ||
        progress(b).matchIndex - progress(a).matchIndex ||
        progress(b).heardAtMs - progress(a).heardAtMs,
    );
    return reachable[0] ?? NO_NODE;
  }

  progressOf(
    id: NodeId,
  ): Readonly<Pick<Progress, 'mode' | 'matchIndex' | 'isLoading' | 'toldCommitIndex' | 'heardAtMs'>> | undefined {
    return this.followers.get(id);
  }

  reaches(id: NodeId): boolean {
    const follower = this.followers.get(id);
    return id === this.state.id || (follower?.hasAnswered === true && follower.isActive);
  }

  propose(data: Uint8Array): Position {
    return this.append({ kind: 'data', data });
  }

  changeMembership(membership: Membership): Position {
    invariant(this.mayChangeMembership, 'one membership change is made at a time');
    invariant(voterDistance(this.state.log.membership, membership) <= 1, 'a change moves one voter at most');
    invariant(voterIds(membership).length > 0, 'a group keeps a voter');
    const entry = this.append({ kind: 'members', membership });
    this.trackMembers(entry.index);
    // The answers already in may be a quorum of the new members.
    this.confirmReads();
    return entry;
  }

  /** Returns the round that will show that this node led at some moment after the call. */
  requestRead(): number {
    this.readWanted = true;
    return this.readRounds.sent + 1;
  }

  /**
   * Whether the lease shows that this node leads now, `sinceTurnMs` after the core was last told the time. Reads renew
   * it once half is gone.
   */
  confirmsByLease(sinceTurnMs: number): boolean {
    const { lease, readRounds } = this;
    const leftMs = lease.leftMs(sinceTurnMs);
    if (leftMs === 0) return false;
    if (leftMs < lease.fullMs / 2 && readRounds.answered === readRounds.sent) this.readWanted = true;
    return true;
  }

  /** Something waits for more than a majority to have the log through `index`, so no follower is spare. */
  hurry(index: number): void {
    this.urgentIndex = Math.max(this.urgentIndex, index);
  }

  /**
   * Leadership transfer (§3.10): the target is told to campaign once it has the whole log. The attempt lapses after one
   * election timeout.
   */
  transferTo(target: NodeId): void {
    invariant(target !== this.state.id && isVoter(this.state.log.membership, target), 'a successor is another voter');
    this.transferTarget = target;
    this.transferDueMs = this.state.nowMs + this.state.settings.electionTimeoutMs;
    this.timeoutNowOwed = true;
    this.lastReadRound = undefined;
    this.lease.release();
  }

  onReply(from: NodeId, reply: AppendAck | AppendReject | HeartbeatReply): void {
    const follower = this.followers.get(from);
    if (!follower) return;
    this.excuse(from, 0);
    follower.hasAnswered = true;
    const { matchIndex, readRound } = follower;
    if (reply.type === 'append-reject') {
      follower.onReject(reply);
    } else if (reply.type === 'append-ack') {
      follower.onAck(reply.index);
    } else {
      follower.onHeartbeatReply(reply.index);
      follower.isLoading = reply.isLoading;
      if (reply.lease) this.lease.onGrant(from, reply.lease);
      follower.readRound = Math.max(follower.readRound, Math.min(reply.readRound, this.readRounds.sent));
    }
    if (follower.readRound > readRound) {
      this.quickReaders.onAdvance(from);
      this.confirmReads();
    }
    if (follower.matchIndex > matchIndex) this.quickWriters.onAdvance(from);
    this.advanceCommit();
  }

  /** Counts the follower as heard from until `durationMs` from now. */
  excuse(peer: NodeId, durationMs: number): void {
    const follower = this.followers.get(peer);
    if (follower) follower.heardAtMs = Math.max(follower.heardAtMs, this.state.nowMs + durationMs);
  }

  endExcuse(peer: NodeId): void {
    const follower = this.followers.get(peer);
    if (follower) follower.heardAtMs = this.state.nowMs;
  }

  /** Its own disk may stand still for this much longer than usual before it counts as hung. */
  excuseDisk(durationMs: number): void {
    const { log } = this.state;
    // A write that waited behind the cause of an excuse ends after that cause.
    const isWaiting = log.durableIndex < log.commitIndex && log.durableIndex === this.diskSeen.index;
    this.diskExcusedMs = Math.max(durationMs, isWaiting ? this.diskExcusedMs : 0);
  }

  onSuspect(peer: NodeId): void {
    const follower = this.followers.get(peer);
    if (follower) follower.hasAnswered = false;
  }

  onFetched(peer: NodeId, entries: readonly Entry[]): void {
    this.followers.get(peer)?.onFetched(entries);
  }

  onSnapshotEnded(peer: NodeId, index: number | undefined): void {
    this.followers.get(peer)?.onSnapshotEnded(index);
  }

  sendHeartbeat(to: NodeId): void {
    this.followers.get(to)?.sendHeartbeat();
  }

  /** Returns false once no quorum has been heard from for an election timeout, and the node must step down (§6.2). */
  tick(): boolean {
    const { nowMs, log, id } = this.state;
    if (nowMs >= this.heartbeatDueMs) {
      if (!hasQuorum(log.membership, (voter) => voter === id || this.followers.get(voter)!.isActive)) return false;
      if (nowMs >= this.transferDueMs) this.transferTarget = NO_NODE;
      this.transferIfDiskHangs();
      this.timeoutNowOwed = this.transferTarget !== NO_NODE;
      this.sendHeartbeats();
    }
    if (this.state.isLoading) this.transferToLoadedVoter();
    // The lease of an earlier leader may just have ended.
    if (!this.isEstablished) this.advanceCommit();
    return true;
  }

  /** The leader writes in parallel with its followers, and counts only as far as its own disk has got (§10.2.1). */
  advanceCommit(): void {
    const { log, id } = this.state;
    if (log.commitIndex === log.lastIndex || this.grant.barsForMs > 0) return;
    const index = quorumValue(log.membership, (voter) =>
      voter === id ? log.durableIndex : this.followers.get(voter)!.matchIndex,
    );
    // An entry of an older term can be on a majority and still be overwritten.
    // It commits only beneath one of ours (§3.6.2).
    if (index <= log.commitIndex || index < this.firstIndex) return;
    log.commitThrough(index);
    for (const follower of this.followers.values()) follower.onCommit();
  }

  flush(): void {
    const { log, term, nowMs } = this.state;
    this.promoteLearner();
    if (this.readWanted && nowMs >= this.readRounds.nextStartMs) this.startReadRound();
    this.lastReadRound ??= this.readRounds.sent + Number(this.readWanted);
    this.flushFollowers();
    if (
      this.timeoutNowOwed &&
      this.isDrained &&
      this.followers.get(this.transferTarget)?.matchIndex === log.lastIndex
    ) {
      this.timeoutNowOwed = false;
      this.sendHeartbeat(this.transferTarget);
      this.state.send(this.transferTarget, { type: 'timeout-now', term });
    }
  }

  private flushFollowers(): void {
    const { log, id: self } = this.state;
    const isSteady = this.mayChangeMembership;
    const isConfirming = this.confirmedReadRound < this.readRounds.sent;
    for (const { id, voting } of log.membership.members) {
      if (id === self) continue;
      const follower = this.followers.get(id)!;
      follower.flushAppends(isSteady && follower.matchIndex >= this.urgentIndex && !this.quickWriters.has(id));
      const isSpare = isSteady && !this.quickReaders.has(id);
      follower.flushHeartbeat(this.readRounds.sent, !isConfirming || !voting ? 'none' : isSpare ? 'spare' : 'now');
    }
  }

  /** Followers may go on asking for rounds, so only those of its own clients are waited for. */
  private get isDrained(): boolean {
    const { log } = this.state;
    return log.commitIndex === log.lastIndex && this.confirmedReadRound >= this.lastReadRound!;
  }

  private append(content: EntryContent): Entry {
    const entry = { index: this.state.log.lastIndex + 1, term: this.state.term, ...content };
    this.state.append(entry);
    return entry;
  }

  private trackMembers(nextIndex: number): void {
    const { membership } = this.state.log;
    for (const id of this.followers.keys()) if (!findMember(membership, id)) this.followers.delete(id);
    for (const { id } of membership.members) {
      if (id !== this.state.id && !this.followers.has(id))
        this.followers.set(id, new Progress(this.state, id, nextIndex, this.heartbeat));
    }
    const otherVoters = voterIds(membership).filter((id) => id !== this.state.id);
    this.quickWriters.follow(otherVoters);
    this.quickReaders.follow(otherVoters);
    this.lease.count();
  }

  /** Heartbeats need no disk, so nothing else would replace a leader whose disk hangs while the others' work. */
  private transferIfDiskHangs(): void {
    const { log, nowMs, settings } = this.state;
    const limitMs = HUNG_DISK_ELECTION_TIMEOUTS * settings.electionTimeoutMs + this.diskExcusedMs;
    if (log.durableIndex >= log.commitIndex || log.durableIndex !== this.diskSeen.index) {
      this.diskSeen = { index: log.durableIndex, atMs: nowMs };
    } else if (nowMs - this.diskSeen.atMs > limitMs && !this.isLeaving) {
      const successor = this.bestSuccessor;
      if (successor !== NO_NODE) this.transferTo(successor);
    }
  }

  /**
   * A node that is loading wins if its log is the longest. Once another has that log too, the other can serve sooner.
   * An attempt that lapses is followed by as long a pause, in which this node gets on with its own loading.
   */
  private transferToLoadedVoter(): void {
    const { log, nowMs, settings } = this.state;
    if (nowMs < this.nextTransferMs || this.isLeaving) return;
    const successor = this.bestSuccessor;
    const progress = this.followers.get(successor);
    if (progress?.isLoading !== false || progress.matchIndex < log.lastIndex) return;
    this.transferTo(successor);
    this.nextTransferMs = this.transferDueMs + settings.electionTimeoutMs;
  }

  /** A new node gets its vote only once it has caught up, so that it holds up no commit (§4.2.1). */
  private promoteLearner(): void {
    if (!this.mayChangeMembership) return;
    const { membership } = this.state.log;
    for (const member of membership.members) {
      if (isServing(member) || !this.followers.get(member.id)!.finishedShortRound()) continue;
      const promoted = member.standing ? { ...member, standing: 'serving' as const } : { ...member, voting: true };
      this.changeMembership(withMember(membership, promoted));
      return;
    }
  }

  private sendHeartbeats(): void {
    if (this.readWanted) this.startReadRound();
    const { log, nowMs, settings } = this.state;
    const work = log.lastIndex + this.readRounds.sent;
    // A missed heartbeat shows sooner if they are frequent. That is worth its cost only while there are clients.
    const isWatched = settings.heartbeatGraceMs > 0 && work > this.workSeen;
    this.workSeen = work;
    this.heartbeatDueMs = nowMs + settings.requestTimeoutMs / (isWatched ? BUSY_HEARTBEATS_PER_INTERVAL : 1);
    for (const peer of this.followers.keys()) this.sendHeartbeat(peer);
  }

  private readonly heartbeat = (): Heartbeat => {
    const { log, term, nowMs, settings } = this.state;
    const graceMs = settings.heartbeatGraceMs;
    return {
      type: 'heartbeat',
      term,
      commitIndex: log.commitIndex,
      readRound: this.readRounds.sent,
      lease: this.isLeaving ? undefined : this.lease.ask(),
      schedule: graceMs > 0 ? { nextInMs: Math.max(0, Math.ceil(this.heartbeatDueMs - nowMs)), graceMs } : undefined,
    };
  };

  private startReadRound(): void {
    this.readWanted = false;
    this.readRounds.start(this.state.nowMs);
    this.confirmReads();
  }

  private confirmReads(): void {
    const round = quorumValue(this.state.log.membership, (voter) =>
      voter === this.state.id ? this.readRounds.sent : this.followers.get(voter)!.readRound,
    );
    this.readRounds.onAnswer(round, this.state.nowMs);
  }
}

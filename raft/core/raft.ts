/*
 * The Raft algorithm for one node. It has no I/O, clock or randomness of its own: its driver (raft/runtime) gives it
 * messages, elapsed time and finished writes, and takes from it what to write and what to send. So the same inputs
 * always give the same run.
 *
 * This file holds the rules on terms and votes, and moves the node between its roles. `Follower`, `Candidate` and
 * `Leader` hold the rest, and each is made anew whenever the role or the term changes, so nothing outlives its term.
 *
 * A § in this folder is a section of Diego Ongaro's dissertation, "Consensus: Bridging Theory and Practice".
 */

import { Candidate } from './candidate.js';
import { ElectionTimer } from './election-timer.js';
import type { SnapshotMeta, Vote } from './entry.js';
import { Follower } from './follower.js';
import { invariant } from './invariant.js';
import { Leader } from './leader.js';
import { LeaseGrant } from './lease-grant.js';
import type { RaftLog } from './log.js';
import { isVoter, NO_NODE, type NodeId, voterIds } from './membership.js';
import type { LeaseRelease, Message, PreVote, VoteRequest } from './messages.js';
import type { Ready } from './ready.js';
import { type RaftSettings, RaftState } from './state.js';

interface RaftOptions {
  readonly id: NodeId;
  readonly settings: RaftSettings;
  readonly log: RaftLog;
  readonly vote: Vote;
  /** Uniform in [0, 1). */
  readonly random: () => number;
}

/** Call `advanceClock`, `step` for each message and `tick`, and then carry out what `takeReady` returns. */
export class Raft {
  readonly id: NodeId;
  readonly log: RaftLog;
  readonly grant: LeaseGrant;
  private readonly state: RaftState;
  private readonly timer: ElectionTimer;
  private role: Follower | Candidate | Leader;
  /**
   * Those that were refused for a leader's sake, since it was last heard. A node that was busy learns late that its
   * leader is gone, and then answers them again, as if the network had repeated them.
   */
  private readonly earlyPreVotes = new Map<NodeId, PreVote>();

  constructor({ id, settings, log, vote, random }: RaftOptions) {
    this.id = id;
    this.log = log;
    this.state = new RaftState(id, settings, log, vote);
    this.timer = new ElectionTimer(this.state, random);
    this.grant = new LeaseGrant(this.state);
    this.role = new Follower(this.state, this.grant);
    const voters = voterIds(log.membership);
    if (voters.length === 1 && voters[0] === id) this.campaign(false);
  }

  get term(): number {
    return this.state.term;
  }

  get votedFor(): NodeId {
    return this.state.votedFor;
  }

  get roleName(): 'leader' | 'follower' | 'pre-candidate' | 'candidate' {
    return this.role.name;
  }

  /** The leader's interface, for as long as this node leads the present term. */
  get leader(): Leader | undefined {
    return this.role.name === 'leader' ? this.role : undefined;
  }

  get leaderId(): NodeId {
    if (this.role.name === 'leader') return this.id;
    return this.role.name === 'follower' ? this.role.leaderId : NO_NODE;
  }

  /** Whether the commit index is as recent as the last word from a leader. */
  get isCaughtUp(): boolean {
    return this.role.name === 'follower' ? this.role.isCaughtUp : this.leader?.isEstablished === true;
  }

  /** How long a follower has not heard from its leader. */
  get leaderSilentMs(): number {
    return this.role.name === 'follower' ? Math.max(0, this.state.nowMs - this.role.heardAtMs) : 0;
  }

  /** When `tick` next has work. */
  get wakeAtMs(): number {
    const { barsForMs } = this.grant;
    return barsForMs > 0 ? Math.min(this.roleWakeAtMs, this.state.nowMs + barsForMs) : this.roleWakeAtMs;
  }

  get lastWriteId(): number {
    return this.state.lastWriteId;
  }

  get durableWriteId(): number {
    return this.state.durableWriteId;
  }

  /** Until its term and vote are on disk, the node says nothing. */
  get isSavingVote(): boolean {
    return this.state.isSavingVote;
  }

  /**
   * A voter whose removal has not committed may hold the longest log, and then no one else can win. It campaigns
   * without counting itself (§4.2.2).
   */
  get mayCampaign(): boolean {
    return isVoter(this.log.membership, this.id) || isVoter(this.log.committedMembership, this.id);
  }

  /**
   * Time passes apart from `tick`, so that messages that waited are read before any timer fires. `suspendedMs` may have
   * passed besides, unseen by the monotonic clock.
   */
  advanceClock(elapsedMs: number, suspendedMs = 0): void {
    const { state } = this;
    // Time in which this process did not run is not silence on the part of its peers.
    state.nowMs += Math.min(elapsedMs, state.settings.requestTimeoutMs);
    state.elapsedMs += elapsedMs;
    state.suspendedMs += suspendedMs;
  }

  get nowMs(): number {
    return this.state.nowMs;
  }

  setLoading(isLoading: boolean): void {
    this.state.isLoading = isLoading;
  }

  tick(): void {
    this.grant.tick();
    if (this.role.name === 'follower' && this.state.nowMs >= this.role.overdueAtMs)
      this.doubtLeader(this.role, this.role.graceMs);
    if (this.earlyPreVotes.size > 0 && !this.hasLiveLeader) {
      for (const [from, request] of this.earlyPreVotes) this.answerPreVote(from, request);
      this.earlyPreVotes.clear();
    }
    if (this.role.name === 'leader') {
      if (!this.role.tick()) this.follow(this.term);
    } else if (this.state.nowMs >= this.timer.dueMs) {
      this.timer.restart();
      if (this.mayCampaign) this.beginElection(new Candidate(this.state, 'pre-candidate', false));
      else this.follow(this.term);
    }
  }

  /**
   * A message of a later term makes this node a follower in that term, and one of an earlier term is refused (§3.3). A
   * pre-vote changes no term (§9.6), and nor does an unforced request for a vote while a leader is live (§4.2.3).
   */
  step(from: NodeId, message: Message): void {
    if (message.type === 'pre-vote') {
      this.answerPreVote(from, message);
    } else if (message.type === 'lease-release') {
      // Its term is often over by the time that it arrives.
      this.grant.onRelease(message);
    } else if (message.type === 'pre-vote-reply' && message.granted) {
      if (this.role.name === 'pre-candidate' && message.term === this.term + 1) this.countVote(this.role, from);
    } else if (message.term < this.term) {
      const isRequest = message.type === 'heartbeat' || message.type === 'append' || message.type === 'vote';
      if (isRequest) this.state.send(from, { type: 'stale-term', term: this.term });
    } else if (message.type !== 'vote' || message.forced || !this.hasLiveLeader) {
      if (message.term > this.term) this.follow(message.term);
      this.stepInTerm(from, message);
    }
  }

  /** A whole snapshot has arrived (§5.1). Returns whether the next write installs it. */
  offerSnapshot(from: NodeId, term: number, snapshot: SnapshotMeta): boolean {
    return term === this.term && this.heardFromLeader(from).onSnapshot(snapshot);
  }

  /** A hint, which may be false, that `peer` is dead. It touches no term, vote or log, and an answer undoes it. */
  suspect(peer: NodeId): void {
    this.leader?.onSuspect(peer);
    if (this.role.name === 'follower' && this.role.leaderId === peer) this.doubtLeader(this.role);
  }

  /** Starts an election that a live leader does not prevent, as the target of a leadership transfer does (§3.10). */
  campaignNow(): void {
    if (this.role.name !== 'leader' && this.mayCampaign) this.campaign(true);
  }

  /** Goes on to a later term, and campaigns there. */
  leapTo(term: number): void {
    this.follow(term);
    this.campaignNow();
  }

  /** Stops leading at once, and has the follower that is furthest along campaign. */
  resign(): void {
    const successor = this.leader?.bestSuccessor ?? NO_NODE;
    this.leader?.lease.release();
    if (successor !== NO_NODE) this.state.send(successor, { type: 'timeout-now', term: this.term });
    this.follow(this.term);
  }

  /** Every write through `writeId` is on disk. */
  onDurable(writeId: number): void {
    this.state.onDurable(writeId);
    this.leader?.advanceCommit();
  }

  takeReady(): Ready {
    if (this.role.name === 'leader' || this.role.name === 'follower') this.role.flush();
    if (this.role.name === 'leader') this.resignIfRemoved();
    return this.state.takeReady();
  }

  private get roleWakeAtMs(): number {
    const { role, timer, state } = this;
    if (role.name === 'leader') return role.wakeAtMs;
    if (role.name !== 'follower') return timer.dueMs;
    const dueMs = Math.min(timer.dueMs, role.overdueAtMs);
    return this.earlyPreVotes.size === 0 ? dueMs : Math.min(dueMs, role.heardAtMs + state.settings.electionTimeoutMs);
  }

  private doubtLeader(follower: Follower, retryMs?: number): void {
    const { leaderId } = follower;
    follower.doubtedId = leaderId;
    follower.leaderId = NO_NODE;
    this.state.send(leaderId, { type: 'ping', term: this.term });
    this.timer.hurry(voterIds(this.log.membership).filter((id) => id !== leaderId && id < this.id).length, retryMs);
  }

  /** Stickiness: while this holds, a node that was cut off or removed cannot start an election (§4.2.3). */
  private get hasLiveLeader(): boolean {
    if (this.role.name !== 'follower') return this.role.name === 'leader';
    const { nowMs, settings } = this.state;
    return this.role.leaderId !== NO_NODE && nowMs - this.role.heardAtMs < settings.electionTimeoutMs;
  }

  private stepInTerm(from: NodeId, message: Exclude<Message, PreVote | LeaseRelease>): void {
    switch (message.type) {
      case 'vote':
        this.answerVote(from, message);
        break;
      case 'vote-reply':
        if (this.role.name === 'candidate' && message.granted) this.countVote(this.role, from);
        break;
      case 'append':
        this.heardFromLeader(from).onAppend(message);
        break;
      case 'heartbeat':
        this.heardFromLeader(from).onHeartbeat(message);
        break;
      case 'append-ack':
      case 'append-reject':
      case 'heartbeat-reply':
        this.leader?.onReply(from, message);
        break;
      case 'timeout-now':
        this.campaignNow();
        break;
      case 'ping':
        this.leader?.sendHeartbeat(from);
        break;
      case 'stall':
        this.onStall(from, message.durationMs);
        break;
      case 'pre-vote-reply':
      case 'stale-term':
        break;
      default:
        message satisfies never;
    }
  }

  private onStall(from: NodeId, durationMs: number): void {
    if (durationMs === 0) this.leader?.endExcuse(from);
    else this.leader?.excuse(from, durationMs);
    if (this.role.name !== 'follower') return;
    // A leader that wakes into long work has no other way to answer a doubt.
    if (this.role.leaderId !== from && (this.role.doubtedId !== from || durationMs === 0)) return;
    if (durationMs === 0) this.role.heardAtMs = this.state.nowMs;
    const follower = this.heardFromLeader(from, durationMs);
    // A notice is only an estimate, and counts on a whole election timeout on top of it.
    follower.excusedUntilMs = durationMs === 0 ? 0 : follower.heardAtMs + this.state.settings.electionTimeoutMs;
  }

  // Votes take no heed of the membership: a promoted learner may be needed before it hears of its promotion (§4.1).
  private answerPreVote(from: NodeId, request: PreVote): void {
    const { term, lastIndex, lastTerm } = request;
    const isUpToDate = this.log.isNoNewerThan(lastIndex, lastTerm);
    const granted = term > this.term && !this.hasLiveLeader && isUpToDate;
    if (granted) this.timer.yieldToRival();
    else if (this.hasLiveLeader && this.role.name === 'follower') this.earlyPreVotes.set(from, request);
    else if (!this.hasLiveLeader && !isUpToDate) this.timer.onRivalOutdated();
    this.state.send(from, { type: 'pre-vote-reply', term: granted ? term : this.term, granted });
  }

  /** One vote in a term (§3.4), and only for a log that is at least as up to date as this one (§3.6.1). */
  private answerVote(from: NodeId, { term, lastIndex, lastTerm }: VoteRequest): void {
    const free = this.votedFor === NO_NODE || this.votedFor === from;
    const granted = free && this.log.isNoNewerThan(lastIndex, lastTerm);
    if (granted) {
      this.state.setVote(term, from);
      this.timer.restart();
    }
    this.state.send(from, { type: 'vote-reply', term, granted });
  }

  private heardFromLeader(from: NodeId, excusedMs = 0): Follower {
    invariant(this.role.name !== 'leader', 'a term has one leader');
    const follower = this.role.name === 'follower' ? this.role : this.follow(this.term);
    follower.leaderId = from;
    if (this.earlyPreVotes.size > 0) this.earlyPreVotes.clear();
    follower.heardAtMs = Math.max(follower.heardAtMs, this.state.nowMs + excusedMs);
    this.timer.onLeaderHeard(follower.heardAtMs - this.state.nowMs);
    return follower;
  }

  private follow(term: number): Follower {
    // It counted itself among those who keep its lease, and from here on it may help another leader.
    this.leader?.lease.release();
    if (term > this.term) this.state.setVote(term, NO_NODE);
    if (this.role.name === 'leader') this.timer.restart();
    this.role = new Follower(this.state, this.grant);
    return this.role;
  }

  private campaign(forced: boolean): void {
    this.state.setVote(this.term + 1, this.id);
    this.timer.restart();
    this.beginElection(new Candidate(this.state, 'candidate', forced));
  }

  private beginElection(candidate: Candidate): void {
    this.role = candidate;
    this.countVote(candidate, this.id);
  }

  private countVote(candidate: Candidate, from: NodeId): void {
    candidate.addVote(from);
    if (!candidate.hasWon) return;
    if (candidate.name === 'pre-candidate') this.campaign(false);
    else this.role = new Leader(this.state, this.grant);
  }

  /** A leader that removes itself goes on leading until that change has committed (§4.2.2). */
  private resignIfRemoved(): void {
    if (this.log.membershipIndex <= this.log.commitIndex && !isVoter(this.log.membership, this.id)) this.resign();
  }
}

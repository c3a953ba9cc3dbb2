import type { Entry, SnapshotMeta, Vote } from './entry.js';
import { invariant } from './invariant.js';
import type { RaftLog } from './log.js';
import type { NodeId } from './membership.js';
import type { Envelope, Message } from './messages.js';
import type { Fetch, Ready, Write } from './ready.js';

/** Read at each use, so that a change takes effect on a running node. */
export interface RaftSettings {
  readonly electionTimeoutMs: number;
  /** Between heartbeats. */
  readonly requestTimeoutMs: number;
  /** How late a heartbeat may be before the leader is suspected. With 0, only the election timeout counts. */
  readonly heartbeatGraceMs: number;
  readonly quorumReads: 'yes' | 'no' | 'lease';
  readonly leaseTimeMs: number;
  /** The least time between two appends, or two read rounds, to a follower that the majority does not need. */
  readonly spareFollowerDelayMs: number;
  readonly logMaxCacheSizeBytes: number;
}

/** Messages that may wait for term and vote to reach the disk. More are dropped, as the network might drop them. */
const MAX_HELD_MESSAGES = 4096;

/**
 * What every role shares: term, vote, log and time, and the output that has not been taken yet. Term, vote and log must
 * outlast a restart (§3.8). Changes to them gather into numbered writes, and count as durable only once the driver has
 * reported their write as done.
 */
export class RaftState {
  /** For timeouts. It leaves out most of the time in which the process stood still. */
  nowMs = 0;
  /** For leases: all the time that has surely passed, and what may have passed besides. */
  elapsedMs = 0;
  suspendedMs = 0;
  /** The state machine is being rebuilt, or is far behind the log, so other nodes would make better leaders. */
  isLoading = false;
  term: number;
  votedFor: NodeId;
  grantMs: number;
  fetches: Fetch[] = [];
  snapshotPeers: NodeId[] = [];
  lastWriteId = 0;
  durableWriteId = 0;

  private outbox: Envelope[] = [];
  private voteChanged = false;
  private unsavedSnapshot: SnapshotMeta | undefined;
  private unsavedEntries: Entry[] = [];
  private voteWriteId = 0;
  private grantChanged = false;
  private grantWriteId = 0;
  /** For each write under way, how far the log will be durable once it is done. */
  private writesUnderWay: { readonly id: number; throughIndex: number }[] = [];

  constructor(
    readonly id: NodeId,
    readonly settings: RaftSettings,
    readonly log: RaftLog,
    vote: Vote,
  ) {
    this.term = vote.term;
    this.votedFor = vote.votedFor;
    this.grantMs = vote.grantMs ?? 0;
  }

  /** The length of grant that a restart would honour. */
  get savedGrantMs(): number {
    return this.grantChanged || this.grantWriteId > this.durableWriteId ? 0 : this.grantMs;
  }

  get isSavingVote(): boolean {
    return this.voteChanged || this.voteWriteId > this.durableWriteId;
  }

  setVote(term: number, votedFor: NodeId): void {
    invariant(term > this.term || this.votedFor === 0 || this.votedFor === votedFor, 'a node votes once in a term');
    this.voteChanged ||= term !== this.term || votedFor !== this.votedFor;
    this.term = term;
    this.votedFor = votedFor;
  }

  /** It is stored with the vote, but holds up no message. */
  saveGrantMs(grantMs: number): void {
    this.grantChanged ||= grantMs !== this.grantMs;
    this.grantMs = grantMs;
  }

  send(to: NodeId, message: Message): void {
    if (this.voteWriteId > this.durableWriteId && this.outbox.length >= MAX_HELD_MESSAGES) return;
    this.outbox.push({ to, message });
  }

  /** Appends the entry, and cuts whatever stood at its index and after. */
  append(entry: Entry): void {
    if (entry.index <= this.log.lastIndex) {
      this.log.cutFrom(entry.index);
      this.unsavedEntries = this.unsavedEntries.filter(({ index }) => index < entry.index);
      this.distrustWritesAfter(entry.index - 1);
    }
    this.log.append(entry);
    this.unsavedEntries.push(entry);
  }

  install(snapshot: SnapshotMeta): void {
    this.distrustWritesAfter(this.log.commitIndex);
    this.log.resetTo(snapshot);
    this.unsavedEntries = [];
    this.unsavedSnapshot = snapshot;
  }

  onDurable(writeId: number): void {
    this.durableWriteId = writeId;
    while (this.writesUnderWay.length > 0 && this.writesUnderWay[0]!.id <= writeId) {
      this.log.durableIndex = Math.max(this.log.durableIndex, this.writesUnderWay.shift()!.throughIndex);
    }
  }

  takeReady(): Ready {
    const write = this.takeWrite();
    // Nothing is said in a term before that term and its vote are on disk: a restart could otherwise unsay it.
    const maySpeak = this.voteWriteId <= this.durableWriteId;
    const ready = {
      write,
      messages: maySpeak ? this.outbox : [],
      fetches: this.fetches,
      snapshotPeers: this.snapshotPeers,
    };
    if (maySpeak) this.outbox = [];
    this.fetches = [];
    this.snapshotPeers = [];
    return ready;
  }

  /** A write that finishes after its entries were replaced says nothing about their replacements. */
  private distrustWritesAfter(index: number): void {
    for (const write of this.writesUnderWay) write.throughIndex = Math.min(write.throughIndex, index);
  }

  private get vote(): Vote {
    const vote = { term: this.term, votedFor: this.votedFor };
    return this.grantMs > 0 ? { ...vote, grantMs: this.grantMs } : vote;
  }

  private takeWrite(): Write | undefined {
    const entries = this.unsavedEntries;
    const savesVote = this.voteChanged || this.grantChanged;
    if (!savesVote && !this.unsavedSnapshot && entries.length === 0) return undefined;
    const write: Write = {
      id: ++this.lastWriteId,
      vote: savesVote ? this.vote : undefined,
      snapshot: this.unsavedSnapshot,
      entries,
      prevTerm: this.log.termAt(this.log.lastIndex - entries.length)!,
      commitIndex: this.log.commitIndex,
    };
    if (this.voteChanged) this.voteWriteId = write.id;
    if (this.grantChanged) this.grantWriteId = write.id;
    this.writesUnderWay.push({ id: write.id, throughIndex: this.log.lastIndex });
    this.voteChanged = this.grantChanged = false;
    this.unsavedSnapshot = undefined;
    this.unsavedEntries = [];
    return write;
  }
}

/*
 * What Raft nodes say to each other. The dissertation's RPCs are pairs of one-way messages here, any of which may be
 * lost, repeated or reordered: RequestVote is `vote` (§3.4), and AppendEntries is `append` and `heartbeat` (§3.5).
 * Snapshots travel outside the core, as messages of raft/runtime/peer-message.ts.
 */

import type { Entry } from './entry.js';
import type { NodeId } from './membership.js';

export interface Typed<Type extends string> {
  readonly type: Type;
  readonly term: number;
}

/** Its term is the one that the sender would campaign in. It changes no state on the receiver (§9.6). */
export interface PreVote extends Typed<'pre-vote'> {
  readonly lastIndex: number;
  readonly lastTerm: number;
}

/** A grant carries the term that was asked for, a refusal the voter's own. */
interface PreVoteReply extends Typed<'pre-vote-reply'> {
  readonly granted: boolean;
}

export interface VoteRequest extends Typed<'vote'> {
  readonly lastIndex: number;
  readonly lastTerm: number;
  /** The leader or an operator asked for this election, so a live leader is no reason to refuse (§4.2.3). */
  readonly forced: boolean;
}

interface VoteReply extends Typed<'vote-reply'> {
  readonly granted: boolean;
}

export interface Append extends Typed<'append'> {
  readonly prevIndex: number;
  readonly prevTerm: number;
  readonly entries: readonly Entry[];
  readonly commitIndex: number;
}

export interface AppendAck extends Typed<'append-ack'> {
  /** The follower's log equals the leader's through this index, and is on disk. */
  readonly index: number;
}

export interface AppendReject extends Typed<'append-reject'> {
  readonly prevIndex: number;
  /** The follower's last entry that could still match. The leader backs off by whole terms from there. */
  readonly hintIndex: number;
  readonly hintTerm: number;
}

/** No lease is asked for or granted for longer. */
export const MAX_LEASE_MS = 10_000;

export interface LeaseTerms {
  /** By the leader's clock. A follower only compares such times, and gives them back. */
  readonly askedAtMs: number;
  readonly durationMs: number;
}

/** When the next heartbeat is due, and how much later than that the leader may be taken for dead. */
export interface Schedule {
  readonly nextInMs: number;
  readonly graceMs: number;
}

/** Answered at once, without waiting for the log's disk. */
export interface Heartbeat extends Typed<'heartbeat'> {
  readonly commitIndex: number;
  readonly readRound: number;
  readonly lease?: LeaseTerms;
  readonly schedule?: Schedule;
}

export interface HeartbeatReply extends Typed<'heartbeat-reply'> {
  readonly readRound: number;
  /** As in `AppendAck`. It makes up for a lost one. */
  readonly index: number;
  /** The follower is rebuilding its state machine or is far behind in replay, and could not serve yet if it led. */
  readonly isLoading: boolean;
  readonly lease?: LeaseTerms;
}

/** The leader of this term no longer counts on the grants that it asked for up to that time. */
export interface LeaseRelease extends Typed<'lease-release'> {
  readonly throughMs: number;
}

/** The sender is about to do long work in one piece, and its silence for that long is no sign of its death. */
export interface StallNotice extends Typed<'stall'> {
  /** 0 withdraws the earlier notices. */
  readonly durationMs: number;
}

export type Message =
  | PreVote
  | PreVoteReply
  | VoteRequest
  | VoteReply
  | Append
  | AppendAck
  | AppendReject
  | Heartbeat
  | HeartbeatReply
  | LeaseRelease
  | StallNotice
  /** Tells the target of a leadership transfer to campaign (§3.10). */
  | Typed<'timeout-now'>
  /** Asks a leader that seems dead for a heartbeat. */
  | Typed<'ping'>
  /** Tells a node that its term is over. */
  | Typed<'stale-term'>;

export interface Envelope {
  readonly to: NodeId;
  readonly message: Message;
}

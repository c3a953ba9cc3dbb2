import type { Leader } from '../core/leader.js';
import { NO_NODE, type NodeId } from '../core/membership.js';
import type { Raft } from '../core/raft.js';
import type { Applier } from './applier.js';
import type { Environment, Send } from './environment.js';
import type { ReadIndexReply, ReadIndexRequest } from './peer-message.js';

/** Each life of a node numbers its rounds from a random start, so that an answer to an earlier life fits none. */
const ROUND_SPACE = 2 ** 46;

/** A follower's question, while the leader confirms that it still leads. */
interface Question {
  readonly round: number;
  readonly leader: Leader;
  /** What the follower has asked since. */
  nextRound?: number;
  /** Both are fixed once the leader is established, and so knows all that is committed. */
  answer?: { readonly index: number; readonly readRound: number };
}

/**
 * Lets a follower find a moment at which its own copy holds every write that was acknowledged before it asked. The
 * follower asks the leader for its commit index, the leader answers once a majority has confirmed that it still leads,
 * and the follower waits until it has replayed that far. This class is both ends of that exchange.
 */
export class ReadIndex {
  /** The state holds all that was acknowledged before this round was asked for. */
  freshRound: number;
  roundsAsked = 0;

  private sent: { readonly round: number; readonly to: NodeId; readonly atMs: number };
  private wantedRound: number;
  private answered: ReadIndexReply | undefined;
  private readonly questions = new Map<NodeId, Question>();

  constructor(
    private readonly core: Raft,
    private readonly applier: Applier,
    private readonly send: Send,
    private readonly env: Environment,
  ) {
    this.freshRound = this.wantedRound = Math.floor(env.random() * ROUND_SPACE);
    this.sent = { round: this.freshRound, to: NO_NODE, atMs: 0 };
  }

  /** Returns the round to wait for. One is under way at a time, and all who ask meanwhile share the next. */
  request(): number {
    this.wantedRound = this.sent.round + 1;
    return this.wantedRound;
  }

  receive(from: NodeId, message: ReadIndexRequest | ReadIndexReply): void {
    const { leader } = this.core;
    if (message.type === 'read-index-reply') {
      if (message.round > this.freshRound && message.round <= this.sent.round) this.answered ??= message;
    } else if (leader?.progressOf(from)) {
      // A repeat must not put off the answer for ever, and an answer fits no round that was asked for after it.
      const open = this.questions.get(from);
      if (open?.leader === leader) open.nextRound = message.round;
      else this.questions.set(from, { round: message.round, leader });
    }
  }

  /** Follows the messages and the replay of a turn. */
  review(): void {
    const { answered, core } = this;
    if (answered && Math.min(this.applier.index, core.log.commitIndex) >= answered.index) {
      this.freshRound = answered.round;
      this.answered = undefined;
    }
    for (const [peer, question] of this.questions) this.advance(peer, question);
  }

  flush(): void {
    const { sent, core } = this;
    const { leaderId } = core;
    if (this.wantedRound <= this.freshRound || this.answered || leaderId === NO_NODE || leaderId === core.id) return;
    const nowMs = this.env.clock.monotonicMs();
    const isAwaited = sent.round > this.freshRound && sent.to === leaderId;
    if (isAwaited && nowMs - sent.atMs < this.env.settings.requestTimeoutMs) return;
    this.sent = { round: sent.round + 1, to: leaderId, atMs: nowMs };
    this.roundsAsked++;
    this.send(leaderId, { type: 'read-index', term: core.term, round: this.sent.round });
  }

  private advance(peer: NodeId, question: Question): void {
    const { leader, log, term } = this.core;
    if (leader !== question.leader) {
      this.questions.delete(peer);
    } else if (!question.answer) {
      if (!leader.isEstablished) return;
      question.answer = { index: log.commitIndex, readRound: leader.requestRead() };
      leader.hurry(log.commitIndex);
      // A sole voter confirms at the end of this turn, and no message would bring the next.
      this.env.turns.wake();
    } else if (leader.confirmedReadRound >= question.answer.readRound) {
      const { index } = question.answer;
      this.questions.delete(peer);
      // The loop in `review` reaches this one too.
      if (question.nextRound !== undefined) this.questions.set(peer, { round: question.nextRound, leader });
      if ((leader.progressOf(peer)?.toldCommitIndex ?? index) < index) leader.sendHeartbeat(peer);
      this.send(peer, { type: 'read-index-reply', term, round: question.round, index });
    }
  }
}

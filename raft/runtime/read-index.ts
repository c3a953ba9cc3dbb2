import type { Leader } from '../core/leader.js';
import { NO_NODE, type NodeId } from '../core/membership.js';
import { hasQuorum } from '../core/quorum.js';
import type { Raft } from '../core/raft.js';
import { MAX_ROUNDS_IN_FLIGHT, RoundPacer } from '../core/round-pacer.js';
import type { Applier } from './applier.js';
import type { Environment, Send } from './environment.js';
import type { LeaseClock } from './lease-clock.js';
import type { ReadIndexReply, ReadIndexRequest } from './peer-message.js';

/** Each life of a node numbers its rounds from a random start, so that an answer to an earlier life fits none. */
const ROUND_SPACE = 2 ** 46;

/** A follower's question, while the leader confirms that it still leads. */
interface Question {
  readonly request: ReadIndexRequest;
  /** Both are fixed once the leader is established, and so knows all that is committed. */
  answer?: { readonly index: number; readonly readRound: number };
}

/** Past the limit an item takes the place of the last, so the earlier ones are never put off. */
function addBounded<T>(queue: T[], item: T): void {
  queue[Math.min(queue.length, MAX_ROUNDS_IN_FLIGHT - 1)] = item;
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

  private readonly rounds: RoundPacer;
  private askedId: NodeId = NO_NODE;
  private wantedRound: number;
  /** Those that wait for replay, oldest first. */
  private readonly answers: ReadIndexReply[] = [];
  /** By follower, oldest first. All were put to `questioned`. */
  private readonly questions = new Map<NodeId, Question[]>();
  private questioned: Leader | undefined;

  constructor(
    private readonly core: Raft,
    private readonly applier: Applier,
    private readonly leaseClock: LeaseClock,
    private readonly send: Send,
    private readonly env: Environment,
  ) {
    this.freshRound = this.wantedRound = Math.floor(env.random() * ROUND_SPACE);
    this.rounds = new RoundPacer(this.freshRound);
  }

  /** Returns the round to wait for. All who ask before it starts share it. */
  request(): number {
    this.wantedRound = this.rounds.sent + 1;
    return this.wantedRound;
  }

  receive(from: NodeId, message: ReadIndexRequest | ReadIndexReply): void {
    const { rounds, questions } = this;
    if (message.type === 'read-index-reply') {
      if (message.round <= rounds.answered || message.round > rounds.sent) return;
      rounds.onAnswer(message.round, this.env.clock.monotonicMs());
      addBounded(this.answers, message);
    } else if (this.currentLeader()?.progressOf(from)) {
      if (!questions.has(from)) questions.set(from, []);
      addBounded(questions.get(from)!, { request: message });
    }
  }

  /** Follows the messages and the replay of a turn. */
  review(): void {
    const { answers, core } = this;
    while (answers.length > 0 && Math.min(this.applier.index, core.log.commitIndex) >= answers[0]!.index)
      this.freshRound = answers.shift()!.round;
    if (this.questions.size === 0) return;
    const leader = this.currentLeader();
    if (leader?.isEstablished) for (const [peer, queue] of this.questions) this.answer(leader, peer, queue);
  }

  flush(): void {
    const { rounds, core, env } = this;
    const { leaderId } = core;
    if (this.wantedRound <= rounds.answered || leaderId === NO_NODE || leaderId === core.id) return;
    const nowMs = env.clock.monotonicMs();
    const repeatAtMs = rounds.lastStartMs + env.settings.requestTimeoutMs;
    const dueMs = this.wantedRound > rounds.sent ? Math.min(rounds.nextStartMs, repeatAtMs) : repeatAtMs;
    if (nowMs < dueMs && leaderId === this.askedId) {
      env.turns.wakeIn(dueMs - nowMs);
      return;
    }
    rounds.start(nowMs);
    this.askedId = leaderId;
    this.roundsAsked++;
    this.send(leaderId, { type: 'read-index', term: core.term, round: rounds.sent });
  }

  /** Drops the questions that were put to this node in an earlier term. */
  private currentLeader(): Leader | undefined {
    const { leader } = this.core;
    if (leader !== this.questioned) this.questions.clear();
    this.questioned = leader;
    return leader;
  }

  private answer(leader: Leader, peer: NodeId, queue: Question[]): void {
    const { log, term } = this.core;
    for (const question of queue) {
      if (question.answer) continue;
      const isSure =
        this.isConfirmedByAsking(peer, question.request) || leader.confirmsByLease(this.leaseClock.sinceTurnMs);
      question.answer = { index: log.commitIndex, readRound: isSure ? 0 : leader.requestRead() };
      leader.hurry(log.commitIndex);
      // A sole voter confirms at the end of this turn, and no message would bring the next.
      if (!isSure) this.env.turns.wake();
    }
    while (queue.length > 0 && leader.confirmedReadRound >= queue[0]!.answer!.readRound) {
      const { request, answer } = queue.shift()!;
      const { index } = answer!;
      if ((leader.progressOf(peer)?.toldCommitIndex ?? index) < index) leader.sendHeartbeat(peer);
      this.send(peer, { type: 'read-index-reply', term, round: request.round, index });
    }
    if (queue.length === 0) this.questions.delete(peer);
  }

  /**
   * The question shows what an answer to a heartbeat would: that its sender was still in this term after the read had
   * arrived. In a group of three, that and the leader's own word are a majority.
   */
  private isConfirmedByAsking(peer: NodeId, request: ReadIndexRequest): boolean {
    const { log, term, id } = this.core;
    return request.term === term && hasQuorum(log.membership, (voter) => voter === id || voter === peer);
  }
}

import type { ReadIndex } from '../../raft/runtime/read-index.js';
import type { NodeEnvironment } from '../net/environment.js';

/** In election timeouts: the pause between two questions, and the wait for an answer, which outlasts an election. */
const PAUSE_ELECTION_TIMEOUTS = 1;
const ANSWER_ELECTION_TIMEOUTS = 3;

/**
 * Tells a follower that keeps clients waiting whether new writes still reach it. It asks the leader for its commit
 * index again and again, and must then replay that far. Heartbeats alone would not do: they also come from a leader
 * that has lost its majority, or that cannot hear this node.
 */
export class LeaderContact {
  private question: { readonly round: number; readonly askedAtMs: number } | undefined;

  constructor(
    private readonly readIndex: ReadIndex,
    private readonly env: NodeEnvironment,
  ) {}

  /** Called in every turn while a client waits. After it has said so once, it starts anew. */
  isLost(): boolean {
    const { readIndex, env } = this;
    const nowMs = env.clock.monotonicMs();
    this.question ??= { round: readIndex.request(), askedAtMs: nowMs };
    const isAnswered = readIndex.freshRound >= this.question.round;
    const timeouts = isAnswered ? PAUSE_ELECTION_TIMEOUTS : ANSWER_ELECTION_TIMEOUTS;
    const leftMs = this.question.askedAtMs + timeouts * env.settings.electionTimeoutMs - nowMs;
    env.turns.wakeIn(Math.max(1, leftMs));
    if (leftMs > 0) return false;
    this.reset();
    return !isAnswered;
  }

  /** No client waits for it any more. */
  reset(): void {
    this.question = undefined;
  }
}

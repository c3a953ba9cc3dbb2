import type { Leader } from '../../raft/core/leader.js';
import type { RaftNode } from '../../raft/runtime/raft-node.js';
import { TOKEN_TIME_STEP_MS, TOKENS_LEVEL } from '../keyspace/tokens.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { ReplicatedState } from '../state/replicated-state.js';
import type { Batcher } from './batcher.js';

/** While tokens are held, the time is logged at least this often. A change of leader loses what was not logged. */
const MAX_UNLOGGED_MS = 5000;

/**
 * Advances the group's token time (src/keyspace/tokens.ts). A leader adds only the time that has passed since it last
 * logged it, and so token time never runs faster than real time, whoever leads and however their clocks are set.
 */
export class TokenTimer {
  private leader: Leader | undefined;
  /** By the monotonic clock. It holds for `leader` only. */
  private loggedAtMs = 0;

  constructor(
    private readonly raft: RaftNode,
    private readonly state: ReplicatedState,
    private readonly batcher: Batcher,
    private readonly env: Pick<NodeEnvironment, 'clock' | 'settings'>,
  ) {}

  /** For the working leader, before it stores anything that may be a token. Its deadline then counts from now. */
  catchUp(): void {
    const unloggedMs = this.measure();
    const isCurrent =
      unloggedMs < TOKEN_TIME_STEP_MS && this.state.keyspace.tokens.retentionMs === this.env.settings.onceRetentionMs;
    if (!isCurrent && this.state.featureLevel >= TOKENS_LEVEL) this.log(unloggedMs);
  }

  /** Called in every turn. */
  review(): void {
    const { nowMs, soonestDeadlineMs } = this.state.keyspace.tokens;
    if (soonestDeadlineMs === Number.POSITIVE_INFINITY || !this.raft.workingLeader || this.batcher.isSaturated) return;
    const unloggedMs = this.measure();
    const dueInMs = soonestDeadlineMs < nowMs ? MAX_UNLOGGED_MS : soonestDeadlineMs + 1 - nowMs;
    if (unloggedMs >= Math.min(Math.max(dueInMs, TOKEN_TIME_STEP_MS), MAX_UNLOGGED_MS)) this.log(unloggedMs);
  }

  private measure(): number {
    const nowMs = this.env.clock.monotonicMs();
    if (this.leader !== this.raft.workingLeader) {
      this.leader = this.raft.workingLeader;
      this.loggedAtMs = nowMs;
    }
    return Math.floor(nowMs - this.loggedAtMs);
  }

  private log(passedMs: number): void {
    this.loggedAtMs += passedMs;
    const nowMs = this.state.keyspace.tokens.nowMs + passedMs;
    this.batcher.change({ type: 'token-time', nowMs, retentionMs: this.env.settings.onceRetentionMs });
  }
}

import type { Leader } from '../../../raft/core/leader.js';
import type { MoveAnswer } from '../../../shardgroups/moves/messages.js';
import type { MovePatch } from '../../../shardgroups/moves/move-state.js';
import { isWrittenOff } from '../../../shardgroups/tombstones.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { RetryableError, retry } from '../../net/retry.js';
import { NotLeaderError } from '../../protocol/refusals.js';
import type { Batcher } from '../../replication/batcher.js';
import type { Replica } from '../../replication/replica.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { ClusterPoll } from '../gossip/cluster-poll.js';
import type { Gossip } from '../gossip/gossip.js';
import type { ServiceGuards } from '../in-service.js';
import type { Attempts } from './attempts.js';
import { requireLeading, TargetChannel, TargetError } from './target-channel.js';

/*
 * What moves and key transfers share on the source. Their work is a chain of awaits, during which this node may lose
 * the lead, and even win it back with other data. So each change is a *step*: it runs only under the leader that began
 * the work, and its result is seen only once it has committed.
 */

/** How often a leader says in its log that it still waits for a target's decision. */
const SETTLE_ELECTION_TIMEOUTS = 30;

export const WRITTEN_OFF = 'its target was written off';

/** The parts of a group that giving slots or keys away relies on. */
export interface SourceParts extends ServiceGuards {
  readonly replica: Replica;
  readonly gossip: Gossip;
}

/** What work on the source side needs, tied to one leader of one term. */
export class ExportContext {
  readonly state: ReplicatedState;
  readonly batcher: Batcher;

  constructor(
    readonly parts: SourceParts,
    readonly leader: Leader,
    readonly attempts: Attempts,
    readonly env: NodeEnvironment,
  ) {
    this.state = parts.replica.state;
    this.batcher = parts.replica.batcher;
  }

  channelTo(targetId: string): TargetChannel {
    return new TargetChannel(this.parts.replica, this.leader, targetId, this.attempts, this.env);
  }

  /** For a step. */
  nextAttempt(): number {
    return this.state.moves.nextAttempt(this.parts.replica.core.term);
  }

  /** One step through the gate. What was read or tapped under this leader means nothing under the next. */
  async act<T>(action: () => T): Promise<T> {
    const outcome = await this.batcher.asLeader((leader) => {
      if (leader !== this.leader) throw new NotLeaderError();
      try {
        return { value: action() };
      } catch (error) {
        if (error instanceof AttemptEnded) return { error };
        throw error;
      }
    });
    if ('error' in outcome) throw outcome.error;
    return outcome.value;
  }

  /** For a step. */
  patch(patch: MovePatch): void {
    this.batcher.change({ type: 'moves', patch });
  }

  /** Asks until the target has decided. No timer may end this wait, since the target may have taken the attempt. */
  settle(channel: TargetChannel, attempt: number): Promise<MoveAnswer> {
    const { settings, logger, clock } = this.env;
    this.env.noteRarePath('fence settled by asking the target');
    logger.info(`asking whether attempt ${attempt} at a move was taken`);
    return retry(clock, { pauseMs: () => settings.electionTimeoutMs }, async () => {
      if (isWrittenOff(channel.targetId, this.state.topology.tombstones)) return this.giveUpOnTarget();
      const timeoutMs = SETTLE_ELECTION_TIMEOUTS * settings.electionTimeoutMs;
      try {
        return await channel.ask(attempt, { type: 'settle' }, { timeoutMs });
      } catch (error) {
        if (!(error instanceof TargetError)) throw error;
        logger.warn(`holding slots or keys until their target says whether it took them: ${error.message}`);
        throw new RetryableError(error.message);
      }
    });
  }

  /**
   * A target that was written off may have taken the slots and passed them on. Once every group has answered, none
   * takes anything from it, and such a later claim is known here.
   */
  private giveUpOnTarget(): Promise<MoveAnswer> {
    const { settings, logger, clock } = this.env;
    const poll = new ClusterPoll(this.state, this.parts.gossip);
    let reported = '';
    return retry(clock, { pauseMs: () => settings.electionTimeoutMs }, async (): Promise<MoveAnswer> => {
      if (await poll.round()) return { status: 'never', reason: WRITTEN_OFF, keys: 0, records: [] };
      requireLeading(this.parts.replica, this.leader);
      const { failure } = poll;
      if (failure !== reported) logger.warn(`holding slots or keys whose target was written off, while ${failure}`);
      reported = failure;
      throw new RetryableError(failure);
    });
  }
}

/** The attempt is over and was not taken. If there is a message, so is its move. */
export class AttemptEnded extends Error {}

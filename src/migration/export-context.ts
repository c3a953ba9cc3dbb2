import type { Leader } from '../../raft/core/leader.js';
import { sleep } from '../../raft/runtime/clock.js';
import type { MoveAnswer } from '../../shardgroups/moves/messages.js';
import type { MovePatch } from '../../shardgroups/moves/move-state.js';
import type { NodeEnvironment } from '../replication/environment.js';
import type { Member } from '../replication/member.js';
import { NotLeaderError } from '../replication/refusals.js';
import { type TargetChannel, TargetError } from './target-channel.js';

/** In election timeouts: how often a leader says in its log that it still waits for a target's decision. */
const SETTLE_PATIENCE = 30;

/** What work on the source side needs, tied to one leader of one term. */
export class ExportContext {
  constructor(
    readonly member: Member,
    readonly leader: Leader,
    readonly env: NodeEnvironment,
  ) {}

  /** One step through the gate. What was read or tapped under this leader means nothing under the next. */
  async act<T>(action: () => T): Promise<T> {
    const outcome = await this.member.replica.asLeader((leader) => {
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
    this.member.replica.change({ type: 'moves', patch });
  }

  /** Asks until the target has decided. No timer may end this wait, since the target may have taken the attempt. */
  async settle(channel: TargetChannel, attempt: number): Promise<MoveAnswer> {
    const { settings, logger, clock } = this.env;
    this.env.reach('fence settled by asking the target');
    logger.info(`asking whether attempt ${attempt} at a move was taken`);
    for (;;) {
      try {
        return await channel.ask(
          attempt,
          { type: 'settle' },
          { timeoutMs: SETTLE_PATIENCE * settings.electionTimeoutMs },
        );
      } catch (error) {
        if (!(error instanceof TargetError)) throw error;
        logger.warn(`holding slots or keys until their target says whether it took them: ${error.message}`);
        await sleep(clock, settings.electionTimeoutMs);
      }
    }
  }
}

/** The attempt is over and was not taken. If there is a message, so is its move. */
export class AttemptEnded extends Error {}

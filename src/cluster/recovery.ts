import type { Directory } from '../../raft/storage/directory.js';
import { isRecoveryBetween, listsLeaderOf, type RecoveryPhase, TERM_LEAP } from '../../shardgroups/recovery.js';
import type { NodeEnvironment } from '../net/environment.js';
import { RetryableError, retry } from '../net/retry.js';
import { CommandError } from '../protocol/errors.js';
import type { Replica } from '../replication/replica.js';
import { ClusterPoll } from './gossip/cluster-poll.js';
import type { Gossip } from './gossip/gossip.js';
import type { LostSlots } from './moves/lost-slots.js';

export class Recovery {
  phase: RecoveryPhase;
  /** Resolves when the directory is no longer being written. */
  diskWork: Promise<void> = Promise.resolve();
  private obstacle = '';
  private isRunning = false;

  constructor(
    private readonly replica: Replica,
    private readonly gossip: Gossip,
    private readonly lostSlots: LostSlots,
    private readonly directory: Directory,
    private readonly env: NodeEnvironment,
  ) {
    const { identity, core } = replica;
    // A recovery that was interrupted before it reached the log has left only its mark.
    const mustListen = identity.isRecovering && core.log.membership.members.length === 1;
    this.phase = mustListen && !env.settings.externalSharding ? 'listening' : 'over';
    if (identity.isRecovering && this.phase === 'over') this.clearMark().catch(env.fail);
  }

  get isUnderWay(): boolean {
    return this.phase !== 'over';
  }

  /** Whether a group has failed to answer. Until then, each step ends within a timeout. */
  get isStuck(): boolean {
    return this.obstacle !== '';
  }

  /** Why the node does not serve yet. */
  get reason(): string {
    const reason = 'This node was recovered, and serves once it has heard from every linked shardgroup';
    return this.obstacle ? `${reason}; ${this.obstacle}` : reason;
  }

  requireOver(): void {
    if (this.isUnderWay) throw new CommandError(`TRYAGAIN ${this.reason}`);
  }

  /** Called in every turn. */
  review(): void {
    if (!this.isUnderWay || this.isRunning || !this.replica.raft.workingLeader) return;
    this.isRunning = true;
    this.run()
      .catch((error: unknown) => error instanceof CommandError || this.env.fail(error))
      .finally(() => {
        this.isRunning = false;
      });
  }

  private async run(): Promise<void> {
    if (this.phase === 'listening' && !(await this.listen())) return;
    await this.pollAll();
    await this.clearMark();
    this.phase = 'over';
    this.env.logger.info('every linked shardgroup knows of the recovery; serving');
    this.env.turns.wake();
  }

  /** Resolves to false if it has to be done again, in a later term. */
  private async listen(): Promise<boolean> {
    const { replica, gossip, lostSlots, env } = this;
    const { core, state } = replica;
    env.logger.info('asking the linked shardgroups which slots are still ours, before serving');
    await this.findFirstLink();
    const { answers } = await this.pollAll();
    const reported = gossip.exchange.reportedOwnRecord;
    if (reported && !listsLeaderOf(reported, replica.ownRecord()) && !isRecoveryBetween(reported.term, core.term)) {
      env.logger.warn(`the node at ${reported.nodes[0]!.address} was recovered too; this one takes its place`);
      core.leapTo(reported.term + TERM_LEAP);
      env.turns.wake();
      return false;
    }
    // An answer's own record counts even at term 0, which is that of another group that was recovered.
    const rivals = answers.map(({ records }) => records[0]!);
    await replica.batcher.asLeader(() => lostSlots.giveUpTo([...state.topology.linked.values(), ...rivals]));
    this.phase = 'telling';
    return true;
  }

  /** The entry that linked the first other group may be among the lost. That group keeps gossiping to our old addresses. */
  private async findFirstLink(): Promise<void> {
    const { settings, turns, logger } = this.env;
    const { identity, state } = this.replica;
    const { recoveryContact } = identity;
    const isLinked = (): boolean => state.topology.linked.size > 0;
    if (recoveryContact) {
      await this.untilClear('Start it, or run recover again with another --meet', async () => {
        try {
          await this.gossip.refreshAt(recoveryContact);
          return '';
        } catch (error) {
          if (!(error instanceof CommandError)) throw error;
          return isLinked() ? '' : `cannot meet ${recoveryContact}: ${error.message.replace(/^ERR /, '')}`;
        }
      });
    } else if (settings.sharding) {
      if (await turns.waitFor(isLinked, settings.shardgroupUpdateIntervalMs + 2 * settings.responseTimeoutMs)) return;
      logger.warn('no other shardgroup is known. If this one was ever linked, stop it and run recover with --meet');
    }
  }

  private async pollAll(): Promise<ClusterPoll> {
    const poll = new ClusterPoll(this.replica.state, this.gossip);
    await this.untilClear('Start it, CLUSTER MEET it at its new address, or write it off if it is gone', async () =>
      (await poll.round()) ? '' : poll.failure,
    );
    return poll;
  }

  /** Tries until `attempt` names no obstacle. No timer may end this, since a silent group may be serving our slots. */
  private untilClear(advice: string, attempt: () => Promise<string>): Promise<void> {
    const { settings, clock, logger } = this.env;
    return retry(clock, { pauseMs: () => settings.electionTimeoutMs }, async () => {
      const obstacle = await attempt();
      if (!this.replica.isActive) throw new CommandError('ERR The node is shutting down');
      if (obstacle && obstacle !== this.obstacle) logger.warn(`not serving yet: ${obstacle}. ${advice}`);
      this.obstacle = obstacle;
      if (obstacle) throw new RetryableError(obstacle);
    });
  }

  private clearMark(): Promise<void> {
    const { groupId, nodeId, removed } = this.replica.identity;
    const saved = this.directory.saveIdentity({ groupId, nodeId, removed });
    this.diskWork = saved.catch(this.env.fail);
    return saved;
  }
}

import type { Leader } from '../../../raft/core/leader.js';
import { isServing } from '../../../raft/core/membership.js';
import { TopologyExchange } from '../../../shardgroups/exchange.js';
import { FailureDetector } from '../../../shardgroups/failure-detector.js';
import { digestOf, encodeGossip, type GossipMessage } from '../../../shardgroups/gossip-message.js';
import { Gossiper } from '../../../shardgroups/gossiper.js';
import { describeGroup, type GroupRecord } from '../../../shardgroups/group-record.js';
import type { RecoveryPhase } from '../../../shardgroups/recovery.js';
import type { SlotRange } from '../../../shardgroups/slots.js';
import type { Topology } from '../../../shardgroups/topology.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { RemoteOutcome } from '../../net/remote-node.js';
import { RetryableError, retry } from '../../net/retry.js';
import { hasCode, isRetryable } from '../../protocol/error-codes.js';
import { CommandError } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { asAnswer, GossipClient } from './gossip-client.js';

/*
 * No node is in charge of the whole cluster. Each group keeps the records of the others in its own log, and the leaders
 * bring each other up to date by *gossip*, over `RAFT.PROBE`. shardgroups/exchange.ts decides what a message changes,
 * and shardgroups/gossiper.ts when to send one. This file gives them the log and the network, and runs them while this
 * node leads. It also logs which followers have failed, and which groups are out of reach.
 */

/** In a request, stands for whichever group is at the address. */
export const ANY_GROUP = '*';
/** How often a leader looks for failed nodes and groups. */
const REVIEW_ELECTION_TIMEOUTS = 0.25;

/** What a node keeps while it leads. */
interface Leadership {
  readonly leader: Leader;
  readonly detector: FailureDetector;
  /** Absent with `external-sharding`. */
  readonly gossiper: Gossiper | undefined;
  /** The last value of a count that rises with everything that is worth an announcement. */
  announced: number;
  reviewDueMs: number;
  readonly sinceMs: number;
}

/** How gossip reaches the parts that are built on it. */
export interface GossipHooks {
  recoveryPhase(): RecoveryPhase;
  /** The slots without an owner that this leader is about to take. */
  reserved(): readonly SlotRange[];
  /** Called on the working leader, within a batch, whenever another group may have the better claim to a slot. */
  reviewClaims(): void;
}

function haveSameItems<T>(a: readonly T[], b: readonly T[]): boolean {
  return a.length === b.length && new Set([...a, ...b]).size === a.length;
}

export class Gossip {
  readonly exchange: TopologyExchange;
  /**
   * A node that leads for the first time since its start serves only once a gossip exchange has told it whether the group was
   * recovered or written off meanwhile. It waits one election timeout at most.
   */
  awaitsFirstExchange = true;
  private readonly state: ReplicatedState;
  /** By the id of a group that was recovered: the telling of its old members, while that is under way. */
  private readonly fencings = new Map<string, Promise<unknown>>();
  private leadership: Leadership | undefined;
  private digested: { readonly topology: Topology; readonly stamp: string; readonly digest: string } | undefined;

  constructor(
    private readonly replica: Replica,
    private readonly hooks: GossipHooks,
    private readonly env: NodeEnvironment,
  ) {
    const { core, batcher, state } = replica;
    this.state = state;
    this.exchange = new TopologyExchange(
      {
        state,
        records: () => this.records(),
        digest: () => this.digest(),
        asLeader: (action) => batcher.asLeader(action),
        change: (change) => batcher.change(change),
        term: () => core.term,
        reserved: () => hooks.reserved(),
        afterNews: (beforeRecovery) => {
          hooks.reviewClaims();
          for (const earlier of beforeRecovery) this.fenceOldMembers(earlier);
        },
      },
      env.logger,
    );
  }

  /** This group's record, then those of the linked groups. */
  records(): GroupRecord[] {
    const own = this.replica.ownRecord();
    const isCurrent = this.hooks.recoveryPhase() !== 'listening';
    return [isCurrent ? own : { ...own, term: 0, revision: 0 }, ...this.state.topology.linked.values()];
  }

  /** A hint: it may cover changes that never commit. */
  digest(): string {
    const { topology } = this.state;
    const { term, log } = this.replica.core;
    const stamp = `${term} ${log.membershipIndex} ${topology.changeCount} ${this.hooks.recoveryPhase()}`;
    if (this.digested?.topology !== topology || this.digested.stamp !== stamp) {
      this.digested = { topology, stamp, digest: digestOf(this.records(), topology.tombstones) };
    }
    return this.digested.digest;
  }

  /** Throws if the topology may change only by command. */
  requireEnabled(): void {
    if (!this.env.settings.externalSharding) return;
    throw new CommandError(
      `ERR The node at ${this.env.address} runs with external-sharding, and takes no links or probes`,
    );
  }

  /** Links both ways: the other group logs this one before it answers. */
  async link(address: string): Promise<void> {
    this.requireEnabled();
    const { clock, settings } = this.env;
    const client = new GossipClient(this.env);
    const policy = { timeoutMs: settings.connectionTimeoutMs, pauseMs: () => settings.reconnectIntervalMs };
    const giveUp = (message: string): GossipMessage => asAnswer({ kind: 'error', message });
    try {
      const answer = await retry(clock, { ...policy, giveUp }, async () => {
        const message = encodeGossip(await this.exchange.outgoing('link'));
        const outcome = await client.send([address], ANY_GROUP, message, settings.connectionTimeoutMs);
        // The operator named this node, so it is no use to wait for it to get a group.
        if (outcome.kind === 'error' && isRetryable(outcome.message) && !hasCode(outcome.message, 'NOCLUSTER'))
          throw new RetryableError(outcome.message);
        return asAnswer(outcome);
      });
      await this.exchange.absorb({ ...answer, scope: 'link' });
    } finally {
      client.close();
    }
  }

  /** A group that was recovered serves once it has its answers, so its old members are told before it gets one. */
  async answer(message: GossipMessage): Promise<GossipMessage> {
    const answer = await this.exchange.absorb(message);
    await this.fencings.get(message.records[0]!.id);
    return answer;
  }

  /** One full exchange with a linked group, now. Resolves to its answer, and rejects if there is none. */
  async refresh(groupId: string): Promise<GossipMessage> {
    this.requireEnabled();
    const message = await this.exchange.outgoing('all');
    const group = this.state.topology.linked.get(groupId);
    if (!group) throw new CommandError(`ERR shardgroup ${groupId} is not linked to this one`);
    const client = new GossipClient(this.env);
    const answer = await client.exchange(group, message).finally(() => client.close());
    await this.exchange.absorb({ ...answer, scope: 'all' });
    return answer;
  }

  /** As `refresh`, with a group to which a recovery may have lost the link. */
  async refreshAt(address: string): Promise<void> {
    const answer = asAnswer(await this.sendAll(address, ANY_GROUP));
    await this.exchange.absorb({ ...answer, scope: 'all' });
    if (!this.state.topology.linked.has(answer.records[0]!.id))
      throw new CommandError('ERR it is in no group that is linked to this one');
  }

  /** Called at the start of every turn. */
  reviewFirstExchange(): void {
    if (!this.awaitsFirstExchange) return;
    const leadership = this.currentLeadership();
    const { clock, settings } = this.env;
    const isLate = leadership && clock.monotonicMs() - leadership.sinceMs >= settings.electionTimeoutMs;
    const hasTried = leadership && (leadership.gossiper?.hasTriedEnough ?? true);
    if (isLate || hasTried) this.awaitsFirstExchange = false;
  }

  /** Called in every turn, before its last batch is closed. */
  review(): void {
    const leadership = this.currentLeadership();
    const { clock, settings } = this.env;
    const nowMs = clock.monotonicMs();
    if (!leadership || nowMs < leadership.reviewDueMs) return;
    leadership.reviewDueMs = nowMs + REVIEW_ELECTION_TIMEOUTS * settings.electionTimeoutMs;
    this.markNodes(leadership.detector, nowMs);
    if (!leadership.gossiper) return;
    this.markGroups(leadership.gossiper);
    // A leader of the first release may have left a claim that has lost.
    this.hooks.reviewClaims();
  }

  /** Called at the end of every turn. */
  run(): void {
    const leadership = this.currentLeadership();
    if (!leadership?.gossiper) return;
    const { ownRevision, failureRevision } = this.state.topology;
    const news = this.replica.core.log.membershipIndex + ownRevision + failureRevision + this.exchange.decisions;
    if (news !== leadership.announced) leadership.gossiper.announce();
    leadership.announced = news;
    leadership.gossiper.run();
  }

  stop(): void {
    this.leadership?.gossiper?.stop();
    this.leadership = undefined;
  }

  /** Undefined unless this node is the working leader. */
  private currentLeadership(): Leadership | undefined {
    const { core, workingLeader: leader } = this.replica.raft;
    if (this.leadership && this.leadership.leader !== core.leader) this.stop();
    if (!leader) return undefined;
    const { settings } = this.env;
    this.leadership ??= {
      leader,
      detector: new FailureDetector((id) => leader.reaches(id), settings),
      gossiper: settings.externalSharding ? undefined : this.createGossiper(),
      announced: -1,
      reviewDueMs: 0,
      sinceMs: this.env.clock.monotonicMs(),
    };
    return this.leadership;
  }

  /** Sends all that this group knows to one node, on a connection of its own. */
  private async sendAll(address: string, groupId: string): Promise<RemoteOutcome> {
    const message = encodeGossip(await this.exchange.outgoing('all'));
    const client = new GossipClient(this.env);
    return client.send([address], groupId, message, this.env.settings.responseTimeoutMs).finally(() => client.close());
  }

  /** Shows the new record of a recovered group to the nodes that only its earlier one has. It is tried once. */
  private fenceOldMembers({ id, nodes }: GroupRecord): void {
    const kept = new Set(this.state.topology.linked.get(id)?.nodes.map(({ address }) => address));
    const old = nodes.filter(({ address }) => !kept.has(address));
    const told = Promise.allSettled(old.map(({ address }) => this.sendAll(address, id)));
    this.fencings.set(id, told);
    void told.then(() => this.fencings.get(id) === told && this.fencings.delete(id));
  }

  private markNodes(detector: FailureDetector, nowMs: number): void {
    const { core } = this.replica;
    const marked = this.state.topology.failedNodeIds;
    const followerIds = core.log.membership.members
      .filter((member) => isServing(member) && member.id !== core.id)
      .map(({ id }) => id);
    const ids = detector.failedAmong(followerIds, marked, nowMs);
    if (haveSameItems(ids, marked)) return;
    for (const id of ids) if (!marked.includes(id)) this.env.logger.warn(`marking node ${id} as failed`);
    for (const id of marked) if (!ids.includes(id)) this.env.logger.info(`node ${id} is no longer marked as failed`);
    this.replica.batcher.change({ type: 'failed-nodes', ids });
  }

  private markGroups(gossiper: Gossiper): void {
    const { topology } = this.state;
    // A slot or a move may have held a forgotten group back.
    const gone = topology.tombstones.size > 0 ? this.exchange.forgettable(this.records(), topology.tombstones) : [];
    if (gone.length > 0) this.replica.batcher.change({ type: 'forgotten-groups', tombstones: [], ids: gone });
    const ids = gossiper.unreachable(topology.unreachableIds);
    if (haveSameItems(ids, topology.unreachableIds)) return;
    for (const id of ids.filter((each) => !topology.unreachableIds.includes(each))) {
      const group = describeGroup(topology.linked.get(id)!);
      this.env.logger.warn(
        `${group} has long been unreachable; start its nodes, or write it off if it is gone for good`,
      );
    }
    this.replica.batcher.change({ type: 'unreachable-groups', ids });
  }

  private createGossiper(): Gossiper {
    const { settings, clock, logger, random } = this.env;
    return new Gossiper({
      settings,
      clock,
      logger,
      random,
      noteRarePath: this.env.noteRarePath,
      onExchangeEnd: () => this.awaitsFirstExchange && this.env.turns.wake(),
      exchange: this.exchange,
      linked: this.state.topology.linked,
      digest: () => this.digest(),
      openChannel: (onLost) => new GossipClient(this.env, onLost),
    });
  }
}

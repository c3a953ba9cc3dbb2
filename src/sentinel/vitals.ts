import { parseAddress } from '../../shardgroups/address.js';
import { clusterIdOf } from '../../shardgroups/group-record.js';
import { countSlots } from '../../shardgroups/slots.js';
import type { Round } from '../acl/login.js';
import type { Clients } from '../connection/clients.js';
import { Freshness } from '../dispatch/admit/freshness.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Replica } from '../replication/replica.js';
import type { Report } from './report.js';

/** In election timeouts: the pause between two confirmations, and how long one holds, which outlasts an election. */
const PAUSE_ELECTION_TIMEOUTS = 0.5;
const HOLD_ELECTION_TIMEOUTS = 3;

export interface VitalParts {
  readonly lifecycle: GroupLifecycle;
  readonly clients: Pick<Clients, 'all'>;
  readonly runId: string;
  isStopping(): boolean;
}

/**
 * Whether this node is fit to be named. It has a majority of its group confirm it again and again, as for a read.
 * Knowing a leader would not do: that may have lost its majority, or may not hear this node.
 */
export class Vitals {
  private readonly freshness: Freshness;
  private readonly host: string;
  private replica: Replica | undefined;
  private round: Round | undefined;
  private askedAtMs = -Infinity;
  /** When the last round that was answered had been asked for. */
  private confirmedAtMs = -Infinity;
  private clientCheck = { hasAny: false, atMs: -Infinity };

  constructor(
    private readonly parts: VitalParts,
    private readonly env: NodeEnvironment,
  ) {
    this.freshness = new Freshness(env.turns);
    this.host = parseAddress(env.address)!.host;
  }

  /** As in `CLUSTER MYID`. A node without a group goes by the id of its run. */
  get nodeId(): string {
    const identity = this.parts.lifecycle.replica?.identity;
    return identity ? clusterIdOf(identity.groupId, identity.nodeId) : this.parts.runId;
  }

  /** Called in every turn while anyone watches this node. */
  review(nowMs: number): void {
    const { freshness } = this;
    const { replica } = this.parts.lifecycle;
    if (replica !== this.replica) {
      this.replica = replica;
      this.round = undefined;
      this.askedAtMs = this.confirmedAtMs = -Infinity;
    }
    if (!replica) return;
    freshness.onReviewed(replica);
    if (this.round && freshness.isAnswered(this.round)) {
      this.confirmedAtMs = this.askedAtMs;
      this.round = undefined;
    }
    if (!this.round && nowMs - this.askedAtMs < PAUSE_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs) return;
    const round = freshness.keepAsking(this.round, replica);
    if (round !== this.round) this.askedAtMs = nowMs;
    this.round = round;
  }

  health(nowMs: number): Report['health'] {
    const { group } = this.parts.lifecycle;
    if (this.parts.isStopping()) return 'stopping';
    const isConfirmed = nowMs - this.confirmedAtMs < HOLD_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs;
    return group && isConfirmed && group.outOfService === undefined ? 'ready' : 'adrift';
  }

  report(nowMs: number): Omit<Report, 'nomination' | 'seenMaster'> {
    const { settings } = this.env;
    const { replica } = this.parts.lifecycle;
    const ledSlots = replica?.raft.workingLeader ? countSlots(replica.state.topology.ownClaims) : 0;
    return {
      nodeId: this.nodeId,
      runId: this.parts.runId,
      host: this.host,
      standalonePort: settings.standalonePort,
      replicaPort: settings.sentinelReplicaPort,
      sentinelPort: settings.sentinelPort,
      masterName: settings.sentinelMasterName,
      health: this.health(nowMs),
      ledSlots,
      isIdle: ledSlots === 0 && !this.hasStandaloneClients(nowMs),
      offset: replica?.raft.applier.index ?? 0,
    };
  }

  /** It goes through all connections, and so is done once in a heartbeat at most. */
  private hasStandaloneClients(nowMs: number): boolean {
    if (nowMs - this.clientCheck.atMs >= this.env.settings.requestTimeoutMs) {
      const hasAny = [...this.parts.clients.all].some(({ isStandalone }) => isStandalone);
      this.clientCheck = { hasAny, atMs: nowMs };
    }
    return this.clientCheck.hasAny;
  }
}

import { findMember, isServing, NO_NODE, type NodeId } from '../../raft/core/membership.js';
import type { Raft } from '../../raft/core/raft.js';
import type { Send } from '../../raft/runtime/environment.js';
import { RaftNode } from '../../raft/runtime/raft-node.js';
import type { Directory, Identity, Recovered } from '../../raft/storage/directory.js';
import { FIRST_FEATURE_LEVEL } from '../../shardgroups/feature-level.js';
import { clusterIdOf, type GroupNode, type GroupRecord } from '../../shardgroups/group-record.js';
import { BYTES_PER_STEP, MS_PER_STEP } from '../commands/call.js';
import type { NodeEnvironment } from '../net/environment.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { type DataHooks, ReplicatedState } from '../state/replicated-state.js';
import { Batcher, LEADER_WAIT_ELECTION_TIMEOUTS } from './batcher.js';
import { HiddenFates } from './hidden-fates.js';
import { IsolationNotice } from './isolation.js';
import { LeaderContact } from './leader-contact.js';
import { MembershipChanges } from './membership-changes.js';
import { Peers } from './peers/peers.js';
import { PeerTraffic } from './peers/traffic.js';
import { TokenTimer } from './token-timer.js';
import { Upgrade } from './upgrade.js';

/** Freeing memory rests three times as long as it works. At full speed it delayed a move's last commands. */
const TIDY_REST_FACTOR = 3;
const MAX_TIDY_REST_MS = 50;

/**
 * This node's copy of its shardgroup: the Raft node, the state that its log builds, the write path and the links to the
 * peers. It lasts from the node's joining or start until its removal or stop, and knows nothing of clients.
 */
export class Replica {
  readonly identity: Identity;
  readonly core: Raft;
  readonly raft: RaftNode;
  readonly state: ReplicatedState;
  readonly batcher: Batcher;
  readonly tokenTimer: TokenTimer;
  readonly peers: Peers;
  readonly traffic: PeerTraffic;
  readonly changes: MembershipChanges;
  readonly upgrade: Upgrade;
  readonly contact: LeaderContact;
  readonly isolation: IsolationNotice;
  /** False once it is stopped or removed. */
  isActive = true;
  /** Whether the state has been level with a leader's since it was loaded. Before that, it may lack whole groups. */
  knowsTopology = false;
  /** It did once. If it does not now, it is rebuilding its state, or loading a leader's snapshot. */
  hasKnownTopology = false;
  /** The node that said that this one was removed. */
  private removalReporterId: NodeId = NO_NODE;
  private tidyDueMs = 0;
  private lastLeaderId: NodeId = NO_NODE;

  constructor(
    directory: Directory,
    recovered: Recovered,
    hooks: DataHooks,
    private readonly env: NodeEnvironment,
  ) {
    this.identity = recovered.identity;
    this.state = new ReplicatedState(env, hooks, (ms) => this.raft.expectStall(ms));
    this.traffic = new PeerTraffic(env);
    const send: Send = (to, message) => this.peers.send(to, this.traffic.sent(to, message));
    this.raft = new RaftNode(directory, recovered, this.state, send, env);
    this.core = this.raft.core;
    this.peers = new Peers(
      this.identity,
      this.core.log,
      {
        onMessage: (from, message) => this.raft.receive(from, this.traffic.received(from, message)),
        onSuspect: (peer) => this.raft.suspect(peer),
        onRemoved: (peer) => {
          this.removalReporterId = peer;
          env.turns.wake();
        },
      },
      () => this.state.featureLevel,
      env,
    );
    this.batcher = new Batcher(this.raft, this.state, env);
    this.batcher.gate.hiddenFates = new HiddenFates(this.core.log, this.identity, env);
    this.tokenTimer = new TokenTimer(this.raft, this.state, this.batcher, env);
    this.changes = new MembershipChanges(this.raft, this.batcher, this.state, env);
    this.upgrade = new Upgrade(this.raft, this.state, this.batcher, this.peers, directory, env);
    this.contact = new LeaderContact(this.raft.readIndex, env);
    this.isolation = new IsolationNotice(this.core, this.peers, env);
  }

  get wasRemoved(): boolean {
    return this.removalReporterId !== NO_NODE || this.core.log.committedMembership.retiredIds.includes(this.core.id);
  }

  /** After a removal: a node that stayed in the group for longer, so that removed nodes send no client in a circle. */
  get survivorAddress(): string | undefined {
    if (this.removalReporterId !== NO_NODE) return this.peers.addressOf(this.removalReporterId);
    return this.otherLeaderAddress ?? this.core.log.membership.members.find(({ voting }) => voting)?.address;
  }

  /** Where to redirect to, if another node is known to lead. */
  get otherLeaderAddress(): string | undefined {
    const { leaderId, id } = this.core;
    return leaderId === NO_NODE || leaderId === id ? undefined : this.peers.addressOf(leaderId);
  }

  /** The slot that a redirect names for a command without one. A client that notes it down learns nothing false. */
  get homeSlot(): number {
    return this.state.topology.ownClaims[0]?.start ?? 0;
  }

  /** The members that serve and this node, with the leader or else the last known one first. */
  ownRecord(): GroupRecord {
    const { core, identity } = this;
    const { membership, membershipIndex } = core.log;
    const firstId = core.leaderId || this.lastLeaderId;
    const self = findMember(membership, core.id) ?? { id: core.id, address: this.env.address };
    const members = membership.members.filter((member) => isServing(member) && member.id !== core.id);
    const { ownClaims: claims, ownRevision, failedNodeIds, failureRevision, featureLevel } = this.state.topology;
    const nodes = [...members, self]
      .sort((a, b) => Number(b.id === firstId) - Number(a.id === firstId) || a.id - b.id)
      .map(({ id, address }, place): GroupNode => {
        const node = { clusterId: clusterIdOf(identity.groupId, id), address };
        // A mark outlives the return of its node by a moment, in which that node may even come to lead.
        return place > 0 && id !== core.id && failedNodeIds.includes(id) ? { ...node, isFailed: true } : node;
      });
    const revision = membershipIndex + ownRevision + failureRevision;
    const record = { id: identity.groupId, term: core.term, revision, nodes, claims };
    return featureLevel > FIRST_FEATURE_LEVEL ? { ...record, featureLevel } : record;
  }

  /** Steps Raft through the peers' messages and its timers, and replays a slice of what has committed. */
  advance(): void {
    // In each turn, since tests run several nodes in one process.
    ByteWriter.onHugeGrowth = this.expectCopy;
    this.raft.advance();
    const { core, applier } = this.raft;
    this.lastLeaderId = core.leaderId || this.lastLeaderId;
    if (applier.isRestoring) this.knowsTopology = false;
    else this.knowsTopology ||= core.isCaughtUp && applier.index >= core.log.commitIndex;
    this.hasKnownTopology ||= this.knowsTopology;
  }

  /** Has the leader log the new address of a member that has moved. */
  followAddresses(): void {
    this.changes.followAddresses(this.liveAddress);
  }

  /** Resolves once this copy has what the group had committed, or when it has waited for that as long as a client does. */
  async catchUp(): Promise<void> {
    if (this.core.leader) return;
    const { readIndex } = this.raft;
    const { turns, settings } = this.env;
    const round = readIndex.request();
    await turns.waitFor(
      () => readIndex.freshRound >= round,
      LEADER_WAIT_ELECTION_TIMEOUTS * settings.electionTimeoutMs,
    );
  }

  /** Answers what still waits at the gate. `close` must follow. */
  deactivate(): void {
    this.isActive = false;
    if (ByteWriter.onHugeGrowth === this.expectCopy) ByteWriter.onHugeGrowth = undefined;
    this.batcher.gate.abandon();
  }

  /** Resolves when no write is under way. */
  async close(): Promise<void> {
    this.peers.close();
    await Promise.all([this.raft.stop(), this.upgrade.diskWork]);
  }

  /** Frees a slice of the memory that deleted keys have left, if one is due. */
  tidy(): void {
    const { clock, turns } = this.env;
    const startMs = clock.monotonicMs();
    if (startMs < this.tidyDueMs) {
      turns.wakeIn(this.tidyDueMs - startMs);
    } else if (this.state.keyspace.tidy(startMs)) {
      const nowMs = clock.monotonicMs();
      const restMs = Math.min(Math.max(1, TIDY_REST_FACTOR * (nowMs - startMs)), MAX_TIDY_REST_MS);
      this.tidyDueMs = nowMs + restMs;
      this.env.noteLatency('active-defrag-cycle', startMs);
      turns.wakeIn(restMs);
    }
  }

  private readonly expectCopy = (bytes: number): void => this.raft.expectStall((bytes / BYTES_PER_STEP) * MS_PER_STEP);

  private readonly liveAddress = (id: NodeId): string | undefined => this.peers.liveAddress(id);
}

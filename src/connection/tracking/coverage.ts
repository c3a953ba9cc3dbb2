/*
 * Tracking works by watching this node's own copy of the data. That tells of every write only while the copy is one and
 * the same, is kept current by the group's true leader, and has the slot. This notices when any of that ends.
 *
 * A node that is cut off, or far behind, gets no message that says so. So while anyone tracks, it keeps asking for the
 * round that confirms a linearizable read. An answer shows that the copy had every write that was acknowledged before the
 * question. Without one for an election timeout, the caches are given up, and again after each further timeout.
 */
import type { Leader } from '../../../raft/core/leader.js';
import { NO_NODE, type NodeId } from '../../../raft/core/membership.js';
import { COPYING, type MoveState, STABLE } from '../../../shardgroups/moves/move-state.js';
import { formatRange, joinRanges } from '../../../shardgroups/slots.js';
import type { Keyspace } from '../../keyspace/keyspace.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Replica } from '../../replication/replica.js';
import type { Share } from './links/messages.js';

export const ROUNDS_PER_ELECTION_TIMEOUT = 4;

export interface Round {
  readonly replica: Replica;
  /** Undefined if it is a follower's question. */
  readonly leader: Leader | undefined;
  readonly number: number;
}

/** Whether a write to a key of this slot can only be made in this node's group. */
export function coversSlot({ state: { topology, moves } }: Replica, slot: number): boolean {
  const mode = moves.modeOf(slot);
  return topology.ownerOf(slot) === 'ours' && (mode === STABLE || mode === COPYING);
}

export function shareOf({ state: { topology, moves } }: Replica): Share {
  const targetIds = [...moves.outgoing.values()].flatMap(({ isFenced, targetId }) => (isFenced ? targetId : []));
  const partnerIds = new Set([...targetIds, ...[...moves.open.values()].map(({ peerId }) => peerId)]);
  return { slots: joinRanges(topology.ownClaims), partnerIds: [...partnerIds] };
}

export function askRound(replica: Replica): Round {
  const leader = replica.raft.workingLeader;
  return { replica, leader, number: leader ? leader.requestRead() : replica.raft.readIndex.request() };
}

export function isAnswered({ replica, leader, number }: Round): boolean {
  return (leader ? leader.confirmedReadRound : replica.raft.readIndex.freshRound) >= number;
}

export class Coverage {
  /** The copy. Undefined while the node has none, builds it again, or drains. */
  keyspace: Keyspace | undefined;
  private term = 0;
  private leaderId: NodeId = NO_NODE;
  private ownRevision = 0;
  private modes: MoveState['modes'];
  /** The slots that another group may be writing to, as text. */
  private sharedSlots = '';
  private round: (Round & { readonly askedAtMs: number }) | undefined;
  /** Clients have been told of every write that was acknowledged before this. */
  private toldThroughMs: number;

  constructor(private readonly env: Pick<NodeEnvironment, 'clock' | 'settings' | 'turns'>) {
    this.toldThroughMs = env.clock.monotonicMs();
  }

  /** Whether a write may have gone unseen since the last call, or is about to. */
  hasLapsed(replica: Replica | undefined): boolean {
    const nowMs = this.env.clock.monotonicMs();
    const changes = [this.followCopy(replica)];
    if (replica) changes.push(this.followLeader(replica), this.followSlots(replica), this.isOverdue(replica, nowMs));
    if (!changes.includes(true)) return false;
    this.toldThroughMs = nowMs;
    return true;
  }

  private followCopy(replica: Replica | undefined): boolean {
    const before = this.keyspace;
    this.keyspace = replica?.raft.applier.isRestoring ? undefined : replica?.state.keyspace;
    return this.keyspace !== before;
  }

  private followLeader({ core: { term, leaderId } }: Replica): boolean {
    const isNewLeader = term !== this.term || leaderId !== this.leaderId;
    this.term = term;
    this.leaderId = leaderId;
    return isNewLeader;
  }

  /** By the revision, since a follower may replay a slot's leaving and its return in one turn. */
  private followSlots({ state: { topology, moves } }: Replica): boolean {
    const { ownRevision, sharedSlots } = this;
    this.ownRevision = topology.ownRevision;
    if (moves.modes !== this.modes) this.sharedSlots = [...moves.fenced.map(formatRange), ...moves.open.keys()].join();
    this.modes = moves.modes;
    return this.ownRevision !== ownRevision || this.sharedSlots !== sharedSlots;
  }

  private isOverdue(replica: Replica, nowMs: number): boolean {
    const { turns, settings } = this.env;
    const intervalMs = settings.electionTimeoutMs / ROUNDS_PER_ELECTION_TIMEOUT;
    const { round } = this;
    const leader = replica.raft.workingLeader;
    const isOver = round !== undefined && isAnswered(round);
    if (isOver) this.toldThroughMs = Math.max(this.toldThroughMs, round.askedAtMs);
    if (round?.replica !== replica || round.leader !== leader || (isOver && nowMs >= round.askedAtMs + intervalMs))
      this.round = { ...askRound(replica), askedAtMs: nowMs };
    const leftMs = this.toldThroughMs + settings.electionTimeoutMs - nowMs;
    turns.wakeIn(leftMs > 0 ? Math.min(intervalMs, leftMs) : intervalMs);
    return leftMs <= 0;
  }
}

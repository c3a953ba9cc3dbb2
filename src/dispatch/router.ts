import { COPYING, FENCED, IMPORTING } from '../../shardgroups/moves/move-state.js';
import { rangeAt } from '../../shardgroups/slots.js';
import { CROSS_SLOT, NO_KEYS } from '../commands/key-positions.js';
import type { Client } from '../connection/client.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { LocalGroup } from '../group/local-group.js';
import type { NodeEnvironment } from '../net/environment.js';
import { LOADING, NO_LEADER, SLOT_NOT_SERVED } from '../protocol/refusals.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../replication/batcher.js';

const CROSS_SLOT_ERROR = "CROSSSLOT Keys in request don't hash to the same slot";
const SATURATED = 'TRYAGAIN The log is not keeping up with the writes';
/** In election timeouts. */
const SATURATED_PATIENCE = 30;
const MOVING = 'TRYAGAIN The slot is being handed to another shardgroup';
const MOVE_PATIENCE = 10;

/** `own-copy` is about this node's data, however far behind. `replica-read` is a read after `READONLY`. */
export type Access = 'own-copy' | 'replica-read' | 'read' | 'write';

export const SERVE = Symbol('serve');
export const WAIT = Symbol('wait');
/** A string is the error that refuses the command. */
export type Route = typeof SERVE | typeof WAIT | string;

/** Whether this copy holds all that was acknowledged before the request came. A pipeline shares one round. */
function isFreshFor(
  client: Client,
  {
    replica: {
      raft: { readIndex },
    },
  }: LocalGroup,
): boolean {
  const { readRound, receivedBytes } = client;
  if (readRound?.asker === readIndex && receivedBytes - client.inputBytes <= readRound.throughBytes)
    return readIndex.freshRound >= readRound.round;
  client.readRound = { round: readIndex.request(), throughBytes: receivedBytes, asker: readIndex };
  return false;
}

/** Decides where a command for a slot is served: here, elsewhere, or later. */
export class Router {
  /** When a client was last sent to this group's leader. */
  redirectedAtMs = Number.NEGATIVE_INFINITY;
  /** While the node drains before it stops, commands are left unrun. */
  isDraining = false;

  constructor(
    private readonly lifecycle: GroupLifecycle,
    private readonly env: NodeEnvironment,
  ) {}

  /** The error for a command of our own slots that did not happen here. */
  readonly redirect = (slot: number, kind: 'MOVED' | 'ASK' = 'MOVED'): string => {
    const { group, forwardingAddress } = this.lifecycle;
    if (!group) return slot >= 0 && forwardingAddress ? `MOVED ${slot} ${forwardingAddress}` : this.lifecycle.refusal;
    this.redirectedAtMs = this.env.clock.monotonicMs();
    const address = group.replica.core.leader ? this.env.address : group.replica.otherLeaderAddress;
    return address ? `${kind} ${slot >= 0 ? slot : group.replica.homeSlot} ${address}` : NO_LEADER;
  };

  /**
   * `SERVE` means as the working leader if this node is that, and else from its own copy. `spansSlots` is for a command
   * that reads or deletes keys of any slot.
   */
  route(client: Client, slot: number, access: Access, spansSlots = false): Route {
    if (this.isDraining) return WAIT;
    const { group } = this.lifecycle;
    const mayReadLocally = access === 'own-copy' || access === 'replica-read';
    const isAsked = client.session.asking !== undefined && group?.replica.state.moves.modeOf(slot) === IMPORTING;
    const error = isAsked ? undefined : this.misplacement(slot, client);
    if (error !== undefined || !group) return error ?? this.lifecycle.refusal;
    if (access !== 'own-copy') {
      if (group.recovery.isUnderWay)
        return this.hasWaited(client, LEADER_WAIT_ELECTION_TIMEOUTS) && group.recovery.isStuck
          ? `CLUSTERDOWN ${group.recovery.reason}`
          : WAIT;
      if (group.gossip.awaitsFirstExchange && group.replica.raft.workingLeader) return WAIT;
    }
    if (
      group.replica.state.moves.modes &&
      group.replica.raft.workingLeader &&
      this.isHeldByMove(group, slot, access, spansSlots)
    )
      return this.holdForMove(client);
    if (group.replica.raft.workingLeader || (mayReadLocally && group.replica.knowsTopology)) {
      if (group.replica.batcher.isSaturated) return this.hasWaited(client, SATURATED_PATIENCE) ? SATURATED : WAIT;
      return group.replica.raft.workingLeader ? SERVE : this.routeOnFollower(client, group, slot, access, spansSlots);
    }
    // A client that is sent on with `-MOVED` does not say `ASKING` again.
    if (isAsked && group.replica.otherLeaderAddress) return `ASK ${slot} ${group.replica.otherLeaderAddress}`;
    if (group.replica.otherLeaderAddress) {
      if (mayReadLocally) return LOADING;
      return this.redirect(slot, this.redirectKind(client, slot));
    }

    // Some clients do not retry CLUSTERDOWN, so it is said only once an election has had its chance.
    if (!this.hasWaited(client, LEADER_WAIT_ELECTION_TIMEOUTS)) return WAIT;
    this.env.noteRarePath('command held until CLUSTERDOWN');
    const { leader } = group.replica.core;
    return group.replica.raft.applier.isRestoring || (leader?.isEstablished && !leader.isLeaving) ? LOADING : NO_LEADER;
  }

  /** The second step, for a slot that is moving key by key. With `bringsKey`, the command is part of that migration. */
  routeKeys(client: Client, group: LocalGroup, slot: number, keys: readonly Buffer[], bringsKey: boolean): Route {
    const { state } = group.replica;
    const { migrations } = group;
    if (state.moves.isLocked(slot, keys)) return this.holdForMove(client);
    if (bringsKey || state.moves.modeOf(slot) !== IMPORTING) return SERVE;
    const verdict = migrations.sourceChecks.verdictOn(client, slot, keys);
    if (verdict === 'pending') return WAIT;
    if (verdict === 'sent here') return SERVE;
    if (verdict === 'unknown') return `TRYAGAIN The source of slot ${slot} does not say whether it has the key`;
    this.env.noteRarePath('stale ASK sent back');
    return this.misplacement(slot) ?? SLOT_NOT_SERVED;
  }

  /** Why no node of this group can serve the slot, if none can. */
  misplacement(slot: number, client?: Client): string | undefined {
    const { group } = this.lifecycle;
    if (!group) return this.redirect(slot);
    const { topology } = group.replica.state;
    if (slot === NO_KEYS) return undefined;
    if (slot === CROSS_SLOT) {
      // The group's log decides too, since one node's `sharding no` gives it no slots that its group lacks.
      const lacksSlots = topology.linked.size > 0 || (group.replica.knowsTopology && !topology.ownsEverySlot);
      return this.env.settings.sharding || lacksSlots ? CROSS_SLOT_ERROR : undefined;
    }
    const owner = topology.ownerOf(slot);
    if (owner === 'ours') return undefined;
    if (owner === 'unassigned') return group.replica.knowsTopology ? SLOT_NOT_SERVED : undefined;
    return `${this.redirectKind(client, slot)} ${slot} ${owner.nodes[0]!.address}`;
  }

  holdForMove(client: Client): Route {
    if (client.relay?.isShared) return MOVING;
    if (!this.hasWaited(client, MOVE_PATIENCE)) return WAIT;
    this.env.noteRarePath('command held too long by a move');
    return MOVING;
  }

  /** Whether a follower's answer to such a command must be one that the leader could have given. */
  mustBeFresh(access: Access): boolean {
    return access === 'replica-read' && this.env.settings.replicaReads === 'linearizable';
  }

  /** Any other slot's owner is known by hearsay. `-ASK` could lead to a group that only imports it, and lacks its keys. */
  private redirectKind(client: Client | undefined, slot: number): 'MOVED' | 'ASK' {
    const isLeaving = client && client.leavesByMs > this.env.clock.monotonicMs() && rangeAt(client.leavingSlots, slot);
    return isLeaving ? 'ASK' : 'MOVED';
  }

  private routeOnFollower(client: Client, group: LocalGroup, slot: number, access: Access, spansSlots: boolean): Route {
    if (this.mustBeFresh(access) && !isFreshFor(client, group))
      return this.hasWaited(client, LEADER_WAIT_ELECTION_TIMEOUTS) ? this.redirect(slot) : WAIT;
    // Behind a fence the slot's new owner may be taking writes, and this log may hold some that were made after them.
    if (
      access === 'replica-read' &&
      group.replica.state.moves.modes &&
      this.isHeldByMove(group, slot, access, spansSlots)
    )
      return this.holdForMove(client);
    client.readClockMs = Math.max(client.readClockMs, this.env.clock.wallMs());
    group.replica.batcher.readClockMs = client.readClockMs;
    return SERVE;
  }

  private isHeldByMove(
    { replica: { state }, migrations }: LocalGroup,
    slot: number,
    access: Access,
    spansSlots: boolean,
  ): boolean {
    if (spansSlots && access !== 'own-copy' && state.holdsAllKeys(access === 'write')) return true;
    const mode = state.moves.modeOf(slot);
    return mode === FENCED || (mode === COPYING && access === 'write' && migrations.holdsWriters(slot));
  }

  private hasWaited(client: Client, electionTimeouts: number): boolean {
    const nowMs = this.env.clock.monotonicMs();
    client.heldSinceMs ??= nowMs;
    return nowMs - client.heldSinceMs >= electionTimeouts * this.env.settings.electionTimeoutMs;
  }
}

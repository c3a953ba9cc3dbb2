import { COPYING, FENCED, IMPORTING } from '../../shardgroups/moves/move-state.js';
import { rangeAt } from '../../shardgroups/slots.js';
import { CROSS_SLOT, NO_KEYS } from '../commands/key-positions.js';
import type { Client } from '../connection/client.js';
import type { Enrolment } from '../group/lifecycle.js';
import type { Member } from '../group/local-group.js';
import type { NodeEnvironment } from '../net/environment.js';
import { LOADING, NO_LEADER, SLOT_NOT_SERVED } from '../protocol/refusals.js';
import { HOLD_PATIENCE } from '../replication/batcher.js';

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
function isFreshFor(client: Client, { raft: { readIndex } }: Member): boolean {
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
    private readonly enrolment: Enrolment,
    private readonly env: NodeEnvironment,
  ) {}

  /** The error for a command of our own slots that did not happen here. */
  readonly redirect = (slot: number, kind: 'MOVED' | 'ASK' = 'MOVED'): string => {
    const { member, forwardingAddress } = this.enrolment;
    if (!member) return slot >= 0 && forwardingAddress ? `MOVED ${slot} ${forwardingAddress}` : this.enrolment.refusal;
    this.redirectedAtMs = this.env.clock.monotonicMs();
    const address = member.core.leader ? this.env.address : member.otherLeaderAddress;
    return address ? `${kind} ${slot >= 0 ? slot : member.homeSlot} ${address}` : NO_LEADER;
  };

  /**
   * `SERVE` means as the working leader if this node is that, and else from its own copy. `spansSlots` is for a command
   * that reads or deletes keys of any slot.
   */
  route(client: Client, slot: number, access: Access, spansSlots = false): Route {
    if (this.isDraining) return WAIT;
    const { member } = this.enrolment;
    const mayReadLocally = access === 'own-copy' || access === 'replica-read';
    const isAsked = client.session.asking !== undefined && member?.state.moves.modeOf(slot) === IMPORTING;
    const error = isAsked ? undefined : this.misplacement(slot, client);
    if (error !== undefined || !member) return error ?? this.enrolment.refusal;
    if (access !== 'own-copy') {
      if (member.recovery.isUnderWay)
        return this.hasWaited(client, HOLD_PATIENCE) && member.recovery.isStuck
          ? `CLUSTERDOWN ${member.recovery.reason}`
          : WAIT;
      if (member.linking.awaitsFirstProbe && member.raft.workingLeader) return WAIT;
    }
    if (member.state.moves.modes && member.raft.workingLeader && this.isHeldByMove(member, slot, access, spansSlots))
      return this.holdForMove(client);
    if (member.raft.workingLeader || (mayReadLocally && member.knowsTopology)) {
      if (member.replica.isSaturated) return this.hasWaited(client, SATURATED_PATIENCE) ? SATURATED : WAIT;
      return member.raft.workingLeader ? SERVE : this.routeOnFollower(client, member, slot, access, spansSlots);
    }
    // A client that is sent on with `-MOVED` does not say `ASKING` again.
    if (isAsked && member.otherLeaderAddress) return `ASK ${slot} ${member.otherLeaderAddress}`;
    if (member.otherLeaderAddress) {
      if (mayReadLocally) return LOADING;
      return this.redirect(slot, this.redirectKind(client, slot));
    }

    // Some clients do not retry CLUSTERDOWN, so it is said only once an election has had its chance.
    if (!this.hasWaited(client, HOLD_PATIENCE)) return WAIT;
    this.env.reach('command held until CLUSTERDOWN');
    const { leader } = member.core;
    return member.raft.applier.isRestoring || (leader?.isEstablished && !leader.isLeaving) ? LOADING : NO_LEADER;
  }

  /** The second step, for a slot that is moving key by key. With `bringsKey`, the command is part of that migration. */
  routeKeys(client: Client, member: Member, slot: number, keys: readonly Buffer[], bringsKey: boolean): Route {
    const { migrations, state } = member;
    if (migrations.isLocked(slot, keys)) return this.holdForMove(client);
    if (bringsKey || state.moves.modeOf(slot) !== IMPORTING) return SERVE;
    const verdict = migrations.sourceChecks.verdictOn(client, slot, keys);
    if (verdict === 'pending') return WAIT;
    if (verdict === 'sent here') return SERVE;
    if (verdict === 'unknown') return `TRYAGAIN The source of slot ${slot} does not say whether it has the key`;
    this.env.reach('stale ASK sent back');
    return this.misplacement(slot) ?? SLOT_NOT_SERVED;
  }

  /** Why no node of this group can serve the slot, if none can. */
  misplacement(slot: number, client?: Client): string | undefined {
    const { member } = this.enrolment;
    if (!member) return this.redirect(slot);
    const { topology } = member.state;
    if (slot === NO_KEYS) return undefined;
    if (slot === CROSS_SLOT) {
      // The group's log decides too, since one node's `sharding no` gives it no slots that its group lacks.
      const lacksSlots = topology.linked.size > 0 || (member.knowsTopology && !topology.ownsEverySlot);
      return this.env.settings.sharding || lacksSlots ? CROSS_SLOT_ERROR : undefined;
    }
    const owner = topology.ownerOf(slot);
    if (owner === 'ours') return undefined;
    if (owner === 'unassigned') return member.knowsTopology ? SLOT_NOT_SERVED : undefined;
    return `${this.redirectKind(client, slot)} ${slot} ${owner.nodes[0]!.address}`;
  }

  holdForMove(client: Client): Route {
    if (client.relay?.isShared) return MOVING;
    if (!this.hasWaited(client, MOVE_PATIENCE)) return WAIT;
    this.env.reach('command held too long by a move');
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

  private routeOnFollower(client: Client, member: Member, slot: number, access: Access, spansSlots: boolean): Route {
    if (this.mustBeFresh(access) && !isFreshFor(client, member))
      return this.hasWaited(client, HOLD_PATIENCE) ? this.redirect(slot) : WAIT;
    // Behind a fence the slot's new owner may be taking writes, and this log may hold some that were made after them.
    if (access === 'replica-read' && member.state.moves.modes && this.isHeldByMove(member, slot, access, spansSlots))
      return this.holdForMove(client);
    client.readClockMs = Math.max(client.readClockMs, this.env.clock.wallMs());
    member.replica.readClockMs = client.readClockMs;
    return SERVE;
  }

  private isHeldByMove({ state, migrations }: Member, slot: number, access: Access, spansSlots: boolean): boolean {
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

import { COPYING, FENCED, IMPORTING } from '../../shardgroups/moves/move-state.js';
import { CROSS_SLOT, NO_KEYS } from '../commands/key-positions.js';
import { type AnyCommand, canWrite } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Client } from '../connection/client.js';
import { type Route, SERVE, WAIT } from '../connection/outcome.js';
import type { RedirectNotices } from '../connection/redirect-notices.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { LocalGroup } from '../group/local-group.js';
import type { NodeEnvironment } from '../net/environment.js';
import { LOADING, NO_LEADER, SLOT_NOT_SERVED } from '../protocol/refusals.js';
import { LEADER_CHANGED } from '../proxy/errors.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../replication/batcher.js';
import { lacksReplicas, NO_REPLICAS } from '../replication/min-replicas.js';
import type { Replica } from '../replication/replica.js';
import type { Access } from './command.js';

const CROSS_SLOT_ERROR = "CROSSSLOT Keys in request don't hash to the same slot";
const SATURATED = 'TRYAGAIN The log is not keeping up with the writes';
/** In election timeouts. */
const SATURATED_WAIT_ELECTION_TIMEOUTS = 30;
const MOVING = 'TRYAGAIN The slot is being handed to another shardgroup';
const MOVE_WAIT_ELECTION_TIMEOUTS = 10;

export function accessOf({ session, fromProxy, portKind }: Client, command: AnyCommand): Access {
  if (canWrite(command)) return 'write';
  if (command.kind === 'data' && command.anyNode) return 'own-copy';
  // This node's `ignored-commands` must not make the reads of another node's clients stale, nor those of the standalone port.
  return session.readsFromFollower || (hasTrait(command, 'reads-from-follower') && !fromProxy && portKind === 'cluster')
    ? 'replica-read'
    : 'read';
}

/**
 * The second step of the path: decides whether a command for a slot is served here, is redirected, or waits. It waits
 * through what is soon over, such as an election or the end of a slot move, and each such wait has a limit.
 */
export class Router {
  /** When a client was last sent to this group's leader. */
  redirectedAtMs = Number.NEGATIVE_INFINITY;
  /** While the node drains before it stops, commands are left unrun. */
  isDraining = false;

  constructor(
    private readonly lifecycle: GroupLifecycle,
    private readonly notices: Pick<RedirectNotices, 'beforeRedirect'>,
    private readonly env: NodeEnvironment,
  ) {}

  /** The error for a command of our own slots that did not happen here. */
  redirect(slot: number, kind: 'MOVED' | 'ASK' = 'MOVED'): string {
    const { replica, forwardingAddress, refusal } = this.lifecycle;
    if (!replica) return slot >= 0 && forwardingAddress ? `MOVED ${slot} ${forwardingAddress}` : refusal;
    this.redirectedAtMs = this.env.clock.monotonicMs();
    const address = replica.core.leader ? this.env.address : replica.otherLeaderAddress;
    return address ? `${kind} ${slot >= 0 ? slot : replica.homeSlot} ${address}` : NO_LEADER;
  }

  /** The error for one that ran here and that the gate then refused. A proxy's client gets it only if it cannot be rewound. */
  refusalAtGate({ fromProxy, proxyReach }: Client, slot: number): string {
    return fromProxy || proxyReach === 'none' ? this.redirect(slot) : LEADER_CHANGED;
  }

  /**
   * `SERVE` means as the working leader if this node is that, and else from its own copy. `spansSlots` is for a command
   * that reads or deletes keys of any slot.
   */
  route(client: Client, slot: number, access: Access, spansSlots = false): Route {
    if (this.isDraining) return WAIT;
    const { group } = this.lifecycle;
    if (!group) return this.redirect(slot);
    const { replica, recovery } = group;
    const { moves } = replica.state;
    const isAsked = client.session.asking !== undefined && moves.modeOf(slot) === IMPORTING;
    const error = isAsked ? undefined : this.misplacement(slot, client);
    if (error !== undefined) return error;
    const leader = replica.raft.workingLeader;
    if (access !== 'own-copy') {
      if (recovery.isUnderWay)
        return client.inbox.hasWaited(LEADER_WAIT_ELECTION_TIMEOUTS) && recovery.isStuck
          ? `CLUSTERDOWN ${recovery.reason}`
          : WAIT;
      if (leader && group.gossip.awaitsFirstExchange) return WAIT;
    }
    if (leader && moves.modes && this.isHeldByMove(group, slot, access, spansSlots)) return this.holdForMove(client);
    if (leader && access === 'write' && lacksReplicas(replica.core, this.env.settings)) return NO_REPLICAS;
    const mayReadLocally = access === 'own-copy' || access === 'replica-read';
    if (leader || (mayReadLocally && replica.knowsTopology)) {
      if (replica.batcher.isSaturated)
        return client.inbox.hasWaited(SATURATED_WAIT_ELECTION_TIMEOUTS) ? SATURATED : WAIT;
      return leader ? SERVE : this.routeOnFollower(client, group, slot, access, spansSlots);
    }
    if (access === 'own-copy' && this.sitsOutRebuild(client, replica)) return WAIT;
    const { otherLeaderAddress } = replica;
    // A client that is sent on with `-MOVED` does not say `ASKING` again.
    if (isAsked && otherLeaderAddress) return `ASK ${slot} ${otherLeaderAddress}`;
    // A reader that was waiting on this follower sits out a short rebuild.
    if (mayReadLocally && client.block && !client.inbox.hasWaited(LEADER_WAIT_ELECTION_TIMEOUTS)) return WAIT;
    if (otherLeaderAddress) return mayReadLocally ? LOADING : this.redirect(slot, this.redirectKind(client, slot));

    // Some clients do not retry CLUSTERDOWN, so it is said only once an election has had its chance.
    if (!client.inbox.hasWaited(LEADER_WAIT_ELECTION_TIMEOUTS)) return WAIT;
    this.env.noteRarePath('command held until CLUSTERDOWN');
    const elected = replica.core.leader;
    return replica.raft.applier.isRestoring || (elected?.isEstablished && !elected.isLeaving) ? LOADING : NO_LEADER;
  }

  /** For a slot that is moving key by key. With `bringsKey`, the command is part of that migration. */
  routeKeys(
    client: Client,
    group: LocalGroup,
    slot: number,
    keys: readonly Buffer[],
    bringsKey: boolean,
    tokenKey?: Buffer,
  ): Route {
    const { migrations, replica } = group;
    if (replica.state.moves.isLocked(slot, keys)) return this.holdForMove(client);
    if (bringsKey || replica.state.moves.modeOf(slot) !== IMPORTING) return SERVE;
    const verdict = migrations.sourceChecks.verdictOn(client.inbox, slot, client.session.database, keys, tokenKey);
    if (verdict === 'pending') return WAIT;
    if (verdict === 'sent here') return SERVE;
    if (verdict === 'unknown') return `TRYAGAIN The source of slot ${slot} does not say whether it has the key`;
    this.env.noteRarePath('stale ASK sent back');
    return this.misplacement(slot) ?? SLOT_NOT_SERVED;
  }

  /** For the same slot, by which of the keys are here. That is read from the keyspace, so an error must pass the gate. */
  routeByPresence(
    { state, batcher }: Replica,
    slot: number,
    database: number,
    keys: readonly Buffer[],
    access: Access,
  ): Route {
    const { moves, topology } = state;
    const present = keys.filter((key) => batcher.typeOf(database, key) !== undefined).length;
    if (present > 0 && present < keys.length) return 'TRYAGAIN Multiple keys request during rehashing of slot';
    if (moves.modeOf(slot) === IMPORTING) return SERVE;
    const isRefused = access === 'write' && this.env.settings.migratingWrites === 'refuse';
    if (present > 0) return isRefused ? `MIGRATING Slot ${slot} is migrating, and takes no writes` : SERVE;
    const target = topology.linked.get(moves.open.get(slot)!.peerId);
    if (!target) return `TRYAGAIN The target of slot ${slot} is not known`;
    this.env.noteRarePath('client sent on with ASK');
    return `ASK ${slot} ${target.nodes[0]!.address}`;
  }

  /** Why no node of this group can serve the slot, if none can. */
  misplacement(slot: number, client?: Client): string | undefined {
    const { replica } = this.lifecycle;
    if (!replica) return this.redirect(slot);
    const { topology } = replica.state;
    if (slot === NO_KEYS) return undefined;
    if (slot === CROSS_SLOT) {
      // The group's log decides too, since one node's `sharding no` gives it no slots that its group lacks.
      const lacksSlots = topology.linked.size > 0 || (replica.knowsTopology && !topology.ownsEverySlot);
      return this.env.settings.sharding || lacksSlots ? CROSS_SLOT_ERROR : undefined;
    }
    const owner = topology.ownerOf(slot);
    if (owner === 'ours') return undefined;
    if (owner === 'unassigned') return replica.knowsTopology ? SLOT_NOT_SERVED : undefined;
    return `${this.redirectKind(client, slot)} ${slot} ${owner.nodes[0]!.address}`;
  }

  /** Whether a follower's answer to such a command must be one that the leader could have given. */
  mustBeFresh(access: Access): boolean {
    return access === 'replica-read' && this.env.settings.replicaReads === 'linearizable';
  }

  /** A deposed leader rebuilds its state. To a proxy's own client that is a part of the failover, and so only a delay. */
  private sitsOutRebuild({ proxyReach, fromProxy, inbox }: Client, { hasKnownTopology }: Replica): boolean {
    const { proxyResponseTimeoutMs, electionTimeoutMs } = this.env.settings;
    if (!hasKnownTopology || proxyReach === 'none' || fromProxy) return false;
    return !inbox.hasWaited(proxyResponseTimeoutMs / electionTimeoutMs);
  }

  holdForMove({ fromProxy, inbox }: Client): Route {
    if (fromProxy?.isShared) return MOVING;
    if (!inbox.hasWaited(MOVE_WAIT_ELECTION_TIMEOUTS)) return WAIT;
    this.env.noteRarePath('command held too long by a move');
    return MOVING;
  }

  /** Any other slot's owner is known by hearsay. `-ASK` could lead to a group that only imports it, and lacks its keys. */
  private redirectKind(client: Client | undefined, slot: number): 'MOVED' | 'ASK' {
    return client ? this.notices.beforeRedirect(client, slot, this.lifecycle.replica!) : 'MOVED';
  }

  private routeOnFollower(client: Client, group: LocalGroup, slot: number, access: Access, spansSlots: boolean): Route {
    const { raft, state, batcher } = group.replica;
    if (this.mustBeFresh(access) && !client.view.isFresh(raft.readIndex, client.inbox))
      return client.inbox.hasWaited(LEADER_WAIT_ELECTION_TIMEOUTS) ? this.redirect(slot) : WAIT;
    // Behind a fence the slot's new owner may be taking writes, and this log may hold some that were made after them.
    if (access === 'replica-read' && state.moves.modes && this.isHeldByMove(group, slot, access, spansSlots))
      return this.holdForMove(client);
    batcher.readClockMs = client.view.clockAt(this.env.clock.wallMs());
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
}

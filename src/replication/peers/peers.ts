import type { RaftLog } from '../../../raft/core/log.js';
import { findMember, MAX_MEMBERS, type Membership, type NodeId } from '../../../raft/core/membership.js';
import type { PeerMessage } from '../../../raft/runtime/peer-message.js';
import type { Identity } from '../../../raft/storage/directory.js';
import { peerRequest } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Link } from '../../net/network.js';
import { encodeRequest } from '../../protocol/encode-request.js';
import { CommandError } from '../../protocol/errors.js';
import { type Handshake, type Lane, type LinkReport, Peer, type PeerEvents } from './peer.js';
import { oldestWireVersionAt, type Sighting } from './wire.js';

/*
 * The network under Raft. There is one `Peer` for each other node, kept in step with the log's membership, and each has
 * a few `PeerLink`s, one to a connection. Messages may be dropped, which Raft allows for. A link is taken only if its
 * greeting names this group and this node, so a reused address cannot bring in another group's messages.
 */

const MAX_PEERS = 2 * MAX_MEMBERS;
const MAX_UNPROVEN_LINKS_PER_PEER = 16;

/** What a node says of itself, and of the node that it means to reach, when it opens a link. */
export interface Greeting {
  readonly groupId: string;
  readonly from: NodeId;
  readonly to: NodeId;
  readonly lane: Lane;
  readonly address: string;
  readonly wireVersion: number;
}

/** Throws if a node that speaks `wireVersion` is too old for a group at `featureLevel`. */
export function requireWireVersion(wireVersion: number, featureLevel: number): void {
  if (wireVersion >= oldestWireVersionAt(featureLevel)) return;
  throw new CommandError(`ERR The shardgroup has feature level ${featureLevel}, which needs a newer shardraft`);
}

/** Keeps this node connected to every other member of its group. */
export class Peers {
  private readonly peers = new Map<NodeId, Peer>();
  private latest: Membership | undefined;
  private committed: Membership | undefined;
  private maintenanceDueMs = 0;
  private sightingsDueMs = 0;
  private isClosed = false;

  constructor(
    private readonly identity: Identity,
    private readonly log: RaftLog,
    private readonly events: PeerEvents,
    private readonly featureLevel: () => number,
    private readonly env: NodeEnvironment,
  ) {}

  send(to: NodeId, message: PeerMessage): void {
    if (this.log.membership !== this.latest) this.maintain();
    this.peers.get(to)?.send(message);
  }

  isConnected(id: NodeId): boolean {
    return this.peers.get(id)?.isConnected ?? false;
  }

  dialsTo(id: NodeId): Peer['dials'] | undefined {
    return this.peers.get(id)?.dials;
  }

  openLinks(): LinkReport[] {
    return [...this.peers.values()].flatMap((peer) => peer.openLinks);
  }

  offeredLevel(id: NodeId): number | undefined {
    return this.peers.get(id)?.offeredLevel;
  }

  /** Where a connected node says that it is, which the membership may not say yet. */
  liveAddress(id: NodeId): string | undefined {
    return id === this.identity.nodeId ? this.env.address : this.peers.get(id)?.liveAddress;
  }

  addressOf(id: NodeId): string | undefined {
    const { membership, committedMembership } = this.log;
    return this.liveAddress(id) ?? (findMember(membership, id) ?? findMember(committedMembership, id))?.address;
  }

  /**
   * Throws unless the greeting is meant for this very node. A sender that is not a member is let in unless it was
   * removed: it may have been added by entries that this node has yet to get.
   */
  check({ groupId, from, to, wireVersion }: Greeting): void {
    const { identity } = this;
    if (groupId !== identity.groupId) {
      throw new CommandError(`ERR The node at this address belongs to shardgroup ${identity.groupId}`);
    }
    if (this.log.committedMembership.retiredIds.includes(from)) {
      throw new CommandError(`REMOVED Node ${from} was removed from this shardgroup`);
    }
    if (to !== identity.nodeId || from === to) {
      throw new CommandError(`ERR The node at this address is node ${identity.nodeId}`);
    }
    requireWireVersion(wireVersion, this.featureLevel());
    const peer = this.peers.get(from);
    if (this.isClosed || (peer ? peer.unprovenLinks >= MAX_UNPROVEN_LINKS_PER_PEER : this.peers.size >= MAX_PEERS)) {
      throw new CommandError('ERR The node at this address takes no more peer links');
    }
  }

  /** Takes over a connection whose greeting has passed `check`. `rest` is what followed the greeting. */
  accept(link: Link, { from, lane, address, wireVersion }: Greeting, rest: Buffer): void {
    const accepted = this.peer(from).accept(link, lane, address, wireVersion);
    if (rest.length > 0) accepted.onData(rest);
  }

  /** The operator says where a node of this group is. It is dialled even if this log is too old to list it. */
  meet(id: NodeId, address: string): void {
    const { membership, committedMembership } = this.log;
    if (committedMembership.retiredIds.includes(id))
      throw new CommandError(`ERR The node at ${address} was removed from this shardgroup`);
    if (!this.peers.has(id) && this.peers.size >= MAX_PEERS) throw new CommandError('ERR This node has too many peers');
    const peer = this.peer(id);
    if (!findMember(membership, id)) peer.list(address);
    peer.seenAt(address);
    this.maintenanceDueMs = 0;
    this.env.turns.wake();
  }

  maintain(): void {
    if (this.isClosed) return;
    const nowMs = this.env.clock.monotonicMs();
    const { membership, committedMembership } = this.log;
    if (membership !== this.latest || committedMembership !== this.committed)
      this.follow(membership, committedMembership);
    else if (nowMs < this.maintenanceDueMs) return;
    const { reconnectIntervalMs, requestTimeoutMs } = this.env.settings;
    this.maintenanceDueMs = nowMs + Math.min(reconnectIntervalMs, requestTimeoutMs) / 2;
    for (const [id, peer] of this.peers) {
      peer.maintain(nowMs);
      if (peer.isForgettable) this.peers.delete(id);
      else if (!peer.isConnected) this.env.turns.wakeIn(reconnectIntervalMs);
    }
    if (nowMs >= this.sightingsDueMs) this.tellSightings(nowMs);
  }

  close(): void {
    this.isClosed = true;
    for (const peer of this.peers.values()) peer.close();
    this.peers.clear();
  }

  /** A node that moves with an old log may know only where this one is, and the leader not where it went. */
  private tellSightings(nowMs: number): void {
    for (const [id, { unlistedAddress: address }] of this.peers) {
      if (address === undefined) continue;
      this.sightingsDueMs = nowMs + this.env.settings.requestTimeoutMs;
      for (const [otherId, other] of this.peers)
        if (otherId !== id && other.isConnected) other.send({ type: 'sighting', id, address });
    }
  }

  private readonly onSighting = ({ id, address }: Sighting): void => this.peers.get(id)?.seenAt(address);

  private follow(latest: Membership, committed: Membership): void {
    this.latest = latest;
    this.committed = committed;
    for (const { id } of [...latest.members, ...committed.members]) if (id !== this.identity.nodeId) this.peer(id);
    for (const [id, peer] of this.peers) {
      peer.list((findMember(latest, id) ?? findMember(committed, id))?.address);
      // It will dial again, and be told that it was removed.
      if (!committed.retiredIds.includes(id)) continue;
      peer.close();
      this.peers.delete(id);
    }
  }

  private peer(id: NodeId): Peer {
    const { groupId, nodeId } = this.identity;
    const { settings, address } = this.env;
    const handshake: Handshake = {
      oldestWireVersion: () => oldestWireVersionAt(this.featureLevel()),
      bytes: (lane, wireVersion) =>
        encodeRequest(peerRequest('RAFT.PEER', settings, [groupId, nodeId, id, lane, address], wireVersion)),
    };
    const peer = this.peers.get(id) ?? new Peer(id, handshake, this.events, this.onSighting, this.env);
    this.peers.set(id, peer);
    return peer;
  }
}

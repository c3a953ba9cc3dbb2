import { keySlot } from '../../shardgroups/slots.js';
import { peerRequest, type Request } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { NO_BYTES } from '../protocol/bytes.js';
import { encodeRequest } from '../protocol/encode-request.js';
import type { Replica } from '../replication/replica.js';
import { MESSAGES_LEVEL } from '../state/sections/messages.js';
import { Backlog, type KeptParcel } from './backlog.js';
import type { Census } from './census.js';
import type { CensusLinks } from './census-links.js';
import { type ClusterNode, listedNodes } from './cluster-nodes.js';
import { Feed } from './feed.js';
import type { PackedParcel } from './parcel.js';
import type { Publication } from './subscriptions.js';

const UNUSED_FEED_MS = 60_000;
const MAX_BACKLOG_BYTES = 16 * 1024 * 1024;
/** How long a parcel stays in the backlog, if the group has a leader. */
export const BACKLOG_ELECTION_TIMEOUTS = 10;

/** A message that is sent once, with `RAFT.PUBLISH`. */
interface Outgoing {
  readonly publication: Publication;
  /** The members of this group have it from the log. */
  readonly skipsOwnGroup: boolean;
  /** For a sharded one: the group that owns its channel, and the nodes of other groups that have subscribers of it. */
  readonly shard: { readonly groupId: string; readonly nodes: readonly ClusterNode[] } | undefined;
}

function isFor({ clusterId, groupId }: ClusterNode, { skipsOwnGroup, shard }: Outgoing, ownGroupId: string): boolean {
  if (skipsOwnGroup && groupId === ownGroupId) return false;
  return !shard || shard.groupId === groupId || shard.nodes.some((node) => node.clusterId === clusterId);
}

/** The start of a request, to be followed by that many more arguments. */
function requestHead(words: Request, moreArguments: number): Buffer {
  const encoded = encodeRequest(words).subarray(`*${words.length}`.length);
  return Buffer.concat([Buffer.from(`*${words.length + moreArguments}`), encoded]);
}

/**
 * Sends messages straight to the other nodes, in order. A plain one is sent at most once, as on Redis's cluster bus. The
 * parcels of the backlog are sent by whoever leads, and all again on each new feed. Their receivers drop the repeats.
 */
export class Broadcaster {
  private readonly feeds = new Map<string, Feed>();
  private readonly out = new ByteWriter();
  private replica: Replica | undefined;
  private backlog: Backlog;
  private pending: Outgoing[] = [];
  private hasNewParcels = false;
  private wasLeading = false;
  /** When a leader next looks for feeds that have broken. */
  private resendAtMs = 0;
  private lastRefusal = '';

  constructor(
    private readonly census: Census,
    private readonly links: CensusLinks,
    private readonly env: NodeEnvironment,
  ) {
    this.backlog = this.newBacklog();
  }

  /** Starts afresh, for another group or for none. */
  follow(replica: Replica | undefined): void {
    for (const feed of this.feeds.values()) feed.end();
    this.feeds.clear();
    this.pending = [];
    this.backlog = this.newBacklog();
    this.replica = replica;
  }

  send(publication: Publication, skipsOwnGroup = false): void {
    if (!this.replica) return;
    const { channel, kind } = publication;
    let shard: Outgoing['shard'];
    if (kind === 'shard') {
      const owner = this.replica.state.topology.ownerOf(keySlot(channel, 0, channel.length));
      const groupId = typeof owner === 'object' ? owner.id : this.replica.identity.groupId;
      shard = { groupId, nodes: this.census.nodesOnShard(channel).filter((node) => node.groupId !== groupId) };
    }
    this.pending.push({ publication, skipsOwnGroup, shard });
    this.env.turns.wake();
  }

  /** Sends keyspace notifications that are not in the backlog, once, to the nodes that listen to any. */
  sendEvents(parcel: PackedParcel, skipsOwnGroup: boolean): void {
    this.flush();
    for (const { node, tally } of this.links.peers.values()) {
      if (tally?.wantsEvents && !(skipsOwnGroup && node.groupId === this.replica?.identity.groupId))
        this.sendParcels(this.feedTo(node.address), node, [parcel]);
    }
  }

  keep(parcel: KeptParcel): void {
    // `flush` sends parcels first.
    if (this.pending.length > 0) this.flush();
    this.backlog.add(parcel);
    this.hasNewParcels = true;
    if (this.backlog.isOverfull) this.flush();
  }

  /** The node has just been heard from. A feed to its former process would swallow the next messages. */
  renew({ address }: ClusterNode, hasRestarted: boolean): void {
    const feed = this.feeds.get(address);
    if (!feed || !(feed.isClosed || hasRestarted)) return;
    feed.end();
    this.feeds.delete(address);
    this.resendAtMs = 0;
  }

  /** Called at the end of each turn, so that each node is written to once. */
  flush(): void {
    const { replica, backlog } = this;
    if (!replica || (this.pending.length === 0 && backlog.isEmpty)) return;
    const { clock, settings } = this.env;
    const nowMs = clock.monotonicMs();
    const leads = replica.core.leader !== undefined;
    const sendsParcels = leads && (this.hasNewParcels || !this.wasLeading || nowMs >= this.resendAtMs);
    if (sendsParcels || this.pending.length > 0) this.write(replica, leads, nowMs);
    this.wasLeading = leads;
    this.hasNewParcels = false;
    // Through an election, however long, parcels are kept for its winner to send.
    const isLed = replica.raft.workingLeader !== undefined || replica.otherLeaderAddress !== undefined;
    backlog.trim(isLed ? nowMs - BACKLOG_ELECTION_TIMEOUTS * settings.electionTimeoutMs : Number.NEGATIVE_INFINITY);
  }

  private newBacklog(): Backlog {
    return new Backlog(Math.min(MAX_BACKLOG_BYTES, this.env.memory.clientBytes / 8));
  }

  private write(replica: Replica, leads: boolean, nowMs: number): void {
    const { settings } = this.env;
    const { pending } = this;
    const nodes = listedNodes(replica);
    // A node that has just joined is known here by its census link before it is by gossip.
    for (const [clusterId, { node, tally }] of this.links.peers)
      if (tally?.isCounted && !nodes.has(clusterId)) nodes.set(clusterId, node);
    this.pending = [];
    this.resendAtMs = nowMs + settings.reconnectIntervalMs;
    const differsByNode = pending.some(({ shard }) => shard !== undefined && shard.nodes.length > 0);
    let groupId = '';
    let requests = NO_BYTES;
    for (const node of nodes.values()) {
      if (leads) this.sendBacklog(replica, node, nowMs);
      if (differsByNode || node.groupId !== groupId) requests = this.encode(pending, node, replica.identity.groupId);
      groupId = node.groupId;
      if (requests.length > 0) this.feedTo(node.address).write([requests]);
    }
    for (const [address, feed] of this.feeds) {
      if (nowMs - feed.usedAtMs < UNUSED_FEED_MS) continue;
      feed.onClose();
      this.feeds.delete(address);
    }
  }

  /** One `RAFT.PUBLISH` for each message that is for the node. */
  private encode(pending: readonly Outgoing[], node: ClusterNode, ownGroupId: string): Buffer {
    const { out } = this;
    let head: Buffer | undefined;
    for (const outgoing of pending) {
      if (!isFor(node, outgoing, ownGroupId)) continue;
      const { kind, channel, message } = outgoing.publication;
      head ??= requestHead(peerRequest('RAFT.PUBLISH', this.env.settings, [node.groupId]), 3);
      out.bytes(head);
      out.bulkText(kind === 'shard' ? '1' : '0');
      out.bulk(channel);
      out.bulk(message);
    }
    return out.take();
  }

  private sendBacklog({ identity, state }: Replica, node: ClusterNode, nowMs: number): void {
    const { backlog } = this;
    const isMember = node.groupId === identity.groupId;
    const group = state.topology.linked.get(node.groupId);
    if (!isMember && (!backlog.hasAnyForAll || (group && (group.featureLevel ?? 0) < MESSAGES_LEVEL))) return;
    if (backlog.isEmpty) return;
    const feed = this.feedTo(node.address);
    // Else a node that is down would be written the whole backlog at each attempt.
    if (feed.isClosed || (feed.isOnTrial && nowMs - feed.openedAtMs < this.env.settings.reconnectIntervalMs)) return;
    const parcels = backlog.since(feed.backlogEnd).filter(({ isForAll }) => isForAll || isMember);
    feed.backlogEnd = backlog.end;
    if (parcels.length > 0) this.sendParcels(feed, node, parcels);
  }

  private sendParcels(feed: Feed, { groupId }: ClusterNode, parcels: readonly PackedParcel[]): void {
    const { clock, settings } = this.env;
    const words = [groupId, this.replica!.identity.groupId, Math.floor(clock.monotonicMs())];
    const count = parcels.reduce((sum, { argumentCount }) => sum + argumentCount, 0);
    feed.write([
      requestHead(peerRequest('RAFT.MESSAGES', settings, words), count),
      ...parcels.map(({ bytes }) => bytes),
    ]);
  }

  private feedTo(address: string): Feed {
    const { clock, settings, logger } = this.env;
    const nowMs = clock.monotonicMs();
    let feed = this.feeds.get(address);
    if (!feed || (feed.isClosed && nowMs - feed.openedAtMs >= settings.reconnectIntervalMs)) {
      feed = new Feed(address, feed !== undefined && feed.lifeMs < settings.reconnectIntervalMs, this.env, (error) => {
        if (error !== this.lastRefusal) logger.warn(`${address} refuses published messages: ${error}`);
        this.lastRefusal = error;
      });
      this.feeds.set(address, feed);
    }
    feed.usedAtMs = nowMs;
    return feed;
  }
}

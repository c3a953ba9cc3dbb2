import { parseAddress } from '../../shardgroups/address.js';
import { addressesOf } from '../../shardgroups/group-record.js';
import { loginBytes, peerRequest, withoutEcho } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Link, LinkHandler } from '../net/network.js';
import { encodeRequest } from '../protocol/encode-request.js';
import type { Replica } from '../replication/replica.js';
import type { Publication } from './subscriptions.js';

/** A node that is this far behind loses the messages, as a slow subscriber would. */
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;
const MAX_LOGGED_ERROR_BYTES = 200;
const UNUSED_FEED_MS = 60_000;

/** A one-way connection to another node, which answers only to refuse. */
class Feed implements LinkHandler {
  isClosed = false;
  usedAtMs = 0;
  readonly openedAtMs: number;
  readonly link: Link;

  constructor(
    address: string,
    env: NodeEnvironment,
    private readonly onRefusal: (error: string) => void,
  ) {
    this.openedAtMs = env.clock.monotonicMs();
    this.link = env.network.connect(parseAddress(address)!);
    this.link.listen(this);
    this.link.write(loginBytes(env.settings));
  }

  onData(chunk: Buffer): void {
    this.onRefusal(withoutEcho(chunk.toString('latin1', 1, MAX_LOGGED_ERROR_BYTES).split('\r')[0]!));
    this.onClose();
  }

  onEnd(): void {
    this.onClose();
  }

  onDrain(): void {}

  onClose(): void {
    this.isClosed = true;
    this.link.destroy();
  }
}

/** Sends published messages straight to the other nodes: at most once, and in order, as Redis's cluster bus does. */
export class Broadcaster {
  private readonly feeds = new Map<string, Feed>();
  private pending: Publication[] = [];
  private lastRefusal = '';

  constructor(private readonly env: NodeEnvironment) {}

  send(publication: Publication): void {
    this.pending.push(publication);
    this.env.turns.wake();
  }

  /** Called at the end of each turn, so that each node is written to once. */
  flush(replica: Replica | undefined): void {
    if (this.pending.length === 0) return;
    const all = this.pending;
    this.pending = [];
    if (!replica) return;
    const others = replica.core.log.membership.members.filter(({ id }) => id !== replica.core.id);
    const ownAddresses = others.map(({ id, address }) => replica.peers.addressOf(id) ?? address);
    this.sendToGroup(replica.identity.groupId, ownAddresses, all);
    const unsharded = all.filter(({ isSharded }) => !isSharded);
    for (const group of replica.state.topology.linked.values()) {
      this.sendToGroup(group.id, addressesOf(group), unsharded);
    }
    const nowMs = this.env.clock.monotonicMs();
    for (const [address, feed] of this.feeds) {
      if (nowMs - feed.usedAtMs < UNUSED_FEED_MS) continue;
      feed.onClose();
      this.feeds.delete(address);
    }
  }

  private sendToGroup(groupId: string, addresses: readonly string[], publications: readonly Publication[]): void {
    if (addresses.length === 0 || publications.length === 0) return;
    const requests = publications.map(({ isSharded, channel, message }) =>
      encodeRequest(peerRequest('RAFT.PUBLISH', this.env.settings, [groupId, isSharded ? 1 : 0, channel, message])),
    );
    for (const address of addresses) {
      const feed = this.feedTo(address);
      if (feed.link.unsentBytes > MAX_UNSENT_BYTES) feed.onClose();
      if (!feed.isClosed) feed.link.write(requests);
    }
  }

  private feedTo(address: string): Feed {
    const { clock, settings, logger } = this.env;
    const nowMs = clock.monotonicMs();
    let feed = this.feeds.get(address);
    if (!feed || (feed.isClosed && nowMs - feed.openedAtMs >= settings.reconnectIntervalMs)) {
      feed = new Feed(address, this.env, (error) => {
        if (error !== this.lastRefusal) logger.warn(`${address} refuses published messages: ${error}`);
        this.lastRefusal = error;
      });
      this.feeds.set(address, feed);
    }
    feed.usedAtMs = nowMs;
    return feed;
  }
}

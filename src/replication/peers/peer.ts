import type { NodeId } from '../../../raft/core/membership.js';
import type { StallNotice } from '../../../raft/core/messages.js';
import { MAX_STALL_MS, type PeerMessage } from '../../../raft/runtime/peer-message.js';
import { parseAddress } from '../../../shardgroups/address.js';
import { offeredLevel } from '../../../shardgroups/feature-level.js';
import { newestWireVersionIn } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Link } from '../../net/network.js';
import { WIRE_VERSION } from '../../net/wire-version.js';
import { hasCode } from '../../protocol/error-codes.js';
import { type Closure, PeerLink } from './peer-link.js';
import type { LinkMessage, Sighting } from './wire.js';

/** Entries and snapshots have a connection of their own, so that a heartbeat or a vote never waits behind them. */
export const LANES = ['control', 'bulk'] as const;
export type Lane = (typeof LANES)[number];

/** How much longer a stall notice holds when its usual link was taken. */
const SPARE_LINK_FACTOR = 4;

const ROUTES: Record<LinkMessage['type'], { readonly lane: Lane; readonly isReply: boolean }> = {
  'pre-vote': { lane: 'control', isReply: false },
  'pre-vote-reply': { lane: 'control', isReply: true },
  vote: { lane: 'control', isReply: false },
  'vote-reply': { lane: 'control', isReply: true },
  heartbeat: { lane: 'control', isReply: false },
  'heartbeat-reply': { lane: 'control', isReply: true },
  'lease-release': { lane: 'control', isReply: false },
  'timeout-now': { lane: 'control', isReply: false },
  ping: { lane: 'control', isReply: false },
  stall: { lane: 'control', isReply: false },
  'stale-term': { lane: 'control', isReply: true },
  'read-index': { lane: 'control', isReply: false },
  'read-index-reply': { lane: 'control', isReply: true },
  sync: { lane: 'control', isReply: false },
  'sync-report': { lane: 'control', isReply: true },
  sighting: { lane: 'control', isReply: false },
  append: { lane: 'bulk', isReply: false },
  'append-ack': { lane: 'bulk', isReply: true },
  'append-reject': { lane: 'bulk', isReply: true },
  'snapshot-start': { lane: 'bulk', isReply: false },
  'snapshot-part': { lane: 'bulk', isReply: false },
  'snapshot-ack': { lane: 'bulk', isReply: true },
};

export interface PeerEvents {
  onMessage(from: NodeId, message: PeerMessage): void;
  /** Its links are gone and its port refuses, as when its process has died. */
  onSuspect(peer: NodeId): void;
  /** The peer says that this node's removal has committed. */
  onRemoved(peer: NodeId): void;
}

export interface LinkReport extends Pick<PeerLink, 'createdAtWallMs' | 'unsentBytes'> {
  readonly peerId: NodeId;
  readonly wasDialled: boolean;
}

/** How this node opens a link. */
export interface Handshake {
  /** The group's feature level rules out the versions below this. */
  oldestWireVersion(): number;
  bytes(lane: Lane, wireVersion: number): Buffer;
}

/** The connections to and from one other node. Requests go out on those we dialled, replies on those it dialled. */
export class Peer {
  /** Of the links that this node dialled: how many opened, how many did not, and when the last one opened. */
  readonly dials: { opened: number; failed: number; openedAtMs?: number } = { opened: 0, failed: 0 };
  private readonly dialled: Partial<Record<Lane, PeerLink>> = {};
  private readonly accepted: Partial<Record<Lane, PeerLink>> = {};
  /** Accepted, but yet to send a valid frame. Until then a link cannot displace a working one. */
  private readonly unproven = new Set<PeerLink>();
  private readonly redialAtMs: Record<Lane, number> = { control: 0, bulk: 0 };
  /** Undefined for a node that is not a member as far as this node knows. Such a node is not dialled. */
  private listedAddress: string | undefined;
  /** Where the node said that it is, or where another has seen it since. */
  private announced: string | undefined;
  /** While the node is not connected, each lane tries the announced and the listed address in turn. */
  private readonly triesListed: Record<Lane, boolean> = { control: false, bulk: false };
  /** What the next dial speaks: the newest version, until the node refuses that. */
  private wireVersion = WIRE_VERSION;
  private dialFailed = false;
  private lastComplaint = '';
  private refusals = 0;

  constructor(
    private readonly id: NodeId,
    private readonly handshake: Handshake,
    private readonly events: PeerEvents,
    private readonly onSighting: (sighting: Sighting) => void,
    private readonly env: NodeEnvironment,
  ) {}

  get isConnected(): boolean {
    return this.links.some((link) => link.isOpen);
  }

  get openLinks(): LinkReport[] {
    const dialled = Object.values(this.dialled);
    return this.links.flatMap((link) => {
      const { isOpen, createdAtWallMs, unsentBytes } = link;
      return isOpen ? [{ peerId: this.id, wasDialled: dialled.includes(link), createdAtWallMs, unsentBytes }] : [];
    });
  }

  /** The highest feature level that the node agrees to now. Undefined unless it is connected, and has said so. */
  get offeredLevel(): number | undefined {
    const offers = this.links.flatMap((link) => (link.isOpen ? (link.offeredLevel ?? []) : []));
    return offers.length > 0 ? Math.min(...offers) : undefined;
  }

  get isForgettable(): boolean {
    return this.listedAddress === undefined && this.links.length === 0;
  }

  /** Where the node says that it is, for as long as it is connected. */
  get liveAddress(): string | undefined {
    return this.accepted.control ? this.announced : undefined;
  }

  /** Where a member is, if its listed address says otherwise. */
  get unlistedAddress(): string | undefined {
    return this.listedAddress === undefined || this.liveAddress === this.listedAddress ? undefined : this.liveAddress;
  }

  /** A wrong address does no harm, since the handshake names the node that is meant. */
  seenAt(address: string): void {
    if (!this.accepted.control) this.announce(address);
  }

  list(address: string | undefined): void {
    if (address !== this.listedAddress && !this.accepted.control) this.announced = undefined;
    this.listedAddress = address;
  }

  send(message: LinkMessage): void {
    const { lane, isReply } = ROUTES[message.type];
    const first = isReply ? this.accepted[lane] : this.dialled[lane];
    const second = isReply ? this.dialled[lane] : this.accepted[lane];
    const link = first?.isOpen || !second?.isOpen ? first : second;
    if (message.type === 'stall' && message.durationMs > 0) this.sendNotice(message, link);
    else link?.send(message);
  }

  accept(link: Link, lane: Lane, address: string, wireVersion: number): PeerLink {
    const accepted = new PeerLink(
      link,
      this.env.clock,
      {
        onMessage: this.onMessage,
        onOpen: () => {
          this.unproven.delete(accepted);
          this.accepted[lane]?.retire();
          this.accepted[lane] = accepted;
          this.announce(address);
          this.dialFailed = false;
          this.redialAtMs[lane] = 0;
          this.maintain(this.env.clock.monotonicMs());
        },
        onClose: (_, closure) => {
          this.unproven.delete(accepted);
          if (this.accepted[lane] === accepted) this.accepted[lane] = undefined;
          this.afterClose(closure, address);
        },
      },
      wireVersion,
    );
    this.unproven.add(accepted);
    return accepted;
  }

  get unprovenLinks(): number {
    return this.unproven.size;
  }

  maintain(nowMs: number): void {
    const { settings } = this.env;
    for (const link of this.links) {
      link.keepAlive(nowMs, settings.connectionTimeoutMs);
      link.requireWireVersion(this.handshake.oldestWireVersion());
      link.offer(offeredLevel(settings));
    }
    for (const lane of LANES) if (!this.dialled[lane] && nowMs >= this.redialAtMs[lane]) this.dial(lane, nowMs);
  }

  close(): void {
    this.listedAddress = undefined;
    for (const link of this.links) link.retire();
  }

  private get links(): PeerLink[] {
    const { dialled, accepted } = this;
    return [dialled.control, dialled.bulk, accepted.control, accepted.bulk, ...this.unproven].filter((link) => !!link);
  }

  /**
   * A notice is of use only if it leaves before the work starts, and a TLS socket takes one write in a turn. So it goes
   * on any link that is free. The fewer are left to renew it, the longer it holds. Its withdrawal follows on `usual`.
   */
  private sendNotice(notice: StallNotice, usual: PeerLink | undefined): void {
    const free = this.links.filter((link) => link.sendsAtOnce);
    const link = usual?.sendsAtOnce ? usual : free[0];
    const wantedMs = free.length === 1 ? MAX_STALL_MS : notice.durationMs * (link === usual ? 1 : SPARE_LINK_FACTOR);
    const sent = { ...notice, durationMs: Math.min(wantedMs, MAX_STALL_MS) };
    link?.send(sent);
    if (link !== usual) usual?.send(sent);
  }

  private announce(address: string): void {
    if (address === this.announced) return;
    this.announced = address;
    for (const lane of LANES) this.triesListed[lane] = false;
  }

  private dial(lane: Lane, nowMs: number): void {
    const announced = this.triesListed[lane] ? this.liveAddress : this.announced;
    const target = this.listedAddress && (announced ?? this.listedAddress);
    const address = target && parseAddress(target);
    if (!address) return;
    const { network, clock, settings } = this.env;
    const wireVersion = Math.max(this.wireVersion, this.handshake.oldestWireVersion());
    this.redialAtMs[lane] = nowMs + settings.reconnectIntervalMs;
    this.dialled[lane] = new PeerLink(
      network.connect(address),
      clock,
      {
        onMessage: this.onMessage,
        onOpen: () => {
          this.dialFailed = false;
          this.lastComplaint = '';
          this.dials.opened++;
          this.dials.openedAtMs = clock.monotonicMs();
        },
        onClose: (link, closure) => {
          this.dialled[lane] = undefined;
          const spoken = closure.cause === 'refused' ? newestWireVersionIn(closure.detail) : undefined;
          // Whatever else ends a link, the node may come back upgraded.
          this.wireVersion = Math.min(spoken ?? WIRE_VERSION, WIRE_VERSION);
          if (this.wireVersion < wireVersion && this.wireVersion >= this.handshake.oldestWireVersion()) {
            this.dial(lane, clock.monotonicMs());
            return;
          }
          if (!link.isOpen) {
            this.dials.failed++;
            this.dialFailed = closure.cause !== 'silent';
            this.triesListed[lane] = announced !== undefined && announced === this.announced;
          }
          this.afterClose(closure, target);
          // Whether the port still answers is the quickest way to tell a dead process from a broken connection.
          if (link.isOpen && clock.monotonicMs() >= this.redialAtMs[lane]) this.dial(lane, clock.monotonicMs());
        },
      },
      wireVersion,
      this.handshake.bytes(lane, wireVersion),
    );
  }

  private readonly onMessage = (message: LinkMessage): void => {
    if (message.type === 'stall') {
      for (const link of this.links) {
        if (message.durationMs > 0) link.excuse(message.durationMs);
        else link.endExcuse();
      }
    }
    if (message.type === 'sighting') this.onSighting(message);
    else this.events.onMessage(this.id, message);
  };

  private isNews({ cause }: Closure): boolean {
    return cause !== 'refused' || ++this.refusals > 2 * LANES.length;
  }

  private afterClose(closure: Closure, address: string): void {
    // A node that was just added refuses links until its own directory is ready, so the first refusals are no news.
    if (closure.cause === 'refused' && hasCode(closure.detail, 'REMOVED')) {
      this.events.onRemoved(this.id);
    } else if ('detail' in closure && closure.detail !== this.lastComplaint && this.isNews(closure)) {
      this.lastComplaint = closure.detail;
      const what = closure.cause === 'refused' ? 'was refused' : 'was closed for a malformed message';
      this.env.logger.warn(`a link to node ${this.id} at ${address} ${what}: ${closure.detail}`);
    }
    if (this.dialFailed && !this.isConnected) this.events.onSuspect(this.id);
  }
}

import { parseAddress } from '../../../../shardgroups/address.js';
import type { NodeEnvironment } from '../../../net/environment.js';
import type { Tracker } from '../tracker.js';
import { type LinkHost, TrackingLink } from './tracking-link.js';

/** This node's tracking links as a proxy: one to each node that has run a tracked read for it, or that `BCAST` listens to. */
export class TrackingLinks {
  /** One that has closed stays for `reconnect-interval`, so that a node which refuses links is not asked at each read. */
  private readonly links = new Map<string, TrackingLink>();

  constructor(
    private readonly host: LinkHost,
    private readonly env: NodeEnvironment,
  ) {}

  get isIdle(): boolean {
    return this.links.size === 0;
  }

  isOwn(address: string): boolean {
    return address === this.env.address;
  }

  find(address: string): TrackingLink | undefined {
    return this.links.get(address);
  }

  /** The link may have closed a moment ago. */
  findOrOpen(address: string): TrackingLink | undefined {
    const parsed = this.links.has(address) ? undefined : parseAddress(address);
    if (parsed) this.links.set(address, new TrackingLink(address, parsed, this.host, this.env));
    return this.links.get(address);
  }

  removeReader(tracker: Tracker): void {
    for (const link of this.links.values()) link.removeReader(tracker);
  }

  /** Between clients. */
  receive(nowMs: number): void {
    for (const [address, link] of this.links) {
      if (link.closedAtMs === undefined) link.receive(nowMs);
      else if (nowMs >= link.closedAtMs + this.env.settings.reconnectIntervalMs) this.links.delete(address);
    }
  }

  askIfDue(nowMs: number): void {
    for (const link of this.links.values()) link.askIfDue(nowMs);
  }

  /** For when no client of this node tracks. */
  closeAll(): void {
    for (const link of this.links.values()) link.close('is no longer needed');
    this.links.clear();
  }
}

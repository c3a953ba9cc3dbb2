import type { Claim } from '../../../acl/claim.js';
import type { NodeEnvironment } from '../../../net/environment.js';
import type { Tracker } from '../tracker.js';
import type { Answer, Question, Share, Subscription } from './messages.js';
import type { Subscriber, TrackingLink } from './tracking-link.js';
import type { TrackingLinks } from './tracking-links.js';

/** The subscriptions that do not fit one question go with the next. */
const MAX_QUESTION_BYTES = 4 * 1024 * 1024;

/** What the leader is to know of one client. A client's prefixes only ever grow in number. */
interface Entry {
  readonly claim: Claim;
  readonly prefixCount: number;
  readonly skipsOwnWrites: boolean;
}

function isSame(a: Claim, b: Claim): boolean {
  return a.kind === b.kind && a.name === b.name && a.evidence === b.evidence;
}

/** Keeps this node's `BCAST` clients subscribed at the leader of one group, wherever that is. */
export class GroupSubscription implements Subscriber {
  /** By the leader's latest answer. Undefined while no leader has answered on the present link. */
  share: Share | undefined;
  /** The last node that was asked is of the first release. */
  isUnsupported = false;
  /** Since a leader last answered. A node that names another does not count. */
  private failures = 0;
  private link: TrackingLink | undefined;
  private leaderAddress = '';
  private lastAddress = '';
  private retryAtMs = 0;
  private readonly entries = new Map<Tracker, Entry>();
  private readonly unsent = new Set<Tracker>();
  /** These two have a count of prefixes: those in the question under way, and those that the leader has confirmed. */
  private readonly unconfirmed = new Map<Tracker, number>();
  private readonly heard = new Map<Tracker, number>();

  constructor(
    readonly groupId: string,
    private readonly isOwnGroup: boolean,
    private readonly links: TrackingLinks,
    private readonly env: Pick<NodeEnvironment, 'clock' | 'settings' | 'turns'>,
  ) {}

  get hasNews(): boolean {
    return this.unsent.size > 0;
  }

  get toldThroughMs(): number {
    return this.link?.toldThroughMs ?? Number.NEGATIVE_INFINITY;
  }

  /** Whether the leader is about to confirm this client. */
  isPendingFor(tracker: Tracker): boolean {
    return this.failures === 0 && (this.unsent.has(tracker) || this.unconfirmed.has(tracker));
  }

  /** Has the leader told of this client, unless it knows all this. */
  put(tracker: Tracker, claim: Claim): void {
    const old = this.entries.get(tracker);
    const { skipsOwnWrites, prefixes } = tracker;
    const prefixCount = prefixes.length;
    if (old?.prefixCount === prefixCount && old.skipsOwnWrites === skipsOwnWrites && isSame(old.claim, claim)) return;
    this.entries.set(tracker, { claim, prefixCount, skipsOwnWrites });
    this.unsent.add(tracker);
  }

  /** Between clients, unless the tracker has ended. */
  remove(tracker: Tracker): void {
    if (!this.entries.delete(tracker)) return;
    this.unsent.delete(tracker);
    this.unconfirmed.delete(tracker);
    this.link?.forget(tracker.id);
    this.stopHearing(tracker);
  }

  /** Between clients. `addresses` are the group's, with the likeliest leader first. */
  review(addresses: readonly string[], nowMs: number): void {
    const { env, links } = this;
    if (this.link?.isClosed) this.fail();
    if (this.link) return;
    if (nowMs < this.retryAtMs) {
      env.turns.wakeIn(this.retryAtMs - nowMs);
      return;
    }
    const next = this.failures === 0 ? 0 : (addresses.indexOf(this.lastAddress) + 1) % addresses.length;
    this.lastAddress = this.leaderAddress || addresses[next]!;
    this.leaderAddress = '';
    const link = links.findOrOpen(this.lastAddress);
    // An address may have passed to another group.
    if (link && !link.subscriber) {
      link.subscriber = this;
      this.link = link;
    }
    if (this.link?.isClosed !== false) this.fail();
  }

  /** Between clients, unless it has none. It starts again at the next `review`. */
  detach(): void {
    const { link, share } = this;
    const servedKeys = share !== undefined && share.slots.length + share.partnerIds.length > 0;
    if (link) link.subscriber = undefined;
    this.link = this.share = undefined;
    this.unconfirmed.clear();
    for (const tracker of this.entries.keys()) {
      link?.forget(tracker.id);
      this.unsent.add(tracker);
      this.stopHearing(tracker, servedKeys);
    }
  }

  takeQuestion(): Pick<Question, 'groupId' | 'subscriptions'> {
    const subscriptions: Subscription[] = [];
    let bytes = 0;
    for (const tracker of this.unsent) {
      if (bytes > MAX_QUESTION_BYTES) break;
      bytes += tracker.heapBytes;
      const { claim, skipsOwnWrites } = this.entries.get(tracker)!;
      const prefixes = tracker.prefixes.map((prefix) => Buffer.from(prefix, 'latin1'));
      subscriptions.push({ trackerId: tracker.id, prefixes, skipsOwnWrites, claim });
      this.unsent.delete(tracker);
      this.unconfirmed.set(tracker, prefixes.length);
    }
    return { groupId: this.groupId, subscriptions };
  }

  onAnswer({ share, leaderAddress }: Answer): void {
    this.isUnsupported = false;
    if (!share) {
      this.leaderAddress = leaderAddress;
      if (leaderAddress) this.detach();
      else this.fail();
      return;
    }
    this.share = share;
    this.failures = 0;
    for (const [tracker, prefixCount] of this.unconfirmed) {
      // It may have cached a key whose writes the leader has not been telling it of.
      const mayHaveMissed = (this.heard.get(tracker) ?? 0) < tracker.promisedPrefixes;
      this.heard.set(tracker, prefixCount);
      if (this.isOwnGroup) tracker.hearsFromLeader = true;
      if (mayHaveMissed) tracker.invalidateAll();
    }
    this.unconfirmed.clear();
  }

  private stopHearing(tracker: Tracker, mayMissWrites = true): void {
    if (!this.heard.delete(tracker)) return;
    if (this.isOwnGroup) tracker.hearsFromLeader = false;
    if (mayMissWrites) tracker.invalidateAll();
  }

  private fail(): void {
    const { clock, settings, turns } = this.env;
    this.isUnsupported = this.link?.isUnsupported === true;
    this.detach();
    // An election is soon over, but a group that is down or old is asked only once in each election timeout.
    const pauseMs = Math.min(settings.reconnectIntervalMs * this.failures++, settings.electionTimeoutMs);
    this.retryAtMs = clock.monotonicMs() + pauseMs;
    turns.wakeIn(pauseMs);
  }
}

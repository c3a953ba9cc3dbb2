import { addressesOf, describeGroup } from '../../../../shardgroups/group-record.js';
import { joinRanges, withoutRanges } from '../../../../shardgroups/slots.js';
import type { Claim } from '../../../acl/claim.js';
import type { Login } from '../../../acl/login.js';
import type { NodeEnvironment } from '../../../net/environment.js';
import type { Replica } from '../../../replication/replica.js';
import type { Client } from '../../client.js';
import { ROUNDS_PER_ELECTION_TIMEOUT, shareOf } from '../coverage.js';
import type { Tracker } from '../tracker.js';
import { GroupSubscription } from './group-subscription.js';
import type { TrackingLinks } from './tracking-links.js';

interface BroadcastHost {
  replica(): Replica | undefined;
  /** Who a client is, as that group is to be told. */
  claimFor(login: Login, groupId: string): Claim;
}

/**
 * `BCAST` for the writes that this node does not make or replay. A client whose commands reach the whole cluster is
 * subscribed at the leader of every other group, with or without slots, since slots can move before this node hears of it.
 *
 * Some group may be out of reach, or not known here yet. That matters only if it serves keys. So each leader says what its
 * share of the slots is, and while the shares do not add up, the caches are dropped in each election timeout.
 *
 * A follower replays its own group's writes, but only after their replies, and cannot tell whose they were. So a client
 * whose commands it forwards is subscribed at that leader too, and is told of what is replayed only while it is not.
 */
export class RemoteBroadcasts {
  private readonly clients = new Map<Tracker, Client>();
  private readonly groups = new Map<string, GroupSubscription>();
  /** The clients that reach the whole cluster have been told of every write that was acknowledged before this. */
  private toldThroughMs = 0;
  private renewAtMs = 0;
  private topologyChanges = 0;

  constructor(
    private readonly host: BroadcastHost,
    private readonly links: TrackingLinks,
    private readonly env: NodeEnvironment,
  ) {}

  get isIdle(): boolean {
    return this.clients.size === 0;
  }

  /** Why the cluster cannot be covered, if a group with slots has turned out to be led by a node of the first release. */
  get refusal(): string | undefined {
    for (const { groupId, isUnsupported } of this.groups.values()) {
      const record = isUnsupported ? this.host.replica()?.state.topology.linked.get(groupId) : undefined;
      if (record && record.claims.length > 0)
        return `BCAST cannot cover the cluster, since ${describeGroup(record)} has a node of the first release`;
    }
    return undefined;
  }

  /** Again whenever its options change. */
  put(tracker: Tracker, client: Client): void {
    const replica = this.host.replica();
    if (this.isIdle) this.toldThroughMs = this.env.clock.monotonicMs();
    this.clients.set(tracker, client);
    if (replica?.knowsTopology) for (const id of this.groupsFor(tracker, client, replica)) this.subscribe(id, tracker);
    this.renewAtMs = 0;
  }

  /** For a tracker that has ended. */
  remove(tracker: Tracker): void {
    if (!this.clients.delete(tracker)) return;
    for (const group of this.groups.values()) group.remove(tracker);
    if (this.isIdle) this.keepOnly(new Set());
  }

  isPendingFor(tracker: Tracker): boolean {
    return [...this.groups.values()].some((group) => group.isPendingFor(tracker));
  }

  /** Between clients, once the links have been read. */
  review(nowMs: number): void {
    if (this.isIdle) return;
    const replica = this.host.replica();
    if (replica?.knowsTopology) this.renewIfDue(replica, nowMs);
    for (const group of this.groups.values()) {
      const isOwn = group.groupId === replica?.identity.groupId;
      const record = replica?.state.topology.linked.get(group.groupId);
      const addresses = isOwn ? [replica.otherLeaderAddress ?? []].flat() : record ? addressesOf(record) : [];
      if (addresses.length > 0) group.review(addresses, nowMs);
      else group.detach();
    }
    this.checkShares(replica, nowMs);
  }

  private groupsFor({ hasReadCopy }: Tracker, { proxyReach }: Client, replica: Replica): string[] {
    const ids = proxyReach === 'cluster' ? [...replica.state.topology.linked.keys()] : [];
    // The leader tells of a write before this copy has it. A client that read the copy again would keep the old value.
    const needsLeader = proxyReach !== 'none' && !hasReadCopy;
    return needsLeader && replica.otherLeaderAddress ? [...ids, replica.identity.groupId] : ids;
  }

  private subscribe(groupId: string, tracker: Tracker): void {
    const { host, links, env } = this;
    const { login } = this.clients.get(tracker)!.session;
    const isOwn = groupId === host.replica()?.identity.groupId;
    const group = this.groups.get(groupId) ?? new GroupSubscription(groupId, isOwn, links, env);
    this.groups.set(groupId, group);
    if (login) group.put(tracker, host.claimFor(login, groupId));
    else group.remove(tracker);
  }

  /** Follows the groups, the proxy's options, and the clients' logins. */
  private renewIfDue(replica: Replica, nowMs: number): void {
    const { changeCount } = replica.state.topology;
    if (nowMs < this.renewAtMs && changeCount === this.topologyChanges) return;
    this.renewAtMs = nowMs + this.env.settings.electionTimeoutMs / ROUNDS_PER_ELECTION_TIMEOUT;
    this.topologyChanges = changeCount;
    const neededIds = new Set<string>();
    for (const [tracker, client] of this.clients) {
      const ids = new Set(this.groupsFor(tracker, client, replica));
      for (const id of ids) {
        neededIds.add(id);
        if (!tracker.hasEnded) this.subscribe(id, tracker);
      }
      for (const [id, group] of this.groups) if (!ids.has(id)) group.remove(tracker);
    }
    this.keepOnly(neededIds);
  }

  private keepOnly(ids: ReadonlySet<string>): void {
    for (const [id, group] of this.groups) {
      if (ids.has(id)) continue;
      this.groups.delete(id);
      group.detach();
    }
  }

  /**
   * One look in each election timeout is enough. A gap that has closed since the last ended with a null of its own, from a
   * new subscription or from a group whose slots changed.
   */
  private checkShares(replica: Replica | undefined, nowMs: number): void {
    const { settings, turns } = this.env;
    const isOverdue = (): boolean => nowMs >= this.toldThroughMs + settings.electionTimeoutMs;
    if (isOverdue() && replica?.knowsTopology) this.toldThroughMs = this.coveredThroughMs(replica, nowMs);
    if (isOverdue()) {
      this.toldThroughMs = nowMs;
      for (const [tracker, { proxyReach }] of this.clients) if (proxyReach === 'cluster') tracker.invalidateAll();
    }
    turns.wakeIn(this.toldThroughMs + settings.electionTimeoutMs - nowMs);
  }

  private coveredThroughMs(replica: Replica, nowMs: number): number {
    const ownId = replica.identity.groupId;
    const heard = [...this.groups.values()].filter(({ groupId, share }) => share && groupId !== ownId);
    const shares = [shareOf(replica), ...heard.map(({ share }) => share!)];
    const heardIds = new Set([ownId, ...heard.map(({ groupId }) => groupId)]);
    const slots = joinRanges(shares.flatMap((share) => share.slots));
    const isWhole =
      withoutRanges(replica.state.topology.ownedRanges(), slots).length === 0 &&
      shares.every(({ partnerIds }) => partnerIds.every((id) => heardIds.has(id)));
    return isWhole ? Math.min(nowMs, ...heard.map(({ toldThroughMs }) => toldThroughMs)) : Number.NEGATIVE_INFINITY;
  }
}

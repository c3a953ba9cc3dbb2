import type { Clock } from '../raft/runtime/clock.js';
import type { Logger } from '../raft/runtime/logger.js';
import type { RarePathListener } from '../raft/runtime/rare-paths.js';
import type { TopologyExchange } from './exchange.js';
import type { GossipMessage, Scope } from './gossip-message.js';
import { describeGroup, type GroupRecord } from './group-record.js';

/*
 * In each round a leader sends a sample of the linked groups a digest of what it knows. Only if the digests differ does
 * it exchange the recent records, and only if they still differ all of them, so a quiet cluster sends a few bytes and
 * logs nothing. News of this group itself goes to every other at once.
 */

/** For how many rounds of gossip a group fails to answer before it counts as unreachable. */
export const UNREACHABLE_INTERVALS = 12;

/** A way to another group's leader, which stays open between exchanges. A call rejects if no leader answers. */
export interface GossipChannel {
  /** Resolves to the other group's digest. */
  compare(group: GroupRecord, digest: string): Promise<string>;
  exchange(group: GroupRecord, message: GossipMessage): Promise<GossipMessage>;
  close(): void;
}

export interface GossiperContext {
  readonly settings: {
    readonly shardgroupUpdateIntervalMs: number;
    readonly reconnectIntervalMs: number;
    readonly gossipSamplePercent: number;
  };
  readonly clock: Clock;
  readonly logger: Logger;
  readonly noteRarePath: RarePathListener;
  readonly exchange: TopologyExchange;
  /** It is the same map for as long as one node leads. */
  readonly linked: ReadonlyMap<string, GroupRecord>;
  digest(): string;
  random(): number;
  onExchangeEnd(): void;
  /** `onLost` is called when the other side closes the channel. */
  openChannel(onLost: () => void): GossipChannel;
}

interface Target {
  readonly channel: GossipChannel;
  /** This group has news for it, so a digest would only cost a round trip. */
  isOwedNews: boolean;
  isBusy: boolean;
  hasAnswered: boolean;
  failures: number;
  failingSinceMs: number;
  /** Two digests that a full exchange left different. Another would do no better until one of them changes. */
  unresolvedDigests: string;
}

/** Decides when a leader gossips with each linked group. It is made anew for each term. */
export class Gossiper {
  private readonly targets = new Map<string, Target>();
  /** By group: when the next exchange with it is due. */
  private readonly dueMs = new Map<string, number>();
  /** The groups that sampled rounds have yet to come to, in random order. */
  private unsampled: string[] = [];
  private roundAtMs: number;
  private isStopped = false;
  private hasCompared = false;

  constructor(private readonly context: GossiperContext) {
    this.roundAtMs = context.clock.monotonicMs();
  }

  /** This group has news, and the others should not wait an interval to hear of it. */
  announce(): void {
    for (const id of this.context.linked.keys()) {
      this.targetOf(id).isOwedNews = true;
      this.dueMs.set(id, 0);
    }
  }

  run(): void {
    const { settings, clock, linked } = this.context;
    const nowMs = clock.monotonicMs();
    if (nowMs - this.roundAtMs >= settings.shardgroupUpdateIntervalMs) this.startRound(nowMs);
    for (const [id, dueMs] of this.dueMs) {
      if (dueMs > nowMs || this.targets.get(id)?.isBusy) continue;
      this.dueMs.delete(id);
      const group = linked.get(id);
      if (group) void this.exchangeWith(group, this.targetOf(id));
    }
  }

  /** The groups that have long failed to answer. What an earlier leader found holds until the group answers. */
  unreachable(earlier: readonly string[]): string[] {
    const { settings, clock, linked } = this.context;
    const longAgoMs = clock.monotonicMs() - UNREACHABLE_INTERVALS * settings.shardgroupUpdateIntervalMs;
    const ids = new Set(earlier.filter((id) => !this.targets.get(id)?.hasAnswered));
    for (const [id, { failures, failingSinceMs }] of this.targets)
      if (failures > 0 && failingSinceMs <= longAgoMs) ids.add(id);
    return [...ids].filter((id) => linked.has(id));
  }

  /** Whether this leader knows what one other group knows, or has failed to reach every group. */
  get hasTriedEnough(): boolean {
    return this.hasCompared || [...this.context.linked.keys()].every((id) => this.targets.get(id)?.failures);
  }

  stop(): void {
    this.isStopped = true;
    for (const { channel } of this.targets.values()) channel.close();
  }

  /** Sampling goes through all groups before it repeats one, so none is left out for long. */
  private startRound(nowMs: number): void {
    const { settings, linked, random } = this.context;
    this.roundAtMs = nowMs;
    for (const [id, { channel }] of this.targets) {
      if (linked.has(id)) continue;
      channel.close();
      this.targets.delete(id);
    }
    const count = Math.ceil((linked.size * settings.gossipSamplePercent) / 100);
    this.unsampled = this.unsampled.filter((id) => linked.has(id));
    if (this.unsampled.length < count) {
      const waiting = new Set(this.unsampled);
      const others = [...linked.keys()].filter((id) => !waiting.has(id)).map((id) => ({ id, rank: random() }));
      this.unsampled.push(...others.sort((a, b) => a.rank - b.rank).map(({ id }) => id));
    }
    for (const id of this.unsampled.splice(0, count)) if (!this.targets.get(id)?.isBusy) this.schedule(id, 0);
  }

  private schedule(id: string, delayMs: number): void {
    this.dueMs.set(id, Math.min(this.dueMs.get(id) ?? Infinity, this.context.clock.monotonicMs() + delayMs));
  }

  private targetOf(id: string): Target {
    const target: Target = this.targets.get(id) ?? {
      channel: this.context.openChannel(() => target.isBusy || this.schedule(id, 0)),
      isOwedNews: false,
      isBusy: false,
      hasAnswered: false,
      failures: 0,
      failingSinceMs: 0,
      unresolvedDigests: '',
    };
    this.targets.set(id, target);
    return target;
  }

  private async exchangeWith(group: GroupRecord, target: Target): Promise<void> {
    const { logger, clock, settings, linked } = this.context;
    const hasNews = target.isOwedNews;
    target.isBusy = true;
    target.isOwedNews = false;
    try {
      if (hasNews || (await this.differs(group, target))) await this.reconcile(group, target, hasNews);
      if (target.failures > 0) this.context.noteRarePath('linked group lost and found again');
      if (target.failures > 0) logger.info(`${describeGroup(linked.get(group.id) ?? group)} answers again`);
      target.failures = 0;
      target.hasAnswered = true;
      this.hasCompared = true;
    } catch (error) {
      const cause = error instanceof Error ? error.message : String(error);
      target.isOwedNews ||= hasNews;
      if (target.failures === 0) target.failingSinceMs = clock.monotonicMs();
      if (target.failures === 0 && !this.isStopped && linked.has(group.id))
        logger.warn(`cannot probe ${describeGroup(group)}: ${cause}`);
      const retryMs = settings.reconnectIntervalMs * 2 ** target.failures++;
      this.schedule(group.id, Math.min(retryMs, settings.shardgroupUpdateIntervalMs));
    }
    target.isBusy = false;
    this.context.onExchangeEnd();
  }

  private async differs(group: GroupRecord, target: Target): Promise<boolean> {
    const theirs = await target.channel.compare(group, this.context.digest());
    const ours = this.context.digest();
    return theirs !== ours && target.unresolvedDigests !== ours + theirs;
  }

  private async reconcile(group: GroupRecord, target: Target, hasNews: boolean): Promise<void> {
    const { exchange, digest, settings, linked } = this.context;
    const send = async (scope: Scope): Promise<{ sent: GossipMessage; answer: GossipMessage }> => {
      const sent = await exchange.outgoing(scope);
      const answer = await target.channel.exchange(linked.get(group.id) ?? group, sent);
      // The first release's digest, which every release must match, leaves the feature level out.
      const hasRisen = answer.records[0]!.featureLevel !== linked.get(group.id)?.featureLevel;
      if (answer.digest !== digest() || hasRisen) await exchange.absorb({ ...answer, scope });
      return { sent, answer };
    };
    const recent = await send('recent');
    // What this group has learned from others meanwhile is theirs to announce.
    if (recent.answer.digest === recent.sent.digest || recent.answer.digest === digest()) return;
    // The group that this one has just linked to is about to introduce it.
    if (hasNews && recent.answer.isToStranger) return this.schedule(group.id, settings.reconnectIntervalMs);
    const { sent, answer } = await send('all');
    target.unresolvedDigests = sent.digest + answer.digest;
  }
}

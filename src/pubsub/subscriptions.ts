import { keySlot } from '../../shardgroups/slots.js';
import type { Topology } from '../../shardgroups/topology.js';
import { type Cells, NO_CELL } from '../memory/cells.js';
import { type Claim, Holder, type Name, NameTable } from '../memory/name-table.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import { BYTES_PER_STEP, type ChannelMatcher } from './channel-matcher.js';
import { MIN_SHARED_BYTES, type SharedMessage } from './shared-messages.js';

export const SUBSCRIPTION_KINDS = ['channel', 'pattern', 'shard'] as const;
export type SubscriptionKind = (typeof SUBSCRIPTION_KINDS)[number];

export const MAX_CHANNEL_BYTES = 1024 * 1024;

const MESSAGE_WORDS = { channel: 'message', pattern: 'pmessage', shard: 'smessage' } as const;

type Tables = Record<SubscriptionKind, NameTable<Subscriber>>;

/** The names that one client subscribes to. */
export class Subscribed {
  readonly channel: Holder<Subscriber>;
  readonly pattern: Holder<Subscriber>;
  readonly shard: Holder<Subscriber>;

  constructor(
    subscriber: Subscriber,
    private readonly tables: Tables,
    private readonly expectWork: (steps: number) => void,
  ) {
    this.channel = new Holder(subscriber);
    this.pattern = new Holder(subscriber);
    this.shard = new Holder(subscriber);
  }

  get bytes(): number {
    return this.channel.bytes + this.pattern.bytes + this.shard.bytes;
  }

  /** Each is a copy, and may be unsubscribed from before the next is taken. */
  *names(kind: SubscriptionKind): Generator<Buffer> {
    const table = this.tables[kind];
    this.expectWork(this[kind].steps);
    for (let claim = this[kind].first; claim !== NO_CELL; ) {
      this.expectWork(1);
      const name = table.bytesOf(table.nameOf(claim), true);
      claim = table.nextOfHolder(claim);
      yield name;
    }
  }

  /** Whether all pass the test, which gets them as latin1. */
  every(test: (name: string, kind: SubscriptionKind) => boolean): boolean {
    for (const kind of SUBSCRIPTION_KINDS) {
      for (const name of this.names(kind)) if (!test(name.toString('latin1'), kind)) return false;
    }
    return true;
  }
}

export interface Subscriber {
  readonly protocol: 2 | 3;
  readonly portKind: string;
  /** It takes no more messages. */
  readonly isDropped: boolean;
  subscribed: Subscribed | undefined;
  /** Takes bytes that are no reply to a request. It must not change any subscription. */
  push(bytes: Buffer, shared?: SharedMessage): void;
}

/** An `event` is a keyspace notification from any group, for standalone ports. The log holds the places in this list. */
export const PUBLICATION_KINDS = ['channel', 'shard', 'event'] as const;

export interface Publication {
  /** An `own-event` is a keyspace notification of this node, for the cluster port. It goes to no other node. */
  readonly kind: (typeof PUBLICATION_KINDS)[number] | 'own-event';
  readonly channel: Buffer;
  readonly message: Buffer;
}

export interface SubscriptionWatcher {
  /** Whether `onChange` must be called for this subscriber. */
  follows(subscriber: Subscriber): boolean;
  /** `count` is how many subscribers the name now has here. */
  onChange(subscriber: Subscriber, kind: SubscriptionKind, name: Buffer, change: 1 | -1, count: number): void;
}

function isFor({ portKind }: Subscriber, { kind }: Publication): boolean {
  return kind === 'event' ? portKind === 'standalone' : kind !== 'own-event' || portKind === 'cluster';
}

/** Who on this node listens to what. */
export class Subscriptions {
  readonly byName: Tables;
  watcher: SubscriptionWatcher | undefined;
  private readonly writer = new ReplyWriter();
  private readonly expectWork: (steps: number) => void;
  private clusterPortSubscribers = 0;
  private checkedClaims: Topology['ownClaims'] | undefined;

  constructor(
    cells: Cells,
    private readonly matcher: ChannelMatcher,
  ) {
    this.expectWork = matcher.expectWork;
    const newTable = (): NameTable<Subscriber> => new NameTable(cells, this.expectWork);
    this.byName = { channel: newTable(), pattern: newTable(), shard: newTable() };
  }

  /** Whether anyone could hear an `own-event`. */
  get wantsOwnEvents(): boolean {
    return this.clusterPortSubscribers > 0 && (this.byName.channel.size > 0 || this.byName.pattern.size > 0);
  }

  add(subscriber: Subscriber, kind: SubscriptionKind, name: Buffer): void {
    if (!subscriber.subscribed && subscriber.portKind === 'cluster') this.clusterPortSubscribers++;
    subscriber.subscribed ??= new Subscribed(subscriber, this.byName, this.expectWork);
    const table = this.byName[kind];
    const claim = table.add(subscriber.subscribed[kind], this.matcher.hash(name), name, 0, name.length);
    if (claim !== NO_CELL && this.watcher?.follows(subscriber))
      this.watcher.onChange(subscriber, kind, name, 1, table.holderCount(table.nameOf(claim)));
  }

  remove(subscriber: Subscriber, kind: SubscriptionKind, name: Buffer): void {
    if (!subscriber.subscribed) return;
    const claim = this.byName[kind].findClaim(subscriber.subscribed[kind], this.find(kind, name));
    if (claim !== NO_CELL) this.end(kind, claim);
  }

  removeAll(subscriber: Subscriber): void {
    const { subscribed } = subscriber;
    if (!subscribed) return;
    for (const kind of SUBSCRIPTION_KINDS) {
      this.expectWork(subscribed[kind].steps);
      while (subscribed[kind].first !== NO_CELL) this.end(kind, subscribed[kind].first);
    }
  }

  countSubscribers(kind: SubscriptionKind, name: Buffer): number {
    const found = this.find(kind, name);
    return found === NO_CELL ? 0 : this.byName[kind].holderCount(found);
  }

  countPatterns(): number {
    return this.byName.pattern.size;
  }

  /** Visits the names that match, or all. Each is valid during its call only. */
  forEachName(kind: SubscriptionKind, pattern: Buffer | undefined, visit: (name: Buffer) => void): void {
    this.matcher.forEachName(this.byName[kind], pattern, visit);
  }

  /** On the cluster port: ends the subscriptions to sharded channels that this group no longer serves, and tells their clients. */
  followSlots(topology: Topology): void {
    const table = this.byName.shard;
    if (table.size === 0 || topology.ownClaims === this.checkedClaims) return;
    this.checkedClaims = topology.ownClaims;
    this.expectWork(table.holders.reduce((steps, holder) => steps + holder.steps, 0));
    for (let name = table.firstName, next = NO_CELL; name !== NO_CELL; name = next) {
      this.expectWork(1);
      next = table.nextName(name);
      const channel = table.bytesOf(name, true);
      if (topology.ownerOf(keySlot(channel, 0, channel.length)) === 'ours') continue;
      for (let claim = table.firstClaimOn(name), nextClaim = NO_CELL; claim !== NO_CELL; claim = nextClaim) {
        const subscriber = table.ownerOf(claim);
        nextClaim = table.nextOnName(claim);
        if (subscriber.portKind === 'standalone') continue;
        this.end('shard', claim);
        this.writer.protocol = subscriber.protocol;
        writeSubscription(this.writer, subscriber, 'sunsubscribe', 'shard', channel);
        subscriber.push(this.writer.take());
      }
    }
  }

  countReceivers({ kind, channel }: Publication): number {
    let count = this.countSubscribers(kind === 'shard' ? 'shard' : 'channel', channel);
    if (kind === 'shard') return count;
    this.matcher.forEachPattern(this.byName.pattern, channel, (name) => {
      count += this.byName.pattern.holderCount(name);
    });
    return count;
  }

  deliver(publication: Publication): void {
    const { channel } = publication;
    const kind = publication.kind === 'shard' ? 'shard' : 'channel';
    const direct = this.find(kind, channel);
    if (direct !== NO_CELL) this.deliverTo(kind, direct, publication);
    if (kind === 'shard') return;
    this.matcher.forEachPattern(this.byName.pattern, channel, (name) => this.deliverTo('pattern', name, publication));
  }

  private find(kind: SubscriptionKind, name: Buffer): Name {
    return this.matcher.find(this.byName[kind], name);
  }

  private end(kind: SubscriptionKind, claim: Claim): void {
    const table = this.byName[kind];
    const subscriber = table.ownerOf(claim);
    if (this.watcher?.follows(subscriber)) {
      const name = table.nameOf(claim);
      this.watcher.onChange(subscriber, kind, table.bytesOf(name, true), -1, table.holderCount(name) - 1);
    }
    table.remove(claim);
    if (subscriber.subscribed!.bytes > 0) return;
    subscriber.subscribed = undefined;
    if (subscriber.portKind === 'cluster') this.clusterPortSubscribers--;
  }

  private deliverTo(kind: SubscriptionKind, name: Name, publication: Publication): void {
    const table = this.byName[kind];
    const encoded: Partial<Record<2 | 3, Buffer>> = {};
    const { channel, message } = publication;
    const holderCount = table.holderCount(name);
    const shared = holderCount > 1 && message.length >= MIN_SHARED_BYTES ? { holderCount } : undefined;
    this.expectWork(holderCount + Math.floor((channel.length + message.length) / BYTES_PER_STEP));
    for (let claim = table.firstClaimOn(name); claim !== NO_CELL; claim = table.nextOnName(claim)) {
      const subscriber = table.ownerOf(claim);
      if (subscriber.isDropped || !isFor(subscriber, publication)) {
        if (shared) shared.holderCount--;
        continue;
      }
      encoded[subscriber.protocol] ??= this.encode(subscriber.protocol, kind, name, publication);
      subscriber.push(encoded[subscriber.protocol]!, shared);
    }
  }

  private encode(protocol: 2 | 3, kind: SubscriptionKind, name: Name, { channel, message }: Publication): Buffer {
    const { writer } = this;
    writer.protocol = protocol;
    writer.push(kind === 'pattern' ? 4 : 3);
    writer.bulkText(MESSAGE_WORDS[kind]);
    if (kind === 'pattern') writer.bulk(this.byName.pattern.bytesOf(name));
    writer.bulk(channel);
    writer.bulk(message);
    return writer.take();
  }
}

/** Confirms a change of subscriptions. Sharded channels are counted apart from the rest. */
export function writeSubscription(
  writer: ReplyWriter,
  { subscribed }: Subscriber,
  word: string,
  kind: SubscriptionKind,
  name: Buffer | undefined,
): void {
  writer.push(3);
  writer.bulkText(word);
  writer.value(name);
  if (!subscribed) writer.integer(0);
  else writer.integer(kind === 'shard' ? subscribed.shard.size : subscribed.channel.size + subscribed.pattern.size);
}

import { keySlot } from '../../shardgroups/slots.js';
import type { Topology } from '../../shardgroups/topology.js';
import { matchesGlob } from '../commands/patterns.js';
import { KeyHasher } from '../keyspace/key-hash.js';
import { type Cells, NO_CELL } from '../memory/cells.js';
import { type Claim, Holder, type Name, NameTable } from '../memory/name-table.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import { MIN_SHARED_BYTES, type SharedMessage } from './shared-messages.js';

const SUBSCRIPTION_KINDS = ['channel', 'pattern', 'shard'] as const;
export type SubscriptionKind = (typeof SUBSCRIPTION_KINDS)[number];

export const MAX_CHANNEL_BYTES = 1024 * 1024;

/** How many bytes are compared or copied in one step of `expectWork`. */
const BYTES_PER_STEP = 1024;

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
  /** It takes no more messages. */
  readonly isDropped: boolean;
  subscribed: Subscribed | undefined;
  /** Takes bytes that are no reply to a request. It must not change any subscription. */
  push(bytes: Buffer, shared?: SharedMessage): void;
}

export interface Publication {
  readonly isSharded: boolean;
  readonly channel: Buffer;
  readonly message: Buffer;
}

/** Who on this node listens to what. */
export class Subscriptions {
  readonly byName: Tables;
  private readonly writer = new ReplyWriter();
  private hasher: KeyHasher | undefined;
  private readonly announcer = {
    expectBytes: (bytes: number) => this.expectWork(1 + Math.floor(bytes / BYTES_PER_STEP)),
  };
  private checkedClaims: Topology['ownClaims'] | undefined;

  constructor(
    cells: Cells,
    private readonly random: () => number,
    private readonly expectWork: (steps: number) => void,
  ) {
    const newTable = (): NameTable<Subscriber> => new NameTable(cells, expectWork);
    this.byName = { channel: newTable(), pattern: newTable(), shard: newTable() };
  }

  get isEmpty(): boolean {
    return this.byName.channel.size === 0 && this.byName.pattern.size === 0;
  }

  add(subscriber: Subscriber, kind: SubscriptionKind, name: Buffer): void {
    subscriber.subscribed ??= new Subscribed(subscriber, this.byName, this.expectWork);
    this.byName[kind].add(subscriber.subscribed[kind], this.hash(name), name, 0, name.length);
  }

  remove(subscriber: Subscriber, kind: SubscriptionKind, name: Buffer): void {
    if (!subscriber.subscribed) return;
    const claim = this.byName[kind].findClaim(subscriber.subscribed[kind], this.find(kind, name));
    if (claim !== NO_CELL) this.end(kind, claim);
  }

  removeAll(subscriber: Subscriber): void {
    const { subscribed } = subscriber;
    if (!subscribed) return;
    subscriber.subscribed = undefined;
    for (const kind of SUBSCRIPTION_KINDS) this.byName[kind].removeAll(subscribed[kind]);
  }

  countSubscribers(kind: SubscriptionKind, name: Buffer): number {
    const found = this.find(kind, name);
    return found === NO_CELL ? 0 : this.byName[kind].holderCount(found);
  }

  /** Visits the channels that match, or all. Each is valid during its call only. */
  forEachChannel(kind: SubscriptionKind, pattern: Buffer | undefined, visit: (channel: Buffer) => void): void {
    const table = this.byName[kind];
    this.expectWork(table.size);
    for (let name = table.firstName; name !== NO_CELL; name = table.nextName(name)) {
      const channel = table.bytesOf(name);
      if (!pattern) this.expectWork(1);
      if (!pattern || matchesGlob(this.announcer, pattern, channel)) visit(channel);
    }
  }

  /** Ends the subscriptions to sharded channels that this group no longer serves, and tells their clients. */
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
      for (let left = table.holderCount(name); left > 0; left--) {
        const subscriber = this.end('shard', table.firstClaimOn(name));
        this.writer.protocol = subscriber.protocol;
        writeSubscription(this.writer, subscriber, 'sunsubscribe', 'shard', channel);
        subscriber.push(this.writer.take());
      }
    }
  }

  countReceivers({ isSharded, channel }: Publication): number {
    let count = this.countSubscribers(isSharded ? 'shard' : 'channel', channel);
    if (isSharded) return count;
    this.forEachMatch(channel, (name) => {
      count += this.byName.pattern.holderCount(name);
    });
    return count;
  }

  deliver(publication: Publication): void {
    const { isSharded, channel } = publication;
    const kind = isSharded ? 'shard' : 'channel';
    const direct = this.find(kind, channel);
    if (direct !== NO_CELL) this.deliverTo(kind, direct, publication);
    if (!isSharded) this.forEachMatch(channel, (name) => this.deliverTo('pattern', name, publication));
  }

  private hash(name: Buffer): number {
    this.hasher ??= new KeyHasher(this.random);
    return this.hasher.hash(name, 0, name.length);
  }

  private find(kind: SubscriptionKind, name: Buffer): Name {
    const table = this.byName[kind];
    return table.size === 0 ? NO_CELL : table.find(this.hash(name), name, 0, name.length);
  }

  private end(kind: SubscriptionKind, claim: Claim): Subscriber {
    const subscriber = this.byName[kind].ownerOf(claim);
    this.byName[kind].remove(claim);
    if (subscriber.subscribed!.bytes === 0) subscriber.subscribed = undefined;
    return subscriber;
  }

  private forEachMatch(channel: Buffer, visit: (pattern: Name) => void): void {
    const table = this.byName.pattern;
    if (table.size === 0) return;
    this.expectWork(table.size);
    for (let name = table.firstName; name !== NO_CELL; name = table.nextName(name))
      if (matchesGlob(this.announcer, table.bytesOf(name), channel)) visit(name);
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
      if (subscriber.isDropped) {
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

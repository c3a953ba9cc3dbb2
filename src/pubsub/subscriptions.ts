import { keySlot } from '../../shardgroups/slots.js';
import type { Topology } from '../../shardgroups/topology.js';
import { globMatch } from '../keyspace/glob.js';
import { ReplyWriter } from '../protocol/reply-writer.js';

const SUBSCRIPTION_KINDS = ['channel', 'pattern', 'shard'] as const;
export type SubscriptionKind = (typeof SUBSCRIPTION_KINDS)[number];

export const MAX_CHANNEL_BYTES = 1024 * 1024;

/** The names that one client subscribes to, as latin1. */
export type Subscribed = Record<SubscriptionKind, Set<string>>;

export interface Subscriber {
  readonly protocol: 2 | 3;
  subscribed: Subscribed | undefined;
  /** Takes bytes that are no reply to a request. */
  push(bytes: Buffer): void;
}

export interface Publication {
  readonly isSharded: boolean;
  readonly channel: Buffer;
  readonly message: Buffer;
}

/** Who on this node listens to what. */
export class Subscriptions {
  readonly byName: Record<SubscriptionKind, Map<string, Set<Subscriber>>> = {
    channel: new Map(),
    pattern: new Map(),
    shard: new Map(),
  };
  private readonly writer = new ReplyWriter();
  private checkedClaims: Topology['ownClaims'] | undefined;

  get isEmpty(): boolean {
    return this.byName.channel.size === 0 && this.byName.pattern.size === 0;
  }

  add(subscriber: Subscriber, kind: SubscriptionKind, name: string): void {
    subscriber.subscribed ??= { channel: new Set(), pattern: new Set(), shard: new Set() };
    subscriber.subscribed[kind].add(name);
    this.byName[kind].set(name, (this.byName[kind].get(name) ?? new Set()).add(subscriber));
  }

  remove(subscriber: Subscriber, kind: SubscriptionKind, name: string): void {
    const { subscribed } = subscriber;
    if (!subscribed?.[kind].delete(name)) return;
    const others = this.byName[kind].get(name);
    if (others?.delete(subscriber) && others.size === 0) this.byName[kind].delete(name);
    if (SUBSCRIPTION_KINDS.every((each) => subscribed[each].size === 0)) subscriber.subscribed = undefined;
  }

  removeAll(subscriber: Subscriber): void {
    for (const kind of SUBSCRIPTION_KINDS) {
      for (const name of subscriber.subscribed?.[kind] ?? []) this.remove(subscriber, kind, name);
    }
  }

  /** Ends the subscriptions to sharded channels that this group no longer serves, and tells their clients. */
  followSlots(topology: Topology): void {
    if (this.byName.shard.size === 0 || topology.ownClaims === this.checkedClaims) return;
    this.checkedClaims = topology.ownClaims;
    for (const [name, subscribers] of this.byName.shard) {
      if (topology.ownerOf(keySlot(Buffer.from(name, 'latin1'), 0, name.length)) === 'ours') continue;
      for (const subscriber of subscribers) {
        this.remove(subscriber, 'shard', name);
        this.writer.protocol = subscriber.protocol;
        writeSubscription(this.writer, subscriber, 'sunsubscribe', 'shard', name);
        subscriber.push(this.writer.take());
      }
    }
  }

  countReceivers(publication: Publication): number {
    return this.audiences(publication).reduce((count, { subscribers }) => count + subscribers.size, 0);
  }

  deliver(publication: Publication): void {
    for (const { head, subscribers } of this.audiences(publication)) {
      const encoded: Partial<Record<2 | 3, Buffer>> = {};
      for (const subscriber of subscribers) {
        encoded[subscriber.protocol] ??= this.encode(subscriber.protocol, head, publication);
        subscriber.push(encoded[subscriber.protocol]!);
      }
    }
  }

  private audiences({ isSharded, channel }: Publication): { head: string[]; subscribers: Set<Subscriber> }[] {
    const named = this.byName[isSharded ? 'shard' : 'channel'];
    const direct = named.size > 0 && channel.length <= MAX_CHANNEL_BYTES && named.get(channel.toString('latin1'));
    const audiences = direct ? [{ head: [isSharded ? 'smessage' : 'message'], subscribers: direct }] : [];
    for (const [pattern, subscribers] of isSharded ? [] : this.byName.pattern) {
      if (globMatch(Buffer.from(pattern, 'latin1'), channel))
        audiences.push({ head: ['pmessage', pattern], subscribers });
    }
    return audiences;
  }

  private encode(protocol: 2 | 3, head: readonly string[], { channel, message }: Publication): Buffer {
    const { writer } = this;
    writer.protocol = protocol;
    writer.push(head.length + 2);
    for (const text of head) writer.bulkText(text);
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
  name: string | undefined,
): void {
  writer.push(3);
  writer.bulkText(word);
  if (name === undefined) writer.nil();
  else writer.bulkText(name);
  if (!subscribed) writer.integer(0);
  else writer.integer(kind === 'shard' ? subscribed.shard.size : subscribed.channel.size + subscribed.pattern.size);
}

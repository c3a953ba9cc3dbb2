import type { EventClass, EventListener } from '../commands/events.js';
import type { FieldList } from '../commands/field-list.js';
import { itemBytes, itemEnd, itemStart, writeItem } from '../keyspace/collections/packed.js';
import type { KeyRef } from '../keyspace/key-ref.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { NO_BYTES } from '../protocol/bytes.js';
import type { Batcher } from '../replication/batcher.js';
import { FIELD_CHANNELS, type FieldEvent, publishFieldEvent } from './field-messages.js';
import type { Subscriptions } from './subscriptions.js';

// The channels that an event goes to, as bits.
const KEYSPACE = 1;
const KEYEVENT = 2;
/** The bit of the first of the `FIELD_CHANNELS`. An event with any of those has a third item: the names of its fields. */
const FIRST_FIELD_CHANNEL = 4;
const CHANNEL_BITS = 8;
const HEADER_BYTES = 4;

/** Events that commit together. Each is a u32 with its database and its channels, then its name and its key as packed items. */
interface Run {
  readonly fate: object | undefined;
  /** Set once no more can join. */
  bytes: Buffer | undefined;
}

/** Takes the notifications for the standalone ports of all nodes. */
export interface ClusterEvents {
  /** Whether anyone there may listen to what this node is doing now. Replay makes none: a leader's come with its entry. */
  readonly wantsEvents: boolean;
  /** Both are valid only during the call. */
  addEvent(channel: Buffer, message: Buffer): void;
}

function publishEvent(channels: number, named: FieldEvent, publish: (channel: Buffer, message: Buffer) => void): void {
  const { database, event, key } = named;
  if (channels & KEYSPACE) publish(Buffer.concat([Buffer.from(`__keyspace@${database}__:`), key]), event);
  if (channels & KEYEVENT) publish(Buffer.from(`__keyevent@${database}__:${event}`), key);
  if (channels < FIRST_FIELD_CHANNEL) return;
  for (const [i, kind] of FIELD_CHANNELS.entries())
    if (channels & (FIRST_FIELD_CHANNEL << i)) publishFieldEvent(kind, named, publish);
}

/**
 * Turns keyspace events into messages, as `notify-keyspace-events` asks. Those for this node's cluster port wait here for
 * their commit, as bytes, since one command may have a million.
 */
export class KeyspaceEvents implements EventListener {
  private readonly out = new ByteWriter();
  private open: Run | undefined;

  constructor(
    private readonly settings: { readonly notifyKeyspaceEvents: ReadonlySet<string> },
    private readonly subscriptions: Subscriptions,
    private readonly cluster: ClusterEvents,
    private readonly batcher: () => Pick<Batcher, 'fate' | 'afterCommit' | 'holdUntilCommit'> | undefined,
  ) {}

  onEvent(eventClass: EventClass, event: string, keyRef: KeyRef): void {
    const wanted = this.settings.notifyKeyspaceEvents;
    if (wanted.size === 0 || !wanted.has(eventClass)) return;
    this.take((wanted.has('K') ? KEYSPACE : 0) | (wanted.has('E') ? KEYEVENT : 0), event, keyRef);
  }

  wantsFields(): boolean {
    if (!this.settings.notifyKeyspaceEvents.has('h')) return false;
    return (this.subscriptions.wantsOwnEvents || this.cluster.wantsEvents) && this.fieldChannels() !== 0;
  }

  onFieldEvent(event: string, keyRef: KeyRef, fields: FieldList): void {
    this.take(this.fieldChannels(), event, keyRef, fields.packed);
  }

  private fieldChannels(): number {
    let channels = 0;
    for (let i = 0; i < FIELD_CHANNELS.length; i++)
      if (this.settings.notifyKeyspaceEvents.has(FIELD_CHANNELS[i]!)) channels |= FIRST_FIELD_CHANNEL << i;
    return channels;
  }

  private take(channels: number, name: string, keyRef: KeyRef, fields?: Buffer): void {
    if (this.subscriptions.wantsOwnEvents) this.hold(channels, name, keyRef, fields);
    if (!this.cluster.wantsEvents) return;
    const key = keyRef.key.subarray(keyRef.keyStart, keyRef.keyEnd);
    const named = { database: keyRef.database, event: Buffer.from(name), key, fields: fields ?? NO_BYTES };
    publishEvent(channels, named, this.addToCluster);
  }

  private hold(channels: number, event: string, { database, key, keyStart, keyEnd }: KeyRef, fields?: Buffer): void {
    const batcher = this.batcher();
    if (!batcher) return;
    const { out } = this;
    const { fate } = batcher;
    const joins = fate !== undefined && fate === this.open?.fate;
    if (!joins) this.close();
    const bytes =
      HEADER_BYTES + itemBytes(event.length) + itemBytes(keyEnd - keyStart) + (fields ? itemBytes(fields.length) : 0);
    out.reserve(bytes);
    out.uint32((database << CHANNEL_BITS) | channels);
    out.end = writeItem(out.buffer, out.end, Buffer.from(event), 0, event.length);
    out.end = writeItem(out.buffer, out.end, key, keyStart, keyEnd);
    if (fields) out.end = writeItem(out.buffer, out.end, fields, 0, fields.length);
    batcher.holdUntilCommit(bytes);
    if (joins) return;
    const run: Run = { fate, bytes: undefined };
    this.open = run;
    batcher.afterCommit(() => this.deliver(run));
  }

  private close(): void {
    if (this.open) this.open.bytes = this.out.take();
    this.open = undefined;
  }

  private deliver(run: Run): void {
    if (run === this.open) this.close();
    const bytes = run.bytes!;
    for (let at = 0; at < bytes.length; ) {
      const header = bytes.readUInt32LE(at);
      const channels = header % (1 << CHANNEL_BITS);
      const eventEnd = itemEnd(bytes, at + HEADER_BYTES);
      const event = bytes.subarray(itemStart(bytes, at + HEADER_BYTES), eventEnd);
      at = itemEnd(bytes, eventEnd);
      const key = bytes.subarray(itemStart(bytes, eventEnd), at);
      const hasFields = channels >= FIRST_FIELD_CHANNEL;
      const fields = hasFields ? bytes.subarray(itemStart(bytes, at), itemEnd(bytes, at)) : NO_BYTES;
      if (hasFields) at = itemEnd(bytes, at);
      publishEvent(channels, { database: header >>> CHANNEL_BITS, event, key, fields }, this.publish);
    }
  }

  private readonly addToCluster = (channel: Buffer, message: Buffer): void => this.cluster.addEvent(channel, message);

  private readonly publish = (channel: Buffer, message: Buffer): void => {
    this.subscriptions.deliver({ kind: 'own-event', channel, message });
  };
}

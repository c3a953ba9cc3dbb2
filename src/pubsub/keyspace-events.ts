import type { EventClass, EventListener } from '../commands/events.js';
import type { FieldList } from '../commands/field-list.js';
import { itemBytes, itemEnd, itemStart, writeItem } from '../keyspace/collections/packed.js';
import type { KeyRef } from '../keyspace/key-ref.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import type { Batcher } from '../replication/batcher.js';
import { FIELD_CHANNELS, publishFieldEvent } from './field-messages.js';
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

/**
 * Turns keyspace events into messages for this node's subscribers, as `notify-keyspace-events` asks. They wait for their
 * commit as bytes, since one command may have a million.
 */
export class KeyspaceEvents implements EventListener {
  private readonly out = new ByteWriter();
  private open: Run | undefined;

  constructor(
    private readonly settings: { readonly notifyKeyspaceEvents: ReadonlySet<string> },
    private readonly subscriptions: Subscriptions,
    private readonly batcher: () => Pick<Batcher, 'fate' | 'afterCommit' | 'holdUntilCommit'> | undefined,
  ) {}

  onEvent(eventClass: EventClass, event: string, keyRef: KeyRef): void {
    const wanted = this.settings.notifyKeyspaceEvents;
    if (wanted.size === 0 || !wanted.has(eventClass) || this.subscriptions.isEmpty) return;
    this.hold((wanted.has('K') ? KEYSPACE : 0) | (wanted.has('E') ? KEYEVENT : 0), event, keyRef);
  }

  wantsFields(): boolean {
    return !this.subscriptions.isEmpty && this.settings.notifyKeyspaceEvents.has('h') && this.fieldChannels() !== 0;
  }

  onFieldEvent(event: string, keyRef: KeyRef, fields: FieldList): void {
    this.hold(this.fieldChannels(), event, keyRef, fields.packed);
  }

  private fieldChannels(): number {
    let channels = 0;
    for (let i = 0; i < FIELD_CHANNELS.length; i++)
      if (this.settings.notifyKeyspaceEvents.has(FIELD_CHANNELS[i]!)) channels |= FIRST_FIELD_CHANNEL << i;
    return channels;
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
      const channels = bytes.readUInt32LE(at);
      const database = channels >>> CHANNEL_BITS;
      const eventEnd = itemEnd(bytes, at + HEADER_BYTES);
      const event = bytes.subarray(itemStart(bytes, at + HEADER_BYTES), eventEnd);
      at = itemEnd(bytes, eventEnd);
      const key = bytes.subarray(itemStart(bytes, eventEnd), at);
      if (channels & KEYSPACE) this.publish(Buffer.concat([Buffer.from(`__keyspace@${database}__:`), key]), event);
      if (channels & KEYEVENT) this.publish(Buffer.from(`__keyevent@${database}__:${event}`), key);
      if (channels % (1 << CHANNEL_BITS) < FIRST_FIELD_CHANNEL) continue;
      const fields = bytes.subarray(itemStart(bytes, at), itemEnd(bytes, at));
      at = itemEnd(bytes, at);
      for (const [i, kind] of FIELD_CHANNELS.entries()) {
        if (channels & (FIRST_FIELD_CHANNEL << i))
          publishFieldEvent(kind, { database, event, key, fields }, (channel, message) =>
            this.publish(channel, message),
          );
      }
    }
  }

  private publish(channel: Buffer, message: Buffer): void {
    this.subscriptions.deliver({ isSharded: false, channel, message });
  }
}

// Redis's subkey notifications: the channels on which an event of a hash is published with the names of its fields.

import { itemEnd, itemStart } from '../keyspace/collections/packed.js';
import { ByteWriter } from '../protocol/byte-writer.js';

/** The letters of `notify-keyspace-events` that choose these channels. */
export const FIELD_CHANNELS = ['S', 'T', 'I', 'V'] as const;
export type FieldChannel = (typeof FIELD_CHANNELS)[number];

/** Each field has a channel of its own under `I`, which repeats the key. Beyond this, an event's further fields get none. */
const MAX_ITEM_CHANNEL_BYTES = 64 * 1024 * 1024;

export interface FieldEvent {
  readonly database: number;
  readonly event: Buffer;
  readonly key: Buffer;
  /** Their names, as packed items. */
  readonly fields: Buffer;
}

function join(...pieces: readonly (string | Buffer)[]): Buffer {
  return Buffer.concat(pieces.map((piece) => (typeof piece === 'string' ? Buffer.from(piece) : piece)));
}

/** Each name behind its length and a colon, with commas between. */
function listOf(fields: Buffer): Buffer {
  const out = new ByteWriter();
  for (let at = 0; at < fields.length; at = itemEnd(fields, at)) {
    const [start, end] = [itemStart(fields, at), itemEnd(fields, at)];
    out.text(`${at === 0 ? '' : ','}${end - start}:`);
    out.bytes(fields, start, end);
  }
  return out.take();
}

export function publishFieldEvent(
  kind: FieldChannel,
  { database, event, key, fields }: FieldEvent,
  publish: (channel: Buffer, message: Buffer) => void,
): void {
  if (kind === 'S') publish(join(`__subkeyspace@${database}__:`, key), join(event, '|', listOf(fields)));
  else if (kind === 'T')
    publish(join(`__subkeyevent@${database}__:`, event), join(`${key.length}:`, key, '|', listOf(fields)));
  else if (kind === 'V') publish(join(`__subkeyspaceevent@${database}__:`, event, '|', key), listOf(fields));
  // As in Redis, a key with a line feed has no such channel, since that is what ends the key in it.
  else if (!key.includes('\n')) {
    const prefix = join(`__subkeyspaceitem@${database}__:`, key, '\n');
    for (let at = 0, bytes = 0; at < fields.length && bytes < MAX_ITEM_CHANNEL_BYTES; at = itemEnd(fields, at)) {
      const channel = join(prefix, fields.subarray(itemStart(fields, at), itemEnd(fields, at)));
      bytes += channel.length;
      publish(channel, event);
    }
  }
}

// Messages as bytes, for the log and the wire. Each is a byte for its kind, two u32 lengths, its channel and its text.
import { MalformedError } from '../../raft/codec/codec.js';
import type { ByteWriter } from '../protocol/byte-writer.js';
import { PUBLICATION_KINDS, type Publication } from './subscriptions.js';

const HEADER_BYTES = 9;

export function listedBytes({ channel, message }: Publication): number {
  return HEADER_BYTES + channel.length + message.length;
}

export function writeMessage(out: ByteWriter, { kind, channel, message }: Publication): void {
  out.byte((PUBLICATION_KINDS as readonly string[]).indexOf(kind));
  out.uint32(channel.length);
  out.uint32(message.length);
  out.bytes(channel);
  out.bytes(message);
}

/** Each is a view of the list. Throws MalformedError. */
export function forEachMessage(list: Buffer, visit: (publication: Publication) => void): void {
  for (let at = 0; at < list.length; ) {
    const kind = PUBLICATION_KINDS[list[at]!];
    const start = at + HEADER_BYTES;
    if (!kind || start > list.length) throw new MalformedError('expected a message');
    const channelEnd = start + list.readUInt32LE(at + 1);
    at = channelEnd + list.readUInt32LE(at + 5);
    if (at > list.length) throw new MalformedError('a message is cut short');
    visit({ kind, channel: list.subarray(start, channelEnd), message: list.subarray(channelEnd, at) });
  }
}

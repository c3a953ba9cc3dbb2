import { createHash } from 'node:crypto';
import { asBoolean, asCounter, asText, MalformedError, oneOf, pack, shapeOf, unpack } from '../raft/codec/codec.js';
import { asGroupRecords, asRanges, type GroupRecord } from './group-record.js';
import type { SlotRange } from './slots.js';
import { asTombstones, type Tombstones } from './tombstones.js';

/** A request of this length is a bare digest. Every message is longer. */
export const DIGEST_BYTES = 8;

const asGossipMessage = shapeOf({
  /** `recent` has the latest changes only. `link` is `all`, and asks a group that does not know the sender to link. */
  scope: oneOf('recent', 'all', 'link'),
  /** Of all that the sender knows, whatever the scope. */
  digest: asText,
  /** The sender's own comes first. */
  records: asGroupRecords,
  tombstones: asTombstones,
  /** In an answer: the asking group is not linked to this group, so nothing was taken from it. */
  isToStranger: asBoolean,
  // The first release sends neither of these.
  /** The slots without an owner that the sender is about to take. */
  reserved: (value): readonly SlotRange[] => asRanges(value ?? []),
  epochFloor: (value) => asCounter(value ?? 0),
});

/** What one leader tells another of the topology. An answer has the same form, and the scope of the message that it answers. */
export type GossipMessage = ReturnType<typeof asGossipMessage>;
export type Scope = GossipMessage['scope'];

export function encodeGossip(message: GossipMessage): Buffer {
  return pack(message);
}

export function decodeGossip(bytes: Uint8Array): GossipMessage {
  const message = asGossipMessage(unpack(bytes));
  if (message.records.length === 0) throw new MalformedError("expected the sender's record");
  return message;
}

/** In hex. Groups that know the same versions and tombstones have the same digest. */
export function digestOf(records: readonly GroupRecord[], tombstones: Tombstones): string {
  const lines = records.map(({ id, term, revision }) => `${id} ${term} ${revision}`).sort();
  for (const { id, term, revision, serial } of tombstones.values()) lines.push(`${id} ${term} ${revision} ${serial}`);
  return createHash('sha256').update(lines.join('\n')).digest().toString('hex', 0, DIGEST_BYTES);
}

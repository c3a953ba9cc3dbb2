import { asBoolean, asBytes, asCounter, asText, listOf, oneOf, shapeOf } from '../../raft/codec/codec.js';
import { asDatabase } from '../databases.js';
import { asClaims, asRanges } from '../group-record.js';
import { SLOT_COUNT } from '../slots.js';

/*
 * An *attempt* is one try at giving slots or keys to another group. The source numbers its attempts, and the target
 * decides each of them once and for all: taken, or never to be taken.
 */

export const MAX_TRANSFERRED_KEYS = 65_536;
export const MAX_UNSETTLED_ATTEMPTS = 65_536;
const MAX_MESSAGE_LENGTH = 400;

export const asSlot = (value: unknown): number => asCounter(value, SLOT_COUNT - 1);

/** Slots that this group is giving away. */
export const asOutgoingMove = shapeOf({
  name: asText,
  targetId: asText,
  ranges: asRanges,
  /** 0 before the first attempt. */
  attempt: asCounter,
  /** The slots are not served, and will not be until the target has decided. */
  isFenced: asBoolean,
  /** False for the last step of a key-by-key migration, which transfers the ownership of an empty slot. */
  carriesKeys: asBoolean,
  /** Keys that the target has in those slots, without owning them, are deleted instead of stopping the move. */
  replaces: asBoolean,
  createdAtMs: asCounter,
  /** Unix time, or 0 for none. */
  deadlineMs: asCounter,
});
export type OutgoingMove = ReturnType<typeof asOutgoingMove>;

/** Slots whose keys this group is staging. */
export const asIncomingMove = shapeOf({
  name: asText,
  sourceId: asText,
  attempt: asCounter,
  /** At the epochs that they will have here. */
  claims: asClaims,
  createdAtMs: asCounter,
  /** How many parts, and how many bytes, have been applied. */
  parts: asCounter,
  bytes: asCounter,
});
export type IncomingMove = ReturnType<typeof asIncomingMove>;

export const asFinishedMove = shapeOf({
  name: asText,
  operation: oneOf('EXPORT', 'IMPORT'),
  peerId: asText,
  ranges: asRanges,
  state: oneOf('success', 'failed', 'cancelled'),
  message: asText,
  createdAtMs: asCounter,
  finishedAtMs: asCounter,
  keys: asCounter,
  bytes: asCounter,
});
export type FinishedMove = ReturnType<typeof asFinishedMove>;

/** The row that an outgoing move leaves behind. The last argument is what was sent, if this leader knows that. */
export function finishedExport(
  { name, targetId: peerId, ranges, createdAtMs }: OutgoingMove,
  state: FinishedMove['state'],
  why: string,
  finishedAtMs: number,
  { keys, bytes } = { keys: 0, bytes: 0 },
): FinishedMove {
  const message = why.slice(0, MAX_MESSAGE_LENGTH);
  return { name, operation: 'EXPORT', peerId, ranges, state, message, createdAtMs, finishedAtMs, keys, bytes };
}

/** Keys that are locked, because the target may or may not have taken them. */
export const asKeyTransfer = shapeOf({
  attempt: asCounter,
  targetId: asText,
  slot: asSlot,
  database: asDatabase,
  keys: listOf(asBytes, MAX_TRANSFERRED_KEYS),
});
export type KeyTransfer = ReturnType<typeof asKeyTransfer>;

/** A slot that is moving key by key. */
export const asOpenSlot = shapeOf({
  slot: asSlot,
  state: oneOf('migrating', 'importing'),
  peerId: asText,
  /** From `RAFT.SHARDGROUP REPLACE`, as decimal text. Both sides must have the same. */
  migrationKey: asText,
  /** The highest term that `RAFT.IMPORT` has named. */
  importTerm: asCounter,
});
export type OpenSlot = ReturnType<typeof asOpenSlot>;

/** A slot of ours, for which the target of its key-by-key migration may have stored tokens of `ONCE`. */
export const asRecall = shapeOf({
  slot: asSlot,
  peerId: asText,
  /** The migration has been called off, and those tokens must come home. */
  isDue: asBoolean,
});
export type Recall = ReturnType<typeof asRecall>;

/** What this group has decided about another's attempts. That group has settled all that are below `floor`. */
export const asLedger = shapeOf({
  sourceId: asText,
  floor: asCounter,
  taken: listOf(asCounter, MAX_UNSETTLED_ATTEMPTS),
  refused: listOf(asCounter, MAX_UNSETTLED_ATTEMPTS),
});
export type Ledger = ReturnType<typeof asLedger>;

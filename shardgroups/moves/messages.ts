import { asBoolean, asBytes, asCounter, asFields, asText, oneOf, shapeOf } from '../../raft/codec/codec.js';
import { FIRST_FEATURE_LEVEL } from '../feature-level.js';
import { asClaims, asGroupRecords, type GroupRecord } from '../group-record.js';
import { asKeyTransfer, asSlot } from './records.js';

/*
 * What a source asks of its target, and the answers. src/cluster/moves/slot-export.ts describes the numbered steps.
 */

const asEnvelope = shapeOf({
  sourceId: asText,
  attempt: asCounter,
  settledBelow: asCounter,
  /** The feature level that the source's keys need. The first release does not send it. */
  dataLevel: (value) => asCounter(value ?? FIRST_FEATURE_LEVEL),
});

/** Where a reading of tokens goes on. A cursor holds only under the leader that gave it, and 0 is the start and the end. */
const BOOKMARK = { term: asCounter, cursor: (value: unknown) => asCounter(value, Number.MAX_SAFE_INTEGER) };
const asTokenPage = shapeOf({ ...BOOKMARK, bytes: asBytes });
export type TokenPage = ReturnType<typeof asTokenPage>;

const BODIES = {
  /** Step 1: stage these slots. The claims have the epochs that the target will own them at. */
  start: shapeOf({ type: oneOf('start'), name: asText, claims: asClaims, replaces: asBoolean }),
  /** Step 2: the next piece of the copy, or effects since it. The bytes travel beside the message. */
  part: shapeOf({ type: oneOf('part'), number: asCounter, content: oneOf('chunk', 'last-chunk', 'effects') }),
  /** Step 4: the source is fenced, and has sent this many parts. */
  take: shapeOf({ type: oneOf('take'), parts: asCounter }),
  /** Step 4 for slots that are empty, because their keys went one by one. */
  claim: shapeOf({ type: oneOf('claim'), claims: asClaims }),
  /** Keys of one slot, with their values beside the message. */
  keys: shapeOf({ type: oneOf('keys'), transfer: asKeyTransfer, replaces: asBoolean, migrationKey: asText }),
  /** Some of a slot's tokens of `ONCE`, beside the message. They come before a `claim` or `keys`, and decide nothing. */
  tokens: shapeOf({ type: oneOf('tokens'), slot: asSlot }),
  /** The migration of this slot was called off: send the tokens that you have of it. It belongs to no attempt. */
  recall: shapeOf({ type: oneOf('recall'), slot: asSlot, ...BOOKMARK }),
  /** Decide now: if the attempt has not been taken, it never will be. */
  settle: shapeOf({ type: oneOf('settle') }),
};

export type MoveBody = ReturnType<(typeof BODIES)[keyof typeof BODIES]>;
/** From the source's leader to the target's. Every message is safe to repeat. */
export type MoveMessage = ReturnType<typeof asEnvelope> & MoveBody;

export function asMoveMessage(value: unknown): MoveMessage {
  const type = oneOf('start', 'part', 'take', 'claim', 'keys', 'tokens', 'recall', 'settle')(asFields(value).type);
  return { ...asEnvelope(value), ...BODIES[type](value) };
}

export interface MoveAnswer {
  /** `taken` and `never` are final. `busy` decides nothing, and asks for the same message a little later. */
  readonly status: 'ok' | 'busy' | 'taken' | 'never';
  /** With `never`: why a new attempt would fail too. Empty if it might not. */
  readonly reason: string;
  /** How many keys the target has of the move. */
  readonly keys: number;
  /** With slots that were taken: all that the target knows, which shows where they are now. */
  readonly records: readonly GroupRecord[];
  /** For a `recall`. */
  readonly page?: TokenPage | undefined;
}

export const asMoveAnswer: (value: unknown) => MoveAnswer = shapeOf({
  status: oneOf('ok', 'busy', 'taken', 'never'),
  reason: asText,
  keys: asCounter,
  records: asGroupRecords,
  page: (value) => (value === undefined ? undefined : asTokenPage(value)),
});

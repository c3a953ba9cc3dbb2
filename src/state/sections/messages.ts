// Published messages that are logged with the writes of their batch. They are no state, so a snapshot holds none.
import { asBoolean, asCounter, oneOf, shapeOf } from '../../../raft/codec/codec.js';
import type { Section } from './section.js';

/** The feature level from which messages are logged. */
export const MESSAGES_LEVEL = 2;

/** The messages are in the bytes that go with the change. `isForAll` says whether each leader passes them to other groups. */
const asMessagesChange = shapeOf({ type: oneOf('messages'), wallMs: asCounter, isForAll: asBoolean });
export type MessagesChange = ReturnType<typeof asMessagesChange>;

/** `ReplicatedState` hands each change that it replays to its hooks. */
export const messagesSection: Section<object, MessagesChange> = {
  create: () => ({}),
  changeTypes: ['messages'],
  decode: asMessagesChange,
  apply() {},
  capture: () => ({}),
};

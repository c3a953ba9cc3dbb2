// The time by which the tokens of `ONCE` end. It lies with them, in the keyspace.

import { asCounter, oneOf, shapeOf } from '../../../raft/codec/codec.js';
import type { KeyState, Section } from './section.js';

const asTokenTime = shapeOf({ type: oneOf('token-time'), nowMs: asCounter, retentionMs: asCounter });

export const tokenTimeSection: Section<object, ReturnType<typeof asTokenTime>, KeyState> = {
  create: () => ({}),
  changeTypes: ['token-time'],
  decode: asTokenTime,
  apply({ keyspace: { tokens } }, { nowMs, retentionMs }) {
    tokens.nowMs = nowMs;
    tokens.retentionMs = retentionMs;
  },
  capture: ({ keyspace: { tokens } }) => ({
    changes:
      tokens.retentionMs > 0 ? [{ type: 'token-time', nowMs: tokens.nowMs, retentionMs: tokens.retentionMs }] : [],
  }),
};

import fc from 'fast-check';
import { MAX_COUNTER } from '#raft/codec/codec.js';
import { MAX_NODE_ID } from '#raft/core/membership.js';
import { anyBytes } from './mangle.js';

/** An object with the usual prototype, as the decoders return. */
export const fields = (model) => fc.record(model, { noNullPrototype: true });

export const counter = fc.oneof(fc.nat(300), fc.integer({ min: 0, max: MAX_COUNTER }));
const nodeId = fc.integer({ min: 1, max: MAX_NODE_ID });
const member = fields({ id: nodeId, address: fc.string(), voting: fc.boolean(), joinToken: fc.string() });

export const membership = fields({
  members: fc.uniqueArray(member, { selector: ({ id }) => id, maxLength: 3 }),
  retiredIds: fc.array(nodeId, { maxLength: 20 }),
});

export const entryContent = fc.oneof(
  fc.constant({ kind: 'empty' }),
  anyBytes(40).map((data) => ({ kind: 'data', data })),
  membership.map((value) => ({ kind: 'members', membership: value })),
);

export const snapshotMeta = fields({ index: counter, term: counter, membership });

import assert from 'node:assert/strict';
import { MalformedError, pack, unpack } from '#raft/codec/codec.js';
import { Keyspace } from '#src/keyspace/keyspace.js';
import { decodeMetadata } from '#src/state/metadata-change.js';
import { SECTION_OF, SECTIONS } from '#src/state/sections/sections.js';

describe('the sections of the replicated state', () => {
  const allOf = (read) => SECTIONS.flatMap(read);
  const assertDistinct = (names) => assert.deepEqual(names, [...new Set(names)]);
  const captureEmpty = (section) => section.capture({ ...section.create(), keyspace: new Keyspace(() => 0) });
  const headOf = (section) => captureEmpty(section).head ?? {};

  it('share no type of change, no field, and no field of a snapshot', () => {
    assertDistinct(allOf(({ changeTypes }) => changeTypes));
    assertDistinct(allOf((section) => Object.keys(section.create())));
    assertDistinct(allOf((section) => Object.keys(headOf(section))));
  });

  it('put into an empty snapshot only what the first release reads', () => {
    const captured = SECTIONS.map(captureEmpty);
    assert.deepEqual(Object.keys(unpack(pack(Object.assign({}, ...SECTIONS.map(headOf))))), ['topology', 'moves']);
    assert.deepEqual(
      captured.flatMap(({ changes = [], chunks = [] }) => [...changes, ...chunks]),
      [],
    );
  });

  it('refuse a change of a type that none has, or without its fields', () => {
    for (const type of ['unknown', 'constructor', undefined, 7])
      assert.throws(() => decodeMetadata(pack({ type })), MalformedError);
    for (const type of SECTION_OF.keys())
      if (type !== 'flush-scripts') assert.throws(() => decodeMetadata(pack({ type })), MalformedError, type);
  });
});

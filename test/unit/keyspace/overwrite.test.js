import assert from 'node:assert/strict';
import fc from 'fast-check';
import { UndoLog } from '#src/keyspace/undo-log.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';

const DEADLINE = 1_800_000_000_000;
const textOf = (length, mark) => ''.padEnd(length, mark);

/** What the key holds beforehand. Each is as long as the new value, or nearly. */
const BEFORE = {
  string: (length) => [['SET', 'k', textOf(length, 'old')]],
  longer: (length) => [['SET', 'k', textOf(length + 1, 'old')]],
  expiring: (length) => [['SET', 'k', textOf(length, 'old'), 'PXAT', DEADLINE + 1]],
  edited: (length) => [['SETRANGE', 'k', length - 1, 'x']],
  copied: (length) => [
    ['SET', 'other', textOf(length, 'old')],
    ['COPY', 'other', 'k'],
  ],
  list: (length) => [['RPUSH', 'k', textOf(length - 1, 'old')]],
};

function nodeAfter(requests) {
  const node = new DataNode();
  for (const request of requests) node.send(request);
  return node;
}

const stateOf = (node) => [node.keyspace.digest(), node.keyspace.expiringCount, node.run('OBJECT', 'ENCODING', 'k')];

describe('overwriting a value where it lies', () => {
  const cases = fc.record({
    before: fc.constantFrom(...Object.keys(BEFORE)),
    length: fc.constantFrom(1, 4, 100, 16_384, 16_385, 65_536, 140_000),
    options: fc.constantFrom([], ['PXAT', DEADLINE]),
    hasCursor: fc.boolean(),
  });

  it('gives what deleting the key first gives, and leaves copies and snapshots alone', () => {
    const check = ({ before, length, options, hasCursor }) => {
      const set = ['SET', 'k', textOf(length, 'new'), ...options];
      const node = nodeAfter(BEFORE[before](length));
      const oldDigest = node.keyspace.digest();
      const cursor = hasCursor && node.keyspace.openCursor();
      node.send(set);
      assert.deepEqual(stateOf(node), stateOf(nodeAfter([...BEFORE[before](length), ['DEL', 'k'], set])));
      assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
      if (cursor) assert.equal(restored(drain(cursor)).keyspace.digest(), oldDigest);
    };
    fc.assert(fc.property(cases, check), fuzzOptions(100));
  });

  it('can be undone', () => {
    const check = ({ before, length, options }) => {
      const node = nodeAfter(BEFORE[before](length));
      const store = node.keyspace.storeOf(0);
      const oldState = stateOf(node);
      const undo = new UndoLog();
      store.context.undo = undo;
      for (const mark of ['new', 'newer']) node.send(['SET', 'k', textOf(length, mark), ...options]);
      store.context.undo = undefined;
      undo.rollBack(node.keyspace, () => {});
      assert.deepEqual(stateOf(node), oldState);
    };
    fc.assert(fc.property(cases, check), fuzzOptions(60));
  });
});

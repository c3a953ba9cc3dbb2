import assert from 'node:assert/strict';
import fc from 'fast-check';
import { UndoLog } from '#src/keyspace/undo-log.js';
import { bitmapRequests } from '../../support/generators/bit-requests.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mixedRequests } from '../../support/generators/hash-set-requests.js';
import { listRequests } from '../../support/generators/list-requests.js';
import { stringRequests } from '../../support/generators/requests.js';
import { sortedSetRequests } from '../../support/generators/sorted-set-requests.js';
import { streamRequests } from '../../support/generators/stream-requests.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';

const NEVER_PACKED = {
  listMaxListpackSize: 1,
  zsetMaxListpackEntries: 0,
  hashMaxListpackEntries: 0,
  setMaxIntsetEntries: 0,
};
const FAMILIES = { stringRequests, bitmapRequests, listRequests, mixedRequests, sortedSetRequests, streamRequests };

function runAndUndo(node, requests) {
  const store = node.keyspace.storeOf(0);
  const undo = new UndoLog();
  store.context.undo = undo;
  for (const args of requests) node.send(args);
  store.context.undo = undefined;
  undo.rollBack(node.keyspace, () => {});
}

describe('the undo log', () => {
  for (const [name, arbitrary] of Object.entries(FAMILIES)) {
    it(`takes back any run of ${name}, also under a snapshot`, () => {
      const check = (all, isPacked) => {
        const requests = all.filter(([command]) => !/^FLUSH/i.test(command));
        const node = new DataNode(isPacked ? {} : NEVER_PACKED);
        for (const [i, args] of requests.entries()) {
          if (i % 4 === 0) {
            const digest = node.keyspace.digest();
            const cursor = node.keyspace.openCursor();
            runAndUndo(node, requests.slice(i, i + 12));
            assert.equal(node.keyspace.digest(), digest);
            assert.equal(restored(drain(cursor)).keyspace.digest(), digest);
          }
          node.send(args);
        }
        for (const { database } of node.keyspace.stores) {
          node.database = database;
          node.run('DEL', 'none', ...node.run('KEYS', '*'));
        }
        while (node.keyspace.size > 0) node.sweep(node.nowMs++);
        assert.equal(node.keyspace.usedBytes, 0);
      };
      fc.assert(fc.property(arbitrary, fc.boolean(), check), fuzzOptions(20));
    });
  }

  for (const [fill, ...edits] of [
    ['RPUSH k', 'LPUSH k a', 'RPOP k 3'],
    ['HSET k', 'HSET k 0 new', 'HDEL k 2'],
    ['SADD k', 'SADD k a', 'SPOP k'],
    ['ZADD k', 'ZINCRBY k 5 1', 'ZADD k 1 a', 'ZPOPMIN k 3'],
  ]) {
    it(`does not copy a large value for ${edits.join(', ')}`, () => {
      const node = new DataNode();
      node.run(...fill.split(' '), ...Array(4000).keys());
      const digest = node.keyspace.digest();
      const store = node.keyspace.storeOf(0);
      const { editLarge } = store;
      store.editLarge = (keyRef, edit) => {
        keyRef.large.copy = assert.fail;
        editLarge.call(store, keyRef, edit);
      };
      runAndUndo(
        node,
        edits.map((line) => line.split(' ')),
      );
      assert.equal(node.keyspace.digest(), digest);
    });
  }
});

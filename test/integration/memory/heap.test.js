import assert from 'node:assert/strict';
import { collectGarbage } from '#src/memory/collect.js';
import { COLLECTIONS, nodeWith, TYPES } from '../../support/generators/data-shapes.js';
import { drain, restored } from '../../support/nodes/data-node.js';

const NEVER_FREEZES = { recentValueBytes: Infinity, busyValueHeapBytes: Infinity };

describe('the heap', () => {
  for (const [name, type] of COLLECTIONS) {
    for (const [count, bytes] of [
      [1, 65],
      [3, 300],
      [2, 20_000],
      [200, 100],
      [2000, 20],
    ]) {
      it(`holds no more for many of a ${name} with ${count} members of ${bytes} bytes than for a few`, () => {
        const [few, many] = [4, 12].map((keyCount) => nodeWith(type, keyCount, count, bytes));
        assert.equal(many.keyspace.heapBytes, few.keyspace.heapBytes);
        const loaded = restored(drain(many.keyspace.openCursor()));
        assert.equal(loaded.keyspace.heapBytes, 0);
        assert.equal(loaded.keyspace.digest(), many.keyspace.digest());
        assert.equal(loaded.run(type.read, 'k0'), count);
      });
    }
  }

  for (const [name, type, keyCount, count, bytes] of [
    ['long strings', TYPES.string, 4000, 1, 17_000],
    ['short lists', TYPES.list, 4000, 130, 8],
    ['long lists', TYPES.list, 200, 200, 2000],
    ['sets', TYPES.set, 200, 3000, 12],
    ['hashes of long values', TYPES.hash, 200, 50, 4200],
    ['sorted sets', TYPES['sorted set'], 200, 1000, 30],
    ['sorted sets of long members', TYPES['sorted set'], 200, 100, 600],
    ['short streams', TYPES.stream, 2000, 1, 10],
    ['long streams', TYPES.stream, 100, 100, 2000],
  ]) {
    it(`is counted for thawed ${name} to within a third`, () => {
      const node = nodeWith(type, keyCount, count, bytes, { thawLimits: NEVER_FREEZES });
      const heapUsed = () => {
        node.log = [];
        collectGarbage();
        return process.memoryUsage().heapUsed;
      };
      const counted = node.keyspace.heapBytes;
      const before = heapUsed();
      node.run('FLUSHALL');
      const ratio = (before - heapUsed()) / counted;
      assert.ok(ratio > 2 / 3 && ratio < 4 / 3, `it holds ${ratio} times what is counted`);
    });
  }
});

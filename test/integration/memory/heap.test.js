import assert from 'node:assert/strict';
import { collectGarbage } from '#src/memory/collect.js';
import { nodeWith, TYPES } from '../../support/generators/data-shapes.js';

const NEVER_FREEZES = { recentValueBytes: Infinity, busyValueHeapBytes: Infinity };

describe('the heap', () => {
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
      const counted = node.keyspace.store.heapBytes;
      const before = heapUsed();
      node.run('FLUSHALL');
      const ratio = (before - heapUsed()) / counted;
      assert.ok(ratio > 2 / 3 && ratio < 4 / 3, `it holds ${ratio} times what is counted`);
    });
  }
});

import assert from 'node:assert/strict';
import { DataNode } from '../../support/nodes/data-node.js';

const digestOf = (node, key) => node.run('DEBUG', 'DIGEST-VALUE', key)[0];

describe('DEBUG DIGEST-VALUE', () => {
  const WRITES = [
    ['SET', 'a'],
    ['SET', 'b'],
    ['RPUSH', 'a', 'b'],
    ['RPUSH', 'b', 'a'],
    ['SADD', 1, 2],
    ['HSET', 1, 2],
    ['ZADD', 1, 2],
    ['ZADD', 3, 2],
  ];

  it('tells values and types apart, whatever the name, deadline and encoding', () => {
    const packed = new DataNode();
    const large = new DataNode({
      seed: 5,
      hashMaxListpackEntries: 0,
      setMaxIntsetEntries: 0,
      zsetMaxListpackEntries: 0,
    });
    const digests = WRITES.map(([name, ...args], i) => {
      packed.run(name, `k${i}`, ...args);
      large.run(name, `other${i}`, ...args);
      large.run('EXPIRE', `other${i}`, 100);
      assert.equal(digestOf(large, `other${i}`), digestOf(packed, `k${i}`));
      return digestOf(packed, `k${i}`);
    });
    assert.equal(new Set(digests).size, WRITES.length);
  });

  it('gives zeros for a key that is missing or overdue', () => {
    const node = new DataNode();
    node.run('SET', 'k', 'v', 'PX', 1);
    node.nowMs += 2;
    assert.deepEqual(node.run('DEBUG', 'DIGEST-VALUE', 'k', '{k}none'), Array(2).fill('0'.repeat(40)));
  });
});

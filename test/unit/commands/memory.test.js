import assert from 'node:assert/strict';
import { DataNode } from '../../support/nodes/data-node.js';

describe('MEMORY USAGE', () => {
  it('gives shares that add up to the memory in use', () => {
    const node = new DataNode();
    node.run('SET', 'short', 'v');
    node.run('SET', 'expiring', 'v', 'EX', 100);
    node.run('SET', 'long', 'v'.repeat(100_000));
    const shares = ['short', 'expiring', 'long'].map((key) => node.read('MEMORY', 'USAGE', key, 'SAMPLES', 0));
    assert.equal(shares[0] + shares[1] + shares[2], node.keyspace.usedBytes);
    assert.ok(shares[0] < shares[1] && shares[2] > 100_000);
  });

  it('gives nil for a key that is absent, and refuses bad options', () => {
    const node = new DataNode();
    assert.equal(node.run('MEMORY', 'USAGE', 'k'), null);
    for (const options of [['SAMPLES'], ['SAMPLES', -1], ['x', 1]]) {
      assert.equal(node.run('MEMORY', 'USAGE', 'k', ...options), '-ERR syntax error');
    }
    assert.match(node.run('MEMORY', 'USAGE', 'k', 'SAMPLES', 'x'), /not an integer/);
  });
});

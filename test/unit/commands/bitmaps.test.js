import assert from 'node:assert/strict';
import { Executor } from '#src/commands/executor.js';
import { DataNode } from '../../support/nodes/data-node.js';

describe('bitmaps', () => {
  it('reach offsets beyond 2^32', () => {
    const node = new DataNode({ protoMaxBulkLen: 2 ** 30 });
    const far = 2 ** 33 - 3;
    assert.equal(node.run('SETBIT', 'k', far, 1), 0);
    assert.equal(node.run('GETBIT', 'k', far), 1);
    assert.equal(node.run('BITPOS', 'k', 1, -100), far);
    assert.equal(node.run('BITCOUNT', 'k', far - 100, far, 'BIT'), 1);
    assert.deepEqual(node.run('BITFIELD', 'k', 'INCRBY', 'u3', far, 1), [5]);
    assert.match(node.run('BITFIELD', 'k', 'SET', 'u4', far, 1), /bit offset is not an integer or out of range/);
    assert.equal(node.replica({ protoMaxBulkLen: 2 ** 20 }).read('BITCOUNT', 'k', -1, -1), 2);
  });

  it("tell the peers of BITOP's work on its result as well as on its source", () => {
    const node = new DataNode();
    let stalls = 0;
    node.executor = new Executor(node.keyspace, node.settings, node.stats, (ms) => ms > 100 && stalls++);
    node.run('SETBIT', 'k', 2 ** 26, 1);
    node.run('BITOP', 'NOT', 'inverse', 'k');
    assert.equal(stalls, 2);
  });

  it('saturate downwards when a field is set to the smallest integer', () => {
    const operations = ['OVERFLOW', 'SAT', 'SET', 'i8', 0, -(2n ** 63n), 'GET', 'i8', 0];
    assert.deepEqual(new DataNode().run('BITFIELD', 'k', ...operations), [0, -128]);
  });

  it('log a write that only makes the string grow, and none that changes nothing', () => {
    const node = new DataNode();
    const lines = ['SETBIT k 9 0', 'BITFIELD k OVERFLOW FAIL SET u1 30 2'];
    for (const line of [...lines, ...lines, 'BITFIELD k GET u8 99 SET u8 0 0']) node.run(...line.split(' '));
    assert.deepEqual(node.takeEffects(), lines);
  });
});

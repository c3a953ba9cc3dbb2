import assert from 'node:assert/strict';
import { CROSS_SLOT, commandSlot } from '#src/commands/key-positions.js';
import { Argv } from '#src/protocol/argv.js';
import { commands, DataNode } from '../../support/nodes/data-node.js';

describe('SORT', () => {
  it('stores a set alike on replicas that hold it in another order', () => {
    const node = new DataNode({ setMaxIntsetEntries: 0 });
    node.run('SADD', 's', ...Array.from({ length: 3000 }, (_, i) => (i % 2 ? `${i >> 1}` : `0${i >> 1}`)));
    assert.equal(node.run('SORT', 's', 'BY', 'nosort', 'STORE', 'a'), 3000);
    assert.equal(node.run('SORT', 's', 'DESC', 'LIMIT', 1, 3, 'STORE', 'b'), 3);
    assert.deepEqual(node.run('LRANGE', 'b', 0, -1), ['01499', '1498', '01498']);
    assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
  });

  it('refuses a number that a double cannot hold, and stores nothing', () => {
    for (const number of ['1e999', '-1e999', '1e-999', '1e-310', '0x1p-2000', '0x0.ep-2000']) {
      const node = new DataNode();
      node.run('RPUSH', 'a', 1, number);
      assert.equal(node.run('SORT', 'a', 'STORE', 'a'), "-ERR One or more scores can't be converted into double");
      assert.deepEqual(node.run('LRANGE', 'a', 0, -1), ['1', number]);
    }
  });

  it('compares every byte with ALPHA', () => {
    const node = new DataNode();
    node.run('RPUSH', 'a', 'a\0c', '\xe9', 'a\0b', 'B');
    assert.deepEqual(node.run('SORT_RO', 'a', 'ALPHA'), ['B', 'a\0b', 'a\0c', '\xe9']);
  });

  it('is routed by the key that it really stores to', () => {
    const crosses = (line) => {
      const argv = Argv.of(line.split(' '));
      return commandSlot(commands.resolve(argv), argv) === CROSS_SLOT;
    };
    const lines = ['SORT a STORE b', 'SORT a STORE a STORE b', 'SORT a STORE b STORE a', 'SORT a BY store ALPHA'];
    assert.deepEqual(lines.map(crosses), [true, true, false, false]);
  });
});

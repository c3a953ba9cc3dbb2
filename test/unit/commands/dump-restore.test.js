import assert from 'node:assert/strict';
import fc from 'fast-check';
import { assertReplicates, contentOf, normalised, PAYLOAD, TINY } from '../../support/checking/restored-values.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mangling } from '../../support/generators/mangle.js';
import { BAD_VALUES, EXPANSION_LIMIT, SOUND_VALUES, sealed } from '../../support/generators/rdb-payloads.js';
import { DataNode } from '../../support/nodes/data-node.js';

describe('DUMP and RESTORE', () => {
  it('restore every encoding, into small and large forms', () => {
    for (const [name, body, type, content] of SOUND_VALUES) {
      for (const node of [new DataNode(), new DataNode(TINY)]) {
        assert.equal(node.run('RESTORE', 'k', 5000, sealed(body)), 'OK', name);
        assert.deepEqual([node.run('TYPE', 'k'), node.run('PTTL', 'k')], [type, 5000], name);
        assert.deepEqual(contentOf(node), normalised(type, content), name);
        assertReplicates(node);
      }
    }
  });

  it('refuse a bad payload with its cause, and change nothing', () => {
    const node = new DataNode({ protoMaxBulkLen: EXPANSION_LIMIT });
    node.run('SET', 'k', 'kept');
    const { usedBytes } = node.keyspace;
    for (const [body, cause] of BAD_VALUES) {
      const reply = node.run('RESTORE', 'k', 0, sealed(body), 'REPLACE');
      assert.match(reply, /^-ERR Bad data format: /);
      assert.match(reply, cause);
    }
    assert.deepEqual([node.run('GET', 'k'), node.keyspace.usedBytes], ['kept', usedBytes]);
    assert.deepEqual(node.takeEffects(), ['SET k kept']);
  });

  it('make of a damaged payload either nothing, or a value that is sound', () => {
    const node = new DataNode();
    const property = fc.property(fc.constantFrom(...SOUND_VALUES), mangling, ([, body], mangle) => {
      const before = node.keyspace.digest();
      if (node.run('RESTORE', 'k', 0, sealed(mangle(body)), 'REPLACE') !== 'OK')
        return node.keyspace.digest() === before;
      const content = contentOf(node);
      assert.equal(node.run('RESTORE', 'k', 0, node.read('DUMP', 'k'), 'REPLACE'), 'OK');
      assert.deepEqual(contentOf(node), content);
    });
    fc.assert(property, fuzzOptions(500));
    assertReplicates(node);
  });

  it('log an absolute deadline, or a deletion if it has passed', () => {
    const node = new DataNode();
    const text = PAYLOAD.toString('latin1');
    node.run('RESTORE-ASKING', 'k', 10, PAYLOAD, 'REPLACE');
    node.run('RESTORE', 'k', 10, PAYLOAD, 'REPLACE', 'ABSTTL');
    node.run('RESTORE', 'k', 10, PAYLOAD, 'ABSTTL');
    assert.deepEqual(node.takeEffects(), [`RESTORE k ${node.nowMs + 10} ${text} REPLACE ABSTTL`, 'DEL k']);
    assert.match(node.run('RESTORE', 'k', 2n ** 63n - 1n, PAYLOAD), /invalid expire time/);
  });

  it('log a newer payload under a version that the first release reads, while the group has its level', () => {
    const body = PAYLOAD.subarray(0, -10);
    for (const [level, sent, logged] of [
      [1, 14, 12],
      [1, 80, 12],
      [1, 11, 11],
      [2, 14, 14],
    ]) {
      const node = new DataNode();
      node.executor.featureLevel = () => level;
      assert.equal(node.run('RESTORE', 'k', 0, sealed(body, sent)), 'OK');
      assert.deepEqual(node.takeEffects(), [`RESTORE k 0 ${sealed(body, logged).toString('latin1')} ABSTTL`]);
    }
  });

  it('set the idle time or the frequency, whichever the policy tracks', () => {
    const [lru, lfu] = [new DataNode(), new DataNode({ maxmemoryPolicy: 'allkeys-lfu' })];
    for (const node of [lru, lfu]) {
      node.run('RESTORE', 'idle', 0, PAYLOAD, 'IDLETIME', 1000);
      node.run('RESTORE', 'ancient', 0, PAYLOAD, 'IDLETIME', 2n ** 62n);
      node.run('RESTORE', 'frequent', 0, PAYLOAD, 'FREQ', 100);
    }
    const keys = ['idle', 'ancient', 'frequent'];
    assert.deepEqual(
      keys.map((key) => lru.run('OBJECT', 'IDLETIME', key)),
      [1000, 2 ** 23, 0],
    );
    assert.deepEqual(
      keys.map((key) => lfu.run('OBJECT', 'FREQ', key)),
      [5, 5, 100],
    );
  });
});

import assert from 'node:assert/strict';
import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mangling } from '../../support/generators/mangle.js';
import { DataNode } from '../../support/nodes/data-node.js';

const elements = (from, to) => Array.from({ length: to - from }, (_, i) => `element ${from + i}`);

describe('HyperLogLogs', () => {
  for (const [onLeader, onReplica] of [
    [100, 100_000],
    [100_000, 0],
  ]) {
    it(`have the same bytes on a leader with a threshold of ${onLeader} and a replica with ${onReplica}`, () => {
      const node = new DataNode({ hllSparseMaxBytes: onLeader });
      node.run('PFADD', 'a');
      node.run('EXPIRE', 'a', 100);
      for (let i = 0; i < 300; i += 30) {
        node.run('PFADD', 'a', ...elements(i, i + 30));
        node.run('PFADD', `part ${i}`, ...elements(i, i + 10));
        node.run('PFMERGE', 'merged', `part ${i}`);
      }
      const encodings = ['a', 'merged'].map((key) => node.run('PFDEBUG', 'ENCODING', key));
      assert.deepEqual(encodings, Array(2).fill(onLeader === 100 ? 'dense' : 'sparse'));
      assert.equal(node.replica({ hllSparseMaxBytes: onReplica }).keyspace.digest(), node.keyspace.digest());
      assert.equal(node.run('TTL', 'a'), 100);
    });
  }

  it('are counted without a write, on a follower too', () => {
    const node = new DataNode();
    node.run('PFADD', 'k', 'a', 'b', 'c');
    const follower = node.replica();
    node.takeEffects();
    assert.deepEqual([node.run('PFCOUNT', 'k'), follower.read('PFCOUNT', 'k'), node.run('PFADD', 'k', 'a')], [3, 3, 0]);
    assert.deepEqual(node.takeEffects(), []);
    assert.equal(follower.keyspace.digest(), node.keyspace.digest());
  });

  it('pass their self-test, and list their registers', () => {
    const node = new DataNode();
    assert.equal(node.run('PFSELFTEST'), 'OK');
    node.run('PFADD', 'k', 'a', 'b');
    assert.equal(node.run('PFDEBUG', 'GETREG', 'k').filter((rank) => rank > 0).length, 2);
  });

  it('count registers that are all full as the largest integer', () => {
    const node = new DataNode();
    node.run('SET', 'k', 'HYLL\0'.padEnd(12_304, '\xff'));
    assert.equal(node.run('PFCOUNT', 'k'), 2n ** 63n - 1n);
  });

  it('are either used or refused unchanged when they are damaged', () => {
    const node = new DataNode();
    node.run('PFADD', 'sound', ...elements(0, 40));
    const sound = Buffer.from(node.run('GET', 'sound'), 'latin1');
    const outcomes = new Set();
    const request = fc.constantFrom(['PFADD', 'k', 'x', 'y'], ['PFCOUNT', 'k'], ['PFMERGE', 'k', 'sound']);
    const property = fc.property(mangling, request, (mangle, args) => {
      node.run('SET', 'k', mangle(sound));
      const [, code = 'used'] = /^-(\w+)/.exec(node.send(args)) ?? [];
      outcomes.add(code);
      if (code === 'used') assert.equal(typeof node.run('PFCOUNT', 'k', 'k'), 'number');
      else assert.equal(node.run('GET', 'k'), mangle(sound).toString('latin1'));
    });
    fc.assert(property, fuzzOptions(500));
    assert.deepEqual([...outcomes].sort(), ['INVALIDOBJ', 'WRONGTYPE', 'used']);
  });
});

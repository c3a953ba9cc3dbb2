import assert from 'node:assert/strict';
import { KeyRef } from '#src/keyspace/key-ref.js';
import { COLLECTIONS, fill, nodeWith, range, TYPES } from '../../support/generators/data-shapes.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';

const NEVER_FREEZES = { recentValueBytes: Infinity, busyValueHeapBytes: Infinity };
const MINUTE_MS = 60_000;

const valuesOf = (node) => node.keyspace.storeOf(0).largeValues;
const thawsOf = (node) => node.keyspace.context.thawCount;

describe('a frozen value', () => {
  for (const [name, type] of COLLECTIONS) {
    it(`of type ${name} is saved, expired, described and deleted without being thawed`, () => {
      const node = restored(drain(nodeWith(type, 3, 1000, 20).keyspace.openCursor()));
      assert.equal(valuesOf(node).frozenCount, 3);
      drain(node.keyspace.openCursor());
      for (const line of ['TYPE k0', 'EXPIRE k0 10', 'OBJECT ENCODING k0', 'MEMORY USAGE k0', 'SCAN 0', 'DEL k0 k1 k2'])
        node.run(...line.split(' '));
      assert.deepEqual([thawsOf(node), node.keyspace.usedBytes], [0, 0]);
    });

    it(`of type ${name} survives compaction`, () => {
      const node = nodeWith(type, 40, 300, 200);
      const expected = nodeWith(type, 0, 0, 0, { thawLimits: NEVER_FREEZES });
      for (let i = 0; i < 40; i++) {
        if (i % 4 === 0) fill(expected, type, `k${i}`, 300, 200);
        else node.run('DEL', `k${i}`);
      }
      while (node.keyspace.tidy());
      assert.ok(node.keyspace.storeOf(0).arena.compactedPages > 0);
      assert.equal(node.keyspace.digest(), expected.keyspace.digest());
    });

    it(`of type ${name} is in a snapshot as it was, although it is edited meanwhile`, () => {
      const node = nodeWith(type, 8, 600, 20);
      const digest = node.keyspace.digest();
      const cursor = node.keyspace.openCursor();
      for (let i = 0; i < 8; i++) fill(node, type, `k${i}`, 610, 20);
      assert.notEqual(node.keyspace.digest(), digest);
      assert.equal(restored(drain(cursor)).keyspace.digest(), digest);
    });
  }

  it('takes an edit through objects that a command held while it was frozen', () => {
    const node = nodeWith(TYPES.list, 6, 200, 10);
    const store = node.keyspace.storeOf(0);
    const keyRef = new KeyRef();
    store.find(keyRef, Buffer.from('k0'), 0, 2);
    const list = keyRef.large;
    for (let i = 1; i < 6; i++) node.run('LLEN', `k${i}`);
    store.editLarge(keyRef, () => list.drop('head', 50));
    for (let i = 1; i < 6; i++) node.run('LLEN', `k${i}`);
    assert.equal(node.run('LLEN', 'k0'), 150);
  });

  it('is not thawed all at once by a command on many keys', () => {
    const node = nodeWith(TYPES.stream, 500, 1, 10);
    const { heapBytes } = node.keyspace;
    const keys = range(500, (i) => `k${i}`);
    assert.equal(node.run('XREAD', 'STREAMS', ...keys, ...keys.map(() => 0)).length, 500);
    assert.ok(node.keyspace.heapBytes < 4 * heapBytes);
  });

  it('stays thawed while it is in use again and again, and is frozen once it is not', () => {
    const node = nodeWith(TYPES.list, 20, 200, 10, {
      thawLimits: { recentValueBytes: 0, busyValueHeapBytes: 2 ** 20 },
    });
    const readFirst = (count) => range(count, (i) => node.run('LLEN', `k${i}`));
    const tidyAt = (minutes) => {
      while (node.keyspace.tidy(minutes * MINUTE_MS));
    };
    range(5, () => readFirst(20));
    const thaws = thawsOf(node);
    for (const minutes of [0, 6, 12]) {
      readFirst(5);
      tidyAt(minutes);
    }
    assert.equal(thawsOf(node), thaws);
    assert.ok(valuesOf(node).frozenCount >= 12, `${valuesOf(node).frozenCount} are frozen`);
  });

  it('is never made of a value that would take long to thaw, until that shrinks', () => {
    const node = nodeWith(TYPES.list, 6, 5000, 10);
    assert.equal(valuesOf(node).frozenCount, 0);
    for (let i = 0; i < 6; i++) node.run('LTRIM', `k${i}`, 0, 999);
    assert.equal(valuesOf(node).frozenCount, 4);
  });
});

describe('a packed collection with a long member', () => {
  const long = 'x'.repeat(65);
  for (const [encoding, add, remove] of [
    ['hashtable', ['HSET', 'k', 'a', 1, 'b', long], ['HDEL', 'k', 'b']],
    ['skiplist', ['ZADD', 'k', 1, 'a', 2, long], ['ZREM', 'k', long]],
    ['hashtable', ['SADD', 'k', 1, long], ['SREM', 'k', long]],
  ]) {
    it(`is a ${encoding} after ${add[0]} for good, as in Redis`, () => {
      const node = new DataNode();
      node.run(...add);
      node.run(...remove);
      node.run('COPY', 'k', 'copy');
      const loaded = restored(drain(node.keyspace.openCursor()));
      const encodings = [node, node.replica(), loaded].map((each) => each.run('OBJECT', 'ENCODING', 'copy'));
      assert.deepEqual(encodings, [encoding, encoding, encoding]);
      assert.equal(node.keyspace.heapBytes, 0);
    });
  }

  for (const [name, type, encoding] of [
    ['hash', TYPES.hash, 'hashtable'],
    ['sorted set', TYPES['sorted set'], 'skiplist'],
  ]) {
    it(`is made of a small ${name} that a snapshot has in parts`, () => {
      const node = nodeWith(type, 1, 3, 100, { hashMaxListpackEntries: 0, zsetMaxListpackEntries: 0 });
      const loaded = restored(drain(node.keyspace.openCursor()));
      assert.deepEqual([valuesOf(loaded).usedBytes, loaded.run('OBJECT', 'ENCODING', 'k0')], [0, encoding]);
      assert.equal(loaded.keyspace.digest(), node.keyspace.digest());
    });
  }
});

describe('a packed set of integers', () => {
  const EDGES = range(64, (bits) => [2n ** BigInt(bits), -(2n ** BigInt(bits))])
    .flat()
    .flatMap((edge) => [edge - 1n, edge])
    .filter((value) => value >= -(2n ** 63n) && value < 2n ** 63n);

  it('keeps every member and their order as it widens', () => {
    const node = new DataNode();
    const members = new Set();
    for (const value of EDGES) {
      assert.equal(node.run('SADD', 'k', value), members.has(value) ? 0 : 1);
      members.add(value);
      const expected = [...members].sort((a, b) => (a < b ? -1 : 1)).map(String);
      assert.deepEqual(node.run('SMEMBERS', 'k'), expected);
      assert.deepEqual(restored(drain(node.keyspace.openCursor())).run('SMEMBERS', 'k'), expected);
    }
    assert.equal(node.run('OBJECT', 'ENCODING', 'k'), 'intset');
    assert.deepEqual(node.run('SMISMEMBER', 'k', ...EDGES, '01', '-0', 5), [...EDGES.map(() => 1), 0, 0, 0]);
    assert.equal(node.run('SREM', 'k', ...EDGES), members.size);
  });

  it('takes as many bytes a member as its widest needs', () => {
    const node = new DataNode();
    node.run('SADD', 'k', ...range(200, (i) => 1_000_000 + i));
    assert.ok(node.run('MEMORY', 'USAGE', 'k') < 200 * 3 + 64);
  });

  it('may be longer in its record than as text, if one member is wide', () => {
    const node = new DataNode({ setMaxIntsetEntries: 5000 });
    node.run('SADD', 'k', ...range(3400, (i) => i), 2n ** 62n);
    for (const each of [node, restored(drain(node.keyspace.openCursor()))]) {
      assert.deepEqual([each.run('SREM', 'k', 5), each.run('OBJECT', 'ENCODING', 'k')], [1, 'intset']);
      assert.deepEqual([each.run('SADD', 'k', 5000), each.run('SCARD', 'k')], [1, 3401]);
    }
  });

  it('grows into a dictionary before its text would be too long for a snapshot', () => {
    const node = new DataNode({ setMaxIntsetEntries: 5000 });
    for (const key of ['one by one', 'source']) node.run('SADD', key, ...range(3000, (i) => 1_000_000 + i));
    node.run('SUNIONSTORE', 'at once', 'source');
    assert.equal(restored(drain(node.keyspace.openCursor())).keyspace.digest(), node.keyspace.digest());
  });
});

import assert from 'node:assert/strict';
import { MAXMEMORY_POLICIES } from '#config/options.js';
import { DataNode } from '../../support/nodes/data-node.js';

const VALUE = 'v'.repeat(100);
const OOM = "-OOM command not allowed when used memory > 'maxmemory'.";

const names = (prefix, count) => Array.from({ length: count }, (_, i) => `${prefix}${i}`);
const countOf = (node, prefix) => node.run('KEYS', `${prefix}*`).length;

function fill(node, prefix, count, ...options) {
  for (const key of names(prefix, count)) assert.equal(node.run('SET', key, VALUE, ...options), 'OK');
}

function shrink(node, share) {
  node.settings.maxmemory = Math.floor(node.keyspace.usedBytes * share);
  while (node.sweep());
}

describe('maxmemory', () => {
  it('refuses what needs memory under noeviction, and still reads and deletes', () => {
    const node = new DataNode();
    fill(node, 'k', 10, 'EX', 100);
    shrink(node, 0.95);
    assert.deepEqual([node.run('SET', 'a', 1), node.run('GET', 'k0'), node.run('DEL', 'k0')], [OOM, VALUE, 1]);
    assert.equal(node.run('SET', 'a', 1), 'OK');
  });

  it('expires overdue keys before it refuses', () => {
    const node = new DataNode();
    fill(node, 'k', 10, 'PX', 1);
    shrink(node, 0.9);
    node.nowMs += 2;
    assert.equal(node.run('SET', 'a', 1), 'OK');
  });

  for (const maxmemoryPolicy of MAXMEMORY_POLICIES.filter((policy) => policy !== 'noeviction')) {
    it(`stays at the limit under ${maxmemoryPolicy}, through the log`, () => {
      const node = new DataNode({ maxmemoryPolicy, maxmemory: 50_000 });
      fill(node, 'lasting', 100);
      fill(node, 'k', 2000, 'EX', 100);
      assert.ok(Math.abs(node.keyspace.usedBytes - 50_000) < 200);
      assert.equal(node.stats.evictedKeys, 2100 - node.keyspace.size);
      assert.equal(countOf(node, 'lasting') === 100, maxmemoryPolicy.startsWith('volatile'));
      assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
    });
  }

  it('refuses under a volatile policy once no key has a deadline', () => {
    const node = new DataNode({ maxmemoryPolicy: 'volatile-lru' });
    fill(node, 'k', 10);
    shrink(node, 0.5);
    assert.equal(node.run('SET', 'a', 1), OOM);
  });

  for (const maxmemoryPolicy of ['allkeys-lrm', 'volatile-lrm']) {
    it(`keeps the keys that were changed and not those that were read, under ${maxmemoryPolicy}`, () => {
      const node = new DataNode({ maxmemoryPolicy, maxmemorySamples: 64 });
      const [read, changed] = ['r', 'c'].map((prefix) => Array.from({ length: 100 }, (_, i) => `${prefix}${i + 100}`));
      for (const key of [...read, ...changed]) node.run('SET', key, 1, 'EX', 1000);
      node.nowMs += 10_000;
      for (const key of changed) node.run('INCR', key);
      node.nowMs += 10_000;
      for (const key of read) node.run('SET', key, 2, 'NX', 'GET');
      node.run('MGET', ...read);
      node.settings.maxmemory = (140 * node.keyspace.usedBytes) / 200;
      while (node.sweep());
      assert.deepEqual([node.run('EXISTS', ...read), node.run('EXISTS', ...changed)], [40, 100]);
    });
  }

  for (const maxmemoryPolicy of ['allkeys-lru', 'volatile-lru', 'allkeys-lfu', 'volatile-lfu']) {
    it(`spares the keys in use under ${maxmemoryPolicy}`, () => {
      const node = new DataNode({ maxmemoryPolicy });
      fill(node, 'hot', 200, 'EX', 1000);
      fill(node, 'cold', 800, 'EX', 1000);
      node.nowMs += 10_000;
      node.run('MGET', ...names('hot', 200));
      shrink(node, 0.5);
      assert.ok(countOf(node, 'hot') >= 195 && countOf(node, 'cold') <= 310);
    });
  }

  it('evicts the soonest deadlines under volatile-ttl', () => {
    const node = new DataNode({ maxmemoryPolicy: 'volatile-ttl' });
    fill(node, 'late', 100, 'EX', 200);
    fill(node, 'soon', 100, 'EX', 100);
    shrink(node, 0.5);
    assert.deepEqual([countOf(node, 'late'), countOf(node, 'soon')], [100, 0]);
  });

  it('evicts in slices, and far over the limit refuses only writes that outpace it', () => {
    const node = new DataNode({ maxmemoryPolicy: 'allkeys-lru' });
    fill(node, 'k', 5000);
    node.settings.maxmemory = 10_000;
    assert.equal(node.run('SET', 'small', VALUE), 'OK');
    assert.equal(node.run('SET', 'large', VALUE.repeat(1000)), OOM);
    assert.ok(node.keyspace.size > 4000);
    while (node.sweep());
    assert.equal(node.run('SET', 'large', VALUE.repeat(1000)), 'OK');
  });

  it('shows idle time, which looking at a key does not reset', () => {
    const node = new DataNode();
    fill(node, 'k', 1);
    node.nowMs += 7000;
    node.run('EXISTS', 'k0');
    assert.equal(node.run('OBJECT', 'IDLETIME', 'k0'), 7);
    node.run('TOUCH', 'k0');
    node.nowMs -= 2000;
    assert.equal(node.run('OBJECT', 'IDLETIME', 'k0'), 0);
  });

  it('shows a frequency that rises with use and falls with time', () => {
    const node = new DataNode({ maxmemoryPolicy: 'allkeys-lfu' });
    fill(node, 'k', 1);
    assert.equal(node.run('OBJECT', 'FREQ', 'k0'), 5);
    node.run('TOUCH', ...Array(1000).fill('k0'));
    const frequency = node.run('OBJECT', 'FREQ', 'k0');
    assert.ok(frequency > 10 && frequency < 30);
    node.nowMs += 180_000;
    assert.equal(node.run('OBJECT', 'FREQ', 'k0'), frequency - 3);
  });
});

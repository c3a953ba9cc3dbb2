import assert from 'node:assert/strict';
import { readLocally, refuses, useNodes } from '../../support/nodes/in-process.js';
import { linkedGroups } from '../../support/nodes/linked-groups.js';
import { slotOf, waitFor } from '../../support/nodes/processes.js';
import { moveSlots } from '../../support/nodes/slot-moves.js';

const OTHER_SLOTS = /^ERR BY option of SORT denied in Cluster mode when keys formed by the pattern may be in different/;

describe('SORT with sharding no', () => {
  const nodes = useNodes();

  it('reads keys of any slot, and a follower gets what it stored', async () => {
    const [leader, follower] = await nodes().group(2, { sharding: 'no' });
    await leader.call('RPUSH', 'ids', 1, 2, 3);
    await leader.call('MSET', 'age:1', 40, 'age:2', 20, 'age:3', 30);
    await leader.call('HSET', 'user:2', 'name', 'Ada');
    const sort = ['ids', 'BY', 'age:*', 'LIMIT', 0, 2, 'GET', '#', 'GET', 'user:*->name'];
    assert.deepEqual(await leader.call('SORT_RO', ...sort), ['2', 'Ada', '3', null]);
    assert.equal(await leader.call('SORT', ...sort, 'STORE', 'youngest'), 4);
    await waitFor(() => readLocally(follower, 'EXISTS', 'youngest'));
    assert.deepEqual(await readLocally(follower, 'LRANGE', 'youngest', 0, -1), ['2', 'Ada', '3', '']);
  });
});

// Keys tagged {b} and {c} are in the near group, and those tagged {a} and {d} in the far one.
describe('the newer commands in two groups', () => {
  const nodes = useNodes({ shared: true });
  let near;
  let far;

  before(async () => {
    [[near], [far]] = await linkedGroups(nodes(), [1, 1], { 'cluster-proxy': 'yes' });
    await moveSlots(near, far, 8192, 16383);
  });

  it('go through the proxy', async () => {
    assert.equal(await near.call('MSETEX', 2, '{a}lock', 'ann', '{a}balance', 5, 'NX'), 1);
    assert.equal(await near.call('SET', '{a}lock', 'bob', 'IFDEQ', await near.call('DIGEST', '{a}lock')), 'OK');
    assert.deepEqual(await near.call('INCREX', '{a}balance', 'BYINT', -6, 'LBOUND', 0), [5, 0]);
    assert.deepEqual(
      [await near.call('DELIFEQ', '{a}lock', 'ann'), await near.call('DELEX', '{a}lock', 'IFEQ', 'bob')],
      [0, 1],
    );
  });

  it('split an MSETEX by slot, with its options', async () => {
    const keys = ['{a}1', '{b}2', '{a}3'];
    assert.equal(await near.call('MSETEX', 3, ...keys.flatMap((key, i) => [key, i]), 'PXAT', 5e12), 1);
    assert.deepEqual(await near.call('MGET', ...keys), ['0', '1', '2']);
    for (const key of keys) assert.equal(await near.call('PEXPIRETIME', key), 5e12);
  });

  it('do not split one that has a condition, or is malformed', async () => {
    const pairs = ['{a}new', 1, '{b}new', 2];
    await refuses(near, ['MSETEX', 2, ...pairs, 'EX', 9, 'nx'], /^CROSSSLOT /);
    await refuses(near, ['MSETNX', ...pairs], /^CROSSSLOT /);
    await refuses(near, ['MSETEX', 2, ...pairs.slice(0, -1)], /^ERR wrong number of /);
    await refuses(near, ['MSETEX', 2, ...pairs, 'x'.repeat(200)], 'ERR syntax error');
    assert.equal(await near.call('EXISTS', '{a}new', '{b}new'), 0);
  });

  it('hold the patterns of SORT to its slot, and to the keys that a migration has left here', async () => {
    await near.call('RPUSH', '{c}l', 1, 2);
    await near.call('MSET', '{c}w1', 9, '{c}w2', 8);
    await refuses(near, 'SORT {c}l BY {b}w*', OTHER_SLOTS);
    await far.call('CLUSTER', 'SETSLOT', slotOf('{c}'), 'IMPORTING', near.id);
    await near.call('CLUSTER', 'SETSLOT', slotOf('{c}'), 'MIGRATING', far.id);
    await near.call('CONFIG', 'SET', 'cluster-proxy', 'no');
    assert.deepEqual(await near.call('SORT', '{c}l', 'BY', '{c}w*'), ['2', '1']);
    await near.call('MIGRATE', far.host, far.port, '{c}w1', 0, 30_000);
    await refuses(near, 'SORT {c}l BY {c}w*', /^TRYAGAIN SORT met a key that may be in another shardgroup/);
    const replies = await nodes()
      .connect(near)
      .pipeline([['MULTI'], ['SORT', '{c}l', 'GET', '{c}w*'], ['EXEC']]);
    assert.match(replies[2][0].message, /^ERR SORT met a key/);
  });
});

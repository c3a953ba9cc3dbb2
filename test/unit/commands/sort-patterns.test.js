import assert from 'node:assert/strict';
import { DataNode } from '../../support/nodes/data-node.js';

describe('the patterns of SORT', () => {
  let node;

  beforeEach(() => {
    node = new DataNode();
    node.run('RPUSH', '{t}l', 'c', 'a', 'b');
    node.run('MSET', '{t}a', 3, '{t}b', 2, '{t}c', 1);
  });

  it('do not see an overdue key, which only the leader deletes', () => {
    node.run('PEXPIRE', '{t}a', 5);
    node.nowMs += 10;
    assert.deepEqual(node.read('SORT_RO', '{t}l', 'BY', '{t}*', 'GET', '{t}*'), [null, '1', '2']);
    assert.equal(node.run('SORT', '{t}l', 'BY', '{t}*', 'STORE', '{t}d'), 3);
    assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
    assert.deepEqual(node.takeEffects().slice(-2), ['DEL {t}a', 'RPUSH {t}d a c b']);
  });

  it('order equal weights by their members', () => {
    node.run('MSET', '{t}a', 'same', '{t}b', 'same', '{t}c', 'same');
    assert.deepEqual(node.run('SORT', '{t}l', 'BY', '{t}*', 'ALPHA'), ['a', 'b', 'c']);
  });

  it('refuse a locked key, and store nothing', () => {
    node.keyspace.storeOf(0).access.lock([Buffer.from('{t}b')]);
    assert.match(
      node.run('SORT', '{t}l', 'BY', '{t}*', 'STORE', '{t}d'),
      /^-ERR SORT met a key that may be in another/,
    );
    assert.equal(node.run('EXISTS', '{t}d'), 0);
  });

  it('are limited in number, and in what they give', () => {
    const gets = (count) => Array(count).fill(['GET', '#']).flat();
    assert.equal(node.run('SORT', '{t}l', 'ALPHA', ...gets(1025)), '-ERR SORT takes at most 1024 GET patterns');
    node.run('RPUSH', '{t}l', ...Array(2 ** 15).fill('m'));
    assert.match(node.run('SORT', '{t}l', 'BY', 'nosort', ...gets(1024)), /^-ERR SORT takes at most 33554432 members/);
  });
});

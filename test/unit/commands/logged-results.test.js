import assert from 'node:assert/strict';
import { DataNode } from '../../support/nodes/data-node.js';

/** Runs the requests, and gives what the last one logs. A replica must end as the leader does. */
function effectsOf(level, ...lines) {
  const node = new DataNode();
  node.executor.featureLevel = () => level;
  let entries = 0;
  for (const line of lines) {
    entries = node.log.length;
    assert.doesNotMatch(node.send(line.split(' ')), /^-/, line);
  }
  assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
  node.log.splice(0, entries);
  return node.takeEffects();
}

const IN_10_S = new DataNode().nowMs + 10_000;

describe('the commands that came after Redis 7.0', () => {
  for (const [lines, effects] of [
    [['SET k a', 'SET k b IFEQ a EX 10'], [`SET k b PXAT ${IN_10_S}`]],
    [['SET k a', 'SET k b IFNE a'], []],
    [['SET k a', 'DELEX k IFNE b'], ['DEL k']],
    [['SET k a', 'DELEX k'], ['DEL k']],
    [['SET k a', 'DELIFEQ k a'], ['DEL k']],
    [['SET k a', 'DELIFEQ k b'], []],
    [
      ['SET k a EX 10', 'MSETEX 2 k b j c KEEPTTL'],
      [`SET k b PXAT ${IN_10_S}`, 'SET j c'],
    ],
    [['SET k a', 'MSETEX 2 j b k c NX'], []],
    [['INCREX k BYFLOAT 0.1 EX 10'], [`SET k 0.1 PXAT ${IN_10_S}`]],
    [['SET k 1 EX 5', 'INCREX k BYINT 9 UBOUND 3 SATURATE EX 10 ENX'], ['SET k 3 KEEPTTL']],
    [['SET k 1 EX 5', 'INCREX k PERSIST'], ['SET k 2']],
    [['SET k 1', 'INCREX k UBOUND 1 EX 10'], []],
    [['SET k 1', 'INCREX k PXAT 1'], ['DEL k']],
    [
      ['RPUSH {t}l 1 2', 'MSET {t}1 9 {t}2 8 {t}d x', 'SORT {t}l BY {t}* STORE {t}d'],
      ['DEL {t}d', 'RPUSH {t}d 2 1'],
    ],
    [['RPUSH {t}l 1', 'SORT {t}l GET # GET {t}none* STORE {t}d'], ['RPUSH {t}d 1 ']],
  ]) {
    it(`log ${lines.at(-1)} as the first release can replay it`, () => {
      for (const level of [1, 2]) assert.deepEqual(effectsOf(level, ...lines), effects);
    });
  }

  for (const [lines, effects] of [
    [['MSET a c b a', 'BITOP ANDOR d a b'], ['SET d a']],
    [['SET d x', 'BITOP ONE d none'], ['DEL d']],
    [
      ['ZADD z 5 m', 'SET d x', 'ZUNIONSTORE d 2 z z AGGREGATE COUNT'],
      ['DEL d', 'ZADD d 2 m'],
    ],
    [['ZADD z 5 m', 'ZINTERSTORE d 1 z AGGREGATE COUNT AGGREGATE MIN'], ['ZADD d 5 m']],
  ]) {
    it(`log the result of ${lines.at(-1)} at level 1, and the request from level 2`, () => {
      assert.deepEqual(effectsOf(1, ...lines), effects);
      assert.deepEqual(effectsOf(2, ...lines), [lines.at(-1)]);
    });
  }

  it('refuse a digest of the wrong length once, also with GET', () => {
    const node = new DataNode();
    node.run('SET', 'k', 'a');
    assert.equal(
      node.send(['SET', 'k', 'b', 'IFDNE', 'x', 'GET']),
      '-ERR must be exactly 16 hexadecimal characters\r\n',
    );
    assert.equal(node.run('GET', 'k'), 'a');
  });

  it('say that the array type is missing', () => {
    const error = "-ERR unknown command 'ARset': the array type of Redis 8.8 is not supported";
    assert.equal(new DataNode().run('ARset', 'k', 0, 'v'), error);
  });
});

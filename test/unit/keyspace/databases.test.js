import assert from 'node:assert/strict';
import { UndoLog } from '#src/keyspace/undo-log.js';
import { budgetFor } from '#src/memory/budget.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';

function runIn(node, database, ...args) {
  node.database = database;
  return node.run(...args);
}

/** The same names in each database, with a large value and a deadline. */
function filled(settings, databases = [0, 1, 300]) {
  const node = new DataNode({ databases: 1024, ...settings });
  for (const database of databases) {
    for (let i = 0; i < 200; i++) runIn(node, database, 'SET', `k${i}`, `in ${database}`);
    node.run('RPUSH', 'list', database, ...Array(500).keys());
    node.run('SET', 'lease', database, 'PX', 1000 + database);
  }
  return node;
}

const sizesOf = ({ keyspace }) => keyspace.stores.map(({ size }) => size);

describe('numbered databases', () => {
  it('log nothing more for database 0', () => {
    const node = new DataNode();
    for (const database of [0, 5, 0]) runIn(node, database, 'SET', 'k', 'v');
    assert.deepEqual(
      node.log.map(({ length }) => length),
      [36, 39, 36],
    );
    assert.deepEqual(node.takeEffects(), ['SET k v', '@5 SET k v', 'SET k v']);
  });

  it('replay on a node whose option allows fewer', () => {
    const node = filled();
    runIn(node, 1, 'MOVE', 'list', 900);
    node.run('SWAPDB', 0, 300);
    assert.equal(node.replica({ databases: 1 }).keyspace.digest(), node.keyspace.digest());
  });

  it('have a digest that tells them apart', () => {
    const node = filled();
    const digest = node.keyspace.digest();
    node.run('SWAPDB', 1, 2);
    assert.notEqual(node.keyspace.digest(), digest);
  });

  it('are copied as they were, through writes, moves, swaps and flushes', () => {
    const node = filled();
    const digest = node.keyspace.digest();
    const cursor = node.keyspace.openCursor();
    const chunks = [];
    for (const [database, line] of [
      [300, 'LPOP list'],
      [1, 'SWAPDB 1 300'],
      [1, 'SET k7 x'],
      [1, 'MOVE list 9'],
      [300, 'FLUSHDB'],
      [0, 'FLUSHALL'],
    ]) {
      chunks.push(cursor.next(100));
      runIn(node, database, ...line.split(' '));
    }
    assert.equal(restored([...chunks, ...drain(cursor)]).keyspace.digest(), digest);
  });

  it("hand out what is saved early before the walk reaches its database, so a cursor's backlog can always shrink", () => {
    const node = filled();
    const cursor = node.keyspace.openCursor();
    runIn(node, 300, 'SET', 'k7', 'new');
    assert.ok(cursor.next(cursor.backlogBytes).includes('k7in 300'));
  });

  it('are all taken back by an undo log', () => {
    const node = filled();
    const { keyspace } = node;
    const digest = keyspace.digest();
    const undo = new UndoLog();
    keyspace.context.undo = undo;
    for (const database of [0, 1]) runIn(node, database, 'SET', 'k1', 'new');
    for (const line of ['LPOP list', 'MOVE list 4', 'COPY k2 k3 DB 300 REPLACE']) node.run(...line.split(' '));
    runIn(node, 4, 'RPOP', 'list');
    keyspace.context.undo = undefined;
    undo.rollBack(keyspace, () => {});
    assert.equal(keyspace.digest(), digest);
  });

  it('expire in the order of their deadlines, though nobody reads them', () => {
    const node = filled({}, [300, 0, 1]);
    node.takeEffects();
    node.nowMs += 2000;
    node.sweep();
    assert.deepEqual(node.takeEffects(), ['DEL lease', '@1 DEL lease', '@300 DEL lease']);
  });

  for (const maxmemoryPolicy of ['allkeys-lru', 'allkeys-random']) {
    it(`share maxmemory, and each gives up keys under ${maxmemoryPolicy}`, () => {
      const node = filled({ maxmemoryPolicy });
      node.settings.maxmemory = node.keyspace.usedBytes / 2;
      while (node.sweep());
      assert.ok(node.keyspace.usedBytes <= node.settings.maxmemory);
      assert.ok(
        sizesOf(node).every((size) => size > 0 && size < 202),
        `${sizesOf(node)}`,
      );
      assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
    });
  }

  describe('on a node whose heap their indexes fill', () => {
    const keys = Array.from({ length: 500 }, (_, i) => `k${i}`);
    const databases = Array.from({ length: 15 }, (_, i) => i + 1);
    const smallNode = () => new DataNode({ memory: budgetFor({ totalBytes: 2 ** 32, heapBytes: 2 ** 24 }) });
    const setAll = (node, database) => runIn(node, database, 'MSET', ...keys.flatMap((key) => [key, 'v']));

    it('take writes again once their keys are deleted', () => {
      const node = smallNode();
      assert.match(databases.map((database) => setAll(node, database)).at(-1), /^-OOM .* heap/);
      for (const database of databases) runIn(node, database, 'DEL', ...keys);
      while (node.keyspace.tidy());
      assert.deepEqual([setAll(node, 1), node.run('DBSIZE')], ['OK', keys.length]);
      assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
    });

    it('refuse MOVE at the ceiling', () => {
      const node = smallNode();
      setAll(node, 0);
      const replies = databases.flatMap((to) => keys.map((key) => runIn(node, to - 1, 'MOVE', key, to)));
      assert.match(String(replies.find((reply) => reply !== 1)), /^-OOM/);
    });
  });

  it('refuse a write when another of them has the memory', () => {
    const node = filled({}, [1]);
    node.settings.maxmemory = 1000;
    assert.match(runIn(node, 2, 'SET', 'k', 'v'), /^-OOM/);
  });
});

import assert from 'node:assert/strict';
import { DataNode, drain, restored } from '../support/nodes/data-node.js';
import { copyGroups, readerOf } from '../support/simulator/backup-reader.js';
import { atStep, fill, movesOf, openSlot, owns, SLOT, SMALL_PARTS, startMove } from '../support/simulator/moves.js';
import { scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

/** Resolves to a node that holds the backup. Loading it throws if a key is there twice. */
async function backUp(world, beforeStep) {
  const readers = world.groups.map(({ leader }) => readerOf(world, leader));
  const { copies } = await copyGroups(world, readers, beforeStep);
  return restored(copies.flatMap(({ items }) => items.map(({ bytes }) => bytes)));
}

const digestOf = (node) => node.run('DEBUG', 'DIGEST');
const addressOf = ({ leader }) => leader.address.split(':');

const migrateKey = (world, source, target, key) =>
  world.call(source.leader, 'MIGRATE', ...addressOf(target), key, 0, 10 * ELECTION_MS);

const MOVES = {
  async atomically(world, source, target) {
    await startMove(world, source, target);
    await world.until(() => !owns(source.leader) && !movesOf(source.leader).outgoing.size, 'the move does not end');
  },
  async 'key by key'(world, source, target) {
    await openSlot(world, source, target);
    for (let i = 0; i < 6; i++) assert.equal(await migrateKey(world, source, target, `{b}${i}`), 'OK');
    for (const { leader } of [target, source])
      await world.must(leader, 'CLUSTER', 'SETSLOT', SLOT, 'NODE', target.leaderId);
  },
};

describe('a backup', () => {
  for (const [how, move] of Object.entries(MOVES)) {
    scenario(`has each key once while a slot moves to and fro ${how}`, [1, 1, 1], async (world, ...groups) => {
      for (let i = 0; i < 6; i++) await world.must(groups[0].leader, 'SET', `{b}${i}`, i);
      const expected = await world.call(groups[0].leader, 'DEBUG', 'DIGEST');
      let isMoving = true;
      let backups = 0;
      const moving = (async () => {
        for (let i = 0; i < 6 || backups < 2; i++) await move(world, groups[i % 3], groups[(i + 1) % 3]);
        isMoving = false;
      })();
      for (; isMoving; backups++) {
        const dawdle = (name) => world.sleep(world.random.between(0, name === 'OPEN' ? 80 : 10));
        assert.equal(digestOf(await backUp(world, dawdle)), expected);
        await world.sleep(world.random.between(0, 60));
      }
      await moving;
    });
  }

  scenario(
    'takes a slot from its target, if the source has not heard that it left',
    [3, 3],
    async (world, source, target) => {
      await fill(world, source);
      await startMove(world, source, target);
      await atStep(world, target, owns, false);
      world.cut(target.machines, source.machines);
      await world.must(target.leader, 'SET', '{b}count', 7);
      const expected = await world.call(target.leader, 'DEBUG', 'DIGEST');
      assert.ok(owns(source.leader));
      assert.equal(digestOf(await backUp(world)), expected);
    },
    SMALL_PARTS,
    [1],
  );

  scenario(
    'takes a slot from its source, if that has fenced it in vain',
    [3, 3],
    async (world, source, target) => {
      await fill(world, source);
      const expected = await world.call(source.leader, 'DEBUG', 'DIGEST');
      await startMove(world, source, target);
      await atStep(world, source, (machine) => movesOf(machine).hasFence, false);
      world.cut(source.machines, target.machines);
      assert.equal(digestOf(await backUp(world)), expected);
      assert.ok(movesOf(source.leader).hasFence && !owns(target.leader));
    },
    SMALL_PARTS,
    [1],
  );

  scenario(
    'does not bring back a key that moved and was deleted there',
    [3, 3],
    async (world, source, target) => {
      await world.must(source.leader, 'MSET', '{b}gone', 1, '{b}stays', 2);
      await openSlot(world, source, target);
      void migrateKey(world, source, target, '{b}gone');
      await atStep(world, target, ({ replica }) => replica.state.keyspace.size > 0, false);
      world.cut(target.machines, source.machines);
      assert.deepEqual(await session(world, target.leader).send('ASKING', 'DEL {b}gone'), ['OK', 1]);
      assert.deepEqual((await backUp(world)).run('KEYS', '*'), ['{b}stays']);
      assert.equal(source.leader.replica.state.keyspace.size, 2);
    },
    {},
    [1],
  );

  scenario(
    'shows the instant of its opening, whatever is written, moved or flushed later',
    [3, 1],
    async (world, source, target) => {
      await fill(world, source);
      const expected = await world.call(source.leader, 'DEBUG', 'DIGEST');
      const backup = await backUp(world, async (name, i) => {
        if (name !== 'READ' || i > 0) return;
        await world.must(source.leader, 'LPOP', '{b}list');
        await world.must(source.leader, 'SET', '{b}new', 1);
        await MOVES.atomically(world, source, target);
        await world.sleep(ELECTION_MS);
        if (world.seed === 2) await world.must(source.leader, 'FLUSHALL');
      });
      assert.equal(digestOf(backup), expected);
    },
    {},
    [1, 2],
  );

  scenario(
    'never shows a write that did not commit',
    [3],
    async (world, group) => {
      const old = group.leader;
      const step = readerOf(world, old);
      await step('HOLD');
      const heal = world.isolate(old);
      void world.call(old, 'SET', 'lost', 1);
      await world.until(() => old.replica.state.keyspace.size === 1, 'the write does not run');
      const opening = assert.rejects(step('OPEN'), /MOVED|TIMEOUT|CLUSTERDOWN/);
      await successorOf(world, old);
      heal();
      await opening;
      await assert.rejects(step('READ'), /The backup is not open/);
      assert.deepEqual((await backUp(world)).run('KEYS', '*'), []);
    },
    {},
    [1, 2],
  );

  scenario(
    'fails if its hold ran out, which lets a waiting move end',
    [1, 1],
    async (world, source, target) => {
      const step = readerOf(world, target.leader);
      await step('HOLD');
      await step('OPEN');
      await MOVES.atomically(world, source, target);
      await assert.rejects(step('RELEASE'), /TRYAGAIN The backup is over: its hold ran out/);
    },
    {},
    [1],
  );

  scenario(
    'is one of four at most, and is dropped once its reader leaves or falls silent',
    [1],
    async (world, { leader }) => {
      const readers = Array.from({ length: 5 }, () => readerOf(world, leader));
      for (const step of readers.slice(1)) for (const name of ['HOLD', 'OPEN', 'RELEASE']) await step(name);
      await assert.rejects(readers[0]('HOLD'), /4 backups at a time/);
      readers[4].close();
      await world.sleep(ELECTION_MS);
      await readers[0]('HOLD');
      await world.sleep(62 * ELECTION_MS);
      await assert.rejects(readers[1]('READ'), /nothing was read/);
      assert.deepEqual(
        leader.replica.state.keyspace.stores.flatMap(({ walks }) => walks),
        [],
      );
    },
    {},
    [1],
  );
});

describe("a cursor's backlog", () => {
  it('is the old values that writes have displaced, until they are read', () => {
    const node = new DataNode();
    const writeAll = () => Array.from({ length: 1000 }, (_, i) => node.run('SET', i, 'x'.repeat(200)));
    writeAll();
    const cursor = node.keyspace.openCursor();
    assert.equal(cursor.backlogBytes, 0);
    writeAll();
    const { backlogBytes } = cursor;
    assert.deepEqual([Buffer.concat(drain(cursor)).length, cursor.backlogBytes], [backlogBytes, 0]);
  });
});

import assert from 'node:assert/strict';
import { ItemSplitter } from '#src/admin/backup-files/items.js';
import { DataNode, drain } from '../support/nodes/data-node.js';
import { callAnywhere, openSlot, settle } from '../support/simulator/moves.js';
import { blockedOn, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

describe('the load of a restore or an import', () => {
  const origin = new DataNode();
  origin.run('RPUSH', '{b}list', ...Array.from({ length: 3000 }, (_, i) => `element ${i}`));
  const whole = Buffer.concat(drain(origin.keyspace.openCursor()));
  const parts = [...new ItemSplitter().split(whole)].map(({ bytes }) => bytes);
  const sendPart = (world, number, bytes = parts[number]) =>
    callAnywhere(world, 'RAFT.LOAD', 'PART', 'v', number, bytes);

  scenario(
    'builds a large value unseen, through repeats, snapshots and changes of leader',
    [3],
    async (world, group) => {
      assert.ok(parts.length > 3);
      for (const number of parts.keys()) {
        assert.equal(await callAnywhere(world, 'EXISTS', '{b}list'), 0);
        assert.equal(await sendPart(world, number), 'OK');
        const old = await group.workingLeader();
        await world.must(old, 'RAFT.DEBUG', 'COMPACT');
        old.cutPower();
        await successorOf(world, old);
        await old.start();
        assert.equal(await sendPart(world, number), 'OK');
      }
      await settle(world);
      assert.equal(await world.call(group.leader, 'DEBUG', 'DIGEST'), origin.run('DEBUG', 'DIGEST'));
    },
    {},
    [1, 2],
  );

  scenario(
    'refuses bytes that are malformed, out of order or for a slot that is not settled here',
    [3, 1],
    async (world, group, other) => {
      const errorOf = async (machine, ...args) => (await world.call(machine, 'RAFT.LOAD', ...args)).error;
      assert.match(
        await errorOf(group.leader, 'KEYS', Buffer.concat([whole, whole.subarray(0, 99)])),
        /Bad data format/,
      );
      assert.match(await errorOf(group.leader, 'PART', 'v', 1, parts[1]), /Part 0 of the value must come next/);
      assert.match(await errorOf(group.leader, 'PART', 'v', 0, parts[1]), /Bad data format/);
      await sendPart(world, 0);
      assert.match(await errorOf(group.leader, 'PART', 'v', 1, Buffer.concat([parts[1], parts[0]])), /Bad data format/);
      assert.match(await errorOf(other.leader, 'KEYS', whole), /Slot 3300 is not ours/);
      await settle(world);
      await openSlot(world, group, other);
      assert.match(await errorOf(group.leader, 'KEYS', whole), /Slot 3300 is moving/);
      assert.deepEqual([group.leader.replica.state.keyspace.size, group.leader.replica.state.partials.names], [0, []]);
    },
    {},
    [1],
  );

  scenario(
    'forgets a value whose sender has left',
    [1],
    async (world, { leader }) => {
      await sendPart(world, 0);
      await world.until(() => leader.replica.state.partials.names.length === 0, 'it stays', 125 * ELECTION_MS);
    },
    {},
    [1],
  );

  scenario(
    'breaks a WATCH and serves a blocked client',
    [1],
    async (world, { leader }) => {
      const [watcher, waiter] = [session(world, leader), session(world, leader)];
      await watcher.send('WATCH {b}list');
      const popping = waiter.send('BLMOVE {b}list {b}other LEFT LEFT 0');
      await blockedOn(world, leader, 1);
      await world.must(leader, 'RAFT.LOAD', 'KEYS', whole);
      assert.deepEqual(await popping, ['element 0']);
      assert.deepEqual(await watcher.send('MULTI', 'EXEC'), ['OK', null]);
    },
    {},
    [1],
  );
});

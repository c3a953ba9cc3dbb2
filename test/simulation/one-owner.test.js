import assert from 'node:assert/strict';
import { compareIds, withClaims } from '#shardgroups/group-record.js';
import { openSlot, owns, SLOT, settle } from '../support/simulator/moves.js';
import { infoOf, logged, scenario, session } from '../support/simulator/scenario.js';

const ADDITIONS = {
  ADDSLOTS: (world, { leader }) => world.call(leader, 'CLUSTER', 'ADDSLOTS', SLOT),
  'ADDSLOTSRANGE on followers': (world, group) =>
    world.call(group.followers[0], 'CLUSTER', 'ADDSLOTSRANGE', SLOT, SLOT),
  'ADDSLOTS in transactions': async (world, { leader }) =>
    (await world.transact(leader, ['CLUSTER', 'ADDSLOTS', SLOT]))[0],
  'SETSLOT NODE': (world, group) => world.call(group.leader, 'CLUSTER', 'SETSLOT', SLOT, 'NODE', group.leaderId),
};

async function free(world, owner) {
  await world.must(owner.leader, 'CLUSTER', 'DELSLOTS', SLOT);
  await world.until(() => world.machines.every(({ replica }) => replica.state.topology.ownerOf(SLOT) === 'unassigned'));
}

describe('a slot without an owner', () => {
  for (const [how, add] of Object.entries(ADDITIONS)) {
    scenario(`goes to one group when all take it at once, by ${how}`, [2, 2, 2], async (world, ...groups) => {
      await free(world, groups[0]);
      const replies = await Promise.all(groups.map((group) => add(world, group)));
      assert.ok(replies.includes('OK'), JSON.stringify(replies));
      if (how !== 'SETSLOT NODE') {
        const refusals = replies.filter((reply) => reply !== 'OK').map((reply) => reply.error ?? reply.message);
        assert.deepEqual(refusals, Array(2).fill(`ERR Slot ${SLOT} is already busy`));
      }
      const locks = await Promise.all(groups.map(({ leader }) => world.call(leader, 'SET', '{b}lock', 1, 'NX')));
      assert.equal(locks.filter((reply) => reply === 'OK').length, 1);
    });
  }

  scenario('is not taken while a linked group is silent', [1, 1, 1], async (world, a, b, c) => {
    await free(world, a);
    const [silent] = c.machines;
    silent.kill();
    const { error } = await world.call(b.leader, 'CLUSTER', 'ADDSLOTS', SLOT);
    assert.match(error, new RegExp(`^TRYAGAIN .*${silent.address}\\) does not answer.* write it off`));
    assert.equal((await world.call(b.leader, 'CLUSTER', 'ADDSLOTS', 0)).error, 'ERR Slot 0 is already busy');
    await silent.start();
    assert.equal(await world.call(b.leader, 'CLUSTER', 'ADDSLOTS', SLOT), 'OK');
  });

  scenario(
    'that two groups of the first release took stays with one, and the other keeps its keys',
    [1, 1],
    async (world, a, b) => {
      await free(world, a);
      const mends = [world.cut(a.machines, b.machines), world.cut(b.machines, a.machines)];
      world.checksInvariants = false;
      for (const { leader } of [a, b]) {
        const { batcher, state } = leader.replica;
        const claims = withClaims(state.topology.ownClaims, [{ start: SLOT, end: SLOT, epoch: 0 }]);
        await batcher.asLeader(() => batcher.change({ type: 'own-claims', claims }));
        await world.must(leader, 'SET', '{b}lock', 1, 'NX');
      }
      for (const mend of mends) mend();
      await settle(world);
      const [winner, loser] = [a.leader, b.leader].sort((x, y) =>
        compareIds(x.replica.ownRecord(), y.replica.ownRecord()),
      );
      assert.deepEqual([owns(winner), owns(loser)], [true, false]);
      assert.equal((await infoOf(world, loser)).raft_stray_keys, 1);
      assert.ok(logged(world, loser, /no longer serving slot 3300/));
    },
  );
});

describe('an old -ASK', () => {
  const setStable = (world, { leader }) => world.must(leader, 'CLUSTER', 'SETSLOT', SLOT, 'STABLE');
  const followAsk = async (world, { leader }, ...commands) =>
    (await session(world, leader).send('ASKING', ...commands)).at(-1);

  async function askThenCallOff(world, source, target) {
    await openSlot(world, source, target);
    assert.match((await world.call(source.leader, 'SET', '{b}lock', 'late', 'NX')).error, /^ASK/);
    for (const group of [source, target]) await setStable(world, group);
    assert.equal(await world.call(source.leader, 'SET', '{b}lock', 'holder', 'NX'), 'OK');
  }

  scenario(
    'wins no lock once the migration has been called off and opened again',
    [3, 3],
    async (world, source, target) => {
      await askThenCallOff(world, source, target);
      await openSlot(world, source, target);
      const moved = { error: `MOVED ${SLOT} ${source.leader.address}` };
      assert.deepEqual(await followAsk(world, target, 'SET {b}lock late NX'), moved);
      assert.deepEqual(await followAsk(world, target, 'GET {b}lock'), moved);
      assert.deepEqual(await followAsk(world, target, 'MULTI', 'SET {b}lock late NX', 'EXEC'), moved);
      assert.deepEqual(await followAsk(world, target, "EVAL return(redis.call('setnx',KEYS[1],1)) 1 {b}lock"), moved);
      assert.equal(await followAsk(world, target, 'SET {b}other fresh NX'), 'OK');
      assert.equal(await world.call(source.leader, 'GET', '{b}lock'), 'holder');
    },
  );

  scenario('creates no key while only the target has the slot open', [1, 1], async (world, source, target) => {
    await world.must(target.leader, 'CLUSTER', 'SETSLOT', SLOT, 'IMPORTING', source.leaderId);
    assert.match((await followAsk(world, target, 'SET {b}lock late NX')).error, /^MOVED/);
  });

  scenario(
    'is refused while the source is silent, unless the key has arrived',
    [1, 1],
    async (world, source, target) => {
      await openSlot(world, source, target);
      assert.equal(await followAsk(world, target, 'SET {b}here 1'), 'OK');
      source.leader.kill();
      assert.equal(await followAsk(world, target, 'INCR {b}here'), 2);
      assert.match((await followAsk(world, target, 'INCR {b}new')).error, /^TRYAGAIN The source of slot 3300/);
    },
  );

  scenario('is checked for each of many clients at once', [1, 1], async (world, source, target) => {
    const keys = Array.from({ length: 40 }, (_, i) => `{b}${i}`);
    for (const key of keys.filter((_, i) => i % 3 === 0)) await world.must(source.leader, 'SET', key, 1);
    await openSlot(world, source, target);
    const replies = await Promise.all(keys.map((key) => followAsk(world, target, `SETNX ${key} 2`)));
    assert.deepEqual(
      replies.map((reply) => reply === 1),
      keys.map((_, i) => i % 3 !== 0),
    );
  });
});

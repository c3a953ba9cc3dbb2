import assert from 'node:assert/strict';
import { atStep, movesOf, owns, SLOT, STRIKES, settle, sizesOf, statusOf } from '../support/simulator/moves.js';
import { scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const hasKey = ({ replica }) => replica.state.keyspace.size > 0;

async function open(world, source, target) {
  await world.must(target.leader, 'CLUSTER', 'SETSLOT', SLOT, 'IMPORTING', source.leaderId);
  await world.must(source.leader, 'CLUSTER', 'SETSLOT', SLOT, 'MIGRATING', target.leaderId);
}

const migrate = (world, source, target) =>
  world.call(source.leader, 'MIGRATE', ...target.leader.address.split(':'), '{b}key', 0, ELECTION_MS);

/** Each is the side that logs the step (0 is the source), and how that shows. */
const KEY_STEPS = {
  'the source locks it': [0, (machine) => movesOf(machine).transfers.size > 0],
  'the target stores it': [1, hasKey],
  'the source deletes it': [0, (machine) => !hasKey(machine)],
};
const ENDING_STEPS = {
  'the source fences it': [0, (machine) => movesOf(machine).hasFence],
  'the target takes it': [1, owns],
};

/** A scenario for each step, side and fault. `story` gets the function that waits for the step and strikes. */
function atEachStep(steps, story) {
  for (const [step, [side, hasHappened]] of Object.entries(steps)) {
    for (const [victim, whose] of ['source', 'target'].entries()) {
      for (const [how, strike] of Object.entries(STRIKES)) {
        const play = (world, ...groups) =>
          story(world, ...groups, async () => {
            await atStep(world, groups[side], hasHappened, world.seed === 2);
            const heal = strike(world, groups[victim].leader);
            await world.sleep(6 * ELECTION_MS);
            heal();
            const isQuiet = ({ leader }) =>
              leader?.replica.raft.workingLeader &&
              movesOf(leader).transfers.size + movesOf(leader).outgoing.size === 0;
            await world.sleep(2 * ELECTION_MS);
            await world.until(() => groups.every(isQuiet), 'a lock or a fence stays');
          });
        scenario(`when ${step}, and the ${whose}'s leader is ${how}`, [3, 3], play, {}, [1, 2]);
      }
    }
  }
}

describe('a migrated key ends in one place, with its deadline and the slot still open', () => {
  atEachStep(KEY_STEPS, async (world, source, target, strike) => {
    await world.must(source.leader, 'SET', '{b}key', 'value', 'PXAT', 2 ** 42);
    await open(world, source, target);
    const [reply] = await Promise.all([migrate(world, source, target), strike()]);
    const sizes = await sizesOf(world);
    assert.deepEqual(sizes.toSorted(), [0, 1]);
    if (reply === 'OK') assert.equal(sizes[1], 1);
    if (/^(CLUSTERDOWN|TRYAGAIN|ERR)/.test(reply.error)) assert.equal(sizes[0], 1);
    if (sizes[0] === 1) assert.equal(await migrate(world, source, target), 'OK');
    assert.deepEqual(await world.call(source.leader, 'GET', '{b}key'), {
      error: `ASK ${SLOT} ${target.leader.address}`,
    });
    assert.deepEqual(await session(world, target.leader).send('ASKING', 'PEXPIRETIME {b}key'), ['OK', 2 ** 42]);
  });
});

describe('an emptied slot has one owner throughout its hand-over', () => {
  atEachStep(ENDING_STEPS, async (world, source, target, strike) => {
    await world.must(source.leader, 'SET', '{b}key', 'value');
    await open(world, source, target);
    await migrate(world, source, target);
    const assign = () => world.call(target.leader, 'CLUSTER', 'SETSLOT', SLOT, 'NODE', target.leaderId);
    await Promise.all([assign(), strike()]);
    assert.equal(await assign(), 'OK');
    await settle(world);
    assert.equal(await world.call(target.leader, 'GET', '{b}key'), 'value');
  });
});

describe('a key-by-key migration', () => {
  scenario(
    'that was abandoned leaves keys that never come alive, and that only REPLACE deletes',
    [3, 3],
    async (world, source, target) => {
      await world.must(source.leader, 'SET', '{b}key', 'old');
      await open(world, source, target);
      await migrate(world, source, target);
      for (const { leader } of [source, target]) await world.must(leader, 'CLUSTER', 'SETSLOT', SLOT, 'STABLE');
      assert.match(
        (await world.call(source.leader, 'CLUSTER', 'SETSLOT', SLOT, 'NODE', target.leaderId)).error,
        /old keys/,
      );
      for (const [options, owner] of [
        [[], source],
        [['REPLACE'], target],
      ]) {
        await world.must(
          source.leader,
          'MIGRATE',
          ...target.leader.address.split(':'),
          '',
          0,
          0,
          ...options,
          'SLOTS',
          SLOT,
        );
        await settle(world);
        assert.equal(world.ownerOf(SLOT), owner);
      }
      assert.deepEqual(await sizesOf(world), [0, 0]);
    },
  );

  scenario(
    'holds commands for a key whose fate is unknown, and for no other',
    [3, 3],
    async (world, source, target) => {
      await world.must(source.leader, 'MSET', '{b}key', 1, '{b}other', 1);
      const mend = await leaveLocked(world, source, target);
      const { state, slot_ranges } = await statusOf(world, source);
      assert.deepEqual([state, slot_ranges], ['locked', `${SLOT}-${SLOT}`]);
      const held = world.call(source.leader, 'DEL', '{b}key');
      assert.equal(await world.call(source.leader, 'INCR', '{b}other'), 2);
      assert.match((await world.call(source.leader, 'CLUSTER', 'SETSLOT', SLOT, 'STABLE')).error, /^TRYAGAIN/);
      mend();
      assert.deepEqual(await held, { error: `ASK ${SLOT} ${target.leader.address}` });
    },
  );

  /** The target takes the key, and the source does not hear of it until the result is called. */
  async function leaveLocked(world, source, target) {
    await open(world, source, target);
    const migrating = migrate(world, source, target);
    await atStep(world, source, (machine) => movesOf(machine).transfers.size > 0, false);
    const mend = world.cut(target.machines, source.machines);
    assert.match((await migrating).error, /^IOERR .* stay locked/);
    return mend;
  }

  scenario('neither evicts nor expires a locked key, also under a new leader', [3, 3], async (world, ...groups) => {
    const [source] = groups;
    await world.must(source.leader, 'SET', '{b}key', 1, 'PX', 4 * ELECTION_MS);
    await world.must(source.leader, 'SET', '{b}other', 1);
    const mend = await leaveLocked(world, ...groups);
    for (const machine of source.machines)
      await world.must(machine, 'CONFIG', 'SET', 'maxmemory-policy', 'allkeys-random', 'maxmemory', 1);
    await world.sleep(4 * ELECTION_MS);
    assert.deepEqual(await world.call(source.leader, 'KEYS', '*'), ['{b}key']);
    const old = source.leader;
    old.kill();
    const successor = await successorOf(world, old);
    await world.sleep(ELECTION_MS);
    assert.deepEqual(await world.call(successor, 'KEYS', '*'), ['{b}key']);
    mend();
    await world.until(() => !hasKey(successor), 'the key stays on the source');
  });

  scenario('holds FLUSHALL while a key is locked, which would outlive it', [3, 3], async (world, source, target) => {
    await world.must(source.leader, 'MSET', '{b}key', 1, '{b}other', 1);
    const mend = await leaveLocked(world, source, target);
    const flushed = world.call(source.leader, 'FLUSHALL');
    await world.sleep(ELECTION_MS);
    assert.equal(await world.call(source.leader, 'DBSIZE'), 2);
    mend();
    assert.equal(await flushed, 'OK');
    assert.deepEqual(await sizesOf(world), [0, 1]);
  });

  scenario(
    'does not give the target a slot of which the source still has keys',
    [3, 3],
    async (world, source, target) => {
      await world.must(source.leader, 'SET', '{b}key', 1);
      await open(world, source, target);
      const reply = await world.call(target.leader, 'CLUSTER', 'SETSLOT', SLOT, 'NODE', target.leaderId);
      assert.match(reply.error, /while I still hold keys/);
      assert.deepEqual([owns(source.leader), owns(target.leader)], [true, false]);
    },
  );
});

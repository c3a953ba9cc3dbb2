import assert from 'node:assert/strict';
import { writeOff } from '../support/simulator/administration/operator.js';
import { atStep, movesOf, openSlot, owns, SLOT, startMove, statusOf } from '../support/simulator/moves.js';
import { logged, scenario } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const idOf = ({ leader }) => leader.replica.identity.groupId;
const call = (world, { leader }, command) => world.call(leader, ...command.split(' '));
const isFenced = (machine) => movesOf(machine).hasFence;
const endsMoves = (world, { leader }) =>
  world.until(() => !movesOf(leader).modes && movesOf(leader).transfers.size === 0, 'a move does not end');

function kill({ machines }) {
  for (const machine of machines) machine.kill();
}

describe('a target that is down', () => {
  scenario('gets no slot fenced and no key locked', [3, 3], async (world, source, target) => {
    const { leaderId, leader } = target;
    await world.must(source.leader, 'SET', '{c}k', 1);
    await world.must(source.leader, 'CLUSTER', 'SETSLOT', 7365, 'MIGRATING', leaderId);
    kill(target);
    const { error } = await call(world, source, `CLUSTER SETSLOT ${SLOT} NODE ${leaderId}`);
    assert.match(error, /^ERR Slot 3300 was not handed over: shardgroup .* does not answer/);
    assert.equal(await call(world, source, 'SET {b}k 1'), 'OK');
    const migrate = (key) => world.call(source.leader, 'MIGRATE', ...leader.address.split(':'), key, 0, ELECTION_MS);
    assert.match((await migrate('{c}k')).error, /^IOERR .* No key has left$/);
    assert.equal(await migrate('{c}none'), 'NOKEY');
    assert.equal(await call(world, source, 'INCR {c}k'), 2);
  });

  scenario(
    'has the fence of an empty slot listed, which holds only that slot',
    [3, 3],
    async (world, source, target) => {
      await world.must(source.leader, 'SET', '{c}k', 1);
      void call(world, source, `CLUSTER SETSLOT ${SLOT} NODE ${target.leaderId}`);
      await atStep(world, source, isFenced, false);
      kill(target);
      const { state, slot_ranges } = await statusOf(world, source);
      assert.deepEqual([state, slot_ranges], ['fenced', '3300-3300']);
      assert.match((await call(world, source, 'GET {b}k')).error, /^TRYAGAIN/);
      assert.equal(await call(world, source, 'DBSIZE'), 1);
      assert.deepEqual(await call(world, source, 'SCAN 0'), ['0', ['{c}k']]);
      assert.deepEqual(await call(world, source, 'FUNCTION LIST'), []);
      assert.equal(await call(world, source, "EVAL return(redis.call('dbsize')) 0"), 1);
      assert.match((await call(world, source, "EVAL return(redis.call('incr','{b}k')) 0")).error, /^TRYAGAIN/);
      assert.deepEqual(await world.transact(source.leader, ['DBSIZE'], ['INCR', '{c}k']), [1, 2]);
    },
  );

  scenario('holds what would show fenced keys, and nothing else', [3, 3], async (world, source, target) => {
    await world.must(source.leader, 'SET', '{b}k', 1);
    await startMove(world, source, target);
    await atStep(world, source, isFenced, false);
    kill(target);
    for (const command of ['DBSIZE', 'KEYS *', 'FLUSHALL', 'RAFT.SCAN 0 3300'])
      assert.match((await call(world, source, command)).error, /^TRYAGAIN/, command);
    assert.deepEqual(await call(world, source, 'FUNCTION LIST'), []);
    assert.equal(await call(world, source, 'EVAL return(7) 0'), 7);
    assert.equal((await call(world, source, 'RAFT.BACKUP LEADER')).error, undefined);
    assert.equal(await call(world, source, `CLUSTER COUNTKEYSINSLOT ${SLOT}`), 1);
  });
});

describe('a write-off', () => {
  scenario('is refused without its words, for a group that answers, and for this one', [1, 1], async (world, a, b) => {
    const refusal = async (...words) => (await world.call(a.leader, 'RAFT.SHARDGROUP', 'WRITEOFF', ...words)).error;
    assert.match(await refusal(idOf(b)), /^ERR A write-off loses every key .* add ACCEPT-DATA-LOSS$/);
    assert.match(await refusal(idOf(b), 'ACCEPT-DATA-LOSS'), /^ERR shardgroup .* answers/);
    assert.match(await refusal(idOf(a), 'ACCEPT-DATA-LOSS'), /cannot write itself off/);
    assert.match(await refusal('f'.repeat(32), 'ACCEPT-DATA-LOSS'), /is not linked/);
  });

  scenario(
    'needs the second feature level',
    [1, 1],
    async (world, a, b) => {
      const command = `RAFT.SHARDGROUP WRITEOFF ${idOf(b)} ACCEPT-DATA-LOSS`;
      kill(b);
      assert.match((await call(world, a, command)).error, /needs feature level 2/);
      await call(world, a, 'CONFIG SET hold-upgrade no');
      await world.sleep(ELECTION_MS);
      assert.equal(await call(world, a, command), 'OK');
    },
    { 'hold-upgrade': 'yes' },
  );

  scenario(
    'ends a fence from any group, through a failover, and bars the lost group',
    [3, 3, 1],
    async (world, source, lost, third) => {
      const lostId = idOf(lost);
      await world.must(source.leader, 'SET', '{b}k', 'kept');
      await world.must(lost.leader, 'SET', '{c}k', 'lost');
      await startMove(world, source, lost);
      await atStep(world, lost, owns, true);
      world.cut(lost.machines, source.machines);
      kill(lost);
      await writeOff(world, third, lost, lostId);
      source.leader.cutPower();
      await source.workingLeader();
      await endsMoves(world, source);
      assert.equal(await call(world, source, 'GET {b}k'), 'kept');
      assert.deepEqual((await statusOf(world, source)).message, 'its target was written off');
      await world.must(source.leader, 'CLUSTER', 'ADDSLOTSRANGE', 5461, 10921);
      assert.equal(await call(world, source, 'GET {c}k'), null);

      await Promise.all(lost.machines.map((machine) => machine.start()));
      const back = await lost.workingLeader();
      for (const key of ['{b}k', '{c}k'])
        assert.match((await world.call(back, 'GET', key)).error, /^(MOVED|CLUSTERDOWN)/);
      const report = /no longer serving .* written this shardgroup off. Stray keys kept: 2$/;
      await world.until(() => logged(world, back, report), 'no report');
      assert.match((await world.call(back, 'RAFT.SHARDGROUP', 'LINK', third.leader.address)).error, /was forgotten/);
    },
  );

  scenario('unlocks keys, and calls off a migration by key', [3, 1], async (world, source, lost) => {
    const lostId = idOf(lost);
    await world.must(source.leader, 'SET', '{b}k', 1);
    await openSlot(world, source, lost);
    void world.call(source.leader, 'MIGRATE', ...lost.leader.address.split(':'), '{b}k', 0, ELECTION_MS);
    await atStep(world, source, (machine) => movesOf(machine).transfers.size > 0, false);
    kill(lost);
    await writeOff(world, source, lost, lostId);
    await endsMoves(world, source);
    assert.deepEqual(await call(world, source, 'MGET {b}k {b}none'), ['1', null]);
  });

  scenario('frees the slots that the lost group was sending', [1, 3], async (world, lost, target) => {
    const lostId = idOf(lost);
    await world.must(lost.leader, 'SET', '{b}k', 1);
    await startMove(world, lost, target);
    await atStep(world, target, (machine) => movesOf(machine).incoming.size > 0, false);
    kill(lost);
    await writeOff(world, target, lost, lostId);
    await endsMoves(world, target);
    assert.equal(await call(world, target, 'CLUSTER ADDSLOTSRANGE 0 8191'), 'OK');
    assert.equal(await call(world, target, 'GET {b}k'), null);
  });
});

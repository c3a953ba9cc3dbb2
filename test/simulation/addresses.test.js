import assert from 'node:assert/strict';
import { meet } from '../support/simulator/membership-faults.js';
import { caughtUp, idOf, logged, scenario, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

function startAt(machine, port) {
  machine.kill();
  machine.port = port;
  return machine.start();
}

/** Starts the machine at a new port, and waits until its group has committed that. */
async function move(world, machine) {
  await startAt(machine, world.nextPort++);
  const members = () => machine.group.leader?.replica.core.log.committedMembership.members ?? [];
  await world.until(() => members().some(({ address }) => address === machine.address), 'the move is not logged');
}

/** Leaves one node down, with a log that has the leader at an address where it no longer is. */
async function moveLeaderUnseen(world, group) {
  const { leader } = group;
  const [stale, between] = group.followers;
  const id = idOf(leader);
  await caughtUp(world, stale);
  stale.kill();
  await move(world, leader);
  await world.must(await group.workingLeader(), 'RAFT.TRANSFER_LEADER', id);
  await group.workingLeader();
  return { leader, stale, between };
}

describe('a node at a new address', () => {
  scenario('is found through a follower, when neither it nor the leader knows the other', [3], async (world, group) => {
    const { leader, stale, between } = await moveLeaderUnseen(world, group);
    const { term } = leader.replica.core;
    await move(world, stale);
    assert.equal(group.leader.replica.core.term, term);
    between.kill();
    await world.must(leader, 'SET', 'k', 'v');
  });

  scenario('is looked for at its listed address again, if it leaves the new one', [3], async (world, group) => {
    const { leader, stale, between } = await moveLeaderUnseen(world, group);
    const listedPort = stale.port;
    const mend = world.cut([leader], [{ port: world.nextPort }]);
    await startAt(stale, world.nextPort++);
    await world.sleep(2 * ELECTION_MS);
    await startAt(stale, listedPort);
    mend();
    await caughtUp(world, stale);
    between.kill();
    await world.must(leader, 'SET', 'k', 'v');
  });

  scenario('says why it has no leader if all that it knew have moved, and is met', [3], async (world, group) => {
    const { leader, stale, between } = await moveLeaderUnseen(world, group);
    await move(world, between);
    await world.must(await group.workingLeader(), 'SET', 'k', 'v');
    await startAt(stale, world.nextPort++);
    await world.sleep(5 * ELECTION_MS);
    assert.match((await world.call(stale, 'GET', 'k')).error, /^CLUSTERDOWN/);
    assert.ok(logged(world, stale, /no leader: cannot reach node \d+ at .* CLUSTER MEET/));
    assert.equal(await meet(world, stale, between), 'OK');
    await caughtUp(world, stale);
    leader.kill();
    assert.equal(await world.call(await successorOf(world, leader), 'GET', 'k'), 'v');
  });

  scenario('meets a member that its log is too old to list', [3], async (world, group) => {
    const [stale, other] = group.followers;
    const old = [group.leader, other];
    stale.kill();
    const fresh = [group.addMachine(), group.addMachine()];
    for (const [i, machine] of fresh.entries()) {
      await world.enrol(machine);
      await world.must(machine, 'RAFT.NODE', 'REMOVE', old[i].replica.core.id);
      await world.until(() => !old[i].replica, 'no removal');
      await group.workingLeader();
    }
    await startAt(stale, world.nextPort++);
    assert.equal(await meet(world, stale, fresh[0]), 'OK');
    await caughtUp(world, stale);
  });

  for (const sharding of ['yes', 'no']) {
    const story = async (world, group) => {
      await world.must(group.leader, 'SET', 'k', 'v');
      const [first, ...others] = group.machines;
      const oldAddress = first.address;
      for (const machine of group.machines) machine.kill();
      for (const machine of group.machines) await startAt(machine, world.nextPort++);
      await world.sleep(5 * ELECTION_MS);
      assert.ok(logged(world, first, new RegExp(`no leader: .* look for this node at ${oldAddress}`)));
      assert.match((await meet(world, first, { address: oldAddress })).error, /^ERR .* cannot be reached/);
      for (const other of others) assert.equal(await meet(world, first, other), 'OK');
      assert.equal(await world.call(await group.workingLeader(), 'GET', 'k'), 'v');
      const listed = () => group.leader.replica.core.log.committedMembership.members.map(({ address }) => address);
      await world.until(() => group.machines.every(({ address }) => listed().includes(address)), 'old addresses stay');
    };
    scenario(`is met when the whole group has moved, with sharding ${sharding}`, [3], story, { sharding });
  }

  scenario('is met by its linked groups when they have all moved', [1, 1], async (world, ...groups) => {
    const [a, b] = groups.map(({ leader }) => leader);
    for (const machine of [a, b]) machine.kill();
    for (const machine of [a, b]) await startAt(machine, world.nextPort++);
    assert.equal(await meet(world, a, b), 'OK');
    assert.deepEqual(await world.call(b, 'GET', '{b}'), { error: `MOVED 3300 ${a.address}` });
    assert.deepEqual(await world.call(a, 'GET', '{a}'), { error: `MOVED 15495 ${b.address}` });
  });
});

import assert from 'node:assert/strict';
import { caughtUp, idOf, scenario, successorOf } from './scenario.js';
import { ELECTION_MS } from './world.js';

function startAt(machine, port) {
  machine.kill();
  machine.port = port;
  return machine.start();
}

/** Starts the machine at a new port, and waits until its group has committed that. */
async function move(world, machine) {
  await startAt(machine, world.nextPort++);
  const members = () => machine.group.leader?.member.core.log.committedMembership.members ?? [];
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
    const { term } = leader.member.core;
    await move(world, stale);
    assert.equal(group.leader.member.core.term, term);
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

  scenario('catches up at its old address first, if all that it knew have moved', [3], async (world, group) => {
    const { leader, stale, between } = await moveLeaderUnseen(world, group);
    await move(world, between);
    await world.must(await group.workingLeader(), 'SET', 'k', 'v');
    const listedPort = stale.port;
    await startAt(stale, world.nextPort++);
    await world.sleep(5 * ELECTION_MS);
    assert.match((await world.call(stale, 'GET', 'k')).error, /^CLUSTERDOWN/);
    await startAt(stale, listedPort);
    await caughtUp(world, stale);
    await move(world, stale);
    await caughtUp(world, stale);
    leader.kill();
    assert.equal(await world.call(await successorOf(world, leader), 'GET', 'k'), 'v');
  });
});

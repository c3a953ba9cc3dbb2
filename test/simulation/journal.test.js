import assert from 'node:assert/strict';
import { caughtUp, scenario, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const OPTIONS = { 'log-max-file-size': '1mb', 'aof-physical-sublog-count': '1' };

const writesInline = ({ replica, process }) =>
  replica.raft.storage.pace.allowsInline(process.clock.monotonicMs()) && replica.raft.storage.queuedSteps === 0;

async function warmUp(world, leader, machine) {
  await world.until(
    async () => (await world.must(leader, 'INCR', 'warm')) && writesInline(machine),
    'no inline writes',
  );
}

describe('a simulated group whose journals are written inline', () => {
  scenario(
    'keeps a leader whose quick disk stalls for longer than an election takes',
    [3],
    async (world, { leader }) => {
      const role = leader.replica.core.leader;
      leader.diskSlowness = 0.1;
      await warmUp(world, leader, leader);
      leader.diskSlowness = 10 * ELECTION_MS;
      assert.equal(await world.must(leader, 'SET', 'k', 'v'), 'OK');
      leader.diskSlowness = 0.1;
      await world.sleep(2 * ELECTION_MS);
      assert.ok(leader.replica.core.leader === role, 'the leader stepped down');
    },
    OPTIONS,
  );

  scenario(
    'replaces a leader whose disk hangs, and keeps the write that hung',
    [3],
    async (world, { leader }) => {
      leader.diskSlowness = 0.1;
      await warmUp(world, leader, leader);
      leader.diskSlowness = 1e9;
      await world.must(leader, 'SET', 'k', 'v');
      const successor = await successorOf(world, leader);
      assert.equal(await world.must(successor, 'GET', 'k'), 'v');
    },
    OPTIONS,
  );

  scenario(
    'goes on without a follower whose disk hangs',
    [3],
    async (world, { leader, followers: [hung] }) => {
      const role = leader.replica.core.leader;
      hung.diskSlowness = 0.1;
      await warmUp(world, leader, hung);
      hung.diskSlowness = 1e9;
      for (let i = 0; i < 10; i++) {
        await world.must(leader, 'INCR', 'k');
        await world.sleep(ELECTION_MS);
      }
      assert.ok(leader.replica.core.leader === role, 'the leader stepped down');
    },
    OPTIONS,
  );

  scenario(
    'keeps its leader when the disks get slow, since only the first slow write holds the thread',
    [3],
    async (world, { leader, followers, machines }) => {
      const role = leader.replica.core.leader;
      const [follower] = followers;
      follower.diskSlowness = 0.1;
      await warmUp(world, leader, follower);
      for (const slowness of [0.15 * ELECTION_MS, 0.15 * ELECTION_MS, 2 * ELECTION_MS, 2 * ELECTION_MS]) {
        for (const machine of machines) machine.diskSlowness = slowness;
        await world.must(leader, 'INCR', 'k');
        await caughtUp(world, follower);
        assert.ok(!writesInline(follower));
      }
      assert.ok(leader.replica.core.leader === role, 'the leader stepped down');
    },
    OPTIONS,
  );

  scenario(
    'has every acknowledged write after all its nodes lose their power',
    [3],
    async (world, group) => {
      await warmUp(world, group.leader, group.leader);
      const count = await world.must(group.leader, 'INCR', 'warm');
      for (const machine of group.machines) machine.cutPower();
      await Promise.all(group.machines.map((machine) => machine.start()));
      await world.until(() => group.leader?.replica.raft.workingLeader, 'no leader');
      for (const machine of group.machines) await caughtUp(world, machine);
      assert.equal(await world.must(group.leader, 'GET', 'warm'), `${count}`);
    },
    OPTIONS,
  );
});

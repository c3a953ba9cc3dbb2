import assert from 'node:assert/strict';
import { infoOf, scenario } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const LEASE = { 'quorum-reads': 'lease' };
const SEEDS = [1, 2];

const leaseOf = (world, leader) => world.until(() => leader.replica.raft.leaseLeftMs > ELECTION_MS / 2, 'no lease');

describe('with quorum-reads lease', () => {
  scenario(
    'a leader that is cut off answers until its lease ends, and then waits for a round',
    [3],
    async (world, { leader }) => {
      await world.must(leader, 'SET', 'k', 'v');
      await world.must(leader, 'CONFIG', 'SET', 'lease-time', ELECTION_MS / 2);
      await world.sleep(2 * ELECTION_MS);
      await world.nextTurn((next) => next === leader && next.replica.raft.leaseLeftMs > 0.3 * ELECTION_MS);
      const mend = world.isolate(leader);
      assert.equal(await world.must(leader, 'GET', 'k'), 'v');
      await world.until(() => leader.replica.raft.leaseLeftMs === 0, 'the lease does not end');
      const reply = world.call(leader, 'GET', 'k');
      assert.equal(await Promise.race([reply, world.sleep(20)]), undefined);
      mend();
      assert.equal(await reply, 'v');
    },
    LEASE,
    SEEDS,
  );

  scenario(
    'a read that took longer than the lease is confirmed by a round',
    [3],
    async (world, { leader }) => {
      await leaseOf(world, leader);
      const { batcher } = leader.replica;
      const before = { ...batcher.gate.readBatches };
      const run = batcher.run.bind(batcher);
      batcher.run = (...args) => {
        leader.process.work(0.8 * ELECTION_MS);
        return run(...args);
      };
      await world.call(leader, 'GET', 'k');
      assert.deepEqual(batcher.gate.readBatches, { lease: before.lease, round: before.round + 1 });
    },
    LEASE,
    SEEDS,
  );

  scenario(
    'a lease ends when the wall clock gains on the monotonic one, as in a suspension',
    [3],
    async (world, { leader }) => {
      await leaseOf(world, leader);
      leader.wallOffsetMs += ELECTION_MS;
      assert.equal(leader.replica.raft.leaseLeftMs, 0);
      await leaseOf(world, leader);
    },
    LEASE,
    SEEDS,
  );

  scenario(
    'reads take rounds until the group can no longer go back to the first release',
    [3],
    async (world, { leader, machines }) => {
      await world.sleep(ELECTION_MS);
      await world.must(leader, 'GET', 'k');
      const { raft_read_batches_by_lease, raft_lease_remaining_ms } = await infoOf(world, leader);
      assert.deepEqual([raft_read_batches_by_lease, raft_lease_remaining_ms], [0, 0]);
      for (const machine of machines) await world.must(machine, 'CONFIG', 'SET', 'hold-upgrade', 'no');
      await leaseOf(world, leader);
    },
    { ...LEASE, 'hold-upgrade': 'yes' },
    SEEDS,
  );
});

scenario(
  'a leader with a heartbeat grace announces work that would otherwise be too short for that',
  [3],
  async (world, { leader }) => {
    const role = leader.replica.core.leader;
    await world.sleep(ELECTION_MS);
    leader.process.run(() => {
      leader.replica.raft.expectStall(20);
      leader.process.work(8 * 20);
    });
    await world.sleep(2 * ELECTION_MS);
    assert.ok(leader.replica.core.leader === role);
  },
  { 'heartbeat-grace': '60' },
  SEEDS,
);

import assert from 'node:assert/strict';
import { stateOf } from '../support/simulator/invariants.js';
import { Platter } from '../support/simulator/memory-disk.js';
import { caughtUp, idOf, logged, scenario, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

async function restart(machine) {
  machine.cutPower();
  await machine.start();
}

describe('a simulated group', () => {
  scenario('shows every acknowledged write under a new leader to which no one writes', [3], async (world, group) => {
    const old = group.leader;
    await world.must(old, 'SET', 'k', 'v');
    old.kill();
    const leader = await successorOf(world, old);
    assert.equal(await world.call(leader, 'GET', 'k'), 'v');
    assert.equal(leader.replica.core.log.commitIndex, leader.replica.core.log.lastIndex);
  });

  scenario('gives no stale value from a leader that was paused and cut off', [3], async (world, group) => {
    const old = group.leader;
    await world.must(old, 'SET', 'k', 'old');
    old.process.pause();
    world.isolate(old);
    await world.must(await successorOf(world, old), 'SET', 'k', 'new');
    const read = world.call(old, 'GET', 'k');
    await world.sleep(5);
    old.process.resume();
    assert.deepEqual(await read, { error: 'TIMEOUT no quorum for read' });
  });

  scenario('does not let an isolated leader remove the others, and undoes its attempt', [5], async (world, group) => {
    const old = group.leader;
    const others = group.followers.map(idOf);
    const mend = world.isolate(old);
    for (const id of others)
      assert.match((await world.call(old, 'RAFT.NODE', 'REMOVE', id)).error, /^(TIMEOUT|CLUSTERDOWN)/);
    assert.equal(old.replica.core.log.membership.members.length, 4);
    assert.match((await world.call(old, 'SET', 'k', 'split')).error, /^CLUSTERDOWN/);
    await world.must(await successorOf(world, old), 'SET', 'k', 'whole');
    mend();
    await caughtUp(world, old);
    for (const { replica } of group.machines) assert.equal(replica.core.log.membership.members.length, 5);
  });

  scenario('sends no client in a circle among nodes that were removed while down', [5], async (world, group) => {
    const { leader, followers } = group;
    const removed = followers.slice(0, 2);
    const ids = removed.map(idOf);
    for (const machine of removed) machine.kill();
    for (const id of ids) await world.must(leader, 'RAFT.NODE', 'REMOVE', id);
    for (const machine of removed) {
      await machine.start();
      await world.until(() => !machine.replica, 'it is not told of its removal');
      const { error } = await world.call(machine, 'GET', 'k');
      assert.ok(
        [leader, ...followers.slice(2)].some(({ address }) => error.endsWith(address)),
        error,
      );
    }
  });

  scenario('passes members, used ids and slots on through snapshots of snapshots', [3, 1], async (world, group) => {
    const [removed, relay] = group.followers;
    const removedId = idOf(removed);
    await world.must(relay, 'RAFT.NODE', 'REMOVE', removedId);
    await caughtUp(world, relay);
    await world.must(relay, 'RAFT.DEBUG', 'COMPACT');
    await restart(relay);
    await world.until(async () => (await world.call(relay, 'CLUSTER', 'FAILOVER')) === 'OK', 'no hand-over');
    await world.must(relay, 'SET', 'b', 'v');
    await world.must(relay, 'RAFT.DEBUG', 'COMPACT');
    const third = group.addMachine();
    await world.enrol(third);
    await caughtUp(world, third);
    assert.equal(third.replica.raft.snapshotsReceived, 1);
    assert.deepEqual(third.replica.core.log.membership.retiredIds, [removedId]);
    assert.equal(third.replica.state.topology.linked.size, 1);
    assert.equal(stateOf(third.replica), stateOf(relay.replica));
  });

  scenario('keeps term and vote through a compaction, a received snapshot and restarts', [3], async (world, group) => {
    const [successor, voter] = group.followers;
    await world.must(successor, 'CLUSTER', 'FAILOVER');
    await caughtUp(world, voter);
    const voteOf = ({ replica: { core } }) => [core.term, core.votedFor];
    const vote = voteOf(voter);
    assert.equal(vote[1], idOf(successor));
    await world.must(voter, 'RAFT.DEBUG', 'COMPACT');
    voter.cutPower();
    await world.must(successor, 'SET', 'k', 'v');
    await world.must(successor, 'RAFT.DEBUG', 'COMPACT');
    await voter.start();
    await caughtUp(world, voter);
    assert.equal(voter.replica.raft.snapshotsReceived, 1);
    await world.sleep(50);
    await restart(voter);
    assert.deepEqual(voteOf(voter), vote);
  });

  scenario('keeps its leader when a removed node and a long-isolated one come back', [5], async (world, group) => {
    const { leader } = group;
    const { term } = leader.replica.core;
    const [removed, isolated] = group.followers;
    const menders = [world.isolate(removed), world.isolate(isolated)];
    await world.must(leader, 'RAFT.NODE', 'REMOVE', idOf(removed));
    await world.sleep(20 * ELECTION_MS);
    for (const mend of menders) mend();
    await world.until(() => removed.node.lifecycle.phase === 'removed', 'the removed node is not told');
    await caughtUp(world, isolated);
    assert.deepEqual([group.leader, leader.replica.core.term], [leader, term]);
  });

  for (const direction of ['to', 'from', 'both to and from']) {
    scenario(`goes on when traffic ${direction} one follower stops`, [3], async (world, group) => {
      const { leader } = group;
      const [follower] = group.followers;
      if (direction !== 'from') world.cut([leader], [follower]);
      if (direction !== 'to') world.cut([follower], [leader]);
      for (let count = 1; count <= 20; count++) {
        assert.equal(await world.call(leader, 'INCR', 'n'), count);
        await world.sleep(ELECTION_MS / 2);
      }
    });
  }

  scenario('elects another leader when its own can send but not hear', [3], async (world, group) => {
    const old = group.leader;
    world.cut(group.followers, [old]);
    await world.must(await successorOf(world, old), 'SET', 'k', 'v');
  });

  scenario("counts neither an empty node nor a stranger at a member's address", [3, 1], async (world, group, other) => {
    const { leader } = group;
    const [wiped, replaced] = group.followers;
    const stranger = other.leader;
    for (const machine of [wiped, replaced, stranger]) machine.kill();
    wiped.platter = new Platter();
    stranger.port = replaced.port;
    await Promise.all([wiped.start(), stranger.start()]);
    assert.match((await world.call(leader, 'SET', 'b', 'v')).error, /^(TIMEOUT|CLUSTERDOWN)/);
    await world.sleep(5 * ELECTION_MS);
    assert.equal(group.leader, undefined);
    assert.ok(logged(world, wiped, /refused a link meant for node \d+ .* empty data directory/));
    assert.ok(logged(world, stranger, /refused a link meant for node \d+ .* belongs to shardgroup/));
  });

  scenario('has a new leader at once when the leader is removed', [3], async (world, group) => {
    const old = group.leader;
    await world.must(old, 'RAFT.NODE', 'REMOVE', idOf(old));
    const removedAtMs = world.scheduler.nowMs;
    await successorOf(world, old);
    assert.ok(world.scheduler.nowMs - removedAtMs < ELECTION_MS / 2);
    assert.match((await world.call(old, 'DBSIZE')).error, /was removed/);
  });

  scenario('says so, and serves on, when the target of a hand-over is dead', [3], async (world, group) => {
    const { leader } = group;
    const [target] = group.followers;
    const id = idOf(target);
    await world.must(leader, 'SET', 'k', 'before');
    target.cutPower();
    assert.match((await world.call(leader, 'RAFT.TRANSFER_LEADER', id)).error, /did not take over in time/);
    assert.match((await world.call(leader, 'RAFT.TRANSFER_LEADER', id)).error, /not within reach/);
    await world.must(leader, 'SET', 'k', 'after');
  });

  scenario('loses no acknowledged write when every node loses power at once', [3], async (world, group) => {
    for (let round = 1; round <= 10; round++) {
      const leader = await group.workingLeader();
      await world.must(leader, 'SET', 'k', round);
      void world.call(leader, 'SET', 'unsynced', round);
      await world.sleep(world.random.between(0, 2));
      await Promise.all(group.machines.map(restart));
      assert.equal(await world.call(await group.workingLeader(), 'GET', 'k'), `${round}`);
    }
  });

  scenario(
    'replaces a leader whose process died without waiting for the election timeout',
    [3],
    async (world, group) => {
      const old = group.leader;
      await world.sleep(ELECTION_MS);
      const killedAtMs = world.scheduler.nowMs;
      old.kill();
      await successorOf(world, old);
      assert.ok(world.scheduler.nowMs - killedAtMs < ELECTION_MS * 0.75);
    },
  );

  scenario('hands over from a leader whose disk hangs', [3], async (world, group) => {
    const old = group.leader;
    old.diskSlowness = 1e9;
    await world.must(old, 'SET', 'k', 'v');
    assert.equal(await world.call(await successorOf(world, old), 'GET', 'k'), 'v');
  });

  scenario('waits for a leader that announced long work, but not for ever', [3], async (world, group) => {
    const { leader } = group;
    const { term } = leader.replica.core;
    await world.sleep(ELECTION_MS);
    leader.replica.raft.expectStall(2 * ELECTION_MS);
    leader.process.pause();
    await world.sleep(15 * ELECTION_MS);
    assert.deepEqual(
      group.followers.map(({ replica }) => replica.core.term),
      [term, term],
    );
    await successorOf(world, leader);
  });

  scenario('keeps a healthy leader when every follower is falsely told that it died', [3], async (world, group) => {
    const { leader } = group;
    const { term } = leader.replica.core;
    for (const { replica } of group.followers) replica.raft.suspect(idOf(leader));
    await world.sleep(3 * ELECTION_MS);
    assert.deepEqual([group.leader, leader.replica.core.term], [leader, term]);
  });
});

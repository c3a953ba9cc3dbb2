import assert from 'node:assert/strict';
import { Connection } from '../support/checking/connection.js';
import { logged, scenario, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

function pipeline(world, machine, ...commands) {
  const connection = new Connection(world.outside, machine.address);
  return connection.pipeline(
    commands.map((command) => command.split(' ')),
    20 * ELECTION_MS,
  );
}

describe("a deposed leader's clients", () => {
  scenario('get the real reply if the new leader commits their write', [3], async (world, group) => {
    const old = group.leader;
    const mend = world.cut(group.followers, [old]);
    const reply = world.call(old, 'INCR', 'n');
    const leader = await successorOf(world, old);
    mend();
    assert.equal(await reply, 1);
    assert.equal(await world.call(leader, 'GET', 'n'), '1');
    assert.ok(!logged(world, old, /rebuilding/));
  });

  scenario('get MOVED if their write was overwritten, with hints kept in their places', [3], async (world, group) => {
    const old = group.leader;
    const mend = world.isolate(old);
    const replies = pipeline(world, old, 'INCR n', 'PING', 'GET n', 'ECHO end');
    const leader = await successorOf(world, old);
    mend();
    const moved = { error: `MOVED 3432 ${leader.address}` };
    assert.deepEqual(await Promise.all(replies), [moved, 'PONG', moved, 'end']);
    assert.equal(await world.call(leader, 'GET', 'n'), null);
    await world.until(() => old.replica.knowsTopology, 'no rebuild');
    assert.ok(logged(world, old, /rebuilding/));
    assert.deepEqual(await Promise.all(pipeline(world, old, 'READONLY', 'GET n')), ['OK', null]);
  });

  scenario('get TIMEOUT on an open connection while the outcome is unknown', [3], async (world, group) => {
    const old = group.leader;
    world.isolate(old);
    const sentAtMs = world.scheduler.nowMs;
    const [first, ...rest] = pipeline(world, old, 'PING', 'INCR n', 'PING');
    assert.equal(await first, 'PONG');
    assert.ok(world.scheduler.nowMs - sentAtMs < ELECTION_MS / 4);
    assert.deepEqual(await Promise.all(rest), [{ error: 'TIMEOUT not committed yet' }, 'PONG']);
  });

  scenario('never see an error that was computed from a write that did not commit', [3], async (world, group) => {
    const old = group.leader;
    world.isolate(old);
    void world.call(old, 'SET', 'n', 'text');
    await world.sleep(10);
    assert.match((await world.call(old, 'INCR', 'n')).error, /^TIMEOUT/);
  });
});

describe('clients of a simulated cluster', () => {
  scenario('wait through an election instead of getting CLUSTERDOWN', [3], async (world, group) => {
    const old = group.leader;
    const [follower] = group.followers;
    old.kill();
    await world.until(() => follower.replica.core.leaderId === 0, 'the follower still sees a leader');
    const reply = await world.call(follower, 'SET', 'k', 'v');
    assert.deepEqual(reply, group.leader === follower ? 'OK' : { error: `MOVED 7629 ${group.leader.address}` });
  });

  scenario('get CLUSTERDOWN for a whole pipeline after two election timeouts', [3], async (world, group) => {
    const [survivor, other] = group.followers;
    for (const machine of [group.leader, other]) machine.kill();
    await world.sleep(2 * ELECTION_MS);
    const sentAtMs = world.scheduler.nowMs;
    const down = { error: 'CLUSTERDOWN No raft leader' };
    assert.deepEqual(await Promise.all(pipeline(world, survivor, 'GET a', 'SET b 1', 'GET c')), [down, down, down]);
    assert.equal(Math.floor((world.scheduler.nowMs - sentAtMs) / ELECTION_MS), 2);
  });

  scenario('never see an expired key again under a leader with a slower clock', [3], async (world, group) => {
    const old = group.leader;
    for (const follower of group.followers) follower.wallOffsetMs -= 3_600_000;
    await world.must(old, 'SET', 'lock', 'mine', 'PX', 5);
    await world.sleep(6);
    assert.equal(await world.call(old, 'GET', 'lock'), null);
    old.kill();
    assert.equal(await world.call(await successorOf(world, old), 'GET', 'lock'), null);
  });

  scenario("are sent to another group's new leader well within a gossip interval", [3, 3], async (world, near, far) => {
    const old = far.leader;
    await world.sleep(2 * ELECTION_MS);
    old.kill();
    const leader = await successorOf(world, old);
    const pointsThere = async () =>
      (await world.call(near.followers[0], 'GET', 'a')).error === `MOVED 15495 ${leader.address}`;
    await world.until(pointsThere, 'the redirect is stale', ELECTION_MS);
  });

  scenario(
    'are never told that a linked slot is unserved by a node that has just restarted',
    [3, 1],
    async (world, near) => {
      for (const machine of near.machines) machine.kill();
      await Promise.all(near.machines.map((machine) => machine.start()));
      const replies = await Promise.all(near.machines.map((machine) => world.call(machine, 'GET', 'a')));
      for (const { error } of replies) assert.match(error, /^MOVED 15495/);
    },
  );

  scenario('cost no log entries while the groups only gossip', [3, 3], async (world, group) => {
    await world.sleep(10 * ELECTION_MS);
    const { log } = group.leader.replica.core;
    const { lastIndex } = log;
    await world.sleep(50 * ELECTION_MS);
    assert.equal(log.lastIndex, lastIndex);
  });

  scenario('meet no rebuild and no unknown outcome in a planned hand-over', [3], async (world, group) => {
    const old = group.leader;
    const replies = [];
    const handOver = world.must(old, 'RAFT.TRANSFER_LEADER');
    while (group.leader === old || !group.leader) {
      replies.push(world.call(old, 'INCR', 'n'));
      await world.sleep(0.2);
    }
    await handOver;
    const errors = (await Promise.all(replies)).filter((reply) => typeof reply !== 'number');
    for (const { error } of errors) assert.match(error, /^MOVED/);
    assert.equal(Number(await world.call(await group.workingLeader(), 'GET', 'n')), replies.length - errors.length);
    assert.ok(!logged(world, old, /rebuilding/));
  });
});

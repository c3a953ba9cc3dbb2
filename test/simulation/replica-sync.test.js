import assert from 'node:assert/strict';
import { stateOf } from '../support/simulator/invariants.js';
import { caughtUp, idOf, infoOf, logged, scenario, session } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const DISKLESS = { 'repl-diskless-sync': 'yes', 'repl-diskless-sync-delay': '1' };

/** About 300 chunks. */
async function fill(world, leader, fillByte = 'x') {
  const writes = Array.from({ length: 600 }, (_, i) => `SET key:${i} ${fillByte.repeat(1000)}`);
  await session(world, leader).send(...writes);
  await world.must(leader, 'RAFT.DEBUG', 'COMPACT');
}

async function attach(world, group, options) {
  const machine = group.addMachine(options);
  await machine.start();
  await world.must(machine, 'REPLICAOF', '127.0.0.1', group.leader.port);
  return machine;
}

async function endsEqual(world, { leader }, ...machines) {
  for (const machine of machines) {
    await world.until(() => machine.replica?.raft.snapshotsReceived > 0, 'no snapshot arrives', 500 * ELECTION_MS);
    await caughtUp(world, machine);
    assert.equal(stateOf(machine.replica), stateOf(leader.replica));
  }
}

const receiving = (world, machine) =>
  world.until(() => machine.replica?.raft.isReceivingSnapshot, 'no transfer starts');

describe('a follower that is behind', () => {
  scenario('gets only the entries that it lacks while the log has them', [3], async (world, group) => {
    const { leader, followers } = group;
    await fill(world, leader);
    await caughtUp(world, followers[0]);
    await world.sleep(ELECTION_MS);
    followers[0].kill();
    const sentBefore = leader.replica.raft.sender.snapshotsSent;
    for (let i = 0; i < 10; i++) await world.must(leader, 'INCR', 'n');
    await followers[0].start();
    await caughtUp(world, followers[0]);
    assert.equal((await infoOf(world, leader)).shardraft_repl_snapshots_sent, sentBefore);
    assert.equal(stateOf(followers[0].replica), stateOf(leader.replica));
  });

  scenario('gets the whole of a snapshot that is replaced while it is being sent', [3], async (world, group) => {
    const { leader } = group;
    await fill(world, leader);
    const machine = group.addMachine();
    await machine.start();
    machine.diskSlowness = 20;
    void world.call(machine, 'REPLICAOF', '127.0.0.1', leader.port);
    await receiving(world, machine);
    const { index } = leader.replica.raft.storage.snapshot;
    await session(world, leader).send('SET k v', 'SAVE');
    assert.ok(machine.replica.raft.isReceivingSnapshot && leader.replica.raft.storage.snapshot.index > index);
    assert.equal((await infoOf(world, machine)).master_sync_in_progress, 1);
    assert.match(await world.call(leader, 'INFO', 'replication'), /state=send_bulk/);
    await endsEqual(world, group, machine);
    assert.ok(logged(world, machine, new RegExp(`received the snapshot at index ${index} `)));
    assert.equal(machine.replica.raft.snapshotsReceived, 1);
  });

  scenario('gets a copy from memory if the snapshot file has gone bad', [3], async (world, group) => {
    const { leader } = group;
    await fill(world, leader);
    const { bytes } = leader.platter.files.get('snapshot');
    bytes[bytes.length >> 1] ^= 1;
    await endsEqual(world, group, await attach(world, group));
    assert.ok(logged(world, leader, /wrong checksum.*from memory instead/));
    leader.kill();
    await leader.start();
    await caughtUp(world, leader);
  });

  for (const [origin, options] of Object.entries({ disk: {}, memory: DISKLESS })) {
    scenario(
      `keeps its old state when a transfer from ${origin} breaks`,
      [3],
      async (world, group) => {
        const { leader, followers } = group;
        const [behind] = followers;
        await world.must(leader, 'SET', 'key:0', 'old');
        await caughtUp(world, behind);
        const before = stateOf(behind.replica);
        const reconnect = world.isolate(behind);
        await world.sleep(2 * ELECTION_MS);
        await fill(world, leader);
        for (const link of [...behind.process.links]) link.destroy();
        behind.diskSlowness = 10;
        reconnect();
        await receiving(world, behind);
        await world.sleep(ELECTION_MS / 4);
        const mend = world.isolate(behind);
        await world.sleep(5 * ELECTION_MS);
        assert.equal(behind.replica.raft.snapshotsReceived, 0);
        assert.ok(logged(world, leader, new RegExp(`to node ${idOf(behind)}, from ${origin}`)));
        const readOld = async () => (await session(world, behind).send('READONLY', 'GET key:0'))[1];
        assert.equal(await readOld(), 'old');
        assert.equal(JSON.parse(stateOf(behind.replica))[0], JSON.parse(before)[0]);
        behind.cutPower();
        behind.diskSlowness = 1;
        await behind.start();
        mend();
        await endsEqual(world, group, behind);
      },
      options,
    );
  }
});

describe('a pass over memory', () => {
  const diskless = (title, story) => scenario(title, [3], story, DISKLESS, [1, 2]);

  diskless('is shared by the followers that arrive within the delay, amid writes', async (world, group) => {
    const { leader } = group;
    await fill(world, leader);
    const { shardraft_repl_diskless_passes: passes } = await infoOf(world, leader);
    let isWriting = true;
    const writing = (async () => {
      for (let i = 0; isWriting; i++) await world.must(leader, 'SET', `key:${(i * 7) % 600}`, `${i}`.padEnd(1000));
    })();
    const machines = await Promise.all([1, 2, 3].map(() => attach(world, group)));
    await world.until(() => machines.every(({ replica }) => replica.raft.snapshotsReceived > 0), 'no snapshots');
    isWriting = false;
    await writing;
    await endsEqual(world, group, ...machines);
    assert.equal((await infoOf(world, leader)).shardraft_repl_diskless_passes, passes + 1);
  });

  diskless('is not made for a follower without which nothing commits', async (world, group) => {
    const { leader, followers } = group;
    followers[0].kill();
    await world.sleep(2 * ELECTION_MS);
    await fill(world, leader);
    await followers[0].start();
    followers[1].kill();
    assert.equal(await world.call(leader, 'SET', 'k', 'v'), 'OK');
    assert.ok(logged(world, leader, new RegExp(`to node ${idOf(followers[0])}, from disk`)));
  });

  diskless('drops a slow follower, which gets the file', async (world, group) => {
    const { leader } = group;
    await fill(world, leader);
    const { term } = leader.replica.core;
    const [slow, fast] = await Promise.all([1, 2].map(() => attach(world, group)));
    slow.diskSlowness = 100;
    await endsEqual(world, group, fast);
    assert.equal(slow.replica.raft.snapshotsReceived, 0);
    assert.ok(logged(world, leader, new RegExp(`node ${idOf(slow)} is too slow`)));
    await world.must(leader, 'SET', 'k', 'v');
    slow.diskSlowness = 1;
    await endsEqual(world, group, slow);
    assert.ok(logged(world, leader, new RegExp(`to node ${idOf(slow)}, from disk`)));
    assert.equal(leader.replica.core.term, term);
  });
});

describe('REPLICAOF', () => {
  scenario('takes a node out of a group without data, and refuses one with data', [3], async (world, group) => {
    const { leader, followers } = group;
    await world.must(leader, 'SET', 'k', 'v');
    const other = world.createGroup(group.options);
    const machine = other.addMachine();
    await world.enrol(machine);
    await world.must(machine, 'SET', 'mine', 'v');
    const follow = (port) => world.call(machine, 'REPLICAOF', '127.0.0.1', port);
    assert.match((await follow(leader.port)).error, /^ERR This node holds data/);
    assert.equal(await world.call(machine, 'GETDEL', 'mine'), 'v');
    assert.match((await follow(1)).error, /^ERR Cannot follow 127.0.0.1:1: .*cannot be reached/);
    assert.match((await follow(machine.port)).error, /itself/);
    assert.equal(await world.call(machine, 'REPLICAOF', 'no', 'one'), 'OK');
    assert.equal(await world.call(machine, 'DBSIZE'), 0);

    // The invariants take a machine to stay in one group.
    world.checksInvariants = false;
    assert.equal(await follow(followers[0].port), 'OK');
    assert.deepEqual(await session(world, machine).send('READONLY', 'GET k'), ['OK', 'v']);
    assert.equal(await follow(leader.port), 'OK Already connected to specified master');
    assert.match((await world.call(machine, 'SLAVEOF', 'NO', 'ONE')).error, /CLUSTER FAILOVER/);
  });
});

describe('a non-voting replica', () => {
  const votersOf = async (world, group) => (await infoOf(world, await group.workingLeader())).raft_num_voting_nodes;

  scenario('is listed and serves reads, and no commit waits for it', [1], async (world, group) => {
    const { leader } = group;
    const replicas = [await attach(world, group, { voting: 'no' }), await attach(world, group, { voting: 'no' })];
    await session(world, leader).send('SET k v', 'WAIT 2 0');
    await world.sleep(5 * ELECTION_MS);
    assert.equal(await votersOf(world, group), 1);
    const [[, , ...listed]] = await world.call(leader, 'CLUSTER', 'SLOTS');
    assert.deepEqual(
      listed.map(([, port]) => port).sort(),
      group.machines.map(({ port }) => port),
    );
    assert.deepEqual(await session(world, replicas[0]).send('READONLY', 'GET k'), ['OK', 'v']);
    assert.match((await world.call(replicas[0], 'CLUSTER', 'FAILOVER', 'FORCE')).error, /does not vote/);
    world.isolate(leader);
    await world.sleep(5 * ELECTION_MS);
    assert.equal(await world.call(leader, 'SET', 'k', 'w'), 'OK');
    assert.equal(group.leader, leader);
  });

  scenario('is made from a voter, the leader too, and back', [3], async (world, group) => {
    const old = group.leader;
    assert.equal(await world.call(group.followers[0], 'RAFT.NODE', 'VOTING', idOf(old), 'no'), 'OK');
    await world.until(() => group.leader && group.leader !== old, 'the leader stays');
    assert.equal(await votersOf(world, group), 2);
    old.kill();
    await old.start();
    await world.sleep(5 * ELECTION_MS);
    assert.equal((await infoOf(world, old)).raft_is_voting, 'no');
    await world.must(old, 'RAFT.NODE', 'VOTING', idOf(old), 'yes');
    await world.until(async () => (await votersOf(world, group)) === 3, 'no promotion');
  });

  scenario('is not all that a group has', [1], async (world, group) => {
    const { leader } = group;
    assert.match((await world.call(leader, 'RAFT.NODE', 'VOTING', idOf(leader), 'no')).error, /last voting node/);
    assert.match((await world.call(leader, 'RAFT.NODE', 'VOTING', 5, 'no')).error, /not a member/);
    const founder = group.addMachine({ voting: 'no' });
    await founder.start();
    assert.match((await world.call(founder, 'RAFT.CLUSTER', 'INIT')).error, /first node must vote/);
  });
});

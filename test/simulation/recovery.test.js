import assert from 'node:assert/strict';
import { isServing, recover } from '../support/simulator/administration/operator.js';
import { meet, restartElsewhere } from '../support/simulator/membership-faults.js';
import { atStep, movesOf, openSlot, owns, SLOT, settle, startMove } from '../support/simulator/moves.js';
import { caughtUp, infoOf, logged, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const serves = (world, machine) => world.until(() => isServing(machine), `${machine.port} does not serve`);
const isRefused = (reply) => /^(CLUSTERDOWN|MOVED) /.test(reply?.error);

function separate(world, some, others) {
  const menders = [world.cut(some, others), world.cut(others, some)];
  return () => menders.map((mend) => mend());
}

/** A follower that has {b}k = old and {c}k = kept, and is then down. */
async function leaveBehind(world, group) {
  await world.must(group.leader, 'SET', '{b}k', 'old');
  await world.must(group.leader, 'SET', '{c}k', 'kept');
  const [survivor] = group.followers;
  await caughtUp(world, survivor);
  await world.sleep(ELECTION_MS);
  survivor.kill();
  return survivor;
}

async function moveAway(world, source, target) {
  await startMove(world, source, target);
  await world.until(() => owns(target.leader) && !movesOf(source.leader).modes, 'no move');
  await world.must(target.leader, 'SET', '{b}k', 'new');
}

async function linkNewGroup(world, first) {
  const group = world.createGroup({ ...first.options, 'slot-config': '' });
  await world.enrol(group.addMachine());
  world.groups.push(group);
  await world.must(group.leader, 'RAFT.SHARDGROUP', 'LINK', first.leader.address);
  return group;
}

async function recoverAlone(world, survivor, contact) {
  for (const machine of survivor.group.machines) machine.kill();
  const old = await recover(world, survivor, contact);
  await survivor.start();
  return old;
}

describe('a recovered node', () => {
  scenario(
    'still waits out the lease that it has granted',
    [3],
    async (world, { leader, followers: [survivor] }) => {
      await world.until(() => survivor.replica.core.grant.endMs > survivor.replica.core.state.elapsedMs, 'no grant');
      await world.until(() => leader.replica.raft.leaseLeftMs > 0, 'no lease');
      await recoverAlone(world, survivor);
      assert.ok(survivor.replica.core.grant.barsForMs > 0);
      await world.until(() => isServing(survivor), 'it never serves');
    },
    { 'quorum-reads': 'lease' },
  );

  scenario('gives up a slot that left while it was down, and reports its keys', [3, 3], async (world, a, b) => {
    const survivor = await leaveBehind(world, a);
    await moveAway(world, a, b);
    await recoverAlone(world, survivor);
    assert.deepEqual(await world.call(survivor, 'GET', '{b}k'), { error: `MOVED ${SLOT} ${b.leader.address}` });
    assert.equal(await world.call(survivor, 'GET', '{c}k'), 'kept');
    assert.equal(await world.call(b.leader, 'GET', '{b}k'), 'new');
    assert.ok(logged(world, survivor, /no longer serving slot 3300: shardgroup .* Stray keys kept: 1$/));
    assert.equal((await infoOf(world, survivor)).raft_stray_keys, 1);
    assert.match(await world.call(survivor, 'CLUSTER', 'INFO'), /cluster_state:ok/);

    assert.deepEqual(await world.call(survivor, 'RAFT.STRAY', 'SLOTS'), [[SLOT, SLOT, 1]]);
  });

  scenario(
    'lets no stray key come back with its slot, through a snapshot and a failover',
    [3, 1],
    async (world, a, b) => {
      const survivor = await leaveBehind(world, a);
      await moveAway(world, a, b);
      await world.must(b.leader, 'DEL', '{b}k');
      await recoverAlone(world, survivor);
      await serves(world, survivor);
      await world.must(survivor, 'RAFT.DEBUG', 'COMPACT');
      for (let added = 0; added < 2; added++) await world.enrol(a.addMachine());
      survivor.kill();
      const leader = await successorOf(world, survivor);
      const hasStrays =
        /^ERR This shardgroup has stray keys of slot 3300, .* RAFT.STRAY DELETE 3300 3300 deletes them$/;
      assert.match((await world.call(leader, 'CLUSTER', 'SETSLOT', SLOT, 'IMPORTING', b.leaderId)).error, hasStrays);
      const fix = await world.transact(leader, ['CLUSTER', 'DELSLOTS', SLOT], ['CLUSTER', 'ADDSLOTS', SLOT]);
      assert.match(fix[1].message, hasStrays);

      assert.equal(await world.call(leader, 'RAFT.STRAY', 'DELETE', 0, 16383), 1);
      assert.deepEqual(await world.call(leader, 'RAFT.STRAY', 'SLOTS'), []);
      assert.equal((await infoOf(world, leader)).raft_stray_keys, 0);
      assert.equal(await world.call(leader, 'GET', '{c}k'), 'kept');
      await openSlot(world, b, a);
      const { send } = session(world, leader);
      assert.deepEqual(await send('ASKING', 'SET {b}new 1', 'RAFT.STRAY DELETE 0 16383'), ['OK', 'OK', 0]);
      await world.must(leader, 'CLUSTER', 'SETSLOT', SLOT, 'STABLE');
      await world.must(leader, 'CLUSTER', 'SETSLOT', SLOT, 'IMPORTING', b.leaderId);
      await world.must(leader, 'CLUSTER', 'SETSLOT', SLOT, 'NODE', a.leaderId);
      assert.deepEqual(await world.call(leader, 'MGET', '{b}k', '{b}new'), [null, '1']);
    },
  );

  scenario(
    'serves, moves and admits nothing while a group is silent, through restarts',
    [3, 1],
    async (world, a, b) => {
      const survivor = await leaveBehind(world, a);
      await moveAway(world, a, b);
      const [other] = b.machines;
      other.kill();
      await recoverAlone(world, survivor);
      await world.sleep(5 * ELECTION_MS);
      survivor.cutPower();
      await survivor.start();
      const waits = /This node was recovered, .* shardgroup \w+ \(.*\) does not answer/;
      for (const command of ['GET {b}k', 'GET {c}k', 'DBSIZE', 'CLUSTER ADDSLOTS 1', 'RAFT.NODE ADD 9 127.0.0.1:7999'])
        assert.match((await world.call(survivor, ...command.split(' '))).error, waits);
      assert.match(await world.call(survivor, 'CLUSTER', 'INFO'), /cluster_state:fail/);
      assert.match((await infoOf(world, survivor)).raft_out_of_service, waits);
      assert.ok(logged(world, survivor, /not serving yet: .* write it off/));

      restartElsewhere(world, other);
      await serves(world, survivor);
      assert.equal(owns(survivor), false);
      other.kill();
      survivor.kill();
      await survivor.start();
      assert.equal(await world.call(survivor, 'GET', '{c}k'), 'kept');
    },
  );

  scenario('is shown a group when both have new addresses', [3, 1], async (world, a, b) => {
    const survivor = await leaveBehind(world, a);
    await moveAway(world, a, b);
    restartElsewhere(world, b.leader);
    survivor.port = world.nextPort++;
    await recoverAlone(world, survivor);
    await world.sleep(5 * ELECTION_MS);
    assert.equal(await meet(world, survivor, b.leader), 'OK');
    await serves(world, survivor);
    assert.equal(owns(survivor), false);
  });

  scenario('serves once a silent group is written off', [3, 1], async (world, a, b) => {
    const survivor = await leaveBehind(world, a);
    const { groupId } = b.leader.replica.identity;
    b.leader.kill();
    await recoverAlone(world, survivor);
    await a.workingLeader();
    await world.must(survivor, 'RAFT.SHARDGROUP', 'WRITEOFF', groupId, 'ACCEPT-DATA-LOSS');
    await serves(world, survivor);
    assert.equal(await world.call(survivor, 'GET', '{c}k'), 'kept');
  });

  scenario('hears of a group that was linked while it was down', [3], async (world, a) => {
    const survivor = await leaveBehind(world, a);
    const b = await linkNewGroup(world, a);
    await moveAway(world, a, b);
    await recoverAlone(world, survivor);
    assert.deepEqual(await world.call(survivor, 'GET', '{b}k'), { error: `MOVED ${SLOT} ${b.leader.address}` });
  });

  scenario(
    'waits for the node that it is to meet, if it knows of no group and none finds it',
    [3],
    async (world, a) => {
      const survivor = await leaveBehind(world, a);
      const b = await linkNewGroup(world, a);
      await moveAway(world, a, b);
      const [other] = b.machines;
      other.kill();
      survivor.port = world.nextPort++;
      await recoverAlone(world, survivor, other.address);
      await world.sleep(30 * ELECTION_MS);
      survivor.cutPower();
      await survivor.start();
      assert.match((await world.call(survivor, 'GET', '{b}k')).error, /^CLUSTERDOWN .* cannot meet /);
      await other.start();
      await serves(world, survivor);
      assert.deepEqual(await world.call(survivor, 'GET', '{b}k'), { error: `MOVED ${SLOT} ${other.address}` });
    },
  );

  scenario('does not meet another cluster, and warns if it then knows of no group', [3], async (world, a) => {
    const survivor = await leaveBehind(world, a);
    const foreign = world.createGroup({ ...a.options, 'slot-config': '' });
    await world.enrol(foreign.addMachine());
    await recoverAlone(world, survivor, foreign.leader.address);
    assert.match((await world.call(survivor, 'GET', '{c}k')).error, /in no group that is linked to this one$/);
    await recoverAlone(world, survivor);
    await serves(world, survivor);
    assert.equal(survivor.replica.state.topology.linked.size, 0);
    assert.ok(logged(world, survivor, /no other shardgroup is known/));
  });

  scenario('gets back the link to a group that holds none of its slots', [3], async (world, a) => {
    await world.must(a.leader, 'CLUSTER', 'DELSLOTS', 1);
    const survivor = await leaveBehind(world, a);
    const b = await linkNewGroup(world, a);
    await world.must(b.leader, 'CLUSTER', 'ADDSLOTS', 1);
    await recoverAlone(world, survivor);
    await serves(world, survivor);
    assert.deepEqual(await world.call(survivor, 'CLUSTER', 'ADDSLOTS', 1), { error: 'ERR Slot 1 is already busy' });
  });

  scenario('asks the linked groups even if it is started without sharding', [3, 1], async (world, a, b) => {
    const survivor = await leaveBehind(world, a);
    await moveAway(world, a, b);
    b.leader.kill();
    survivor.options = { ...survivor.options, sharding: 'no' };
    await recoverAlone(world, survivor);
    assert.match((await world.call(survivor, 'GET', '{b}k')).error, /^CLUSTERDOWN This node was recovered/);
  });

  scenario('gives up a slot that it took in an entry which never committed', [1, 3], async (world, a, b) => {
    await world.must(a.leader, 'SET', '{b}k', 'old');
    const [survivor, others] = [b.leader, b.followers];
    const { importer } = survivor.localGroup;
    const take = importer.take.bind(importer);
    let mend;
    importer.take = (...args) => {
      mend = separate(world, [survivor], others);
      return take(...args);
    };
    await startMove(world, a, b);
    await world.until(() => mend, 'the slot is not taken');
    await world.sleep(ELECTION_MS / 2);
    for (const machine of b.machines) machine.kill();
    mend();
    await world.sleep(35 * ELECTION_MS);
    await Promise.all(others.map((machine) => machine.start()));
    await world.until(() => movesOf(a.leader).finished[0]?.state === 'failed', 'the move does not fail');
    await world.must(a.leader, 'SET', '{b}k', 'new');

    await recoverAlone(world, survivor);
    await serves(world, survivor);
    await world.sleep(5 * ELECTION_MS);
    assert.ok(logged(world, survivor, /no longer serving slot 3300/));
    assert.equal(await world.call(a.leader, 'GET', '{b}k'), 'new');
  });

  scenario('gives up a slot that was deleted, and added elsewhere', [3, 1], async (world, a, b) => {
    await moveAway(world, a, b);
    await startMove(world, b, a);
    await settle(world);
    const survivor = await leaveBehind(world, a);
    await world.must(a.leader, 'CLUSTER', 'DELSLOTS', SLOT);
    await world.must(b.leader, 'CLUSTER', 'ADDSLOTS', SLOT);
    await recoverAlone(world, survivor);
    await serves(world, survivor);
    assert.deepEqual([owns(survivor), owns(b.leader)], [false, true]);
  });

  scenario('learns from another group that is being recovered too', [3, 3], async (world, a, b) => {
    const survivors = [await leaveBehind(world, a), b.followers[0]];
    await moveAway(world, a, b);
    await caughtUp(world, survivors[1]);
    await world.sleep(ELECTION_MS);
    for (const machine of world.machines) machine.kill();
    for (const survivor of survivors) await recover(world, survivor);
    await Promise.all(survivors.map((survivor) => survivor.start()));
    assert.ok(isRefused(await world.call(survivors[0], 'GET', '{b}k')));
    assert.equal(await world.call(survivors[1], 'GET', '{b}k'), 'new');
  });

  scenario('takes the place of one that was recovered before it', [3, 1], async (world, a) => {
    const first = await leaveBehind(world, a);
    const old = await recoverAlone(world, first);
    await serves(world, first);
    const [second] = old.machines;
    world.groups[0] = old;
    separate(world, [first], [second]);
    await recoverAlone(world, second);
    await serves(world, second);
    assert.ok(isRefused(await world.call(first, 'GET', '{c}k')));
    assert.equal(await world.call(second, 'GET', '{c}k'), 'kept');
  });
});

describe('an old majority that cannot reach the recovered node', () => {
  async function recoverBeside(world, group) {
    const survivor = await leaveBehind(world, group);
    const old = await recover(world, survivor);
    separate(world, old.machines, [survivor]);
    return { survivor, old };
  }

  scenario('is fenced before that serves, and stays so', [3, 3], async (world, a, b) => {
    const { survivor, old } = await recoverBeside(world, a);
    await world.must(old.leader, 'SET', '{b}lock', 1, 'NX');
    await survivor.start();
    assert.equal(await world.call(survivor, 'SET', '{b}lock', 2, 'NX'), 'OK');
    assert.ok(isRefused(await world.call(old.leader, 'GET', '{b}lock')));
    assert.ok(logged(world, old.leader, /no longer serving slots 0-8191: .* recovered at .* Stray keys kept: 3$/));
    assert.match((await world.call(old.leader, 'CLUSTER', 'ADDSLOTS', SLOT)).error, /^ERR This node serves no slots/);
    assert.equal((await world.call(old.leader, 'RAFT.STRAY', 'DUMP', '{b}lock'))[1], -1);

    separate(world, old.machines, b.machines);
    for (const machine of old.machines) machine.cutPower();
    await Promise.all(old.machines.map((machine) => machine.start()));
    assert.ok(isRefused(await world.call(await old.workingLeader(), 'GET', '{b}lock')));
  });

  scenario('serves no command if it starts later', [3, 3], async (world, a) => {
    const { survivor, old } = await recoverBeside(world, a);
    for (const machine of old.machines) machine.kill();
    await survivor.start();
    await serves(world, survivor);
    await Promise.all(old.machines.map((machine) => machine.start()));
    const replies = await Promise.all(old.machines.map((machine) => world.call(machine, 'SET', '{b}lock', 1, 'NX')));
    assert.ok(replies.every(isRefused), JSON.stringify(replies));
  });

  scenario(
    'serves no command under a second leader, if its first one did not get to ask',
    [3, 1],
    async (world, a, b) => {
      const { survivor, old } = await recoverBeside(world, a);
      for (const machine of old.machines) machine.kill();
      await survivor.start();
      await serves(world, survivor);
      const mend = separate(world, old.machines, b.machines);
      await Promise.all(old.machines.map((machine) => machine.start()));
      const first = await old.workingLeader();
      const second = old.machines.find((machine) => machine !== first);
      await world.until(() => second.replica.otherLeaderAddress, 'the leader is not known');
      first.localGroup.gossip.exchange.absorb = () => new Promise(() => {});
      const { exchange } = second.localGroup.gossip;
      const absorb = exchange.absorb.bind(exchange);
      exchange.absorb = (message) => world.sleep(ELECTION_MS / 4).then(() => absorb(message));
      mend();
      const transferred = world.call(first, 'RAFT.TRANSFER_LEADER', second.replica.core.id);
      await world.until(() => second.replica.raft.workingLeader, 'the lead is not handed over');
      assert.ok(isRefused(await world.call(second, 'SET', '{b}lock', 1, 'NX')));
      await transferred;
    },
  );

  scenario('cannot give a slot away, even before it hears of the recovery', [3, 1], async (world, a, b) => {
    const { survivor, old } = await recoverBeside(world, a);
    // It keeps its connection for moves, and gets no gossip through.
    for (const { localGroup } of old.machines) localGroup.gossip.exchange.absorb = () => new Promise(() => {});
    await survivor.start();
    await serves(world, survivor);
    await startMove(world, old, b);
    await atStep(world, old, (machine) => movesOf(machine).finished.length > 0, true);
    assert.equal(movesOf(old.leader).finished[0].message, 'its source has been recovered since');
    assert.deepEqual([owns(survivor), owns(b.leader)], [true, false]);
  });
});

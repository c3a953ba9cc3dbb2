import assert from 'node:assert/strict';
import { UNREACHABLE_INTERVALS } from '#shardgroups/gossiper.js';
import { measureGossip, ROUND_MS } from '../support/simulator/gossip.js';
import { idOf, logged, scenario, successorOf } from '../support/simulator/scenario.js';
import { forget, haveOneTopology } from '../support/simulator/topology-faults.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const INTERVAL_MS = 1000;

const groupIdOf = ({ replica }) => replica.identity.groupId;
const knows = ({ replica }, id) => replica.state.topology.linked.has(id);
const link = (world, from, to) => world.call(from, 'RAFT.SHARDGROUP', 'LINK', to.address);
const upMachines = (world) => world.machines.filter(({ replica }) => replica);

/** The one node of a new group that is not linked. */
async function outsider(world, options = {}) {
  const machine = world.createGroup({ ...world.groups[0].options, 'slot-config': '', ...options }).addMachine();
  await world.enrol(machine);
  return machine;
}

async function linkedEmptyGroup(world) {
  const machine = await outsider(world);
  assert.equal(await link(world, machine, world.machines[0]), 'OK');
  const isKnown = () => world.machines.every((each) => knows(each, groupIdOf(machine)));
  await world.until(isKnown, 'a new group is not announced', ELECTION_MS);
  return machine;
}

function cutOff(world, group) {
  const others = world.machines.filter((machine) => machine.group !== group);
  const menders = [world.cut(group.machines, others), world.cut(others, group.machines)];
  return () => {
    for (const mend of menders) mend();
  };
}

async function flagsOf(world, observer, { address }) {
  const lines = (await world.must(observer, 'CLUSTER', 'NODES')).split('\n');
  return lines.find((line) => line.includes(` ${address}@`)).split(' ')[2];
}

/** Fails if any group logs an entry in a few rounds. Resolves to the length of each write between groups. */
async function quietRounds(world) {
  await world.sleep(2 * INTERVAL_MS);
  const positions = () => world.groups.map(({ leader }) => leader.replica.core.log.lastIndex);
  const before = positions();
  const lengths = [];
  world.network.onWrite = (end, bytes) => end.isPeerLink || end.other.isPeerLink || lengths.push(bytes.length);
  await world.sleep(3 * INTERVAL_MS);
  world.network.onWrite = undefined;
  assert.deepEqual(positions(), before, 'a steady topology is logged again');
  return lengths;
}

describe('gossip', () => {
  scenario('cost a digest and no entry while nothing changes', [3, 1, 1], async (world) => {
    assert.deepEqual(new Set(await quietRounds(world)), new Set([87, '+OK\r\n'.length]));
  });

  scenario(
    'go to a sample of the groups in each round',
    [1, 1, 1, 1, 1],
    async (world) => {
      const exchanges = (await quietRounds(world)).length / 2;
      assert.ok(exchanges >= 5 * 2 && exchanges <= 5 * 3 + 5, `${exchanges} exchanges in three rounds`);
    },
    { 'gossip-sp': '25' },
  );

  scenario('follow a group whose nodes are all replaced, one by one', [2, 1], async (world, group, other) => {
    const id = groupIdOf(group.leader);
    for (const old of [...group.machines]) {
      const oldId = idOf(old);
      await world.enrol(group.addMachine());
      const remove = async () => (await world.call(group.machines.at(-1), 'RAFT.NODE', 'REMOVE', oldId)) === 'OK';
      await world.until(remove, 'no removal');
      old.kill();
      await group.workingLeader();
    }
    const known = () => other.leader.replica.state.topology.linked.get(id).nodes.map(({ address }) => address);
    const wanted = group.machines.slice(2).map(({ address }) => address);
    await world.until(() => `${known().sort()}` === `${wanted}`, 'the new nodes stay unknown');
    assert.equal((await world.call(other.leader, 'GET', 'b')).error, `MOVED 3300 ${group.leader.address}`);
  });

  scenario(
    'never leave a slot unserved in the view of a third group',
    [1, 1, 1],
    async (world, source, target, third) => {
      world.cut(target.machines, third.machines);
      const gap = world.nextTurn(
        ({ group, replica }) => group === third && replica.state.topology.ownerOf(7) === 'unassigned',
      );
      await world.must(source.leader, 'MIGRATE', ...target.leader.address.split(':'), '', 0, -1, 'SLOTS', 7);
      const hasHeard = () => third.leader.replica.state.topology.ownerOf(7).id === groupIdOf(target.leader);
      await world.until(hasHeard, 'the move is not announced', ELECTION_MS);
      assert.equal(await gap, undefined);
      assert.ok(!world.lines.some((line) => line.includes('is not moving')));
    },
  );

  scenario('are neither sent nor taken with external-sharding', [1], async (world, group) => {
    const external = await outsider(world, { 'external-sharding': 'yes' });
    assert.match((await link(world, external, group.leader)).error, /external-sharding/);
    assert.match((await link(world, group.leader, external)).error, /external-sharding/);
    const { id, nodes } = external.replica.ownRecord();
    await world.must(group.leader, 'RAFT.SHARDGROUP', 'ADD', id, 0, 1, nodes[0].clusterId, external.address);
    await external.localGroup.gossip.exchange.add(group.leader.replica.ownRecord());
    const dialled = [];
    world.network.onWrite = (end) => end.hostName === external.port && dialled.push(end.remoteAddress);
    await world.sleep(2 * INTERVAL_MS);
    assert.ok(logged(world, group.leader, /cannot probe .*external-sharding/));
    assert.ok(!dialled.includes(group.leader.address));
  });

  it('spread a change through ten groups at once, and by rounds if the announcement is lost', async () => {
    const [all, sampled] = await measureGossip(10, [100, 5]);
    assert.ok(all.announcedMs < 500 && sampled.announcedMs < 500);
    assert.ok(all.unannouncedMs < 1.1 * ROUND_MS);
    assert.ok(all.bytesPerSecond <= (9 * 92) / 5 && sampled.bytesPerSecond < all.bytesPerSecond / 4);
  });
});

describe('two groups that claim one slot', () => {
  scenario('are refused a link, whatever the epochs', [1, 1], async (world, first, second) => {
    await world.must(first.leader, 'MIGRATE', ...second.leader.address.split(':'), '', 0, -1, 'SLOTS', 7);
    await world.until(() => first.leader.replica.state.topology.ownerOf(7) !== 'ours', 'no move');
    world.checksInvariants = false;
    for (const [slots, named] of [
      ['7', /claims slot 7, already/],
      ['20:29', /claims slots 20-29, already/],
    ]) {
      const rival = await outsider(world, { 'slot-config': slots });
      assert.match((await link(world, rival, first.leader)).error, named);
      assert.match((await link(world, second.leader, rival)).error, named);
      assert.equal(rival.replica.state.topology.linked.size, 0);
    }
    assert.ok(haveOneTopology(world));
  });
});

describe('a forgotten group', () => {
  scenario(
    'goes everywhere at once, and stays gone although it goes on probing',
    [3, 1, 1],
    async (world, group, other) => {
      const empty = await linkedEmptyGroup(world);
      const id = groupIdOf(empty);
      assert.equal(await forget(other, id), undefined);
      await world.until(() => !world.machines.some((machine) => knows(machine, id)), 'not announced', ELECTION_MS);
      await world.must(group.leader, 'RAFT.DEBUG', 'COMPACT');
      for (const machine of [...group.machines, empty]) machine.kill();
      await Promise.all([...group.machines, empty].map((machine) => machine.start()));
      await group.workingLeader();
      await world.sleep(INTERVAL_MS);
      assert.ok((await quietRounds(world)).every((length) => length < 100));
      assert.ok(haveOneTopology(world));
      assert.match((await link(world, empty, group.leader)).error, /was forgotten/);
      assert.match((await link(world, group.leader, empty)).error, /was forgotten/);
      assert.ok(logged(world, empty, /the cluster has forgotten this shardgroup/));
    },
  );

  scenario('is not brought back by a group that was away', [1, 1, 1], async (world, group, away) => {
    const empty = await linkedEmptyGroup(world);
    const id = groupIdOf(empty);
    empty.kill();
    const mend = cutOff(world, away);
    await forget(group, id);
    await world.sleep(INTERVAL_MS);
    assert.ok(knows(away.leader, id));
    mend();
    await world.until(() => haveOneTopology(world), 'the tombstone does not spread');
  });

  scenario('comes back if it was taking slots meanwhile', [1, 1], async (world, source, other) => {
    const empty = await linkedEmptyGroup(world);
    const menders = [cutOff(world, other), world.cut([empty], other.machines), world.cut(other.machines, [empty])];
    await forget(other, groupIdOf(empty));
    await world.must(source.leader, 'MIGRATE', ...empty.address.split(':'), '', 0, -1, 'SLOTS', 7);
    await world.sleep(INTERVAL_MS);
    for (const mend of menders) mend();
    const isOwner = ({ replica }) => replica.state.topology.ownerOf(7).id === groupIdOf(empty);
    await world.until(() => world.machines.every(isOwner), 'the slot has no owner');
    await quietRounds(world);
  });
});

describe('a node that its leader cannot reach', () => {
  scenario(
    'is suspected, then failed on every node, and cleared when it is back',
    [3, 2],
    async (world, group, other) => {
      const [lost] = group.followers;
      const observers = world.machines.filter((machine) => machine !== lost);
      const allSay = async (flags) =>
        (await Promise.all(observers.map((each) => flagsOf(world, each, lost)))).every((seen) => seen === flags);
      const portsInSlots = async () =>
        (await world.must(other.leader, 'CLUSTER', 'SLOTS'))[0].slice(2).map(([, port]) => port);
      const mend = world.isolate(lost);
      await world.sleep(1.5 * ELECTION_MS);
      assert.deepEqual(
        [await flagsOf(world, group.leader, lost), await flagsOf(world, other.leader, lost)],
        ['slave,fail?', 'slave'],
      );
      await world.until(() => allSay('slave,fail'), 'no mark', 4 * ELECTION_MS);
      assert.deepEqual(
        (await portsInSlots()).sort(),
        observers.slice(0, 2).map(({ port }) => port),
      );
      const shards = await world.must(other.leader, 'CLUSTER', 'SHARDS');
      const failed = shards.flatMap((shard) => shard[3]).filter((node) => node.at(-1) === 'fail');
      assert.deepEqual(
        failed.map((node) => node[3]),
        [lost.port],
      );
      await quietRounds(world);
      mend();
      await world.until(() => allSay('slave'), 'the mark stays');
      assert.equal((await portsInSlots()).length, 3);
    },
  );

  scenario('stays marked under the next leader', [3, 1], async (world, group, other) => {
    const [lost] = group.followers;
    const old = group.leader;
    lost.kill();
    await world.until(async () => (await flagsOf(world, other.leader, lost)) === 'slave,fail', 'no mark');
    await world.must(old, 'RAFT.TRANSFER_LEADER');
    await successorOf(world, old);
    await quietRounds(world);
    assert.equal(await flagsOf(world, other.leader, lost), 'slave,fail');
    assert.ok(!world.lines.some((line) => line.includes('no longer marked')));
  });
});

describe('a linked group that has long been unreachable', () => {
  scenario(
    'raises one warning in the log, and one in CLUSTER INFO until it is back',
    [2, 1],
    async (world, group, other) => {
      const [gone] = other.machines;
      const warning = new RegExp(`shardraft_unreachable_shardgroups:1\r\nshardraft_warning:.*${groupIdOf(gone)}`);
      const warnings = async () =>
        (await Promise.all(upMachines(world).map((each) => world.must(each, 'CLUSTER', 'INFO')))).filter((info) =>
          warning.test(info),
        ).length;
      gone.kill();
      await world.sleep((UNREACHABLE_INTERVALS - 1) * INTERVAL_MS);
      assert.equal(await warnings(), 0);
      await world.until(async () => (await warnings()) === 2, 'no warning');
      await world.must(group.leader, 'RAFT.TRANSFER_LEADER');
      await world.sleep(INTERVAL_MS);
      assert.equal(await warnings(), 2);
      assert.equal(world.lines.filter((line) => line.includes('has long been unreachable')).length, 1);
      await gone.start();
      await world.until(async () => (await warnings()) === 0, 'the warning stays');
    },
  );
});

describe('a node that is loading', () => {
  scenario(
    'gives clients the whole slot map or -LOADING, and never a part',
    [3, 1],
    async (world, group) => {
      const [node] = group.followers;
      await world.must(node, 'RAFT.DEBUG', 'COMPACT');
      node.kill();
      node.diskSlowness = 100;
      await node.start();
      const answers = new Set();
      await world.until(async () => {
        const reply = await world.call(node, 'CLUSTER', 'SLOTS');
        answers.add(reply.error?.split(' ')[0] ?? `${reply.length} ranges`);
        return answers.has('2 ranges');
      }, 'no slot map');
      assert.deepEqual([...answers], ['LOADING', '2 ranges']);
    },
    {},
    [1],
  );
});

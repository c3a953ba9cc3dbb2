import assert from 'node:assert/strict';
import { ask, idOf, listen, scenario, session, successorOf } from '../support/simulator/scenario.js';
import {
  agreedMaster,
  flagsOf,
  namedBy,
  switchesOn,
  switchMessage,
  WITH_SENTINELS,
} from '../support/simulator/sentinels.js';
import { ELECTION_MS } from '../support/simulator/world.js';

/** Longer than all the waits that can come before a switch. */
const CALM_MS = 12 * ELECTION_MS;
const SEEDS = [1, 2, 3];

const leads = (machine) => machine.group.leader === machine;
const without = (machines, ...left) => machines.filter((machine) => !left.includes(machine));

/** Resolves to the named machine, once that is a leader and has a client, as it would with an application. */
async function inUse(world, sentinels = world.machines) {
  const named = await agreedMaster(world, sentinels, leads);
  assert.deepEqual(await session(world, named.standalone).send('SET k v'), ['OK']);
  await world.sleep(3 * ELECTION_MS);
  return named;
}

async function handOver(world, from) {
  const [to] = from.group.followers;
  await world.must(from, 'RAFT.TRANSFER_LEADER', idOf(to));
  return successorOf(world, from);
}

/** Fails if a Sentinel of `machines` publishes a switch during `disturb` or in the time after it. */
async function staysNamed(world, machines, named, disturb) {
  const heard = await switchesOn(world, machines);
  await disturb();
  await world.sleep(CALM_MS);
  assert.deepEqual(heard.flat(), [], 'a needless switch');
  assert.equal(await agreedMaster(world, machines), named);
}

/** Fails unless the Sentinels of `machines` go from `old` to one leader, in one switch and in time. */
async function switchesOnce(world, machines, old, disturb, withinMs) {
  const heard = await switchesOn(world, machines);
  await disturb();
  const next = await agreedMaster(world, machines, (machine) => machine !== old, withinMs);
  assert.ok(leads(next), 'a follower is named');
  assert.deepEqual(await session(world, next.standalone).send('PING'), ['PONG']);
  await world.sleep(CALM_MS);
  assert.deepEqual(
    heard,
    machines.map(() => [switchMessage(old, next)]),
  );
  return next;
}

describe('the Sentinels of a simulated cluster', () => {
  const story = (title, sizes, play, options = {}) =>
    scenario(title, sizes, play, { ...WITH_SENTINELS, ...options }, SEEDS);

  const ENDS = {
    'is killed': [(machine) => machine.kill(), 3],
    'is stopped': [(machine) => machine.terminate(), 2],
    'loses power': [(machine) => machine.cutPower(), 6],
  };
  for (const [end, [bringAbout, electionTimeouts]] of Object.entries(ENDS)) {
    story(
      `name the new leader when the named node ${end}, and keep to that when it is back`,
      [3],
      async (world, group) => {
        const old = await inUse(world);
        const others = without(group.machines, old);
        const next = await switchesOnce(world, others, old, () => bringAbout(old), electionTimeouts * ELECTION_MS);
        assert.equal((await flagsOf(world, next, 'REPLICAS'))[old.standalone.port], 's_down,slave,disconnected');
        assert.equal((await flagsOf(world, next, 'SENTINELS'))[old.sentinel.port], 's_down,sentinel,disconnected');
        await staysNamed(world, others, next, () => old.start());
        assert.equal(await namedBy(world, old), next);
        assert.equal((await flagsOf(world, next, 'REPLICAS'))[old.standalone.port], 'slave');
      },
    );
  }

  story('make a client that asks in a failover wait for the new master', [3], async (world, group) => {
    const old = await inUse(world);
    const [other] = group.followers;
    old.kill();
    await world.sleep(5);
    assert.equal(await namedBy(world, other), group.leader);
    assert.notEqual(group.leader, old);
  });

  story('stop naming a node that is cut off, on that node too', [3], async (world, group) => {
    const old = await inUse(world);
    const heard = await listen(world, old.sentinel, 'PSUBSCRIBE', '+[os]down', '+switch-master');
    let mend;
    const cutOff = async () => {
      mend = world.isolate(old);
      await world.sleep(3.1 * ELECTION_MS);
      assert.equal(await namedBy(world, old), null, 'a node that is cut off names itself');
    };
    const next = await switchesOnce(world, without(group.machines, old), old, cutOff, 3 * ELECTION_MS);
    const questions = ['SENTINEL MASTERS', 'SENTINEL MASTER mymaster', 'SENTINEL CKQUORUM mymaster'];
    assert.deepEqual(await ask(world, old.sentinel, ...questions), [[], 'MASTERDOWN', 'NOQUORUM']);
    assert.ok(heard.includes(`pmessage +[os]down +odown master mymaster 127.0.0.1 ${old.standalone.port}`), `${heard}`);
    await staysNamed(world, without(group.machines, old), next, mend);
    assert.equal(await namedBy(world, old), next);
    assert.equal(heard.filter((line) => line.includes('+switch-master mymaster')).length, 1);
  });

  story('give up a follower that still hears its leader, and is not heard', [3], async (world, group) => {
    const old = await inUse(world);
    await handOver(world, old);
    const others = without(group.machines, old);
    await switchesOnce(world, others, old, () => world.cut([old], others), 6 * ELECTION_MS);
    assert.equal(await namedBy(world, old), null, 'a node that is cut off names itself');
  });

  story('keep a node with clients through a hand-over and the death of the next leader', [3], async (world, group) => {
    const named = await inUse(world);
    await staysNamed(world, group.machines, named, () => handOver(world, named));
    const { leader } = group;
    await staysNamed(world, without(group.machines, leader), named, () => leader.kill());
  });

  story('go over to the leader once the named follower has no client', [3], async (world, group) => {
    const old = await agreedMaster(world, group.machines, leads);
    await switchesOnce(world, group.machines, old, () => handOver(world, old), 8 * ELECTION_MS);
  });

  story('keep a node that only one of them cannot reach', [3, 3], async (world) => {
    const named = await inUse(world);
    const far = world.groups.find((group) => group !== named.group);
    await staysNamed(world, world.machines, named, () => {
      world.cut([named], far.machines);
      world.cut(far.machines, [named]);
    });
  });

  story('keep a leader that is silent for long, and has announced that', [3, 3], async (world) => {
    const named = await inUse(world);
    await staysNamed(world, world.machines, named, async () => {
      await new Promise((resolve) => named.process.run(() => resolve(named.replica.raft.expectStall(8 * ELECTION_MS))));
      named.process.pause();
      await world.sleep(7 * ELECTION_MS);
      assert.equal(named.group.leader, named);
      for (const machine of without(world.machines, named)) assert.equal(await namedBy(world, machine), named);
      named.process.resume();
    });
  });

  story('keep a node after one of them has been frozen', [3], async (world, group) => {
    const named = await inUse(world);
    for (const { process } of group.followers) {
      await staysNamed(world, group.machines, named, async () => {
        process.pause();
        await world.sleep(CALM_MS);
        process.resume();
      });
    }
  });

  story('keep a node through a time without a majority', [3], async (world, group) => {
    const named = await inUse(world);
    await staysNamed(world, group.machines, named, async () => {
      const menders = group.machines.map((machine) => world.isolate(machine));
      await world.sleep(CALM_MS);
      for (const machine of group.machines) assert.equal(await namedBy(world, machine), null);
      for (const mend of menders) mend();
    });
  });

  story('agree across groups, and name a node of another when a whole group is lost', [3, 3, 1], async (world) => {
    const old = await inUse(world);
    const lost = old.group.machines;
    const killAll = () => lost.map((machine) => machine.kill());
    await switchesOnce(world, without(world.machines, ...lost), old, killAll, 3 * ELECTION_MS);
  });

  story('name nobody in a group that has its majority, and is cut off from most slots', [1, 1, 1], async (world) => {
    const old = await inUse(world);
    const others = without(world.machines, old);
    const cutOff = () => [world.cut([old], others), world.cut(others, [old])];
    await switchesOnce(world, others, old, cutOff, 6 * ELECTION_MS);
    assert.equal(await namedBy(world, old), null, 'a node that is cut off names itself');
  });

  story('keep their master when a group that has had others is linked', [3], async (world, group) => {
    const named = await inUse(world);
    const added = world.createGroup({ ...group.options, 'slot-config': '' });
    world.groups.push(added);
    for (let n = 0; n < 3; n++) await world.enrol(added.addMachine());
    const first = await agreedMaster(world, added.machines);
    first.kill();
    await agreedMaster(world, without(added.machines, first), (machine) => machine !== first);
    await first.start();
    await staysNamed(world, group.machines, named, () =>
      world.must(added.leader, 'RAFT.SHARDGROUP', 'LINK', named.address),
    );
    assert.equal(await agreedMaster(world, world.machines), named);
  });

  story(
    'name a leader that is no Sentinel, and a follower if the leader has no standalone port',
    [1],
    async (world, group) => {
      const [sentinel] = group.machines;
      const plain = group.addMachine({ 'sentinel-port': '0' });
      const closed = group.addMachine({ 'sentinel-port': '0', 'standalone-port': '0' });
      for (const machine of [plain, closed]) await world.enrol(machine);
      await world.must(sentinel, 'RAFT.TRANSFER_LEADER', idOf(plain));
      await agreedMaster(world, [sentinel], (machine) => machine === plain);
      assert.deepEqual(await flagsOf(world, sentinel, 'REPLICAS'), { [sentinel.standalone.port]: 'slave' });
      assert.deepEqual(await flagsOf(world, sentinel, 'SENTINELS'), {});
      await world.must(plain, 'RAFT.TRANSFER_LEADER', idOf(closed));
      plain.kill();
      await agreedMaster(world, [sentinel], (machine) => machine === sentinel);
    },
  );

  story('follow when the named node is removed from its group', [4], async (world, group) => {
    const old = await inUse(world);
    const leader = await handOver(world, old);
    const remove = () => world.must(leader, 'RAFT.NODE', 'REMOVE', idOf(old));
    await switchesOnce(world, without(group.machines, old), old, remove, 4 * ELECTION_MS);
    assert.equal(await namedBy(world, old), null);
  });

  story(
    'tell a client that got no answer of the first master, after all nodes have restarted',
    [3],
    async (world, group) => {
      for (const machine of group.machines) machine.kill();
      const [first, second] = group.machines;
      await first.start();
      assert.equal(await namedBy(world, first), null);
      const [heard] = await switchesOn(world, [first]);
      await second.start();
      const named = await agreedMaster(world, [first, second], leads);
      await world.sleep(CALM_MS);
      assert.deepEqual(heard, [switchMessage(named, named)]);
    },
  );
});

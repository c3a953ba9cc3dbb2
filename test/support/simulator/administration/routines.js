// Administration that must lose nothing, and let no two groups serve a key. Each runs while common faults strike.
import assert from 'node:assert/strict';
import { MODELS } from '../../checking/models.js';
import { meet, restartElsewhere } from '../membership-faults.js';
import { ELECTION_MS } from '../world.js';
import { insist } from './operator.js';

/** A slot is deleted, and then added on every group at once. The check is that two groups never serve a slot. */
export async function contestSlot(world) {
  const { random } = world;
  const { slot } = world.workload.addPool(0, MODELS);
  const ways = [
    (leader) => world.call(leader, 'CLUSTER', 'ADDSLOTS', slot),
    (leader) => world.transact(leader, ['CLUSTER', 'ADDSLOTS', slot]),
    (leader) => world.call(leader, 'CLUSTER', 'SETSLOT', slot, 'NODE', leader.group.leaderId),
  ];
  const add = async (group) => {
    await world.sleep(random.skewed(0.01, 20));
    if (group.leader) await random.pick(ways)(group.leader);
  };
  for (let rounds = random.integer(1, 3); rounds > 0; rounds--) {
    const owner = world.ownerOf(slot);
    if (owner) await world.call(owner.leader, 'CLUSTER', 'DELSLOTS', slot);
    await world.sleep(random.between(0, ELECTION_MS / 4));
    world.note('fault', `add slot ${slot} on every group`);
    await Promise.all(world.groups.map(add));
  }
}

/** A client gets -ASK. The migration is called off, the key is written, and only then does the client follow. */
export async function followStaleAsk(world) {
  const { random } = world;
  const pool = world.workload.addPool(1, { counter: MODELS.counter });
  const client = world.clientOf(pool, random, 'late');
  const [object] = pool.active;
  const increment = () => ({ object, command: ['INCR', object.key], isRead: false });
  await world.until(() => world.ownerOf(pool.slot), 'a slot has no owner');
  const source = world.ownerOf(pool.slot);
  const target = random.pick(world.groups.filter((group) => group !== source));
  const setState = (group, ...state) => insist(world, group, () => ['CLUSTER', 'SETSLOT', pool.slot, ...state]);
  const [sourceId, targetId] = [source, target].map(({ foundingId }) => foundingId);
  const open = async () => {
    await setState(target, 'IMPORTING', sourceId);
    await setState(source, 'MIGRATING', targetId);
  };

  await open();
  await setState(source, 'STABLE');
  if (random.chance(0.5)) await setState(target, 'STABLE');
  // No redirect is followed, which would find the slot still open on the target.
  const isWritten = async () =>
    source.leader && (await client.performAt(source.leader.address, [increment()]))[0].outcome === 'ok';
  await world.until(isWritten, 'a slot takes no write after STABLE', 200 * ELECTION_MS);
  if (random.chance(0.7)) await open();
  world.note('fault', `follow an old -ASK for slot ${pool.slot}`);
  await client.perform([{ ...increment(), askAt: (target.leader ?? target.machines[0]).address }]);
  for (const group of [target, source]) await setState(group, 'STABLE');
}

/** Every node of a group comes back at a new address, and one of them is shown the others. */
export async function moveWholeGroup(world) {
  const { machines } = world.random.pick(world.groups.filter((group) => group.machines.length > 1));
  for (const machine of machines) restartElsewhere(world, machine);
  const [first, ...others] = machines;
  const isMet = async (other) => (await meet(world, first, other)) === 'OK' && other.replica?.core.leaderId;
  for (const other of others) await world.until(() => isMet(other), 'CLUSTER MEET finds no member', 200 * ELECTION_MS);
}

/** For a cluster that was formed with hold-upgrade. Its nodes let go of that one by one. */
export async function releaseUpgrade(world) {
  for (const group of world.groups) {
    for (const machine of group.machines) {
      const levels = group.machines.flatMap(({ replica }) => replica?.state.featureLevel ?? []);
      assert.ok(Math.max(...levels) <= 1, `the feature level rose while ${machine.port} held it`);
      machine.options['hold-upgrade'] = 'no';
      const isReleased = async () => (await world.call(machine, 'CONFIG', 'SET', 'hold-upgrade', 'no')) === 'OK';
      await world.until(isReleased, 'a node stays down', 200 * ELECTION_MS);
      await world.sleep(world.random.between(0, ELECTION_MS));
    }
  }
  const isRaised = ({ leader }) => leader?.localGroup.gossip.records().every(({ featureLevel }) => featureLevel > 1);
  await world.until(() => world.groups.every(isRaised), 'the feature level does not rise', 200 * ELECTION_MS);
}

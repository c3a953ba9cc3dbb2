import { ELECTION_MS } from './world.js';

/** Has the group's leader forget another group. Resolves to the refusal, if there is one. */
export function forget(group, id) {
  const forgetting = group.leader?.localGroup.gossip.exchange.forget(id) ?? Promise.reject(new Error('no leader'));
  const lost = group.world.sleep(5 * ELECTION_MS).then(() => 'no answer');
  return Promise.race([forgetting.catch((error) => error.message), lost]);
}

/** A new empty group is linked through one group, and forgotten through any that has heard of it. */
export async function passingGroup(world, group) {
  const { random } = world;
  const machine = world.createGroup({ ...group.options, 'slot-config': '' }).addMachine();
  await world.enrol(machine);
  const id = machine.replica.identity.groupId;
  world.note('fault', `link the empty group of ${machine.port}`);
  const link = () => world.call(machine, 'RAFT.SHARDGROUP', 'LINK', random.pick(group.machines).address);
  while ((await link()) !== 'OK') await world.sleep(ELECTION_MS / 2);
  await world.sleep(random.skewed(1, 3 * ELECTION_MS));
  world.note('fault', `forget the group of ${machine.port}`);
  while (await forget(random.pick(world.groups), id)) await world.sleep(ELECTION_MS / 2);
  // One that lives on goes on gossiping.
  if (random.chance(0.5)) machine.kill();
}

/** All leaders have one topology, with no group that has gone or counts as unreachable. */
export function haveOneTopology({ groups }) {
  const leaders = groups.map(({ leader }) => leader.localGroup);
  return leaders.every(
    ({
      gossip,
      replica: {
        state: { topology },
      },
    }) =>
      gossip.digest() === leaders[0].gossip.digest() &&
      topology.linked.size === groups.length - 1 &&
      topology.unreachableIds.length === 0,
  );
}

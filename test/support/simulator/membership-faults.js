import { voterIds } from '#raft/core/membership.js';
import { Platter } from './memory-disk.js';
import { ELECTION_MS } from './world.js';

const MAX_MACHINES = 7;

function membersOf(group) {
  return group.leader?.replica.core.log.membership.members ?? [];
}

/** Asks until the node is in, as an operator would. */
async function join(world, machine) {
  const addresses = () => machine.group.machines.filter(({ replica }) => replica).map(({ address }) => address);
  world.note('fault', `${machine.port} joins`);
  while (!machine.platter.files.has('identity') || machine.platter.files.has('creating')) {
    void machine.start();
    await world.call(machine, 'RAFT.CLUSTER', 'JOIN', ...addresses());
    await world.sleep(ELECTION_MS / 2);
  }
}

/** Resolves once the removal has committed. */
async function removeForGood(world, group, id) {
  while (!group.machines.some(({ replica }) => replica?.core.log.committedMembership.retiredIds.includes(id))) {
    await world.call(world.random.pick(group.machines), 'RAFT.NODE', 'REMOVE', id);
    await world.sleep(ELECTION_MS / 2);
  }
}

export function meet(world, machine, { address }) {
  return world.call(machine, 'CLUSTER', 'MEET', ...address.split(':'));
}

export function restartElsewhere(world, machine) {
  world.note('fault', `${machine.port} moves to ${world.nextPort}`);
  machine.kill();
  machine.port = world.nextPort++;
  void machine.start();
}

/** These may overlap with each other in any way. */
export const MEMBERSHIP_FAULTS = {
  async addNode(world, group) {
    if (group.machines.length < MAX_MACHINES)
      await join(world, group.addMachine({ voting: world.random.pick(['yes', 'yes', 'no']) }));
  },

  async changeVoting(world, group) {
    const members = membersOf(group);
    if (members.length < 2) return;
    const { id, voting } = world.random.pick(members);
    world.note('fault', `node ${id} is to ${voting ? 'stop voting' : 'vote'}`);
    await world.call(world.random.pick(group.machines), 'RAFT.NODE', 'VOTING', id, voting ? 'no' : 'yes');
  },

  async removeNode(world, group) {
    const members = membersOf(group);
    if (members.length < 2) return;
    const { id } = world.random.pick(members);
    world.note('fault', `remove node ${id}`);
    await world.call(world.random.pick(group.machines), 'RAFT.NODE', 'REMOVE', id);
  },

  /** Tells a leader that was just cut off to remove the others, one after another. */
  async shrinkIsolatedLeader(world, group) {
    const { leader } = group;
    if (!leader) return;
    const others = membersOf(group).filter(({ id }) => id !== leader.replica.core.id);
    const mend = world.isolate(leader);
    world.note('fault', `isolate ${leader.port}, and have it remove the others`);
    for (const { id } of others) void world.call(leader, 'RAFT.NODE', 'REMOVE', id);
    await world.sleep(world.random.between(ELECTION_MS, 5 * ELECTION_MS));
    mend();
  },
};

/** A group can afford only one of these at a time, and only while nothing else takes its voters. */
function oneAtATime(repair) {
  return async (world, group) => {
    const log = group.leader?.replica.core.log;
    if (group.isUnderRepair || !log || log.membershipIndex > log.commitIndex || voterIds(log.membership).length < 3)
      return;
    const machine = world.random.pick(group.machines.filter(({ replica }) => replica));
    group.isUnderRepair = true;
    await repair(world, group, machine);
    const isBack = ({ address, voting }) => voting && address === machine.address;
    const committed = () => group.leader?.replica.core.log.committedMembership.members ?? [];
    while (!committed().some(isBack)) await world.sleep(ELECTION_MS / 2);
    group.isUnderRepair = false;
  };
}

export const REPAIR_FAULTS = {
  /** A disk is lost. The node comes back empty at its old address, and is later removed and joined again. */
  replaceDisk: oneAtATime(async (world, group, machine) => {
    const { id } = machine.replica.core;
    world.note('fault', `${machine.port} loses its disk`);
    machine.kill();
    machine.platter = new Platter();
    void machine.start();
    await world.sleep(world.random.between(0, 3 * ELECTION_MS));
    await removeForGood(world, group, id);
    await join(world, machine);
  }),

  /** A node that finds no leader from its new address is shown a member, as its log asks. */
  moveNode: oneAtATime(async (world, group, machine) => {
    restartElsewhere(world, machine);
    await world.sleep(4 * ELECTION_MS);
    while (!machine.replica?.core.leaderId) {
      await meet(world, machine, world.random.pick(group.machines));
      await world.sleep(ELECTION_MS / 2);
    }
  }),
};

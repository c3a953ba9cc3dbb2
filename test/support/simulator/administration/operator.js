// What an operator does in the runs and scenarios about administration.
import { Config } from '#config/config.js';
import { ALL_SLOTS, withoutRanges } from '#shardgroups/slots.js';
import { forceNewGroupOn } from '#src/node/recover.js';
import { Invariants } from '../invariants.js';
import { ELECTION_MS } from '../world.js';

/** Repeats a command on the group's leader until it answers OK. `command` is called for each try. */
export function insist(world, group, command) {
  const isDone = async () =>
    world.groups.every(({ leader }) => leader) && (await world.call(group.leader, ...command())) === 'OK';
  return world.until(isDone, `${command().join(' ')} keeps failing`, 200 * ELECTION_MS);
}

/**
 * Runs `shardraft recover` on a stopped machine, which from then on is all of its group. The others go on as they are,
 * outside the cluster's groups, and the result is their group.
 */
export async function recover(world, survivor, contact) {
  const { group } = survivor;
  const old = world.createGroup(group.options);
  old.invariants = group.invariants;
  old.machines = group.machines.filter((machine) => machine !== survivor);
  for (const machine of old.machines) machine.group = old;
  group.machines = [survivor];
  group.invariants = new Invariants(world.reach, () => world.checkOneOwner());
  const config = Config.from({ ...survivor.options, 'aof-physical-sublog-count': `${survivor.sublogCount}` });
  const logger = { warn: (text) => world.note(survivor.port, text) };
  await forceNewGroupOn(
    survivor.platter.mount(async () => {}),
    config,
    survivor.address,
    logger,
    contact,
  );
  return old;
}

export function isServing({ replica, localGroup }) {
  return replica?.raft.workingLeader !== undefined && !localGroup.recovery.isUnderWay;
}

/** Takes a group out of the world's cluster, and writes it off at `group`. */
export function writeOff(world, group, lost, lostId) {
  world.groups = world.groups.filter((each) => each !== lost);
  return insist(world, group, () => ['RAFT.SHARDGROUP', 'WRITEOFF', lostId, 'ACCEPT-DATA-LOSS']);
}

/** Gives the slots that have no owner to some group. */
export function assignOrphans(world) {
  const isWhole = async () => {
    const { leader } = world.random.pick(world.groups);
    if (!leader) return false;
    const orphans = withoutRanges(ALL_SLOTS, leader.replica.state.topology.ownedRanges());
    if (orphans.length === 0) return world.groups.every((group) => group.leader && knowsEveryOwner(group.leader));
    await world.call(leader, 'CLUSTER', 'ADDSLOTSRANGE', ...orphans.flatMap(({ start, end }) => [start, end]));
    return false;
  };
  return world.until(isWhole, 'slots stay without an owner', 200 * ELECTION_MS);
}

function knowsEveryOwner({ replica }) {
  return withoutRanges(ALL_SLOTS, replica.state.topology.ownedRanges()).length === 0;
}

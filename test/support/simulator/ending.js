// How every random run ends: the faults are undone, the cluster must converge, and the history is checked.
import assert from 'node:assert/strict';
import { isServing } from '#raft/core/membership.js';
import { isAtEndOf, stateOf } from './invariants.js';
import { haveMovesEnded } from './move-faults.js';
import { haveOneTopology } from './topology-faults.js';
import { ELECTION_MS } from './world.js';

export function heal(world) {
  world.isHealed = true;
  world.network.heal();
  for (const machine of world.machines) {
    Object.assign(machine, { diskSlowness: 1, stallChance: 0, stepMs: 0, onDiskStep: undefined });
    machine.process?.resume();
    void machine.start();
  }
}

/** Every member has applied all that its leader has, and every group knows where the others' leaders are. */
export function hasConverged(world) {
  return world.groups.every((group) => {
    const leader = group.leader?.replica;
    if (!leader?.raft.workingLeader || leader.core.log.commitIndex < leader.core.log.lastIndex) return false;
    const members = group.machines.map(({ replica }) => replica).filter((replica) => replica);
    const isListed = ({ core }) => leader.core.log.membership.members.some(({ id }) => id === core.id);
    const isCurrent = ({ raft }) => isAtEndOf(leader, raft) && !raft.applier.isRestoring;
    const servingAreUp = leader.core.log.membership.members.every(
      (listed) => isServing(listed) === members.some(({ core }) => core.id === listed.id),
    );
    const pointsHere = (other) =>
      other === group ||
      other.leader?.replica.state.topology.linked.get(leader.identity.groupId).nodes[0].address ===
        group.leader.address;
    return servingAreUp && members.filter(isListed).every(isCurrent) && world.groups.every(pointsHere);
  });
}

function checkReplicas(group) {
  const { replica: leader } = group.leader;
  for (const { id } of leader.core.log.membership.members) {
    const { replica } = group.machines.find((machine) => machine.replica?.core.id === id) ?? {};
    if (replica) assert.equal(stateOf(replica), stateOf(leader), `node ${id} ends with other data than its leader`);
  }
}

/** For a world whose faults and clients have stopped. Resolves to the counts of the clients' outcomes. */
export async function finish(world, reader, plans = []) {
  const { workload } = world;
  await world.until(() => heal(world) ?? haveMovesEnded(world), 'moves do not end by themselves', 200 * ELECTION_MS);
  await world.until(() => heal(world) ?? hasConverged(world), 'the healed cluster does not converge');
  for (const group of world.groups) checkReplicas(group);
  await world.until(() => heal(world) ?? (hasConverged(world) && haveOneTopology(world)), 'the topologies differ');

  const reads = workload.objects.map((object) => workload.read(object));
  await world.until(() => heal(world) ?? reader.perform(reads), 'the healed cluster serves no reads');
  for (const plan of plans) await plan.check?.();
  for (const group of world.groups) {
    const takesWrite = async () => (await world.call(group.leader ?? group.machines[0], 'FLUSHALL')) === 'OK';
    await world.until(() => heal(world) ?? takesWrite(), 'a healed group takes no write');
  }
  const violation = workload.findViolation();
  if (violation) assert.fail(violation);
  return workload.counts;
}

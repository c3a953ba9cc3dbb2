import { caughtUp } from '../scenario.js';
import { stopUnderLoad } from '../standalone.js';

/** A node is stopped cleanly under the clients of its standalone port, who must be left in no doubt. That needs a quorum. */
export function plan({ world, random, losesKeys }) {
  if (losesKeys || !random.chance(0.12)) return undefined;
  async function beforeStorm() {
    const group = world.ownerOfKey('{b}');
    if (!group || group.machines.length < 3 || group.leader.replica.state.featureLevel < 2) return;
    const machine = random.pick(group.machines);
    await stopUnderLoad(world, random, machine, '{b}');
    await machine.start();
    await group.workingLeader();
    await caughtUp(world, machine);
  }
  return { options: { 'standalone-port': 'yes' }, beforeStorm };
}

// A follower that comes back behind the start of the log, while the network loses and repeats parts of its snapshot.
import { ELECTION_MS } from '../world.js';

export function plan({ world, random, sizes }) {
  if (Math.max(...sizes) < 3 || random.chance(0.85)) return undefined;

  async function catchUpLossily(_, group) {
    const machine = random.pick(group.followers);
    if (!machine) return;
    world.note('fault', `${machine.port} misses a snapshot, and then parts of its transfer`);
    machine.kill();
    await world.sleep(1.2 * ELECTION_MS);
    if (group.leader) await world.call(group.leader, 'RAFT.DEBUG', 'COMPACT');
    void machine.start();
    if (world.isHealed) return;
    world.network.chaos = { loss: 0.3, repeat: 0.2, delayMs: ELECTION_MS };
    await world.sleep(1.5 * ELECTION_MS);
    world.network.chaos = undefined;
  }

  return { faults: [catchUpLossily] };
}

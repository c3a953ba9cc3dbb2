// A follower with a proxy that is cut off from its group for so long that it gives up on a client's commands.
import { ELECTION_MS } from '../world.js';

export function plan({ world, random, sizes, options }) {
  const hasProxy = options['follower-proxy'] === 'yes' || options['cluster-proxy'] === 'yes';
  if (!hasProxy || Math.max(...sizes) < 3 || random.chance(0.7)) return undefined;

  async function strand() {
    const { workload } = world;
    const read = workload.next(true);
    const machine = random.pick(world.ownerOf(read.object.slot)?.followers ?? []);
    if (!machine) return;
    world.note('fault', `strand the proxy of ${machine.port}`);
    const mend = world.isolate(machine);
    await world.sleep(random.between(0, 2 * ELECTION_MS));
    await world.clientOf(workload, random, 'stranded').performAt(machine.address, [read, workload.next()]);
    mend();
  }

  return { startClients: () => [{ stop() {}, done: strand() }] };
}

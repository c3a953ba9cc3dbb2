import { ELECTION_MS } from '../world.js';

/** Nodes whose work takes time, so that a turn ends before its clients are served or its entries replayed. */
export function plan({ world, random }) {
  if (random.chance(0.8)) return undefined;

  async function slowDown(_, group) {
    const machines = group.machines.filter(() => random.chance(0.7));
    world.note('fault', `slow processors on ${machines.map(({ port }) => port)}`);
    for (const machine of machines) machine.stallChance = random.pick([0.02, 0.1, 0.3]);
    await world.sleep(random.between(1, 4) * ELECTION_MS);
    for (const machine of machines) machine.stallChance = 0;
  }

  return { faults: [slowDown] };
}

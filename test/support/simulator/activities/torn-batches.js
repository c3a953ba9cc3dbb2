// A node that dies while the parts of one entry are on their way to several sublogs, so that only some arrive.
import { Connection } from '../../checking/connection.js';
import { ELECTION_MS } from '../world.js';

/**
 * To keys without a model: so many writes of unknown outcome would make a history too wide to search. Together they are
 * too large for the journal.
 */
const WRITES = Array.from({ length: 8 }, (_, i) => ['SET', `unchecked${i}`, 'x'.repeat(200)]);

export function plan({ world, random }) {
  if (random.chance(0.8)) return undefined;

  async function tearBatch(_, { leader, machines }) {
    const machine = random.pick(machines.filter(({ replica, sublogCount }) => replica && sublogCount > 1));
    if (!leader || !machine) return;
    let writes = 0;
    machine.onDiskStep = (kind) => {
      if (kind !== 'write' || ++writes < 2) return;
      machine.onDiskStep = undefined;
      world.note('fault', `${machine.port} dies between two writes`);
      machine[random.pick(['kill', 'cutPower'])]();
      void world.sleep(random.skewed(5, ELECTION_MS)).then(() => machine.start());
    };
    const connection = new Connection(world.outside, leader.address);
    await Promise.all(connection.pipeline(WRITES, 2 * ELECTION_MS));
    connection.close();
  }

  return { faults: [tearBatch] };
}

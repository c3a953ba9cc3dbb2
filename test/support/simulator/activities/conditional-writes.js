import { CONDITIONAL_MODELS } from '../../checking/conditional-models.js';
import { beginMove } from '../steered-move.js';

/** Two clients contend for locks and bounded balances, whose slot is moved now and then. */
export function plan({ world, random }) {
  if (random.chance(0.7)) return undefined;
  let pool;
  return {
    faults: [async () => random.chance(0.4) && beginMove(world, pool.slot)],
    startClients() {
      pool = world.workload.addPool(2, CONDITIONAL_MODELS);
      const clients = ['first', 'second'].map((name) =>
        world.clientOf(pool, random, `${name} rival`, { maxThinkMs: 200 }),
      );
      return clients.map((client) => ({ stop: () => client.stop(), done: client.run() }));
    },
  };
}

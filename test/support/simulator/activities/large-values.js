import { LARGE_MODELS } from '../../checking/large-models.js';
import { beginMove } from '../steered-move.js';

/** Long strings and paged collections, through snapshots and moves. They cost much time, so few seeds have them. */
export function plan({ world, random, losesKeys }) {
  if (random.chance(0.88) || losesKeys === 'eviction') return undefined;
  let pool;
  return {
    faults: [async () => random.chance(0.4) && beginMove(world, pool.slot)],
    startClients() {
      pool = world.workload.addPool(3, LARGE_MODELS);
      const client = world.clientOf(pool, random, 'large', { maxThinkMs: 500 });
      return [{ stop: () => client.stop(), done: client.run() }];
    },
  };
}

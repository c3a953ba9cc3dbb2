import { LARGE_MODELS } from '../../checking/large-models.js';
import { MODELS } from '../../checking/models.js';
import { beginMove } from '../steered-move.js';

const { pagedQueue, wideHash } = LARGE_MODELS;
/** More than a node keeps thawed, if its limits are low. */
const KEY_COUNT = 8;

/** Many streams and collections in turn, so that each is frozen and thawed between its commands, and as it moves. */
export function plan({ world, random, losesKeys }) {
  if (random.chance(0.85) || losesKeys === 'eviction') return undefined;
  const { journal, queue, ranking, record } = MODELS;
  const models = random.pick([{ journal }, { journal, queue, ranking, record }, { journal, pagedQueue, wideHash }]);
  let pool;
  return {
    faults: [async () => random.chance(0.4) && beginMove(world, pool.slot)],
    startClients() {
      pool = world.workload.addPool(KEY_COUNT, models);
      const client = world.clientOf(pool, random, 'frozen', { maxThinkMs: 60 });
      return [{ stop: () => client.stop(), done: client.run() }];
    },
    check() {
      if (world.machines.some(({ replica }) => replica?.state.keyspace.storeOf(0).largeValues.frozenCount > 0))
        world.reach('value frozen');
    },
  };
}

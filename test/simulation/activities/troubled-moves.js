import { FENCED } from '#shardgroups/moves/move-state.js';
import { MODELS } from '../../checking/models.js';
import { atMode, beginMove } from '../steered-move.js';
import { ELECTION_MS } from '../world.js';

/** Longer than a command waits behind a fence. */
const CUT_MS = 11 * ELECTION_MS;

/** Moves that time out and roll back, and a fence that stands for so long that the commands behind it give up. */
export function plan({ world, random, sizes }) {
  if (sizes.length === 1 || random.chance(0.65)) return undefined;
  let pool;
  let client;

  async function timeOut() {
    beginMove(world, pool.slot, random.integer(1, 30));
    await client.perform([pool.next(), pool.next()]);
  }

  async function stallAtFence() {
    await client.perform([pool.next(), pool.next()]);
    const { source, target } = beginMove(world, pool.slot) ?? {};
    const leader = source && (await atMode(world, source, pool.slot, FENCED));
    if (!leader) return;
    world.note('fault', `cut the fenced source ${leader.port} off from its target`);
    const mend = world.cut(source.machines, target.machines);
    await Promise.all([
      world.clientOf(pool, random, 'held').performAt(leader.address, [pool.next()]),
      world.sleep(CUT_MS),
    ]);
    mend();
  }

  return {
    faults: [timeOut],
    startClients() {
      pool = world.workload.addPool(3, MODELS);
      client = world.clientOf(pool, random, 'mover');
      return random.chance(0.5) ? [{ stop() {}, done: stallAtFence() }] : [];
    },
  };
}

import { MODELS } from '../../checking/models.js';
import { beginMove } from '../steered-move.js';
import { ELECTION_MS } from '../world.js';

const KEYS = 40;
/** With these names the slot fills several chunks of a snapshot or parts of a move. */
const LONG_NAME = 'counter'.padEnd(120, '-');

/**
 * Many counters in one slot, written quickly, so that writes meet a cursor in the middle of that slot. An increment
 * that is both in a copy and in the log after it counts twice.
 */
export function plan({ world, random, sizes }) {
  if (!random.chance(sizes.length > 1 ? 0.3 : 0.05)) return undefined;
  let pool;
  let client;

  /** Writes without a pause for as long as a small copy takes. */
  async function burst() {
    const endMs = world.scheduler.nowMs + ELECTION_MS / 2;
    while (world.scheduler.nowMs < endMs && !world.isHealed) {
      await client.perform([pool.next(), pool.next()]);
      await world.sleep(1);
    }
  }

  async function copyUnderWrites() {
    const owner = world.ownerOf(pool.slot);
    if (!owner) return;
    if (!beginMove(world, pool.slot)) void world.call(owner.leader, 'RAFT.DEBUG', 'COMPACT');
    await burst();
  }

  return {
    faults: [copyUnderWrites],
    startClients() {
      pool = world.workload.addPool(KEYS, { [LONG_NAME]: MODELS.counter });
      client = world.clientOf(pool, random, 'crowd');
      const filling = pool.active.map((object) => ({ object, command: ['INCR', object.key], isRead: false }));
      return [{ stop() {}, done: client.perform(filling) }];
    },
  };
}

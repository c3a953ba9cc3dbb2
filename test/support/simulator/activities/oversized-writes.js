import { MODELS } from '../../checking/models.js';
import { outcomeOf } from '../../checking/recording-client.js';

/** Far above what any other client of a run writes in one batch. */
const MAX_ENTRY_BYTES = 2 ** 21;
const MEMBER_BYTES = 2 ** 15;
const TOO_LONG = /^ERR The writes take over/;

/**
 * Transactions whose results outgrow an entry, among other clients' increments. One without a script is undone.
 * One with a script has its whole batch dropped, and its leader resigns. Either way its increment must never show.
 */
export function plan({ world, random, losesKeys }) {
  if (random.chance(0.85) || losesKeys === 'eviction') return undefined;
  let pool;
  let neighbour;

  function oversized(key) {
    const [places, copy] = [`${pool.tag}places`, `${pool.tag}copy`];
    const store = ['GEOSEARCHSTORE', copy, places, 'FROMLONLAT', 0, 0, 'BYRADIUS', 1, 'km'];
    return [
      ['INCR', key],
      ...(random.chance(0.5) ? [['EVAL', 'return "this rules out an undo"', 0]] : []),
      ['GEOADD', places, 0, 0, 'x'.repeat(MEMBER_BYTES)],
      ...Array(MAX_ENTRY_BYTES / MEMBER_BYTES).fill(store),
      ['DEL', places, copy],
    ];
  }

  async function overfill() {
    const machine = world.ownerOf(pool.slot)?.leader;
    if (!machine) return;
    for (const { replica } of world.machines) if (replica) replica.batcher.effects.maxBytes = MAX_ENTRY_BYTES;
    const { object } = pool.next();
    const attempt = { object, command: ['INCR', object.key], client: 'oversized', address: machine.address };
    const invokedMs = world.scheduler.nowMs;
    world.note('fault', `an oversized transaction on ${machine.port}`);
    const [result] = await Promise.all([
      world.transact(machine, ...oversized(object.key)),
      neighbour.perform([pool.next(), pool.next()]),
    ]);
    // A node that has restarted meanwhile has the real limit, and runs the transaction.
    const reply = Array.isArray(result) ? result[0] : result;
    const isRefused = TOO_LONG.test(reply?.error) || /^EXECABORT /.test(reply?.error);
    const outcome = isRefused ? 'failed' : outcomeOf(reply);
    pool.record({ ...attempt, invokedMs, outcome, reply, completedMs: world.scheduler.nowMs });
    await neighbour.perform([world.workload.read(object)]);
  }

  return {
    faults: [overfill],
    startClients() {
      pool = world.workload.addPool(2, { counter: MODELS.counter });
      neighbour = world.clientOf(pool, random, 'neighbour');
      return [];
    },
  };
}

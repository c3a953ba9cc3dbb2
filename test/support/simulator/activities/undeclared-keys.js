import { FENCED } from '#shardgroups/moves/move-state.js';
import { keySlot } from '#shardgroups/slots.js';
import { MODELS } from '../../checking/models.js';
import { outcomeOf } from '../../checking/recording-client.js';
import { atMode, beginMove } from '../steered-move.js';

const SCRIPT = '#!lua flags=allow-cross-slot-keys\nreturn redis.call(ARGV[1], ARGV[2])';
const DECLARED = Array.from({ length: 64 }, (_, i) => Buffer.from(`declared${i}`));
const NOT_LOCAL = /^ERR Script attempted to access a non local key/;

/** Scripts that declare a key of one slot and use a counter of another, just as that other slot is handed over. */
export function plan({ world, random, sizes }) {
  if (sizes.length === 1 || random.chance(0.7)) return undefined;
  let pool;

  async function runOn(machine) {
    const isOwned = (key) => machine.replica?.state.topology.ownerOf(keySlot(key, 0, key.length)) === 'ours';
    const declared = DECLARED.find(isOwned);
    if (!declared) return;
    const operation = { ...pool.next(), client: 'script', address: machine.address, invokedMs: world.scheduler.nowMs };
    const reply = await world.call(machine, 'EVAL', SCRIPT, 1, `${declared}`, ...operation.command);
    const outcome = NOT_LOCAL.test(reply?.error) ? 'failed' : outcomeOf(reply);
    pool.record({ ...operation, outcome, reply, completedMs: world.scheduler.nowMs });
  }

  async function runAtFence() {
    const { source } = beginMove(world, pool.slot) ?? {};
    if (!source) return;
    const copying = runOn(source.leader);
    const leader = await atMode(world, source, pool.slot, FENCED);
    await Promise.all([copying, leader && runOn(leader), leader && runOn(leader)]);
  }

  return {
    faults: [runAtFence],
    startClients() {
      pool = world.workload.addPool(2, { counter: MODELS.counter });
      return [];
    },
  };
}

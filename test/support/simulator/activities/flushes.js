import { COPYING } from '#shardgroups/moves/move-state.js';
import { rangeAt } from '#shardgroups/slots.js';
import { LOST } from '../../checking/connection.js';
import { FLUSHED, flushable, PERHAPS_FLUSHED } from '../../checking/key-loss.js';
import { MODELS } from '../../checking/models.js';
import { outcomeOf } from '../../checking/recording-client.js';
import { atMode, beginMove } from '../steered-move.js';

/** One of unknown outcome may strike any object at any time, which makes every search wider. */
const MAX_UNKNOWN_FLUSHES = 2;

/** FLUSHALL or FLUSHDB of one group, at any time and in the middle of a move. It joins the history of each object that it hit. */
export function plan({ world, random, sizes, losesKeys }) {
  if (losesKeys !== 'FLUSHALL') return undefined;
  const flushes = [];
  let pool;
  let client;

  async function flush(group, machine = group.leader) {
    if (!machine || flushes.filter(({ outcome }) => outcome === 'unknown').length >= MAX_UNKNOWN_FLUSHES) return;
    const { servedHistory } = group.invariants;
    const first = servedHistory.length - 1;
    const database = random.chance(0.7) ? random.pick([0, ...world.otherDatabases]) : undefined;
    const name = database === undefined ? 'FLUSHALL' : 'FLUSHDB';
    const attempt = {
      database,
      client: 'flusher',
      address: machine.address,
      invokedMs: world.scheduler.nowMs,
      outcome: 'unknown',
    };
    flushes.push(attempt);
    world.note('fault', `${name} ${database ?? 'of all'} on ${machine.port}`);
    const reply = await world.callIn(database ?? 0, machine, name, random.pick(['SYNC', 'ASYNC']));
    if (reply === LOST) return;
    const served = servedHistory.slice(first);
    Object.assign(attempt, { reply, outcome: outcomeOf(reply), completedMs: world.scheduler.nowMs, served });
  }

  async function flushDuringMove() {
    await client.perform([pool.next(), pool.next(), pool.next()]);
    const { source, target } = beginMove(world, pool.slot) ?? {};
    if (!source || !(await atMode(world, source, pool.slot, COPYING))) return;
    await world.sleep(random.between(0, 20));
    await flush(random.chance(0.7) ? source : target);
  }

  /** The group's committed log says which slots it served while the flush was under way. */
  function commandFor({ outcome, served, database }, object) {
    const { slot } = object;
    if (database !== undefined && database !== object.database) return undefined;
    if (outcome !== 'ok') return outcome === 'unknown' ? FLUSHED : undefined;
    const times = served.filter((ranges) => rangeAt(ranges, slot)).length;
    if (times === 0) return undefined;
    return times === served.length ? FLUSHED : PERHAPS_FLUSHED;
  }

  return {
    faults: [(_, group) => flush(group), ...(sizes.length > 1 ? [flushDuringMove, flushDuringMove] : [])],
    startClients() {
      pool = world.workload.addPool(3, MODELS);
      client = world.clientOf(pool, random, 'flushed');
      return [];
    },
    check() {
      // The keys of a slot that moves key by key are in two groups, and a flush of one takes some of them.
      world.workload.writeOff(({ slot }) => world.groups.some(({ invariants }) => invariants.openedSlots.has(slot)));
      for (const object of world.workload.objects) {
        const hits = flushes.map((attempt) => ({ ...attempt, command: commandFor(attempt, object) }));
        object.operations.push(...hits.filter(({ command }) => command));
        if (hits.some(({ command }) => command)) object.model = flushable(object.model);
      }
    },
  };
}

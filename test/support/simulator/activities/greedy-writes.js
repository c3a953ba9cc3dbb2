import assert from 'node:assert/strict';
import { MODELS } from '../../checking/models.js';
import { outcomeOf } from '../../checking/recording-client.js';
import { ELECTION_MS } from '../world.js';

const MB = 2 ** 20;
/** Far above what the other clients of a run store. */
const LIMITS = { dataBytes: 24 * MB, maxDataBytes: 28 * MB, ceilingBytes: 32 * MB };
/** Too short for one write to be refused by itself. Its bytes are zeros, which take no real memory. */
const PIECE_BYTES = 200_000;
const PIECE_COUNT = Math.ceil(LIMITS.ceilingBytes / PIECE_BYTES) + 10;
const GREEDY_SCRIPT = `
  local count = redis.call('INCR', KEYS[1])
  redis.call('SETRANGE', KEYS[2], ${2 * LIMITS.ceilingBytes}, 'x')
  return count`;

/**
 * Writes that would take more memory than a node has, and machines that run short of it. Such a write leaves nothing
 * behind, an `-OOM` means that nothing happened, and no node holds more than its ceiling.
 */
export function plan({ world, random, losesKeys }) {
  if (random.chance(0.85) || losesKeys === 'eviction') return undefined;
  Object.assign(world.memoryLimits, LIMITS);
  let pool;
  let neighbour;

  function assertWithinCeiling() {
    for (const { replica, port } of world.machines.filter(({ replica }) => replica))
      assert.ok(replica.state.keyspace.usedBytes <= LIMITS.ceilingBytes, `${port} holds more than its ceiling`);
  }

  async function increment(send) {
    const machine = world.ownerOf(pool.slot)?.leader;
    if (!machine) return;
    const { object } = pool.next();
    const attempt = { object, command: ['INCR', object.key], client: 'greedy', address: machine.address };
    const invokedMs = world.scheduler.nowMs;
    world.note('fault', `a write too large for the memory of ${machine.port}`);
    const [result] = await Promise.all([send(machine, object.key), neighbour.perform([pool.next(), pool.next()])]);
    assertWithinCeiling();
    const reply = Array.isArray(result) ? result[0] : result;
    if (/^OOM /.test(reply?.error)) world.reach('write stopped at the ceiling');
    const outcome = /^EXECABORT /.test(reply?.error) ? 'failed' : outcomeOf(reply);
    pool.record({ ...attempt, invokedMs, outcome, reply, completedMs: world.scheduler.nowMs });
    await neighbour.perform([world.workload.read(object)]);
  }

  function transact() {
    const pieces = Array.from({ length: PIECE_COUNT }, (_, i) => [
      'SETRANGE',
      `${pool.tag}piece${i}`,
      PIECE_BYTES,
      'x',
    ]);
    return increment((machine, key) => world.transact(machine, ['INCR', key], ['PING'], ...pieces));
  }

  const runScript = () =>
    increment((machine, key) => world.call(machine, 'EVAL', GREEDY_SCRIPT, 2, key, `${pool.tag}huge`));

  /** Nothing takes a lone command back, so it must be refused before it writes. */
  async function writeAlone() {
    const machine = world.ownerOf(pool.slot)?.leader;
    if (!machine) return;
    world.note('fault', `one command too large for the memory of ${machine.port}`);
    await world.call(machine, 'SETRANGE', `${pool.tag}lone`, 2 * LIMITS.ceilingBytes, 'x');
    assertWithinCeiling();
  }

  async function runShort(_, { leader }) {
    if (!leader) return;
    world.note('fault', `the machine of ${leader.port} is short of memory`);
    const { spareMemory } = leader;
    const kind = random.pick(['bytes', 'heapBytes']);
    spareMemory[kind] = -1;
    await world.sleep(random.between(0, 8 * ELECTION_MS));
    spareMemory[kind] = Infinity;
  }

  return {
    faults: [transact, runScript, writeAlone, runShort],
    startClients() {
      pool = world.workload.addPool(2, { counter: MODELS.counter });
      neighbour = world.clientOf(pool, random, 'neighbour');
      return [];
    },
    check: assertWithinCeiling,
  };
}

import assert from 'node:assert/strict';
import { callOnce } from '../../checking/connection.js';
import { ELECTION_MS } from '../world.js';

/** Longer than any run with all its jumps of the clock, so that no receipt expires. */
const DURATION_SECONDS = 86_400;

/**
 * Producers add numbered messages to streams in the busy slots. Each sends a message until it has an id for it, whatever
 * came of the attempts before, and now and then sends an earlier one again. A stream must end with each message once.
 */
export function plan({ world, random, options, losesKeys }) {
  if (losesKeys || options['hold-upgrade'] === 'yes' || random.chance(0.6)) return undefined;
  /** For each stream, the id of each message that was acknowledged. */
  const streams = new Map();
  let isStopped = false;

  /** Resolves to the first reply that is no error, or to undefined once `givesUp`. */
  async function insist(key, command, givesUp) {
    while (!givesUp()) {
      const { address } = (random.chance(0.8) && world.ownerOfKey(key)?.leader) || random.pick(world.machines);
      const reply = await callOnce(world.outside, address, command, random.pick([5, 5 * ELECTION_MS, 5 * ELECTION_MS]));
      if (typeof reply === 'string' || reply?.error?.startsWith('BUSYGROUP')) return reply;
      await world.sleep(random.skewed(2, ELECTION_MS));
    }
  }

  async function produce(name) {
    const key = world.workload.next(true).object.key.replace(/}.*/, `}produced-${name}`);
    const ids = [];
    const ask = (...command) => insist(key, command, () => isStopped);
    // An attempt that was given up may still run much later, so it must do no harm then.
    await ask('XGROUP', 'CREATE', key, 'makers', '$', 'MKSTREAM');
    if (!(await ask('XCFGSET', key, 'IDMP-DURATION', DURATION_SECONDS, 'IDMP-MAXSIZE', 10_000))) return;
    streams.set(key, ids);
    while (!isStopped) {
      const number = ids.length > 0 && random.chance(0.3) ? random.integer(0, ids.length - 1) : ids.length;
      const sender = number % 2 ? ['IDMPAUTO', name] : ['IDMP', name, number];
      const id = await ask('XADD', key, ...sender, '*', 'number', number);
      if (!id) return;
      ids[number] ??= id;
      assert.equal(id, ids[number], `message ${number} of ${key} got a second id`);
      await world.sleep(random.skewed(5, 500));
    }
  }

  async function check() {
    for (const [key, ids] of streams) {
      const entries = await world.must(world.ownerOfKey(key).leader, 'XRANGE', key, '-', '+');
      // The last message may have been added without an answer.
      const expected = [...ids, entries[ids.length]?.[0]].flatMap((id, i) => (id ? [[id, ['number', `${i}`]]] : []));
      assert.deepEqual(entries, expected, `${key} does not hold each message once`);
    }
  }

  const stop = () => {
    isStopped = true;
  };
  return { startClients: () => ['ann', 'bob'].map((name) => ({ stop, done: produce(name) })), check };
}

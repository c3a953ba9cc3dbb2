import assert from 'node:assert/strict';
import { Connection } from '../../checking/connection.js';
import { slotOf } from '../../generators/keys.js';
import { MOVE_FAULTS } from '../move-faults.js';
import { beginMove } from '../steered-move.js';
import { ELECTION_MS } from '../world.js';

const CROWDED = Array.from({ length: 8 }, (_, i) => `{scanned}${i}`);
const KEYS = [...CROWDED, ...Array.from({ length: 6 }, (_, i) => `scanned:${i}`)];
const SLOT = slotOf(CROWDED[0]);

/** Keys that nobody writes, and a client that runs CLUSTERSCAN again and again. Each scan must find them all. */
export function plan({ world, random, sizes, losesKeys }) {
  if (losesKeys || !random.chance(sizes.length > 1 ? 0.3 : 0.05)) return undefined;
  let isRunning = true;

  /** Follows redirects, and tries again after anything else. Undefined once it is stopped. */
  async function step(request) {
    for (let [address, prefix] = [random.pick(world.machines).address, []]; isRunning; await world.sleep(5)) {
      const connection = new Connection(world.outside, address);
      const reply = await connection.pipeline([...prefix, request], 4 * ELECTION_MS).at(-1);
      connection.close();
      if (Array.isArray(reply)) return reply;
      assert.doesNotMatch(reply.error ?? '', /^ERR/);
      const [, kind, target = random.pick(world.machines).address] = /^(MOVED|ASK) \d+ (\S+)/.exec(reply.error) ?? [];
      [address, prefix] = [target, kind === 'ASK' ? [['ASKING']] : []];
    }
    return undefined;
  }

  async function scan(wanted, ...options) {
    const missing = new Set(wanted);
    let cursor = '0';
    do {
      const reply = await step(['CLUSTERSCAN', cursor, ...options]);
      if (!reply) return;
      for (const key of reply[1]) missing.delete(key);
      [cursor] = reply;
    } while (cursor !== '0');
    assert.deepEqual([...missing], [], 'CLUSTERSCAN missed keys that were there throughout');
  }

  async function keepScanning() {
    while (isRunning) {
      await (random.chance(0.7) ? scan(CROWDED, 'SLOT', SLOT, 'COUNT', 2) : scan(KEYS, 'COUNT', 8));
      await world.sleep(random.between(0, ELECTION_MS / 2));
    }
  }

  const moves = [async () => beginMove(world, SLOT), (_, group) => MOVE_FAULTS.moveKeyByKey(world, group, SLOT)];
  return {
    faults: sizes.length > 1 ? [random.pick(moves)] : [],
    async beforeStorm() {
      for (const key of KEYS) {
        const isStored = async () => {
          const leader = world.ownerOfKey(key)?.leader;
          return leader && (await world.call(leader, 'SET', key, 'v')) === 'OK';
        };
        await world.until(isStored, 'a key to scan is not stored');
      }
    },
    startClients() {
      const stop = () => {
        isRunning = false;
      };
      return [{ stop, done: keepScanning() }];
    },
  };
}

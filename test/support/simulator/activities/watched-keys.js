import assert from 'node:assert/strict';
import { Connection, LOST } from '../../checking/connection.js';
import { ELECTION_MS } from '../world.js';

const TIMEOUT_MS = 4 * ELECTION_MS;

const failed = (reply) => reply === LOST || reply?.error !== undefined;

/**
 * Clients that watch a key, read it, think, and replace it in a transaction. One that commits must have replaced what
 * it read, and no write may have been acknowledged while it thought, not even one of the same value.
 */
export function plan({ world, random }) {
  if (random.chance(0.75)) return undefined;
  let tokens = 0;
  let isStopped = false;

  /** Resolves to 'committed' or 'aborted', or to undefined if the attempt failed in another way. */
  async function replace(connection, key, thinkMs, isOverwritten) {
    const [watched, read] = await Promise.all(
      connection.pipeline(
        [
          ['WATCH', key],
          ['GET', key],
        ],
        TIMEOUT_MS,
      ),
    );
    if (failed(watched) || failed(read)) return undefined;
    await world.sleep(thinkMs);
    const rival = isOverwritten && world.ownerOfKey(key)?.leader;
    const wasWritten = rival && !failed(await world.call(rival, 'APPEND', key, read === null ? 'new' : ''));
    const transaction = [['MULTI'], ['SET', key, `w${++tokens}`, 'GET'], ['EXEC']];
    const result = await connection.pipeline(transaction, TIMEOUT_MS).at(-1);
    if (failed(result)) return undefined;
    if (result === null) return 'aborted';
    assert.ok(!wasWritten, `EXEC ran although the watched key ${key} was written`);
    assert.equal(result[0], read, `EXEC ran although the watched key ${key} went from ${read} to ${result[0]}`);
    return 'committed';
  }

  async function attempt(key, ...habits) {
    const machine = world.ownerOfKey(key)?.leader;
    if (!machine) return undefined;
    const usesProxy = !isStopped && random.chance(0.2);
    const connection = new Connection(world.outside, (usesProxy ? random.pick(world.machines) : machine).address);
    return replace(connection, key, ...habits).finally(() => connection.close());
  }

  /** In a busy slot, so that it moves. */
  const busyKey = () => world.workload.next(true).object.key.replace(/}.*/, '}watched');

  async function run() {
    while (!isStopped) {
      await attempt(busyKey(), random.skewed(5, 3 * ELECTION_MS), random.chance(0.3));
      await world.sleep(random.skewed(5, ELECTION_MS));
    }
  }

  const stop = () => {
    isStopped = true;
  };
  return {
    startClients: () => [run(), run()].map((done) => ({ stop, done })),
    async check() {
      const commits = async () => (await attempt('watched alone', 1, false)) === 'committed';
      await world.until(commits, 'EXEC is aborted although nobody writes its watched key');
    },
  };
}

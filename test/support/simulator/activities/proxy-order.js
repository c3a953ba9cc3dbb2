import assert from 'node:assert/strict';
import { sleep } from '#raft/runtime/clock.js';
import { Connection, LOST } from '../../checking/connection.js';
import { ELECTION_MS } from '../world.js';

/**
 * A client that knows no cluster, and pipelines INCR and GET on counters of its own in the busy slots. What a proxy
 * answers must show the order of sending, and no increment may count twice or behind a refusal.
 */
export function plan({ world, random, options, losesKeys }) {
  if ((!options['cluster-proxy'] && !options['follower-proxy']) || losesKeys) return undefined;
  const counters = new Map();
  let isStopped = false;

  function check([name, key], reply) {
    if (!counters.has(key)) counters.set(key, { least: 0, inDoubt: 0 });
    const counter = counters.get(key);
    if (reply === LOST || reply?.error) {
      if (name === 'INCR' && (reply === LOST || reply.error.startsWith('TIMEOUT'))) counter.inDoubt++;
      if (options['cluster-proxy'] && reply !== LOST) assert.doesNotMatch(reply.error, /^ASK /);
      return;
    }
    const least = counter.least + Number(name === 'INCR');
    const value = Number(reply);
    assert.ok(
      value >= least && value <= least + counter.inDoubt,
      `${name} ${key} gave ${value}, where ${least} and up to ${counter.inDoubt} in doubt were due`,
    );
    counter.inDoubt -= value - least;
    counter.least = value;
  }

  async function run() {
    let connection;
    while (!isStopped) {
      if (!connection || connection.isClosed || random.chance(0.05)) {
        connection?.close();
        connection = new Connection(world.outside, random.pick(world.machines).address);
      }
      const keys = [1, 2].map(() => world.workload.next(true).object.key.replace(/}.*/, '}order'));
      const commands = Array.from({ length: random.integer(2, 12) }, () => [
        random.pick(['INCR', 'INCR', 'GET']),
        random.pick(keys),
      ]);
      const replies = await Promise.all(connection.pipeline(commands, 30 * ELECTION_MS));
      for (const [i, command] of commands.entries()) check(command, replies[i]);
      await sleep(world.outside.clock, random.skewed(2, 250));
    }
    connection?.close();
  }

  const stop = () => {
    isStopped = true;
  };
  return { startClients: () => [{ stop, done: run() }] };
}

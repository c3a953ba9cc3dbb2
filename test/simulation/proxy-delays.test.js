import assert from 'node:assert/strict';
import { LOST } from '../support/checking/connection.js';
import { scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

/** Each ends the lead of `old`, and leaves its group a quorum. */
const FAULTS = {
  'is killed': (_, old) => old.kill(),
  'loses power': (_, old) => old.cutPower(),
  'hands over': (world, old) => world.must(old, 'RAFT.TRANSFER_LEADER'),
  async freezes(world, old) {
    old.process.pause();
    await successorOf(world, old);
    await world.sleep(2 * ELECTION_MS);
    old.process.resume();
  },
  async 'is cut off, and then slow to rebuild its data'(world, old) {
    const mend = world.isolate(old);
    await successorOf(world, old);
    old.diskSlowness = 100;
    mend();
    await world.until(() => !old.replica.knowsTopology, 'no rebuild');
    await world.until(() => old.replica.knowsTopology, 'the rebuild does not end');
    old.diskSlowness = 1;
  },
};

const INCR_SCRIPT = "return(redis.call('incr',KEYS[1]))";

/** Each gives a pipeline for a key. One that `counts` has the count of its rounds last in its last reply. */
const HABITS = [
  { counts: true, of: (key) => [`GET ${key}`, `INCR ${key}`] },
  { counts: true, of: (key, round) => [`ONCE ${key}:${round} EVAL ${INCR_SCRIPT} 1 ${key}`] },
  { counts: true, of: (key) => ['MULTI', 'PUBLISH news a', `INCR ${key}`, 'EXEC'] },
  { counts: true, of: (key) => ['MULTI', 'PUBSUB NUMPAT', `INCR ${key}`, 'EXEC'] },
  { counts: true, of: (key) => ['MULTI', 'CLIENT SETNAME a', `INCR ${key}`, 'EXEC'] },
  { counts: true, of: (key) => [`SET ${key}:a 1`, 'MULTI', 'SELECT 1', 'SELECT 0', `INCR ${key}`, 'EXEC'] },
  { counts: true, of: (key) => ['SELECT 0', `SET ${key}:a 1`, 'MULTI', 'SELECT 1', `INCR ${key}`, 'EXEC'] },
  { counts: true, of: (key, round) => [`RPUSH ${key} ${round}`, `BLPOP ${key} 0`] },
  { of: (key) => [`SET ${key} 1`, 'MULTI', 'PUBLISH news a', 'EXEC'] },
  { of: (key) => [`SET ${key} 1`, 'MULTI', 'CLIENT GETNAME', 'EXEC'] },
  { of: (key) => [`WATCH ${key}`, `GET ${key}`, 'MULTI', `INCR ${key}`, 'EXEC'] },
  { of: (key) => [`SET ${key} 1`, 'DBSIZE', 'SCAN 0'] },
  { of: (key) => [`SET ${key} 1`, 'WAIT 1 10'] },
  { of: (key) => [`MSET ${key} 1 other 1`, `MGET ${key} other`] },
  { of: () => [`SCRIPT LOAD ${INCR_SCRIPT}`] },
  { of: (key) => [`XREAD BLOCK 20 STREAMS ${key} $`] },
];

/** Resolves to what the client has noticed, if anything. */
async function keepBusy(world, machine, { counts, of }, key, run) {
  const client = session(world, machine.standalone);
  for (let round = 1; !run.isOver; round++) {
    const commands = of(key, round);
    const replies = (await client.send(...commands)).flat();
    const isOdd = replies.some((reply) => reply === LOST || reply?.error);
    if (isOdd || (counts && Number(replies.at(-1)) !== round))
      return `${machine.port}: ${commands} gave ${replies.map((reply) => reply?.error ?? String(reply))}`;
    await world.sleep(world.random.between(0, ELECTION_MS / 2));
  }
  return undefined;
}

describe('the standalone port of a node that survives shows only a delay', () => {
  for (const sizes of [[3], [3, 1]]) {
    for (const [title, fault] of Object.entries(FAULTS)) {
      scenario(
        `when the leader ${title}, ${sizes.length > 1 ? 'among several groups' : 'in one group'}`,
        sizes,
        async (world, group, other) => {
          const old = group.leader;
          const survives = !/killed|power/.test(title);
          const machines = [other?.leader ?? group.followers[0], ...(survives ? [old] : [])];
          const run = { isOver: false };
          const clients = machines.flatMap((machine) =>
            HABITS.map((habit, i) => keepBusy(world, machine, habit, `{b}${machine.port}:${i}`, run)),
          );
          await world.sleep(ELECTION_MS / 2);
          await fault(world, old);
          await successorOf(world, old);
          await world.sleep(ELECTION_MS);
          run.isOver = true;
          assert.deepEqual((await Promise.all(clients)).filter(Boolean), []);
        },
        { 'standalone-port': 'yes', 'log-max-file-size': '64mb', sharding: sizes.length > 1 ? 'yes' : 'no' },
        [1],
      );
    }
  }
});

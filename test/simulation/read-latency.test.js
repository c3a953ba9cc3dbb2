import assert from 'node:assert/strict';
import { scenario, session, successorOf } from '../support/simulator/scenario.js';

const ROUND_TRIP_MS = 40;
const OPTIONS = { 'replica-reads': 'linearizable' };
const SEEDS = [1, 2];

/** Reads every 3 ms, and resolves to the longest wait in round trips, without the client's own. */
async function longestWait(world, machine) {
  const readers = Array.from({ length: 60 }, () => session(world, machine));
  await Promise.all(readers.map(({ send }) => send('READONLY')));
  world.network.latencyMs = () => ROUND_TRIP_MS / 2;
  // The nodes have yet to measure this round trip.
  for (let i = 0; i < 8; i++) await readers[0].send('GET k');
  const waitsMs = await Promise.all(
    readers.map(async ({ send }, i) => {
      await world.sleep(3 * i);
      const startMs = world.scheduler.nowMs;
      assert.deepEqual(await send('GET k'), [null]);
      return world.scheduler.nowMs - startMs;
    }),
  );
  return Math.max(...waitsMs) / ROUND_TRIP_MS - 1;
}

describe('among other reads, on a slow network', () => {
  const waits = (title, size, pick, roundTrips) => {
    const story = async (world, group) => {
      const wait = await longestWait(world, pick(group));
      assert.ok(wait >= roundTrips && wait < 1.25 * roundTrips, `${wait} round trips`);
    };
    scenario(title, [size], story, OPTIONS, SEEDS);
  };

  waits('a read on the leader waits for one round trip', 3, ({ leader }) => leader, 1);
  waits('a linearizable read on a follower of three waits for one', 3, ({ followers }) => followers[0], 1);
  waits('a linearizable read on a follower of five waits for two', 5, ({ followers }) => followers[0], 2);

  scenario(
    'a leader hands over although its followers never stop asking',
    [5],
    async (world, { leader, followers }) => {
      world.network.latencyMs = () => 5;
      let isOver = false;
      const readers = Array.from({ length: 12 }, async (_, i) => {
        const { send } = session(world, followers[i % followers.length]);
        await world.sleep(3 * i);
        while (!isOver) await send('READONLY', 'GET k');
      });
      await world.sleep(200);
      await world.must(leader, 'RAFT.TRANSFER_LEADER');
      await successorOf(world, leader);
      isOver = true;
      await Promise.all(readers);
    },
    OPTIONS,
    SEEDS,
  );
});

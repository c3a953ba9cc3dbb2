import assert from 'node:assert/strict';
import { caughtUp, scenario, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const VALUE = 'x'.repeat(16 * 2 ** 20);
const OPTIONS = { 'log-max-file-size': '64mb', 'log-max-cache-size': '1mb' };
const SEEDS = [1, 2];

/** The disk takes long over the value, and the copy of it then holds the thread. Resolves a while after that. */
function stallOnLargeRead(world, { replica, process }) {
  const { storage } = replica.raft;
  const read = storage.read.bind(storage);
  return new Promise((resolve) => {
    storage.read = async (from, through) => {
      const entries = await read(from, through);
      if (!entries.some(({ data }) => data?.length > VALUE.length)) return entries;
      await world.sleep(10 * ELECTION_MS);
      process.pause();
      await world.sleep(3 * ELECTION_MS);
      process.resume();
      void world.sleep(ELECTION_MS).then(resolve);
      return entries;
    };
  });
}

describe('a large entry that is read back from disk', () => {
  scenario(
    'costs no election while the followers replay it',
    [3],
    async (world, { leader, followers }) => {
      const role = leader.replica.core.leader;
      // As when several such entries wait, for which the cache has no room.
      for (const { replica } of followers) replica.raft.storage.largeEntries.add = () => {};
      const stalls = followers.map((follower) => stallOnLargeRead(world, follower));
      await world.must(leader, 'SET', 'k', VALUE);
      await Promise.all(stalls);
      for (const follower of followers) await caughtUp(world, follower);
      assert.ok(leader.replica.core.leader === role, 'the leader stepped down');
    },
    OPTIONS,
    SEEDS,
  );

  scenario(
    'costs no election while the leader fetches it for a follower',
    [3],
    async (world, { leader, followers: [late] }) => {
      const role = leader.replica.core.leader;
      late.kill();
      await world.must(leader, 'SET', 'k', VALUE);
      const stall = stallOnLargeRead(world, leader);
      await late.start();
      await stall;
      await caughtUp(world, late);
      assert.ok(leader.replica.core.leader === role, 'the leader stepped down');
    },
    OPTIONS,
    SEEDS,
  );
});

describe('a large entry on its way to the disk', () => {
  scenario(
    'stays in memory until a follower has applied it',
    [3],
    async (world, { leader, followers }) => {
      for (const { replica } of followers) replica.raft.storage.read = () => assert.fail('it is read back');
      await world.must(leader, 'SET', 'k', VALUE);
      for (const follower of followers) await caughtUp(world, follower);
    },
    OPTIONS,
    SEEDS,
  );

  /** Holds up the machine's next write of entries until the function that it returns is called. */
  function holdNextWrite({ replica }) {
    const { logStore } = replica.raft.storage.directory;
    const { append } = logStore;
    let release;
    const released = new Promise((resolve) => {
      release = resolve;
    });
    logStore.append = async (...args) => {
      logStore.append = append;
      await released;
      return append.apply(logStore, args);
    };
    return release;
  }

  scenario(
    "may hold up the leader's later writes without passing for a hung disk, but not for ever",
    [3],
    async (world, { leader }) => {
      const role = leader.replica.core.leader;
      await world.must(leader, 'SET', 'k', VALUE);
      holdNextWrite(leader);
      await world.must(leader, 'SET', 'small', 'v');
      await world.sleep(12 * ELECTION_MS);
      assert.ok(leader.replica.core.leader === role, 'the leader stepped down');
      await successorOf(world, leader);
    },
    OPTIONS,
    SEEDS,
  );

  scenario(
    'is announced when the followers copy it, however long it has waited for an earlier write',
    [3],
    async (world, { leader, followers }) => {
      const role = leader.replica.core.leader;
      const releases = followers.map(holdNextWrite);
      const small = world.call(leader, 'SET', 'small', 'v');
      await world.sleep(ELECTION_MS);
      const large = world.call(leader, 'SET', 'k', VALUE);
      await world.sleep(10 * ELECTION_MS);
      for (const { replica, process } of followers) {
        const { logStore } = replica.raft.storage.directory;
        const append = logStore.append.bind(logStore);
        logStore.append = (writes, synced) => {
          if (writes.some(({ entries }) => entries.some(({ data }) => data?.length > VALUE.length)))
            process.work(3 * ELECTION_MS);
          return append(writes, synced);
        };
      }
      for (const release of releases) release();
      assert.deepEqual([await small, await large], ['OK', 'OK']);
      assert.ok(leader.replica.core.leader === role, 'the leader stepped down');
    },
    OPTIONS,
    SEEDS,
  );
});

describe('a key with a huge name', () => {
  scenario(
    'is announced when a snapshot copies it',
    [1],
    async (world, { leader }) => {
      await world.must(leader, 'SET', VALUE, 'v');
      let longestMs = 0;
      leader.replica.raft.expectStall = (durationMs) => {
        longestMs = Math.max(longestMs, durationMs);
      };
      await world.must(leader, 'RAFT.DEBUG', 'COMPACT');
      assert.ok(longestMs > ELECTION_MS, `${longestMs} ms were announced`);
    },
    OPTIONS,
    [1],
  );
});

import assert from 'node:assert/strict';
import { allCaughtUp, overwrite, watchBacklogs } from '../support/simulator/costly-writes.js';
import { stateOf } from '../support/simulator/invariants.js';
import { caughtUp, logged, scenario } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const KEYS = 400;
const VALUE_BYTES = 500;
const LIMIT_BYTES = 32 * 1024;
/** One entry may pass the limit, and each of its four writes saves a class of a few keys. */
const SLACK_BYTES = 16 * VALUE_BYTES;
const OPTIONS = { 'log-max-file-size': '16000' };
const SEEDS = [1, 2];

const setAll = (world, group, fillByte) => overwrite(world, group.leader, 'key:', KEYS, VALUE_BYTES, fillByte);
const createdBy = ({ replica }) => replica.raft.compactor.snapshotsCreated;

async function fill(world, group) {
  await setAll(world, group, 'a');
  await allCaughtUp(world, group);
  for (const machine of group.machines) {
    await world.must(machine, 'RAFT.DEBUG', 'COMPACT');
    machine.replica.raft.compactor.maxKeptBytes = LIMIT_BYTES;
  }
  await world.must(group.leader, 'SET', 'new', 'x');
  await allCaughtUp(world, group);
}

/** Has each chunk of the machine's own snapshots wait for `delay()`, while its log stays quick. */
function delayChunks({ replica: { raft } }, delay) {
  const create = raft.storage.createSnapshot.bind(raft.storage);
  raft.storage.createSnapshot = async (meta) => {
    const writer = await create(meta);
    const add = writer.add.bind(writer);
    writer.add = (chunk) => delay().then(() => add(chunk));
    return writer;
  };
}

async function restartsEqual(world, group, machine) {
  await world.until(() => !machine.replica.raft.compactor.isSnapshotting, 'the snapshot does not end');
  machine.kill();
  await machine.start();
  await group.workingLeader();
  await caughtUp(world, machine);
  for (const other of group.machines) await caughtUp(world, other);
  for (const other of group.machines) assert.equal(stateOf(other.replica), stateOf(machine.replica));
}

const check = (title, story, options) => scenario(title, [3], story, { ...OPTIONS, ...options }, SEEDS);

describe('what a snapshot keeps of overwritten data', () => {
  check("is limited to an eighth of the node's memory for data", async (_, { leader }) => {
    assert.equal(leader.replica.raft.compactor.maxKeptBytes, leader.memory.dataBytes / 8);
  });

  for (const role of ['leader', 'follower']) {
    check(`stays within the limit on a ${role}, and the snapshot ends`, async (world, group) => {
      await fill(world, group);
      const machine = role === 'leader' ? group.leader : group.followers[0];
      const created = createdBy(machine);
      delayChunks(machine, () => world.sleep(5));
      const { mostBytes, stop } = watchBacklogs(world);
      await world.must(machine, 'BGSAVE');
      await setAll(world, group, 'b');
      await world.until(() => createdBy(machine) > created, 'no snapshot');
      stop();
      const bytes = mostBytes.get(machine);
      assert.ok(bytes > LIMIT_BYTES && bytes < LIMIT_BYTES + SLACK_BYTES, `${bytes} bytes`);
      assert.ok(!logged(world, machine, /giving up/));
      await restartsEqual(world, group, machine);
    });
  }

  check('is freed if its file hangs, so that writes go on, and another snapshot follows', async (world, group) => {
    await fill(world, group);
    const { leader } = group;
    let release;
    const hang = new Promise((resolve) => {
      release = resolve;
    });
    delayChunks(leader, () => hang);
    const saving = world.must(leader, 'SAVE');
    const startMs = world.scheduler.nowMs;
    await setAll(world, group, 'b');
    assert.ok(logged(world, leader, /giving up a snapshot/));
    assert.ok(world.scheduler.nowMs - startMs < 7 * ELECTION_MS);
    release();
    await saving;
    await restartsEqual(world, group, leader);
  });

  check('is freed at once when new keys pile up beside those that were flushed', async (world, group) => {
    await fill(world, group);
    const { leader } = group;
    delayChunks(leader, () => world.sleep(ELECTION_MS / 10));
    await world.must(leader, 'BGSAVE');
    await world.must(leader, 'FLUSHALL');
    const startMs = world.scheduler.nowMs;
    await overwrite(world, leader, 'other:', 40, VALUE_BYTES, 'b');
    assert.ok(!logged(world, leader, /giving up/));
    await overwrite(world, leader, 'other:', 80, VALUE_BYTES, 'b');
    assert.ok(logged(world, leader, /giving up a snapshot/));
    assert.ok(world.scheduler.nowMs - startMs < 2 * ELECTION_MS);
    await restartsEqual(world, group, leader);
  });

  check(
    'ends a pass over memory for a slow follower, which gets the file, and holds no write',
    async (world, group) => {
      await fill(world, group);
      const { leader } = group;
      const machine = group.addMachine();
      await machine.start();
      const { mostBytes, stop } = watchBacklogs(world);
      machine.diskSlowness = 30;
      void world.call(machine, 'REPLICAOF', '127.0.0.1', leader.port);
      await world.until(() => leader.replica.raft.feeds.disklessPasses > 0, 'no pass');
      await world.must(leader, 'CONFIG', 'SET', 'log-max-file-size', '1mb');
      await setAll(world, group, 'b');
      stop();
      assert.ok(mostBytes.get(leader) <= LIMIT_BYTES, `${mostBytes.get(leader)} bytes`);
      assert.ok(logged(world, leader, /too slow for the shared snapshot/));
      machine.diskSlowness = 1;
      await world.until(() => machine.replica?.raft.snapshotsReceived > 0, 'no snapshot arrives');
      await caughtUp(world, machine);
      assert.ok(logged(world, leader, /from disk/));
      assert.equal(stateOf(machine.replica), stateOf(leader.replica));
    },
    { 'repl-diskless-sync': 'yes', 'repl-diskless-sync-delay': '0' },
  );
});

import assert from 'node:assert/strict';
import { allCaughtUp, overwrite, tagIn, watchBacklogs } from '../costly-writes.js';

const KEYS = 100;
const VALUE_BYTES = 200;
const LIMIT_BYTES = 2048;
/** One entry may pass the limit, and each of its four writes saves a class of a few keys. */
const SLACK_BYTES = 24 * VALUE_BYTES;

/** Snapshots with little room for what is overwritten ahead of them, so that they hold writes and replay, or are given up. */
export function plan({ world, random, losesKeys }) {
  if (random.chance(0.85) || losesKeys === 'eviction') return undefined;

  /** Each chunk of the next snapshot takes this long to write. */
  function snapshotSlowly(machine, maxKeptBytes, chunkMs) {
    const { compactor, storage } = machine.replica.raft;
    compactor.maxKeptBytes = maxKeptBytes;
    storage.createSnapshot = async (meta) => {
      delete storage.createSnapshot;
      const writer = await storage.createSnapshot(meta);
      const add = writer.add.bind(writer);
      writer.add = (chunk) => world.sleep(world.isHealed ? 0 : chunkMs()).then(() => add(chunk));
      return writer;
    };
    compactor.request(false);
  }

  async function squeeze(_, group) {
    const machine = random.pick(group.machines);
    if (!machine.replica) return;
    world.note('fault', `a slow snapshot with little memory on ${machine.port}`);
    const delaysMs = [random.pick([20, 600])];
    snapshotSlowly(machine, random.pick([0, 200]), () => delaysMs.pop() ?? 1);
  }

  return {
    faults: [squeeze],
    async beforeStorm() {
      const group = random.pick(world.groups);
      const tag = tagIn(world, group, 'tight');
      await overwrite(world, group.leader, tag, KEYS, VALUE_BYTES, 'a');
      await allCaughtUp(world, group);
      const machine = random.pick(group.machines);
      await world.until(() => !machine.replica.raft.compactor.isSnapshotting, 'a snapshot does not end');
      await world.must(group.leader, 'DEL', `${tag}0`);
      await allCaughtUp(world, group);
      const { mostBytes, stop } = watchBacklogs(world);
      snapshotSlowly(machine, LIMIT_BYTES, () => 10);
      await overwrite(world, group.leader, tag, KEYS, VALUE_BYTES, 'b');
      stop();
      const bytes = mostBytes.get(machine);
      assert.ok(bytes <= LIMIT_BYTES + SLACK_BYTES, `a snapshot kept ${bytes} bytes of overwritten data`);
      await world.must(group.leader, 'DEL', ...Array.from({ length: KEYS }, (_, i) => `${tag}${i}`));
    },
  };
}

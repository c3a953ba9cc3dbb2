import assert from 'node:assert/strict';
import {
  allCaughtUp,
  checkFailover,
  checkFailoverWithLongestLog,
  fillSource,
  makeLeaderRebuild,
  nextWrite,
  runUnions,
  SLOW_STEP_MS,
  STEPS_PER_UNION,
  union,
} from '../support/simulator/costly-writes.js';
import { stateOf } from '../support/simulator/invariants.js';
import { caughtUp, idOf, logged, scenario, session } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const TAG = '{z}';
const UNIONS = 60;
const UNION_MS = SLOW_STEP_MS * STEPS_PER_UNION;
const NO_SNAPSHOTS = { 'log-max-file-size': '1gb' };
const FAULTS = { dies: (leader) => leader.kill(), 'falls silent': (leader) => leader.process.pause() };

async function endsEqual(world, group, machine) {
  await caughtUp(world, machine);
  assert.equal(stateOf(machine.replica), stateOf(group.leader.replica));
}

const withoutSnapshots = (title, story) => scenario(title, [3], story, NO_SNAPSHOTS);

describe('a node that rebuilds its data from costly entries', () => {
  for (const [what, fault] of Object.entries(FAULTS)) {
    for (const isOneEntry of [false, true]) {
      withoutSnapshots(
        `votes and acknowledges in time when its leader ${what}${isOneEntry ? ', amid one long entry' : ''}`,
        async (world, group) => {
          await runUnions(world, group, TAG, UNIONS, isOneEntry);
          const slow = await makeLeaderRebuild(world, group, TAG);
          await world.sleep(world.random.between(0, ELECTION_MS));
          await checkFailover(world, group, TAG, slow, fault);
          await endsEqual(world, group, slow);
        },
      );
    }
  }

  withoutSnapshots('hands over if it wins with the longest log', async (world, group) => {
    await runUnions(world, group, TAG, UNIONS);
    const slow = await makeLeaderRebuild(world, group, TAG);
    await checkFailoverWithLongestLog(world, group, TAG, slow);
    assert.ok(logged(world, slow, /handing leadership to .* behind in replay/));
  });

  withoutSnapshots('shares its time with the writes that need it, and still ends', async (world, group) => {
    await runUnions(world, group, TAG, UNIONS);
    const slow = await makeLeaderRebuild(world, group, TAG);
    group.followers.find((machine) => machine !== slow).kill();
    const startMs = world.scheduler.nowMs;
    let writes = 0;
    for (; slow.replica.raft.applier.isRestoring; writes++) {
      const sentMs = world.scheduler.nowMs;
      await world.must(group.leader, 'INCR', 'n');
      assert.ok(world.scheduler.nowMs - sentMs < 1.5 * UNION_MS, 'a write waited for more than one effect');
      assert.ok(world.scheduler.nowMs - startMs < 2.5 * UNIONS * UNION_MS, 'the writes starve the replay');
    }
    assert.ok(writes > 4 * UNIONS, `only ${writes} writes got through`);
  });

  withoutSnapshots('serves in the end if every node must replay', async (world, group) => {
    await runUnions(world, group, TAG, UNIONS);
    await world.must(group.leader, 'SET', 'k', 'v');
    for (const machine of group.machines) machine.kill();
    for (const machine of group.machines) machine.stepMs = SLOW_STEP_MS;
    await Promise.all(group.machines.map((machine) => machine.start()));
    const { waitedMs, machine } = await nextWrite(world, group, TAG);
    assert.ok(waitedMs > UNIONS * UNION_MS && waitedMs < 1.25 * UNIONS * UNION_MS, `${waitedMs} ms`);
    assert.equal(await world.call(machine, 'GET', 'k'), 'v');
  });

  withoutSnapshots('goes on while it is cut off from every other node', async (world, group) => {
    await runUnions(world, group, TAG, UNIONS);
    const slow = await makeLeaderRebuild(world, group, TAG);
    world.isolate(slow);
    const isDone = () => !slow.replica.raft.applier.isRestoring;
    await world.until(isDone, 'the rebuild waits for a leader', 1.1 * UNIONS * UNION_MS + 4 * ELECTION_MS);
  });
});

describe('a follower that is far behind in replay', () => {
  async function fallBehind(world, group, ...commands) {
    const slow = group.followers.toSorted((a, b) => idOf(a) - idOf(b))[0];
    await world.must(group.leader, ...fillSource(TAG));
    await allCaughtUp(world, group);
    slow.stepMs = SLOW_STEP_MS;
    await world.transact(group.leader, ...commands);
    await world.until(() => slow.replica.raft.applier.isMidEntry, 'replay does not stop within the entry');
    return slow;
  }
  const unions = Array(UNIONS).fill(union(TAG));

  withoutSnapshots('leaves the lead to one that is current, though its own turn comes first', async (world, group) => {
    const slow = await fallBehind(world, group, ...unions);
    await world.sleep(2 * ELECTION_MS);
    assert.match((await world.call(group.leader, 'RAFT.TRANSFER_LEADER', idOf(slow))).error, /^TRYAGAIN .* loading/);
    const lost = group.leader;
    lost.kill();
    const { waitedMs } = await nextWrite(world, group, TAG, lost);
    assert.ok(waitedMs < ELECTION_MS, `${waitedMs} ms`);
    assert.ok(slow.replica.raft.applier.isMidEntry && !logged(world, slow, /this node leads/));
  });

  withoutSnapshots('shows no part of an entry, and answers once it has all of it', async (world, group) => {
    const slow = await fallBehind(world, group, ['SET', `${TAG}a`, 1], ...unions, ['SET', `${TAG}b`, 1]);
    const reading = session(world, slow).send('READONLY', `MGET ${TAG}a ${TAG}b`);
    assert.equal(await world.call(slow, 'PING'), 'PONG');
    assert.ok(slow.replica.raft.applier.isMidEntry);
    assert.deepEqual(await reading, ['OK', ['1', '1']]);
  });

  withoutSnapshots('takes no snapshot of a part of an entry', async (world, group) => {
    await world.must(group.leader, 'SET', `${TAG}n`, 0);
    const slow = await fallBehind(world, group, ['INCR', `${TAG}n`], ...unions);
    await world.must(slow, 'BGSAVE');
    await endsEqual(world, group, slow);
    await world.until(() => slow.replica.raft.storage.snapshot.index > 0, 'no snapshot');
    slow.kill();
    await slow.start();
    await endsEqual(world, group, slow);
  });

  withoutSnapshots('never holds half of the changes that one entry makes to the metadata', async (world, group) => {
    const slow = group.followers[0];
    await world.must(group.leader, ...fillSource(TAG));
    slow.stepMs = SLOW_STEP_MS;
    const hasHalf = ({ replica }) => replica.state.catalog.libraries.size === 1;
    const seen = world.nextTurn(hasHalf);
    const add = (name) => [
      'FUNCTION',
      'LOAD',
      `#!lua name=${name}\nredis.register_function('${name}', function() end)`,
    ];
    assert.equal((await world.transact(group.leader, add('first'), union(TAG), union(TAG), add('second'))).length, 4);
    assert.equal(await seen, undefined);
    await endsEqual(world, group, slow);
  });
});

describe('snapshots', () => {
  /** The work of this many unions starts one. Their log is a tenth of that. */
  const LIMIT_UNIONS = 16;
  const OPTIONS = { 'log-max-file-size': `${8 * STEPS_PER_UNION * LIMIT_UNIONS}` };
  const countsOf = (group) => group.machines.map(({ replica }) => replica.raft.compactor.snapshotsCreated);
  const settled = (world, group) =>
    world.until(() => group.machines.every(({ replica }) => !replica.raft.compactor.isSnapshotting), 'no end');

  async function saveAll(world, group) {
    await allCaughtUp(world, group);
    for (const machine of group.machines) await world.must(machine, 'SAVE');
    await settled(world, group);
  }

  async function loadBallast(world, group, bytes) {
    const writes = Array.from({ length: bytes / 512 }, (_, i) => `SET ballast:${i} ${'x'.repeat(500)}`);
    await session(world, group.leader).send(...writes);
    await saveAll(world, group);
  }

  scenario(
    'follow the work of writes, on leader and followers alike, and not that of reads',
    [3],
    async (world, group) => {
      await runUnions(world, group, TAG, 0);
      await saveAll(world, group);
      await runUnions(world, group, TAG, LIMIT_UNIONS - 1);
      for (let n = 0; n < UNIONS; n++) await world.must(group.leader, 'ZUNION', 1, `${TAG}source`);
      assert.deepEqual(countsOf(group), [1, 1, 1]);
      await runUnions(world, group, TAG, 1);
      await settled(world, group);
      assert.deepEqual(countsOf(group), [2, 2, 2]);
      await runUnions(world, group, TAG, LIMIT_UNIONS - 1);
      assert.deepEqual(countsOf(group), [2, 2, 2]);

      const [follower] = group.followers;
      follower.kill();
      await follower.start();
      await runUnions(world, group, TAG, 1);
      await settled(world, group);
      assert.equal(follower.replica.raft.compactor.snapshotsCreated, 1, 'a restart forgot the work since the snapshot');
    },
    OPTIONS,
  );

  scenario(
    'wait until that work rivals the loading of the last one',
    [3],
    async (world, group) => {
      await loadBallast(world, group, 4 * Number(OPTIONS['log-max-file-size']));
      const before = countsOf(group);
      await runUnions(world, group, TAG, 3 * LIMIT_UNIONS);
      assert.deepEqual(countsOf(group), before);
      await runUnions(world, group, TAG, 2 * LIMIT_UNIONS);
      await settled(world, group);
      assert.deepEqual(
        countsOf(group),
        before.map((count) => count + 1),
      );
    },
    OPTIONS,
  );

  scenario(
    'keep up with costly writes that leave no pause',
    [3],
    async (world, group) => {
      const { leader } = group;
      await loadBallast(world, group, 4 * Number(OPTIONS['log-max-file-size']));
      await world.must(leader, ...fillSource(TAG));
      for (const machine of group.machines) machine.stepMs = SLOW_STEP_MS / 16;
      const command = `ZUNIONSTORE ${TAG}copy 16 ${Array(16).fill(`${TAG}source`).join(' ')}`;
      let isDone = false;
      const writing = session(world, leader)
        .send(...Array(60).fill(command))
        .finally(() => {
          isDone = true;
        });
      let mostEntries = 0;
      const note = ({ replica: { raft } }) => {
        mostEntries = Math.max(mostEntries, raft.applier.index - raft.storage.snapshot.index);
        return isDone;
      };
      while (!isDone) await world.nextTurn(note);
      assert.deepEqual(await writing, Array(60).fill(STEPS_PER_UNION / 2));
      // A snapshot is worth 5 of these. It starts after 5, and is written within 10 more. Slow followers put off its commit.
      assert.ok(mostEntries <= 28, `${mostEntries} entries were left to replay`);
    },
    OPTIONS,
  );
});

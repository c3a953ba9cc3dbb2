import assert from 'node:assert/strict';
import { blockedOn, caughtUp, infoOf, scenario, session } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

async function blackout(world, group) {
  for (const machine of group.machines) machine.cutPower();
  await Promise.all(group.machines.map((machine) => machine.start()));
  await world.sleep(ELECTION_MS);
  return group.workingLeader();
}

describe('WAIT', () => {
  scenario('counts the followers that hold the writes before it', [3], async (world, { leader, followers }) => {
    const { send } = session(world, leader);
    assert.deepEqual(await send('SET k 1', 'WAIT 2 0'), ['OK', 2]);
    const mend = world.isolate(followers[0]);
    const startMs = world.scheduler.nowMs;
    assert.deepEqual(await send('SET k 2', 'WAIT 2 70'), ['OK', 1]);
    const waitedMs = world.scheduler.nowMs - startMs;
    assert.ok(waitedMs >= 70 && waitedMs < 90, `${waitedMs} ms`);
    const replies = send('WAIT 2 0', 'PING');
    await blockedOn(world, leader, 1);
    mend();
    assert.deepEqual(await replies, [2, 'PONG']);
  });

  scenario('does not wait in a transaction, or count it', [3], async (world, { leader }) => {
    const replies = await session(world, leader).send('MULTI', 'SET k 1', 'WAIT 2 0', 'EXEC');
    assert.deepEqual(replies.at(-1), ['OK', 0]);
  });

  scenario('ends on CLIENT UNBLOCK, a hang-up and a change of leader', [3], async (world, { leader }) => {
    const client = session(world, leader);
    const [id] = await client.send('CLIENT ID');
    const unblocked = async (...how) => {
      const reply = client.send('WAIT 3 0');
      await blockedOn(world, leader, 1);
      assert.match(await world.call(leader, 'CLIENT', 'LIST', 'ID', id), /flags=b /);
      await world.must(leader, ...how);
      return (await reply)[0];
    };
    assert.equal(await unblocked('CLIENT', 'UNBLOCK', id), 2);
    assert.match((await unblocked('CLIENT', 'UNBLOCK', id, 'ERROR')).error, /^UNBLOCKED client unblocked/);

    const leaver = session(world, leader);
    void leaver.send('WAIT 3 0');
    await blockedOn(world, leader, 1);
    leaver.close();
    await blockedOn(world, leader, 0);
    assert.match((await unblocked('RAFT.TRANSFER_LEADER')).error, /^UNBLOCKED force unblock/);
    assert.match((await world.call(leader, 'WAIT', 0, 0)).error, /^ERR WAIT cannot be used with replica/);
  });

  scenario('refuses bad arguments', [1], async (world, { leader }) => {
    const commands = [
      'WAIT x 0',
      'WAIT 0 -1',
      'WAIT 0 1.5',
      'WAITAOF 2 0 0',
      'WAITAOF 0 -1 0',
      'COMMITAOF 1',
      'BGSAVE x',
    ];
    assert.deepEqual(
      (await session(world, leader).send(...commands)).map(({ error }) => error),
      [
        'ERR value is not an integer or out of range',
        'ERR timeout is negative',
        'ERR timeout is not an integer or out of range',
        'ERR value is out of range, value must between 0 and 1',
        'ERR value is out of range, must be positive',
        'ERR DB index is out of range',
        'ERR syntax error',
      ],
    );
  });
});

describe('the sync of the log', () => {
  scenario('comes with each write by default', [3], async (world, { leader }) => {
    const replies = await session(world, leader).send('SET k v', 'WAITAOF 1 2 0', 'COMMITAOF');
    assert.deepEqual(replies, ['OK', [1, 2], 'AOF file committed']);
  });

  const unsynced = (title, frequencyMs, story) =>
    scenario(title, [3], async (world, group) => {
      for (const machine of group.machines) {
        await caughtUp(world, machine);
        await world.must(machine, 'CONFIG', 'SET', 'log-fsync', 'no', 'aof-commit-frequency-ms', frequencyMs);
      }
      await story(world, group, session(world, group.leader).send);
    });

  unsynced('is left to COMMITAOF at a frequency of -1', -1, async (world, group, send) => {
    assert.deepEqual(await send('SET k v', `WAITAOF 1 1 ${20 * ELECTION_MS}`), ['OK', [0, 0]]);
    const { shardraft_aof_synced_index: synced, shardraft_aof_written_index: written } = await infoOf(
      world,
      group.leader,
    );
    assert.equal(synced, written - 1);
    assert.deepEqual(await send('SET k w', 'COMMITAOF', 'WAITAOF 1 2 0'), ['OK', 'AOF file committed', [1, 2]]);
    assert.equal(await world.call(await blackout(world, group), 'GET', 'k'), 'w');
  });

  unsynced('by COMMITAOF on a follower covers only that node', -1, async (world, { followers }, send) => {
    await send('SET k v', 'WAIT 2 0');
    assert.equal(await world.call(followers[0], 'COMMITAOF'), 'AOF file committed');
    assert.deepEqual(await send(`WAITAOF 1 2 ${ELECTION_MS}`), [[0, 1]]);
  });

  unsynced('by COMMITAOF is not reported without a majority', -1, async (world, { leader }, send) => {
    await send('SET k v');
    world.isolate(leader);
    assert.deepEqual(await send('COMMITAOF'), [{ error: 'TIMEOUT the log is not known to be synced on a majority' }]);
  });

  unsynced('comes on the timer', 700, async (world, group, send) => {
    assert.deepEqual(await send('SET k v', 'WAITAOF 1 1 600', 'WAITAOF 1 2 200'), ['OK', [0, 0], [1, 2]]);
    assert.equal(await world.call(await blackout(world, group), 'GET', 'k'), 'v');
  });
});

describe('a snapshot on demand', () => {
  scenario('by SAVE holds the writes before it, and moves LASTSAVE', [3], async (world, { leader }) => {
    const { send } = session(world, leader);
    const [before] = await send('LASTSAVE');
    await world.sleep(2000);
    const [, saved, after] = await send('SET k v', 'SAVE', 'LASTSAVE');
    assert.equal(saved, 'OK');
    assert.ok(after >= before + 2);
    const info = await infoOf(world, leader);
    assert.equal(info.raft_snapshot_last_idx, info.raft_current_index);
    assert.deepEqual([info.rdb_changes_since_last_save, info.rdb_last_save_time, info.rdb_saves], [0, after, 1]);
  });

  for (const [command, status, flag] of [
    ['BGSAVE', 'Background saving started', 'rdb_bgsave_in_progress'],
    ['BGREWRITEAOF', 'Background append only file rewriting started', 'aof_rewrite_in_progress'],
  ]) {
    scenario(`by ${command} shows in INFO until it is on disk`, [3], async (world, { leader }) => {
      leader.diskSlowness = 30;
      assert.deepEqual(await session(world, leader).send('SET k v', command), ['OK', status]);
      assert.equal((await infoOf(world, leader))[flag], 1);
      await world.until(async () => (await infoOf(world, leader))[flag] === 0, 'the snapshot does not end');
      const info = await infoOf(world, leader);
      assert.equal(info.raft_snapshot_last_idx, info.raft_current_index);
    });
  }
});

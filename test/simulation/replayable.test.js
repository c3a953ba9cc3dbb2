import assert from 'node:assert/strict';
import { pack } from '#raft/codec/codec.js';
import { CommandError } from '#src/protocol/errors.js';
import { stateOf } from '../support/simulator/invariants.js';
import { settle } from '../support/simulator/moves.js';
import { caughtUp, listen, logged, scenario, session } from '../support/simulator/scenario.js';

const HUGE_TERM = 1798146000000000;
const TOO_LONG = /^ERR The writes take over 20000 bytes in the log, and none was kept/;
const STORE = (target) => `GEOSEARCHSTORE {g}${target} {g}places FROMLONLAT 0 0 BYRADIUS 1000 km`;

const importing = (importTerm) => ({
  type: 'moves',
  patch: { open: [{ slot: 1, state: 'importing', peerId: 'a'.repeat(32), migrationKey: '', importTerm }] },
});

/** Each `STORE` then logs about 7,000 bytes. */
async function prepare(world, { leader, machines }) {
  const places = Array.from({ length: 100 }, (_, i) => [i / 100, 0, `${i}`.padEnd(40, '.')]);
  await world.must(leader, 'GEOADD', '{g}places', ...places.flat());
  await world.must(leader, 'SET', '{g}balance', 10);
  for (const { replica } of machines) replica.batcher.effects.maxBytes = 20_000;
}

async function assertNothingKept(world, group) {
  await settle(world);
  const { send } = session(world, await group.workingLeader());
  assert.deepEqual(await send('GET {g}balance', 'DBSIZE', STORE(1)), ['10', 2, 100]);
  await settle(world);
}

describe('what a leader accepts can be replayed', () => {
  scenario('a change that would not read back is refused before it is applied', [3], async (world, { leader }) => {
    const { batcher, changes } = leader.replica;
    const before = stateOf(leader.replica);
    const unreadable = [
      importing(HUGE_TERM),
      importing(-1),
      { type: 'drop-users', names: ['x'.repeat(513)] },
      { type: 'failed-nodes', ids: [0] },
      { type: 'unheard-of' },
    ];
    for (const change of unreadable) {
      const isRefusal = (error) =>
        error instanceof CommandError && /^ERR The change cannot be stored/.test(error.message);
      await assert.rejects(
        batcher.asLeader(() => batcher.change(change)),
        isRefusal,
      );
    }
    await assert.rejects(changes.add(0, `${'h'.repeat(600)}:1`, '', true, 2), /ERR expected a short text/);
    assert.equal(stateOf(leader.replica), before);
    await settle(world);
  });

  scenario('a value beyond the limits that is in a log or snapshot already is read', [3], async (world, group) => {
    const { leader, followers } = group;
    const { batcher, state } = leader.replica;
    await batcher.asLeader(() => {
      state.change(importing(HUGE_TERM), Buffer.alloc(0));
      batcher.effects.metadata(pack(importing(HUGE_TERM)), Buffer.alloc(0));
    });
    await world.must(leader, 'SET', 'k', 'v');
    for (const follower of followers) await caughtUp(world, follower);
    await world.must(followers[0], 'RAFT.DEBUG', 'COMPACT');
    for (const follower of followers) {
      follower.kill();
      await follower.start();
      await caughtUp(world, follower);
      assert.equal(stateOf(follower.replica), stateOf(leader.replica));
    }
  });

  scenario('a transaction whose results outgrow an entry is undone', [3], async (world, group) => {
    const { leader } = group;
    const { term } = leader.replica.core;
    await prepare(world, group);
    const heard = await listen(world, leader, 'SUBSCRIBE', 'news');
    const commands = ['DECR {g}balance', 'PUBLISH news undone', ...[1, 2, 3, 4].map(STORE)];
    const replies = await session(world, leader).send('MULTI', ...commands, 'EXEC');
    assert.match(replies.at(-1).error, TOO_LONG);
    await assertNothingKept(world, group);
    assert.deepEqual(heard, []);
    assert.equal(leader.replica.core.term, term);
  });

  for (const size of [1, 3]) {
    scenario(
      `one that cannot be undone is dropped with its batch, in a group of ${size}`,
      [size],
      async (world, group) => {
        const { leader } = group;
        await prepare(world, group);
        const commands = ['DECR {g}balance', 'SCRIPT FLUSH', ...[1, 2, 3, 4].map(STORE)];
        const replies = await session(world, leader).send('SET {g}before 1', 'MULTI', ...commands, 'EXEC');
        assert.match(replies[0].error, /^(MOVED|CLUSTERDOWN) /);
        assert.match(replies.at(-1).error, TOO_LONG);
        assert.ok(logged(world, leader, /dropping writes that take over 20000 bytes/));
        await assertNothingKept(world, group);
      },
    );
  }

  scenario('one command stops gathering its results once they outgrow an entry', [3], async (world, group) => {
    const { leader } = group;
    await prepare(world, group);
    const { effects } = leader.replica.batcher;
    const truncate = effects.truncate.bind(effects);
    let gathered = 0;
    effects.maxBytes = 2000;
    effects.truncate = (length) => {
      gathered = Math.max(gathered, effects.length);
      truncate(length);
    };
    const [reply] = await session(world, leader).send(STORE(1));
    assert.match(reply.error, /^ERR The writes take over 2000 bytes in the log, and none was kept/);
    assert.ok(gathered > 2000 && gathered < 2100, `${gathered} bytes were gathered`);
    effects.maxBytes = 20_000;
    await assertNothingKept(world, group);
  });

  scenario(
    'expiry of long keys is cut into entries that fit',
    [1],
    async (world, { leader }) => {
      const name = (i) => `${i}`.padEnd(4 * 2 ** 20, 'k');
      const deadlineMs = Math.floor(leader.process.clock.wallMs()) + 5000;
      for (let i = 0; i < 7; i++) await world.must(leader, 'SET', name(i), 'v', 'PXAT', deadlineMs);
      leader.replica.batcher.effects.maxBytes = 24 * 2 ** 20;
      await world.until(() => leader.replica.state.keyspace.size === 0, 'the keys do not expire');
      assert.ok(!logged(world, leader, /dropping/));
    },
    { 'log-max-file-size': '1gb' },
    [1],
  );
});

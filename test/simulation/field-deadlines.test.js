import assert from 'node:assert/strict';
import { restored } from '../support/nodes/data-node.js';
import { copyGroups, readerOf } from '../support/simulator/backup-reader.js';
import { openSlot, owns, SMALL_PARTS, settle, startMove } from '../support/simulator/moves.js';
import { ask, caughtUp, codeOf, infoOf, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { withWorkCounted } from '../support/simulator/work-meter.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const ONE_SEED = [1];
const SWEEP_MS = 200;
const MANY_FIELDS = 30_000;
const MS_PER_FIELD = 0.003;

function setExpiring(world, machine, key, count, lifeMs) {
  const pairs = Array.from({ length: count }, (_, i) => [`f${i}`, 'v']).flat();
  return world.must(machine, 'HSETEX', key, 'PX', lifeMs, 'FIELDS', count, ...pairs);
}

const digestsOf = async (world, { machines }) => {
  for (const machine of machines) await caughtUp(world, machine);
  return new Set(machines.map(({ replica }) => replica.state.keyspace.digest()));
};

describe('deadlines on hash fields', () => {
  scenario(
    'expire on an idle group, abort a WATCH, and show in INFO',
    [3],
    async (world, group) => {
      const { leader } = group;
      await setExpiring(world, leader, 'h', 2, 500);
      await world.must(leader, 'HSET', 'h', 'kept', 'v');
      const watcher = session(world, leader);
      await watcher.send('WATCH h');
      assert.match((await infoOf(world, leader)).db0, /^keys=1,expires=0,avg_ttl=0,subexpiry=1$/);
      await world.sleep(500 + SWEEP_MS);
      for (const { replica } of group.machines) assert.equal(replica.state.keyspace.hasDeadlines, false);
      const { db0, expired_subkeys } = await infoOf(world, leader);
      assert.deepEqual([db0.split(',').at(-1), expired_subkeys], ['subexpiry=0', 2]);
      assert.equal((await watcher.send('MULTI', 'HLEN h', 'EXEC')).at(-1), null);
    },
    {},
    ONE_SEED,
  );

  scenario(
    'stay gone under a leader with a slower clock, and are not called gone by a follower',
    [3],
    async (world, { leader, followers }) => {
      await setExpiring(world, leader, 'h', 2, 60_000);
      await caughtUp(world, followers[0]);
      followers[0].wallOffsetMs += 120_000;
      assert.deepEqual(await ask(world, followers[0], 'READONLY', 'HGET h f0', 'HLEN h'), ['OK', 'MOVED', 2]);
      followers[0].wallOffsetMs -= 120_000;
      // The pause keeps the sweep from doing what the read must.
      await world.must(leader, 'CLIENT', 'PAUSE', 10_000, 'WRITE');
      leader.wallOffsetMs += 120_000;
      assert.equal(await world.call(leader, 'HGET', 'h', 'f0'), null);
      world.isolate(leader);
      assert.deepEqual(await world.call(await successorOf(world, leader), 'HGETALL', 'h'), ['f1', 'v']);
    },
    { 'replica-reads': 'linearizable' },
    ONE_SEED,
  );

  for (const [how, read] of [
    ['the sweep', ['HLEN', 'h']],
    ['a read of the whole hash', ['HRANDFIELD', 'h']],
  ]) {
    scenario(
      `of very many that are due at once go by ${how}, in short entries, and in short turns or one that is announced`,
      [2],
      async (world, group) => {
        const { leader, machines } = group;
        const role = leader.replica.core.leader;
        world.checksInvariants = false;
        await setExpiring(world, leader, 'h', MANY_FIELDS, 60_000);
        await world.must(leader, 'HSET', 'h', 'kept', 'v');
        for (const machine of machines) await caughtUp(world, machine);
        let longestBytes = 0;
        const isSwept = read[0] === 'HLEN';
        const turns = new Set();
        leader.replica.batcher.taps.add(({ length }) => {
          longestBytes = Math.max(longestBytes, length);
        });
        const onWork = (_, turn) => turns.add(turn);
        await withWorkCounted(machines, onWork, async () => {
          leader.wallOffsetMs += 120_000;
          await world.must(leader, ...read);
          await world.until(async () => (await world.call(leader, 'HLEN', 'h')) === 1, 'the fields do not go');
          for (const machine of machines) await caughtUp(world, machine);
        });
        assert.ok(longestBytes > 0 && longestBytes < 32 * 1024, `an entry of ${longestBytes} bytes`);
        // A follower ends its turn by the clock, which stands still here.
        assert.ok([...turns].every(({ machine, units }) => machine !== leader || units < MANY_FIELDS / 3));
        const isLong = ({ durationMs }) => durationMs >= MS_PER_FIELD * MANY_FIELDS;
        assert.equal([...turns].filter(({ notices }) => notices.some(isLong)).length, isSwept ? 0 : machines.length);
        assert.ok(leader.replica.core.leader === role);
        assert.equal((await digestsOf(world, group)).size, 1);
      },
      { 'log-max-file-size': '1gb' },
      ONE_SEED,
    );
  }

  const MOVES = {
    async 'with their slot'(world, source, target) {
      await startMove(world, source, target);
      await world.until(() => owns(target.leader), 'the slot does not move');
      await settle(world);
    },
    async 'with their keys'(world, source, target, keys) {
      await openSlot(world, source, target);
      const address = target.leader.address.split(':');
      await world.must(source.leader, 'MIGRATE', ...address, '', 0, 10 * ELECTION_MS, 'KEYS', ...keys);
    },
  };
  for (const [how, move] of Object.entries(MOVES)) {
    scenario(
      `move ${how}, go into a backup, and expire where they arrive`,
      [1, 2],
      async (world, source, target) => {
        const sizes = { '{b}packed': 3, '{b}frozen': 600, '{b}huge': 2500 };
        for (const [key, size] of Object.entries(sizes)) await setExpiring(world, source.leader, key, size, 600_000);
        const [digest] = await digestsOf(world, source);
        await move(world, source, target, Object.keys(sizes));
        assert.deepEqual([...(await digestsOf(world, target))], [digest]);
        const { copies } = await copyGroups(
          world,
          [source, target].map(({ leader }) => readerOf(world, leader)),
        );
        assert.equal(
          restored(copies.flatMap(({ items }) => items.map(({ bytes }) => bytes))).keyspace.digest(),
          digest,
        );
        target.leader.wallOffsetMs += 600_000;
        await world.until(() => target.machines.every(({ replica }) => replica.state.keyspace.size === 0), 'no expiry');
      },
      SMALL_PARTS,
      ONE_SEED,
    );
  }

  scenario(
    'work through a proxy, in a transaction and in a script, which is undone if it is stopped',
    [1, 1],
    async (world, first) => {
      const { send } = session(world, first.leader);
      for (const key of ['{a}h', '{b}h']) {
        const call = (script) => world.call(first.leader, 'EVAL', script, 1, key);
        const replies = await send(
          'MULTI',
          `HSETEX ${key} EX 900 FIELDS 2 a 1 b 2`,
          `HGETDEL ${key} FIELDS 1 b`,
          'EXEC',
        );
        assert.deepEqual(replies.at(-1), [1, ['2']]);
        assert.deepEqual(await call("return redis.call('HEXPIRE', KEYS[1], 500, 'LT', 'FIELDS', 1, 'a')"), [1]);
        const stopped = await call("redis.call('HPERSIST', KEYS[1], 'FIELDS', 1, 'a') while true do end");
        assert.equal(codeOf(stopped), 'ERR');
        const [[seconds]] = await send(`HTTL ${key} FIELDS 1 a`);
        assert.ok(seconds > 400 && seconds <= 500);
      }
    },
    { 'cluster-proxy': 'yes', 'lua-time-limit': '20' },
    ONE_SEED,
  );

  scenario(
    'are refused while the group is held at feature level 1, and the client is told why',
    [3],
    async (world, { leader }) => {
      assert.equal(await world.call(leader, 'HSETEX', 'h', 'FIELDS', 1, 'a', 1), 1);
      const { error } = await world.call(leader, 'HEXPIRE', 'h', 5, 'FIELDS', 1, 'a');
      assert.match(error, /^ERR 'hexpire' needs feature level 2/);
    },
    { 'hold-upgrade': 'yes' },
    ONE_SEED,
  );
});

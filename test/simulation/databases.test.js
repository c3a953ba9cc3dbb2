import assert from 'node:assert/strict';
import { STAGED } from '#shardgroups/moves/move-state.js';
import { movesOf, openSlot, owns, SLOT, SMALL_PARTS, settle, startMove, statusOf } from '../support/simulator/moves.js';
import { ask, blockedOn, codeOf, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const ONE_GROUP = { sharding: 'no' };
const LONG = 'x'.repeat(30_000);

/** Its result is the list of the replies. */
function blockIn(world, machine, database, command) {
  return session(world, machine).send(`SELECT ${database}`, command);
}

describe('numbered databases', () => {
  scenario(
    'wake only those who wait in them, also for a key that is moved or swapped in',
    [3],
    async (world, { leader }) => {
      const pops = [1, 2, 3].map((database) => blockIn(world, leader, database, 'BLPOP q 0'));
      const read = blockIn(world, leader, 4, 'XREAD BLOCK 0 STREAMS s $');
      await blockedOn(world, leader, 4);
      await ask(world, leader, 'RPUSH q moved', 'XADD s 1-0 f v', 'SELECT 1', 'RPUSH q pushed');
      await blockedOn(world, leader, 3);
      await ask(world, leader, 'MOVE q 2', 'RPUSH q swapped', 'COPY s s DB 4', 'SWAPDB 0 3');
      assert.deepEqual(
        (await Promise.all(pops)).map(([, [, element]]) => element),
        ['pushed', 'moved', 'swapped'],
      );
      assert.deepEqual((await read)[1], [['s', [['1-0', ['f', 'v']]]]]);
    },
    ONE_GROUP,
    [1],
  );

  scenario(
    'keep a SELECT within a transaction only if that is answered',
    [3],
    async (world, { leader }) => {
      const { send } = session(world, leader);
      await send('PING');
      const mend = world.isolate(leader);
      const replies = send('MULTI', 'SELECT 2', 'SET k v', 'EXEC', 'CLIENT INFO');
      await successorOf(world, leader);
      mend();
      const [exec, info] = (await replies).slice(3);
      assert.match(codeOf(exec), /^(MOVED|TIMEOUT)$/);
      assert.match(info, / db=0 /);
    },
    ONE_GROUP,
  );

  scenario(
    'keep no SELECT of a transaction that a follower sends on to the leader',
    [3],
    async (world, { leader, followers: [follower] }) => {
      // A paused leader does not sweep, so the key stays overdue, and only the leader may say that it is gone.
      await ask(world, leader, 'SET k v PX 1', `CLIENT PAUSE ${20 * ELECTION_MS} WRITE`);
      await world.sleep(ELECTION_MS);
      const replies = await ask(world, follower, 'READONLY', 'MULTI', 'GET k', 'SELECT 2', 'EXEC', 'CLIENT INFO');
      assert.equal(replies[4], 'MOVED');
      assert.match(replies[5], / db=0 /);
    },
    { ...ONE_GROUP, 'replica-reads': 'linearizable' },
    [1],
  );

  scenario(
    'get what a proxy sends again, although a later transaction selects another',
    [1, 1],
    async (world, first, second) => {
      const { leader } = second;
      await leader.kill();
      const replies = ask(world, first.leader, 'SET {a}k 0', 'MULTI', 'SELECT 2', 'SET {b}k 2', 'EXEC', 'SET {a}j 2');
      await world.sleep(ELECTION_MS);
      await leader.start();
      assert.deepEqual(await replies, ['OK', 'OK', 'QUEUED', 'QUEUED', ['OK', 'OK'], 'OK']);
      assert.deepEqual(await ask(world, leader, 'MGET {a}k {a}j', 'SELECT 2', 'MGET {a}k {a}j'), [
        ['0', null],
        'OK',
        [null, '2'],
      ]);
    },
    { 'cluster-proxy': 'yes' },
    [1],
  );

  scenario(
    'cannot be swapped in a sharded cluster',
    [1, 1],
    async (world, { leader }) => {
      assert.match((await world.call(leader, 'SWAPDB', 0, 1)).error, /^ERR SWAPDB is not allowed in cluster mode/);
    },
    {},
    [1],
  );

  scenario(
    'are each covered whole by a command that a proxy sends to every group',
    [1, 1],
    async (world, first, second) => {
      const { send } = session(world, first.leader);
      await send('MSET {a}x 0 {b}x 0', 'SELECT 6', 'MSET {a}x 6 {b}x 6 {b}y 6');
      const [size, keys, [cursor, found]] = await send('DBSIZE', 'KEYS *x', 'SCAN 0');
      assert.deepEqual([size, keys.sort()], [3, ['{a}x', '{b}x']]);
      assert.deepEqual([found.sort(), (await send(`SCAN ${cursor}`))[0][1]], [['{b}x', '{b}y'], ['{a}x']]);
      const pop = blockIn(world, first.leader, 6, 'BLPOP {a}q 0');
      await blockedOn(world, second.leader, 1);
      await send('RPUSH {a}q six');
      assert.deepEqual((await pop)[1], ['{a}q', 'six']);
      assert.deepEqual(await send('FLUSHDB', 'DBSIZE', 'SELECT 0', 'MGET {a}x {b}x'), ['OK', 0, 'OK', ['0', '0']]);
    },
    { 'cluster-proxy': 'yes' },
    [1],
  );

  scenario(
    'arrive whole although one is flushed on the target of a move',
    [1, 3],
    async (world, source, target) => {
      await ask(world, source.leader, 'SET {b}k 0', 'SELECT 1', `SET {b}k ${LONG}`, 'SELECT 2', `SET {b}k ${LONG}`);
      const digest = await world.call(source.leader, 'DEBUG', 'DIGEST');
      const starting = startMove(world, source, target);
      const hasStaged = (machine) =>
        machine === target.leader &&
        movesOf(machine).modeOf(SLOT) === STAGED &&
        machine.replica.state.keyspace.sum(({ index }) => index.keyCount) > 1;
      assert.ok(await world.nextTurn(hasStaged));
      await world.callIn(1, target.leader, 'FLUSHDB');
      await starting;
      await settle(world);
      assert.ok(owns(target.leader));
      assert.equal(await world.call(target.leader, 'DEBUG', 'DIGEST'), digest);
    },
    SMALL_PARTS,
    [1, 2],
  );

  scenario(
    'go key by key, each by itself, and hold the slot until all have gone',
    [1, 1],
    async (world, source, target) => {
      const { leader } = source;
      const migrate = (database) => `MIGRATE ${target.leader.address.replace(':', ' ')} {b}k ${database} 1000`;
      await ask(world, leader, 'SET {b}k 0', 'SELECT 1', 'SET {b}k 1');
      await openSlot(world, source, target);
      assert.match((await world.call(leader, ...migrate(1).split(' '))).error, /must be the selected one, 0$/);
      assert.deepEqual(await ask(world, leader, migrate(0), 'GET {b}k', 'SELECT 1', 'GET {b}k'), [
        'OK',
        'ASK',
        'OK',
        '1',
      ]);

      // Each of these would make a second `{b}k` in database 0.
      const script = ['EVAL', "redis.call('select', 0) return redis.call('set', KEYS[1], 2)", 1, '{b}k'];
      assert.equal(codeOf(await world.callIn(1, leader, ...script)), 'TRYAGAIN');
      for (const commands of [['MOVE {b}k 0'], ['COPY {b}k {b}k DB 0'], ['MULTI', 'SELECT 0', 'SET {b}k 2', 'EXEC']])
        assert.equal((await ask(world, leader, 'SELECT 1', ...commands)).at(-1), 'TRYAGAIN', `${commands}`);

      const handOver = ['CLUSTER', 'SETSLOT', SLOT, 'NODE', target.leaderId];
      assert.match((await world.call(leader, ...handOver)).error, /still hold keys .* in database 1\.$/);
      await world.must(leader, 'CLUSTER', 'DELSLOTS', SLOT);
      await settle(world);
      assert.deepEqual(await ask(world, target.leader, 'GET {b}k', 'SELECT 1', 'GET {b}k'), ['0', 'OK', '1']);
    },
    {},
    [1],
  );

  scenario(
    'are refused at feature level 1',
    [3],
    async (world, { machines, leader }) => {
      const tooLow = /^ERR A database other than 0 needs feature level 2, and this shardgroup has 1; upgrade/;
      for (const machine of machines) assert.match((await world.call(machine, 'SELECT', 1)).error, tooLow);
      await world.must(leader, 'SET', 'k', 'v');
      for (const line of ['MOVE k 1', 'COPY k k DB 1', 'SWAPDB 0 1'])
        assert.match((await world.call(leader, ...line.split(' '))).error, tooLow);
    },
    { ...ONE_GROUP, 'hold-upgrade': 'yes' },
    [1],
  );

  scenario(
    'cannot be selected through a proxy of the first release, which would forget that at its next batch',
    [1, 1],
    async (world, { leader }) => {
      await world.must(leader, 'CONFIG', 'SET', 'hold-upgrade', 'no');
      await world.until(async () => (await world.call(leader, 'SELECT', 1)) === 'OK', 'the level does not rise');
      const { send, close } = session(world, leader);
      const noSecret = '';
      await send(`RAFT.PROXY 1 ${noSecret} shared`);
      // A batch gets no reply, so that to `EXEC` is the third.
      const replies = send('RAFT.PROXY.BATCH 1 1 2 0 user default', 'MULTI', 'SELECT 1', 'EXEC');
      await world.sleep(ELECTION_MS);
      close();
      const [selection] = (await replies)[2];
      assert.match(
        selection.error ?? selection.message ?? selection,
        /needs feature level 2, and the proxying node has 1/,
      );
    },
    { 'hold-upgrade': 'yes' },
    [1],
  );

  scenario(
    'end a move whose source can have them before its target can',
    [1, 1],
    async (world, source, target) => {
      await world.must(source.leader, 'SET', '{b}k', LONG);
      const starting = startMove(world, source, target);
      await world.nextTurn((machine) => machine === target.leader && movesOf(machine).incoming.size > 0);
      const mend = world.cut(target.machines, source.machines);
      await starting;
      await world.must(source.leader, 'CONFIG', 'SET', 'hold-upgrade', 'no');
      await world.until(
        async () => (await statusOf(world, source)).state === 'failed',
        'the move goes on',
        10 * ELECTION_MS,
      );
      assert.match((await statusOf(world, source)).message, /The data needs feature level 2/);
      mend();
      await settle(world);
      assert.ok(owns(source.leader));
    },
    { ...SMALL_PARTS, 'hold-upgrade': 'yes' },
    [1],
  );
});

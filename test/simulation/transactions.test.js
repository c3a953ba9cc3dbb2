import assert from 'node:assert/strict';
import { LOST } from '../support/checking/connection.js';
import { blockedOn, scenario, session, successorOf } from '../support/simulator/scenario.js';

describe('a transaction', () => {
  scenario('is one log entry, however large', [3], async (world, { leader }) => {
    const { log } = leader.replica.core;
    const before = log.lastIndex;
    const writes = Array.from({ length: 6 }, (_, i) => `SET {t}${i} ${'x'.repeat(100_000)}`);
    const replies = await session(world, leader).send('MULTI', ...writes, 'EXEC');
    assert.deepEqual(replies.at(-1), Array(6).fill('OK'));
    assert.equal(log.lastIndex, before + 1);
  });

  scenario(
    'is refused whole when the leader changes before EXEC, and is over after that',
    [3],
    async (world, group) => {
      const old = group.leader;
      const { send } = session(world, old);
      assert.deepEqual(await send('MULTI', 'INCR n', 'INCR n'), ['OK', 'QUEUED', 'QUEUED']);
      await world.must(old, 'RAFT.TRANSFER_LEADER');
      const leader = await successorOf(world, old);
      assert.deepEqual(await send('EXEC', 'PING'), [{ error: `MOVED 3432 ${leader.address}` }, 'PONG']);
      assert.equal(await world.call(leader, 'GET', 'n'), null);
    },
  );

  scenario('is refused whole when its entry is overwritten', [3], async (world, group) => {
    const old = group.leader;
    const mend = world.isolate(old);
    const replies = session(world, old).send('MULTI', 'INCR n', 'INCR n', 'EXEC', 'PING');
    const leader = await successorOf(world, old);
    mend();
    assert.deepEqual((await replies).slice(3), [{ error: `MOVED 3432 ${leader.address}` }, 'PONG']);
    assert.equal(await world.call(leader, 'GET', 'n'), null);
  });

  scenario('is aborted if leadership left and came back after WATCH', [3], async (world, group) => {
    const first = group.leader;
    const { send } = session(world, first);
    await send('WATCH n');
    await world.must(first, 'RAFT.TRANSFER_LEADER');
    await world.must(first, 'CLUSTER', 'FAILOVER');
    assert.deepEqual(await send('MULTI', 'INCR n', 'EXEC', 'GET n'), ['OK', 'QUEUED', null, null]);
  });

  scenario(
    'is aborted by a watched key that expires, but not by one that had expired',
    [3],
    async (world, { leader }) => {
      const { send } = session(world, leader);
      await send('SET k v PX 50', 'WATCH k');
      leader.wallOffsetMs += 100;
      assert.equal((await send('MULTI', 'PING', 'EXEC'))[2], null);
      await send('SET k v PX 50');
      leader.wallOffsetMs += 100;
      assert.deepEqual((await send('WATCH k', 'MULTI', 'PING', 'EXEC'))[3], ['PONG']);
    },
  );

  scenario('is aborted by the write of another client', [3], async (world, { leader }) => {
    const { send } = session(world, leader);
    await send('WATCH n');
    await world.must(leader, 'INCR', 'n');
    assert.deepEqual(await send('MULTI', 'SET n 9', 'EXEC', 'GET n'), ['OK', 'QUEUED', null, '1']);
  });
});

describe('a blocked pop', () => {
  scenario('is served first come, first served, before the next command runs', [3], async (world, { leader }) => {
    const pops = [];
    for (const command of ['BLPOP q 0', 'BRPOP {q}other q 0', 'BLPOP q 0']) {
      pops.push(session(world, leader).send(command));
      await blockedOn(world, leader, pops.length);
    }
    assert.deepEqual(await session(world, leader).send('RPUSH q a b', 'LLEN q', 'RPUSH q c d', 'LLEN q'), [2, 0, 2, 1]);
    assert.deepEqual((await Promise.all(pops)).flat(2), ['q', 'a', 'q', 'b', 'q', 'c']);
  });

  scenario('sees nothing of a transaction but its end', [3], async (world, { leader }) => {
    const pop = session(world, leader).send('BLPOP q 0');
    await blockedOn(world, leader, 1);
    await session(world, leader).send('MULTI', 'RPUSH q a', 'DEL q', 'EXEC', 'SET q text', 'DEL q', 'RPUSH q b');
    assert.deepEqual(await pop, [['q', 'b']]);
  });

  scenario('wakes the next waiter with what it moved', [3], async (world, { leader }) => {
    const move = session(world, leader).send('BLMOVE {q}a {q}b LEFT LEFT 0');
    const pop = session(world, leader).send('BLPOP {q}b 0');
    await blockedOn(world, leader, 2);
    await world.must(leader, 'RPUSH', '{q}a', 'job');
    assert.deepEqual([await move, await pop], [['job'], [['{q}b', 'job']]]);
  });

  scenario('keeps its place among gated, ungated and redirected replies', [3, 1], async (world, { leader }, far) => {
    const sentAtMs = world.scheduler.nowMs;
    const replies = await session(world, leader).send(
      'SET b 1',
      'PING',
      'BLPOP {b}q 0.3',
      'GET a',
      'GET b',
      'ECHO end',
    );
    assert.deepEqual(replies, ['OK', 'PONG', null, { error: `MOVED 15495 ${far.leader.address}` }, '1', 'end']);
    assert.equal(Math.floor((world.scheduler.nowMs - sentAtMs) / 100), 3);
  });

  scenario('takes nothing for a client that has hung up', [3], async (world, { leader }) => {
    const { send, close } = session(world, leader);
    const pop = send('BLPOP q 0');
    await blockedOn(world, leader, 1);
    close();
    await blockedOn(world, leader, 0);
    assert.deepEqual([await pop, await session(world, leader).send('RPUSH q a', 'LLEN q')], [[LOST], [1, 1]]);
  });

  scenario('ends on CLIENT UNBLOCK, as a timeout or with an error', [3], async (world, { leader }) => {
    const { send } = session(world, leader);
    const [id] = await send('CLIENT ID');
    const pops = send('BLPOP q 0', 'BLPOP q 0');
    for (const how of ['TIMEOUT', 'ERROR']) {
      await blockedOn(world, leader, 1);
      assert.equal(await world.call(leader, 'CLIENT', 'UNBLOCK', id, how), 1);
    }
    assert.deepEqual(await pops, [null, { error: 'UNBLOCKED client unblocked via CLIENT UNBLOCK' }]);
    assert.equal(await world.call(leader, 'CLIENT', 'UNBLOCK', id), 0);
  });

  scenario('is redirected when leadership goes', [3], async (world, group) => {
    const old = group.leader;
    const pop = session(world, old).send('BLPOP n 0');
    await blockedOn(world, old, 1);
    await world.must(old, 'RAFT.TRANSFER_LEADER');
    assert.deepEqual(await pop, [{ error: `MOVED 3432 ${(await successorOf(world, old)).address}` }]);
  });

  for (const arrives of [true, false]) {
    const outcome = arrives ? 'is delivered, and gone' : 'is not delivered, and stays';
    scenario(`that is served as the leader falls ${outcome}`, [3], async (world, group) => {
      const old = group.leader;
      await world.must(old, 'RPUSH', '{n}source', 'job');
      const pop = session(world, old).send('BLPOP n 0');
      await blockedOn(world, old, 1);
      const mend = arrives ? world.cut(group.followers, [old]) : world.isolate(old);
      void world.call(old, 'LMOVE', '{n}source', 'n', 'LEFT', 'LEFT');
      const leader = await successorOf(world, old);
      mend();
      assert.deepEqual(await pop, [arrives ? ['n', 'job'] : { error: `MOVED 3432 ${leader.address}` }]);
      assert.deepEqual(await session(world, leader).send('LLEN {n}source', 'LLEN n'), [arrives ? 0 : 1, 0]);
    });
  }
});

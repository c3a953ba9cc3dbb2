import assert from 'node:assert/strict';
import { listen, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const EVENTS = { 'notify-keyspace-events': 'KEA' };

describe('published messages', () => {
  scenario('reach every node of every group once, and in order', [3, 2, 1], async (world, group) => {
    const listeners = await Promise.all(world.machines.map((machine) => listen(world, machine, 'SUBSCRIBE', 'news')));
    const patterned = await listen(world, world.machines.at(-1), 'PSUBSCRIBE', 'n*');
    assert.deepEqual(
      await session(world, group.followers[0]).send('PUBLISH news 1', 'PUBLISH other 2', 'PUBLISH news 3'),
      [1, 0, 1],
    );
    await world.sleep(ELECTION_MS);
    for (const heard of listeners) assert.deepEqual(heard, ['message news 1', 'message news 3']);
    assert.deepEqual(patterned, ['pmessage n* news 1', 'pmessage n* news 3']);
  });

  scenario('stay within the owning group on a sharded channel', [3, 1], async (world, group, other) => {
    const listeners = await Promise.all(group.machines.map((machine) => listen(world, machine, 'SSUBSCRIBE', 'b')));
    const plain = await listen(world, other.leader, 'SUBSCRIBE', 'b');
    const moved = { error: `MOVED 3300 ${group.leader.address}` };
    assert.deepEqual(await session(world, other.leader).send('SSUBSCRIBE b', 'SPUBLISH b no'), [moved, moved]);
    assert.equal(await world.call(group.leader, 'SPUBLISH', 'b', 'yes'), 1);
    await world.sleep(ELECTION_MS);
    assert.deepEqual([...listeners, plain], [['smessage b yes'], ['smessage b yes'], ['smessage b yes'], []]);
  });

  scenario("wait for the publisher's earlier write to commit", [3], async (world, group) => {
    const { leader } = group;
    const heard = await listen(world, leader, 'SUBSCRIBE', 'done');
    const mend = world.isolate(leader);
    const replies = session(world, leader).send('SET k v', 'PUBLISH done k');
    await world.sleep(ELECTION_MS / 2);
    assert.deepEqual(heard, []);
    mend();
    assert.deepEqual(await replies, ['OK', 1]);
    await world.until(() => heard.length === 1, 'no message');
  });

  scenario(
    'of a transaction that is overwritten are never sent, nor are its keyspace events',
    [3],
    async (world, group) => {
      const old = group.leader;
      const listeners = await Promise.all(group.machines.map((machine) => listen(world, machine, 'PSUBSCRIBE', '*')));
      const mend = world.isolate(old);
      const replies = session(world, old).send('MULTI', 'SET k v', 'PUBLISH done k', 'EXEC');
      await successorOf(world, old);
      mend();
      assert.match((await replies)[3].error, /^MOVED/);
      await world.sleep(3 * ELECTION_MS);
      assert.deepEqual(listeners, [[], [], []]);
    },
    EVENTS,
  );

  scenario(
    'tell of committed writes and expiries on the leader and its followers',
    [3],
    async (world, group) => {
      const { leader, followers } = group;
      const [onLeader, onFollower] = await Promise.all(
        [leader, followers[0]].map((machine) => listen(world, machine, 'SUBSCRIBE', '__keyspace@0__:k')),
      );
      const expired = await listen(world, leader, 'SUBSCRIBE', '__keyevent@0__:expired');
      await world.must(leader, 'SET', 'k', 'v', 'PX', 20);
      await world.sleep(2 * ELECTION_MS);
      const eventsOf = (heard) => heard.map((text) => text.split(' ')[2]);
      assert.deepEqual(eventsOf(onLeader), ['set', 'expire', 'expired']);
      assert.deepEqual(eventsOf(onFollower), ['set', 'expire', 'del']);
      assert.deepEqual(eventsOf(expired), ['k']);
    },
    EVENTS,
  );
});

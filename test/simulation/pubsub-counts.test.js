import assert from 'node:assert/strict';
import { Listener, listenOn } from '../support/simulator/listeners.js';
import { logged, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ONE_GROUP, plainScenario, plainSession, rawSession } from '../support/simulator/standalone.js';
import { ELECTION_MS } from '../support/simulator/world.js';

/** Two election timeouts, and the time to the next turn. */
const SILENCE_MS = 2.5 * ELECTION_MS;

const numsub = async (world, machine, channel) =>
  (await world.call(machine.standalone, 'PUBSUB', 'NUMSUB', channel))[1];

async function timed(world, work) {
  const startMs = world.scheduler.nowMs;
  return [await work(), world.scheduler.nowMs - startMs];
}

describe('counting subscribers on the standalone port', () => {
  plainScenario(
    'covers every node and both ports, while the cluster port counts its own node',
    [3, 2],
    async (world) => {
      const [a, b, c, d] = world.machines;
      await listenOn(world, a.standalone, 'SUBSCRIBE news', 'PSUBSCRIBE n*', 'SSUBSCRIBE s');
      await listenOn(world, d.standalone, 'SUBSCRIBE news', 'SUBSCRIBE other', 'PSUBSCRIBE n*', 'SSUBSCRIBE s');
      await listenOn(world, b, 'SUBSCRIBE news', 'PSUBSCRIBE *s');
      for (const machine of [c, ...world.machines]) {
        const [counts, channels, ...rest] = await plainSession(world, machine).send(
          ...['NUMSUB news none', 'CHANNELS', 'CHANNELS o*', 'NUMPAT', 'SHARDCHANNELS', 'SHARDNUMSUB s news'].map(
            (words) => `PUBSUB ${words}`,
          ),
          'PUBLISH news 1',
          'SPUBLISH s 1',
        );
        assert.deepEqual(counts, ['news', 3, 'none', 0]);
        assert.deepEqual(channels.sort(), ['news', 'other']);
        assert.deepEqual(rest, [['other'], 2, ['s'], ['s', 2, 'news', 0], 6, 2]);
      }
      const own = await session(world, a).send(
        'PUBSUB NUMSUB news',
        'PUBSUB CHANNELS',
        'PUBSUB NUMPAT',
        'PUBLISH news 1',
      );
      assert.deepEqual(own, [['news', 1], ['news'], 1, 2]);
    },
  );

  plainScenario('knows of a change from the instant of its confirmation', [3, 1], async (world) => {
    const [a, , , d] = world.machines;
    const publisher = plainSession(world, d);
    await publisher.call('PUBLISH', 'warm', 'up');
    const listener = new Listener(world, a.standalone);
    world.network.maxLatencyMs = 20;
    for (let i = 0; i < 20; i++) {
      await listener.send(`SUBSCRIBE c${i}`);
      assert.equal(await publisher.call('PUBLISH', `c${i}`, 'in'), 1);
      await world.until(() => listener.heard.length > i, 'no message');
      await listener.send(`UNSUBSCRIBE c${i}`);
      assert.equal(await publisher.call('PUBLISH', `c${i}`, 'out'), 0);
      const unheld = await listenOn(world, a, `SUBSCRIBE d${i}`);
      assert.deepEqual(await publisher.call('PUBSUB', 'NUMSUB', `d${i}`), [`d${i}`, 1]);
      unheld.close();
    }
  });

  plainScenario('confirms before the first message, and pipelined subscriptions share one wait', [3], async (world) => {
    const [a, b] = world.machines;
    await numsub(world, a, 'warm');
    const mend = world.cut([b], [a]);
    const raw = rawSession(world, a.standalone).send(...Array.from({ length: 50 }, (_, i) => `SUBSCRIBE c${i}`));
    await world.until(async () => (await world.call(a, 'PUBLISH', 'c49', 'early')) === 1, 'no subscriber');
    assert.equal(raw.text, '');
    const [, waitedMs] = await timed(world, () => raw.hears(/^\*3\r\n\$9\r\nsubscribe.*:50\r\n.*early/s));
    assert.ok(waitedMs < SILENCE_MS, `${waitedMs} ms`);
    mend();
  });

  plainScenario('drops a client that hangs up, and a node that is killed, at once', [3], async (world, group) => {
    const [a, b] = group.followers;
    const leaving = await listenOn(world, group.leader.standalone, 'SUBSCRIBE c');
    await listenOn(world, b.standalone, 'SUBSCRIBE c');
    assert.equal(await numsub(world, a, 'c'), 2);
    leaving.close();
    b.kill();
    await world.sleep(5);
    const [count, waitedMs] = await timed(world, () => numsub(world, a, 'c'));
    assert.deepEqual([count, waitedMs < 20], [0, true]);
  });

  plainScenario(
    'waits once for a node that is cut off, and counts it again when it is back',
    [3],
    async (world, group) => {
      const [a, b] = group.followers;
      const away = await listenOn(world, b.standalone, 'SUBSCRIBE c');
      const mend = world.isolate(b);
      const [, waitedMs] = await timed(world, () => listenOn(world, a.standalone, 'SUBSCRIBE c'));
      assert.ok(waitedMs > ELECTION_MS && waitedMs < SILENCE_MS, `${waitedMs} ms`);
      await world.sleep(ELECTION_MS);
      const [counts, againMs] = await timed(world, () =>
        plainSession(world, a).send('PUBSUB NUMSUB c', 'PUBLISH c late'),
      );
      assert.deepEqual([counts, againMs < 20], [[['c', 1], 1], true]);
      assert.equal(await numsub(world, b, 'c'), 1);
      mend();
      await world.until(async () => (await numsub(world, a, 'c')) === 2, 'the node is not counted again');
      assert.deepEqual(away.heard, ['c late']);

      const mendAgain = world.isolate(b);
      await world.sleep(20 * ELECTION_MS);
      await away.send('SUBSCRIBE meanwhile');
      mendAgain();
      await world.until(async () => (await numsub(world, a, 'meanwhile')) === 1, 'no new link is made');
      assert.equal(await numsub(world, a, 'c'), 2);
    },
  );

  for (const death of ['kill', 'cutPower']) {
    plainScenario(
      `is right from the first command after a ${death} and a restart`,
      [3, 1],
      async (world, group, other) => {
        const [back] = group.followers;
        const remote = await listenOn(world, other.leader.standalone, 'SUBSCRIBE c');
        await listenOn(world, back.standalone, 'SUBSCRIBE c');
        await world.call(other.leader.standalone, 'PUBLISH', 'warm', 'up');
        await world.sleep(5);
        back[death]();
        await back.start();
        const [count, again] = await Promise.all([
          world.call(back.standalone, 'PUBLISH', 'c', 'from it'),
          listenOn(world, back.standalone, 'SUBSCRIBE d'),
        ]);
        assert.equal(count, 1);
        assert.deepEqual(await plainSession(world, other.leader).send('PUBLISH d back', 'PUBSUB NUMSUB c'), [
          1,
          ['c', 1],
        ]);
        await world.until(() => again.heard.length + remote.heard.length === 2, 'a message is lost');
      },
    );
  }

  plainScenario(
    'is the same in a transaction and in a script, on the leader and through a follower',
    [3],
    async (world, group) => {
      for (const machine of world.machines) await listenOn(world, machine.standalone, 'SUBSCRIBE c', 'SSUBSCRIBE s');
      const script = "return {redis.call('PUBLISH', 'c', 'm'), redis.call('SPUBLISH', 's', 'm')}";
      for (const machine of [group.leader, group.followers[0]]) {
        const { send, call } = plainSession(world, machine);
        assert.deepEqual((await send('MULTI', 'SET k v', 'PUBLISH c m', 'SPUBLISH s m', 'EXEC'))[4], ['OK', 3, 3]);
        assert.deepEqual((await send('MULTI', 'PUBLISH c m', 'PUBSUB NUMSUB c', 'EXEC'))[3], [3, ['c', 3]]);
        assert.deepEqual((await send('MULTI', 'GET k', 'PUBSUB NUMSUB c', 'EXEC'))[3], ['v', ['c', 3]]);
        assert.deepEqual(await call('EVAL', script, 1, 'k'), [3, 3]);
        assert.deepEqual(await world.transact(machine, ['SET', 'k', 'v'], ['PUBLISH', 'c', 'm']), ['OK', 1]);
      }
    },
    { ...ONE_GROUP, 'follower-proxy': 'yes' },
  );

  plainScenario(
    'goes on through an election, and no plain message between survivors is lost',
    [3],
    async (world, group) => {
      const old = group.leader;
      const [a, b] = group.followers;
      const listener = await listenOn(world, b.standalone, 'SUBSCRIBE c');
      const publisher = plainSession(world, a);
      const sent = [];
      old.cutPower();
      let isOver = false;
      const elected = successorOf(world, old).then(() => {
        isOver = true;
      });
      while (!isOver) {
        const [count, waitedMs] = await timed(world, () => publisher.call('PUBLISH', 'c', `m${sent.length}`));
        assert.deepEqual([count, waitedMs < 20], [1, true]);
        sent.push(`m${sent.length}`);
        await world.sleep(10);
      }
      await elected;
      assert.ok(sent.length > 5);
      assert.deepEqual(listener.on('c'), sent);
    },
  );

  plainScenario('covers a node that joins, and one without a standalone port', [2], async (world, group) => {
    const [a] = group.machines;
    const plain = group.addMachine();
    delete plain.options['standalone-port'];
    await world.enrol(plain);
    await listenOn(world, plain, 'SUBSCRIBE c');
    assert.equal(await numsub(world, a, 'c'), 1);
    const joined = group.addMachine();
    await world.enrol(joined);
    await listenOn(world, joined.standalone, 'SUBSCRIBE c');
    assert.deepEqual([await world.call(a.standalone, 'PUBLISH', 'c', 'm'), await numsub(world, joined, 'c')], [2, 2]);
  });

  plainScenario("has a limit for the other nodes' names, and frees them", [2], async (world, group) => {
    const [small] = group.followers;
    small.kill();
    small.memory = { ...small.memory, clientBytes: 400_000 };
    await small.start();
    const names = Array.from({ length: 200 }, (_, i) => `${i}`.padEnd(1000, '.'));
    const listener = await listenOn(world, group.leader.standalone, ...names.map((name) => `SUBSCRIBE ${name}`));
    const { length } = await world.call(small.standalone, 'PUBSUB', 'CHANNELS');
    assert.ok(length > 50 && length < 100, `${length} channels`);
    assert.ok(logged(world, small, /counts only 100000 bytes/));
    await world.call(small.standalone, 'PUBLISH', names[199], 'uncounted');
    await world.until(() => listener.heard.length === 1, 'no message');
    listener.close();
    await world.sleep(5);
    await listenOn(world, group.leader.standalone, `SUBSCRIBE ${names[199]}`);
    assert.equal(await numsub(world, small, names[199]), 1);
  });

  plainScenario('survives bad input on the connections between nodes', [2], async (world, group) => {
    const { leader } = group;
    const stranger = `${'f'.repeat(32)}00000001`;
    const greeting = `RAFT.CENSUS 1  ${group.leaderId} ${stranger} 127.0.0.1:7999 run`;
    const refusals = await session(world, leader).send(
      greeting.replace(group.leaderId, stranger),
      greeting.replace(stranger, 'nobody'),
      `RAFT.MESSAGES 1  * ${stranger.slice(0, 32)} 0 garbage`,
    );
    for (const [i, pattern] of [
      /^NOCLUSTER|no census link/,
      /^ERR/,
      /^ERR The list of messages is malformed/,
    ].entries())
      assert.match(refusals[i].error, pattern);
    for (const frame of ['count channel -1 c', 'count nothing 1 c', 'ask never', 'classes 9 ?']) {
      const link = rawSession(world, leader).send(greeting, 'hello run 0', 'count channel 5 c', 'listed', 'ask 1');
      await link.hears(/answer/);
      assert.equal(await world.call(leader.standalone, 'PUBLISH', 'c', 'm'), 5);
      await link.send(frame).ends();
      assert.equal(await numsub(world, leader, 'c'), 0);
    }
  });

  scenario(
    'costs a cluster without such a port no link',
    [3, 1],
    async (world) => {
      await listenOn(world, world.machines[0], 'SUBSCRIBE c');
      await world.sleep(2 * ELECTION_MS);
      for (const { node } of world.machines) assert.equal(node.parts.pubsub.links.peers.size, 0);
    },
    {},
    [1],
  );
});

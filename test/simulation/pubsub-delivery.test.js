import assert from 'node:assert/strict';
import { listenOn } from '../support/simulator/listeners.js';
import { haveMovesEnded } from '../support/simulator/move-faults.js';
import { openSlot, SLOT, settle, startMove } from '../support/simulator/moves.js';
import { caughtUp, logged, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { plainScenario, plainSession, rawSession } from '../support/simulator/standalone.js';
import { ELECTION_MS } from '../support/simulator/world.js';

// Of two groups, the first has the slot of {b}, and the second that of {a}.
const EVENTS = { 'notify-keyspace-events': 'KEA' };
const FINISH = "redis.call('SET', KEYS[1], 1) redis.call('PUBLISH', 'done', ARGV[1])";

const lastIndexOf = ({ leader }) => leader.replica.core.log.lastIndex;
const quiet = (world) => world.sleep(2 * ELECTION_MS);

function listenEverywhere(world, ...commands) {
  return Promise.all(world.machines.map((machine) => listenOn(world, machine.standalone, ...commands)));
}

/** Has the leader commit what `work` sends it, with none of its messages getting out, and kills it. */
async function commitAndDie(world, group, work) {
  const old = group.leader;
  old.node.parts.pubsub.broadcaster.flush = () => {};
  await work(old);
  old.cutPower();
  await successorOf(world, old);
  await quiet(world);
  return old;
}

describe('messages of transactions and scripts', () => {
  scenario('outlive a leader that dies after their commit, on the cluster port too', [3, 2], async (world, group) => {
    const survivors = world.machines.filter((machine) => machine !== group.leader);
    const listeners = await Promise.all(survivors.map((machine) => listenOn(world, machine, 'SUBSCRIBE done')));
    await quiet(world);
    await commitAndDie(world, group, async (leader) => {
      await world.transact(leader, ['SETEX', '{b}result', 100, 'v'], ['PUBLISH', 'done', 'transaction']);
      await world.must(leader, 'EVAL', FINISH, 1, '{b}k', 'script');
    });
    for (const listener of listeners) assert.deepEqual(listener.on('done'), ['transaction', 'script']);
  });

  scenario('come once through changes of leader, broken connections and a restart', [3, 1], async (world, group) => {
    const [back] = group.followers;
    const others = world.machines.filter((machine) => machine !== back);
    const listeners = await Promise.all(others.map((machine) => listenOn(world, machine, 'SUBSCRIBE done')));
    await quiet(world);
    for (const text of ['1', '2', '3']) {
      const old = group.leader;
      for (const feed of old.node.parts.pubsub.broadcaster.feeds.values()) feed.onClose();
      await world.must(old, 'EVAL', FINISH, 1, '{b}k', text);
      await world.call(old, 'RAFT.TRANSFER_LEADER');
      await successorOf(world, old);
    }
    back.kill();
    await world.sleep(10);
    await back.start();
    const late = await listenOn(world, back, 'SUBSCRIBE done');
    await caughtUp(world, back);
    await world.must(await group.workingLeader(), 'EVAL', FINISH, 1, '{b}k', '4');
    await quiet(world);
    for (const listener of listeners) assert.deepEqual(listener.on('done'), ['1', '2', '3', '4']);
    assert.deepEqual(late.on('done'), ['4']);
  });

  scenario('reach a member that is sent a snapshot in place of their entries', [3], async (world, group) => {
    const [behind] = group.followers;
    const listener = await listenOn(world, behind, 'SUBSCRIBE done');
    const mend = world.isolate(behind);
    await world.must(group.leader, 'EVAL', FINISH, 1, 'k', 'hidden');
    for (let i = 0; i < 10; i++) await world.must(group.leader, 'SET', 'ballast', 'x'.repeat(20_000));
    await world.must(group.leader, 'RAFT.DEBUG', 'COMPACT');
    for (const link of [...group.leader.process.links]) link.breakIfHeldUp();
    mend();
    await world.until(() => behind.replica.raft.snapshotsReceived > 0, 'no snapshot');
    await quiet(world);
    await world.must(await group.workingLeader(), 'EVAL', FINISH, 1, 'k', 'next');
    await quiet(world);
    assert.deepEqual(listener.on('done'), ['hidden', 'next']);
  });

  scenario(
    'wait on a member for those that only its log can bring, and outlast a snapshot',
    [3],
    async (world, group) => {
      const { leader } = group;
      const [behind] = group.followers;
      const listener = await listenOn(world, behind, 'SUBSCRIBE done');
      const { broadcaster } = leader.node.parts.pubsub;
      const { raft } = behind.replica;
      // It gets no entries for now, and the leader passes on only the second message.
      const publishTwo = async (...texts) => {
        raft.receive = () => {};
        broadcaster.keep = () => {};
        await world.must(leader, 'EVAL', FINISH, 1, 'k', texts[0]);
        delete broadcaster.keep;
        await world.must(leader, 'EVAL', FINISH, 1, 'k', texts[1]);
        await world.sleep(ELECTION_MS / 4);
      };
      await publishTwo('1', '2');
      assert.deepEqual(listener.heard, []);
      delete raft.receive;
      await world.until(() => listener.heard.length === 2, 'the log brings no messages');
      await publishTwo('hidden', '3');
      for (let i = 0; i < 10; i++) await world.must(leader, 'SET', 'ballast', 'x'.repeat(20_000));
      await quiet(world);
      await world.must(leader, 'RAFT.DEBUG', 'COMPACT');
      delete raft.receive;
      await world.until(() => raft.snapshotsReceived > 0 && listener.heard.length === 3, 'the last message is lost');
      assert.deepEqual(listener.on('done'), ['1', '2', '3']);
    },
  );

  scenario("keep their order among a connection's plain messages", [3, 1], async (world, group) => {
    const listeners = await Promise.all(world.machines.map((machine) => listenOn(world, machine, 'SUBSCRIBE c')));
    const inTransaction = (text) => ['MULTI', 'SET {b} v', `PUBLISH c ${text}`, 'EXEC'];
    const { send } = session(world, group.leader);
    await send(...inTransaction(1), 'PUBLISH c 2', ...inTransaction(3), 'SET {b} v', 'PUBLISH c 4');
    await send(...inTransaction(5));
    await send('PUBLISH c 6');
    await quiet(world);
    for (const listener of listeners) assert.deepEqual(listener.on('c'), [...'123456']);
  });

  for (const [what, command] of Object.entries({
    'that writes': ['EVAL', FINISH, 1, 'k', 'once'],
    'that only publishes': ['EVAL', "redis.call('PUBLISH', 'done', 'once')", 1, 'k'],
  })) {
    plainScenario(
      `come once from a forwarded script ${what}, whose reply dies with the leader`,
      [3],
      async (world, group) => {
        const [proxy, other] = group.followers;
        const listeners = await Promise.all(
          [proxy, other].map((each) => listenOn(world, each.standalone, 'SUBSCRIBE done')),
        );
        const { call } = plainSession(world, proxy);
        await call('SET', 'warm', 'up');
        await call('SCRIPT', 'LOAD', command[1]);
        await quiet(world);
        let reply;
        await commitAndDie(world, group, async (leader) => {
          const index = lastIndexOf(group);
          world.cut([leader], [proxy]);
          reply = call(...command);
          await world.until(() => leader.replica.core.log.commitIndex > index, 'nothing commits');
        });
        assert.equal(await reply, null);
        await quiet(world);
        for (const listener of listeners) assert.deepEqual(listener.on('done'), ['once']);
      },
    );
  }

  plainScenario('come once, as plain ones do, from a client of a leader that is deposed', [3], async (world, group) => {
    const old = group.leader;
    const listeners = await listenEverywhere(world, 'SUBSCRIBE c');
    const mend = world.isolate(old);
    const commands = ['SET k 1', 'PUBLISH c plain', 'MULTI', 'SET k 2', 'PUBLISH c logged', 'EXEC'];
    const replies = plainSession(world, old).send(...commands);
    await successorOf(world, old);
    mend();
    assert.equal((await replies)[5][0], 'OK');
    await quiet(world);
    for (const listener of listeners) assert.deepEqual(listener.on('c').sort(), ['logged', 'plain']);
  });

  scenario('cost no entry without a write, and none is left by a script that is stopped', [3], async (world, group) => {
    const listener = await listenOn(world, group.followers[0], 'SUBSCRIBE done');
    await quiet(world);
    const index = lastIndexOf(group);
    await world.transact(group.leader, ['GET', 'k'], ['PUBLISH', 'done', 'read']);
    assert.equal(lastIndexOf(group), index);
    const [, stopped] = await Promise.all([
      world.must(group.leader, 'EVAL', FINISH, 1, 'k', 'kept'),
      world.call(group.leader, 'EVAL', `${FINISH} while true do end`, 1, 'k', 'stopped'),
    ]);
    assert.match(stopped.error, /none of its writes was kept/);
    await quiet(world);
    assert.deepEqual(listener.on('done'), ['read', 'kept']);
  });

  scenario(
    'are all sent, in order, beyond what one entry takes',
    [2],
    async (world, group) => {
      const listener = await listenOn(world, group.followers[0], 'SUBSCRIBE c');
      const texts = Array.from({ length: 16_400 }, (_, i) => `${i}`);
      await world.transact(group.leader, ['SET', 'k', 'v'], ...texts.map((text) => ['PUBLISH', 'c', text]));
      await world.until(() => listener.heard.length >= texts.length, 'messages are missing');
      assert.deepEqual(listener.on('c'), texts);
    },
    {},
    [1],
  );

  scenario(
    'may be longer than proto-max-bulk-len together',
    [1, 1],
    async (world, group, other) => {
      const listener = await listenOn(world, other.leader, 'SUBSCRIBE c');
      await quiet(world);
      const texts = ['x', 'y'].map((letter) => letter.repeat(700_000));
      await world.transact(group.leader, ['SET', '{b}', 'v'], ...texts.map((text) => ['PUBLISH', 'c', text]));
      await world.until(() => listener.heard.length === 2, 'messages are missing');
      assert.ok(listener.on('c').every((text, i) => text === texts[i]));
    },
    { 'proto-max-bulk-len': '1mb' },
    [1],
  );

  plainScenario(
    'are not logged at feature level 1, and still reach every node once, as notifications do',
    [3, 2],
    async (world, group) => {
      const listeners = await listenEverywhere(world, 'SUBSCRIBE done', 'SUBSCRIBE __keyevent@0__:set');
      const payloads = [];
      group.leader.replica.batcher.taps.add((payload) => payloads.push(payload));
      await world.transact(group.leader, ['SET', '{b}', 'v'], ['PUBLISH', 'done', 'old']);
      await quiet(world);
      assert.ok(payloads.length > 0 && !payloads.some((payload) => payload.includes('done')));
      for (const { heard } of listeners) assert.deepEqual(heard, ['__keyevent@0__:set {b}', 'done old']);
    },
    { ...EVENTS, 'hold-upgrade': 'yes' },
  );

  plainScenario(
    'reach a group of a lower level once, from a group that logs them',
    [3, 2],
    async (world, group) => {
      for (const machine of group.machines) await world.must(machine, 'CONFIG', 'SET', 'hold-upgrade', 'no');
      await world.until(() => group.machines.every(({ replica }) => replica.state.featureLevel === 2), 'no upgrade');
      const listeners = await listenEverywhere(world, 'SUBSCRIBE done', 'SUBSCRIBE __keyevent@0__:set');
      await world.transact(group.leader, ['SET', '{b}', 'v'], ['PUBLISH', 'done', 'mixed']);
      await world.call(group.leader, 'RAFT.TRANSFER_LEADER');
      await quiet(world);
      for (const { heard } of listeners) assert.deepEqual(heard, ['__keyevent@0__:set {b}', 'done mixed']);
    },
    { ...EVENTS, 'hold-upgrade': 'yes' },
  );
});

describe('sharded channels on the standalone port', () => {
  plainScenario('are served by every node, and the two ports hear each other', [2, 2], async (world, group, other) => {
    const listeners = await listenEverywhere(world, 'SSUBSCRIBE b');
    listeners.push(await listenOn(world, group.followers[0], 'SSUBSCRIBE b'));
    const plain = await listenOn(world, other.leader.standalone, 'SUBSCRIBE b', 'PSUBSCRIBE *');
    const publishers = [...world.machines.map(({ standalone }) => standalone), ...group.machines];
    for (const { port, address } of publishers) await world.must({ address }, 'SPUBLISH', 'b', port);
    await world.transact(group.leader, ['SET', 'b', 'v'], ['SPUBLISH', 'b', 'logged']);
    await quiet(world);
    const sent = [...publishers.map(({ port }) => `${port}`), 'logged'].sort();
    for (const listener of listeners) assert.deepEqual(listener.on('b').sort(), sent);
    assert.deepEqual(plain.heard, []);
    await rawSession(world, other.leader.standalone)
      .send('SSUBSCRIBE a b')
      .hears(/a\r\n:1.*b\r\n:2/s);
    assert.match((await world.call(other.leader, 'SSUBSCRIBE', 'b')).error, /^MOVED/);
  });

  plainScenario('have no slot in a transaction either', [2, 1], async (world) => {
    for (const machine of world.machines) {
      const listener = await listenOn(world, machine.standalone, 'SSUBSCRIBE a', 'SSUBSCRIBE b');
      const client = plainSession(world, machine);
      assert.deepEqual((await client.send('MULTI', 'SPUBLISH a 1', 'SPUBLISH b 2', 'EXEC'))[3], [1, 1]);
      assert.deepEqual((await client.send('MULTI', 'SET b v', 'SPUBLISH a 3', 'EXEC'))[3], ['OK', 1]);
      await quiet(world);
      assert.deepEqual(listener.heard, ['a 1', 'b 2', 'a 3']);
      await listener.send('SUNSUBSCRIBE a', 'SUNSUBSCRIBE b');
    }
  });

  plainScenario('outlast a slot move and a failover', [3, 3], async (world, source, target) => {
    const listeners = await Promise.all(
      [source, target].map(({ followers }) => listenOn(world, followers[0].standalone, 'SSUBSCRIBE b')),
    );
    const redirected = await listenOn(world, source.followers[0], 'SSUBSCRIBE b');
    const publisher = plainSession(world, source.followers[1]);
    const sent = [];
    let isOver = false;
    const publishing = (async () => {
      for (; !isOver; await world.sleep(10)) {
        assert.ok((await publisher.call('SPUBLISH', 'b', sent.length)) >= 2);
        sent.push(`${sent.length}`);
      }
    })();
    await startMove(world, source, target);
    await settle(world);
    const old = target.leader;
    old.kill();
    await successorOf(world, old);
    isOver = true;
    await publishing;
    await quiet(world);
    for (const listener of listeners) assert.deepEqual([listener.on('b'), listener.notices], [sent, []]);
    assert.deepEqual(redirected.notices, [['sunsubscribe', 'b', 0]]);
  });
});

describe('keyspace notifications on the standalone port', () => {
  plainScenario(
    'come from every group, once and under their true names, while the cluster port hears its own node',
    [3, 2],
    async (world, group, other) => {
      const listeners = await listenEverywhere(world, 'PSUBSCRIBE __keyspace@*');
      const own = await listenOn(world, group.followers[0], 'PSUBSCRIBE __keyspace@*');
      const { send } = plainSession(world, other.followers[0]);
      await send('SET a v PX 30', 'SADD b m', 'SPOP b', 'SET b v PX 30', 'SELECT 3', 'INCRBYFLOAT b 1');
      await quiet(world);
      for (const listener of listeners) {
        assert.deepEqual(listener.on('__keyspace@0__:a'), ['set', 'expire', 'expired']);
        assert.deepEqual(listener.on('__keyspace@0__:b'), ['sadd', 'spop', 'del', 'set', 'expire', 'expired']);
        assert.deepEqual(listener.on('__keyspace@3__:b'), ['incrbyfloat']);
      }
      assert.deepEqual(own.on('__keyspace@0__:a'), []);
      assert.deepEqual(own.on('__keyspace@0__:b'), ['sadd', 'srem', 'del', 'set', 'expire', 'del']);
    },
    EVENTS,
  );

  plainScenario(
    "name a hash's fields, and tell of a miss without an entry",
    [2, 1],
    async (world, group, other) => {
      const listener = await listenOn(world, other.leader.standalone, 'PSUBSCRIBE __subkeyspace@*', 'PSUBSCRIBE *miss');
      await world.must(group.leader, 'HSET', 'b', 'f', 1, 'gg', 2);
      await quiet(world);
      const index = lastIndexOf(group);
      await world.call(group.leader, 'GET', '{b}leader');
      await session(world, group.followers[0]).send('READONLY', 'GET {b}follower');
      assert.equal(lastIndexOf(group), index);
      await quiet(world);

      assert.deepEqual(listener.on('__subkeyspace@0__:b'), ['hset|1:f,2:gg']);
      assert.deepEqual(listener.on('__keyevent@0__:keymiss').sort(), ['{b}follower', '{b}leader']);
    },
    { 'notify-keyspace-events': 'EShm' },
  );

  plainScenario(
    'are logged only while a subscriber matches them',
    [3],
    async (world, group) => {
      const [follower] = group.followers;
      const logsEvent = async (key) => {
        const payloads = [];
        const tap = (payload) => payloads.push(payload);
        group.leader.replica.batcher.taps.add(tap);
        await world.must(group.leader, 'SET', key, 'v');
        group.leader.replica.batcher.taps.delete(tap);
        return Buffer.concat(payloads).includes('__key');
      };
      await listenOn(world, follower, 'PSUBSCRIBE *');
      await listenOn(world, follower.standalone, 'PSUBSCRIBE news.*', 'SUBSCRIBE __redis__:invalidate');
      assert.equal(group.leader.node.parts.pubsub.wantsEvents, false);
      const listener = await listenOn(world, follower.standalone, 'PSUBSCRIBE __keyspace@0__:in*');
      assert.deepEqual([await logsEvent('inside'), await logsEvent('outside')], [true, false]);
      await listener.send('PUNSUBSCRIBE');
      assert.equal(await logsEvent('inside'), false);
      assert.equal(group.leader.node.parts.pubsub.wantsEvents, false);
    },
    EVENTS,
  );

  plainScenario(
    'tell of a write that is pipelined behind the subscription',
    [3],
    async (world, group) => {
      const { leader, followers } = group;
      await plainSession(world, followers[0]).send('SET warm up');
      const { link } = [...leader.node.parts.pubsub.links.peers.values()].find(
        ({ node }) => node.address === followers[0].address,
      );
      link.socket.pause();
      const raw = rawSession(world, followers[0].standalone).send('HELLO 3', 'SUBSCRIBE __keyspace@0__:k', 'SET k v');
      await world.sleep(ELECTION_MS / 2);
      link.socket.resume();
      await raw.hears(/message.*set/s);
    },
    EVENTS,
  );

  plainScenario(
    'outlive a leader that dies after their commit, and tell of no write that is overwritten',
    [3, 2],
    async (world, group) => {
      const listeners = await listenEverywhere(world, 'SUBSCRIBE __keyspace@0__:b');
      const deposed = group.leader;
      const mend = world.isolate(deposed);
      void world.call(deposed, 'LPUSH', 'b', 'overwritten');
      await successorOf(world, deposed);
      mend();
      await caughtUp(world, deposed);
      const dead = await commitAndDie(world, group, (leader) =>
        session(world, leader).send('SET b v PX 100', 'APPEND b v'),
      );
      for (const [i, listener] of listeners.entries())
        if (world.machines[i] !== dead)
          assert.deepEqual(listener.on('__keyspace@0__:b'), ['set', 'expire', 'append', 'expired']);
    },
    EVENTS,
  );

  for (const [how, move] of Object.entries({
    atomically: startMove,
    async 'key by key'(world, source, target) {
      await openSlot(world, source, target);
      await world.must(source.leader, 'MIGRATE', ...target.leader.address.split(':'), '', 0, 5000, 'KEYS', 'b');
      for (const { leader } of [target, source])
        await world.must(leader, 'CLUSTER', 'SETSLOT', SLOT, 'NODE', target.leaderId);
    },
  })) {
    plainScenario(
      `come once and in order while their slot moves ${how}`,
      [3, 3],
      async (world, source, target) => {
        const listeners = await listenEverywhere(world, 'SUBSCRIBE __keyspace@0__:b');
        const { call } = plainSession(world, source.followers[0]);
        const events = [];
        let isOver = false;
        const write = async () => {
          const [event, ...command] = events.length % 3 === 0 ? ['set', 'SET', 'b', 1] : ['incrby', 'INCR', 'b'];
          assert.equal((await call(...command)).error, undefined);
          events.push(event);
        };
        await write();
        const writing = (async () => {
          for (; !isOver; await world.sleep(2)) await write();
        })();
        await move(world, source, target);
        await world.until(() => haveMovesEnded(world), 'the move does not end');
        isOver = true;
        await writing;
        await write();
        await quiet(world);
        assert.equal(world.ownerOf(SLOT), target);
        for (const listener of listeners) assert.deepEqual(listener.on('__keyspace@0__:b'), events);
      },
      EVENTS,
    );
  }

  plainScenario(
    'are turned on by one CONFIG SET, also on a node that was down or restarts',
    [3, 1],
    async (world, group, other) => {
      const [first, second] = group.followers;
      const valueOn = async (machine) => (await world.call(machine, 'CONFIG', 'GET', 'notify-keyspace-events'))[1];
      const listener = await listenOn(world, second.standalone, 'SUBSCRIBE __keyevent@0__:set');
      first.kill();
      await world.must(second.standalone, 'CONFIG', 'SET', 'notify-keyspace-events', 'Kg');
      await world.must(group.leader.standalone, 'CONFIG', 'SET', 'notify-keyspace-events', 'E$');
      const [lone] = other.machines;
      lone.kill();
      await Promise.all([first.start(), lone.start()]);
      await world.until(
        async () => (await valueOn(first)) === '$E' && (await valueOn(lone)) === '$E',
        'no value is taken',
      );
      await world.must(await other.workingLeader(), 'SET', 'a', 'v');
      await world.until(() => listener.heard.length === 1, 'no notification');
      await world.must(first, 'CONFIG', 'SET', 'notify-keyspace-events', '');
      await quiet(world);
      assert.deepEqual([await valueOn(first), await valueOn(second)], ['', '$E']);
    },
  );

  plainScenario(
    'beyond the limit of one entry are dropped with a warning, and the write stands',
    [1],
    async (world, { machines: [machine] }) => {
      machine.kill();
      machine.memory = { ...machine.memory, clientBytes: 400_000 };
      await machine.start();
      await machine.group.workingLeader();
      const listener = await listenOn(world, machine.standalone, 'PSUBSCRIBE __key*');
      const pairs = Array.from({ length: 80 }, (_, i) => [`{b}${i}`.padEnd(1000, '.'), 'v']);
      await world.must(machine, 'MSET', ...pairs.flat());
      await world.must(machine, 'SET', 'next', 'v');
      await quiet(world);
      assert.ok(listener.heard.length > 80 && listener.heard.length < 110, `${listener.heard.length} were heard`);
      assert.deepEqual(listener.on('__keyspace@0__:next'), ['set']);
      assert.ok(logged(world, machine, /miss a batch's keyspace notifications beyond 100000 bytes/));
    },
    EVENTS,
  );
});

describe("a user's channels on the standalone port", () => {
  plainScenario(
    'limit what it publishes and hears, on a node of any group',
    [2, 1],
    async (world, group, other) => {
      const admin = plainSession(world, group.leader);
      const setUser = async (rules) => assert.deepEqual(await admin.send(`ACL SETUSER app ${rules}`), ['OK']);
      await setUser('on >secret +@all ~* resetchannels &b &__keyspace@0__:b');
      const user = plainSession(world, other.leader);
      const script = "return redis.call('PUBLISH', 'a', 'm')";
      const refused = ['PUBLISH a m', 'SPUBLISH a m', 'SSUBSCRIBE a', 'PSUBSCRIBE __keyspace@0__:*'];
      const [, ...replies] = await user.send('AUTH app secret', ...refused);
      for (const { error } of replies) assert.match(error, /^NOPERM/);
      assert.match((await user.call('EVAL', script, 1, 'b')).error, /can't publish to the channel/);
      const listener = await listenOn(
        world,
        other.leader.standalone,
        'AUTH app secret',
        'SSUBSCRIBE b',
        'SUBSCRIBE __keyspace@0__:b',
      );
      assert.deepEqual(await user.send('SET b v', 'SPUBLISH b m'), ['OK', 1]);
      await world.until(() => listener.heard.length === 2, 'an allowed message is missing');
      await setUser('resetchannels');
      await world.until(() => listener.isClosed, 'the subscriber stays');
      assert.deepEqual(await admin.call('PUBSUB', 'SHARDNUMSUB', 'b'), ['b', 0]);
    },
    { ...EVENTS, 'cluster-password': 'between-nodes' },
  );
});

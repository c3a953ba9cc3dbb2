import assert from 'node:assert/strict';
import { LOST } from '../support/checking/connection.js';
import { owns, settle, startMove } from '../support/simulator/moves.js';
import { holdRequests, loseReplies, proxyLinksTo } from '../support/simulator/proxy-links.js';
import { blockedOn, codeOf, infoOf, listen, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const TIMEOUT_MS = 10 * ELECTION_MS;
const RETENTION_MS = 6 * TIMEOUT_MS;
const FOREVER_MS = 10 * RETENTION_MS;
const INCR_SCRIPT = "EVAL return(redis.call('incr',KEYS[1])) 1 {b}n";

// Keys tagged {b} are in the first group. `node` is where a client of that group's keys is proxied.
const WAYS = {
  'follower-proxy': { node: (group) => group.followers[0] },
  'cluster-proxy': { node: (_, other) => other.leader },
  'standalone-port': { node: (group) => group.followers[0], port: (machine) => machine.standalone },
};

const keptOn = (machine) => machine.replica.state.keptReplies;

async function committed(world, group, command, expected) {
  const isThere = async () => `${await world.call(group.leader, ...command.split(' '))}` === expected;
  await world.until(isThere, `${command} does not give ${expected}`);
}

for (const [option, { node, port = (machine) => machine }] of Object.entries(WAYS)) {
  describe(`a failover through ${option}`, () => {
    const isStandalone = option === 'standalone-port';
    const story = (title, tell, options) =>
      scenario(
        title,
        [3, 1, 1],
        async (world, group, other, third) => {
          const proxy = node(group, other);
          const client = session(world, port(proxy), FOREVER_MS);
          assert.deepEqual(await client.send('SET {b}n 0'), ['OK']);
          await tell({ world, group, third, proxy, client, old: group.leader });
        },
        { [option]: 'yes', ...options },
        [1, 2],
      );
    const assertUnknown = (reply) => (isStandalone ? assert.equal(reply, LOST) : assert.match(reply.error, /^TIMEOUT/));

    story('gives the real replies, once, when the leader dies after the commit', async (run) => {
      const { world, group, proxy, client, old } = run;
      await client.send('RPUSH {b}list a b');
      loseReplies(proxyLinksTo(old));
      const transaction = ['MULTI', 'INCR {b}n', 'GET {b}n', 'EXEC'];
      const replies = client.send('GET {b}n', 'SETNX {b}n 9', 'INCR {b}n', 'LPOP {b}list', ...transaction, INCR_SCRIPT);
      await committed(world, group, 'GET {b}n', '3');
      old.kill();
      assert.deepEqual(await replies, ['0', 0, 1, 'a', 'OK', 'QUEUED', 'QUEUED', [2, '2'], 3]);
      assert.deepEqual(await client.send('GET {b}n', 'LRANGE {b}list 0 -1'), ['3', ['b']]);
      assert.equal((await infoOf(world, proxy)).shardraft_proxy_recovered_replies, 6);
    });

    story('delivers the element that a blocked pop took, and lets another go on waiting', async (run) => {
      const { world, group, proxy, client, old } = run;
      const first = client.send('BLPOP {b}list 0');
      await blockedOn(world, old, 1);
      const second = session(world, port(proxy), FOREVER_MS).send('BLPOP {b}list 0');
      await blockedOn(world, old, 2);
      await world.sleep(2 * RETENTION_MS);
      loseReplies(proxyLinksTo(old));
      await world.must(old, 'RPUSH', '{b}list', 'a');
      old.cutPower();
      assert.deepEqual(await first, [['{b}list', 'a']]);
      await blockedOn(world, await group.workingLeader(), 1);
      await world.must(group.leader, 'RPUSH', '{b}list', 'b');
      assert.deepEqual(await second, [['{b}list', 'b']]);
    });

    story('gives the reply to a watched transaction, and to a change that cannot be repeated', async (run) => {
      const { world, group, proxy, client, old } = run;
      const other = session(world, port(proxy));
      await client.send('WATCH {b}n');
      await other.send('ACL SETUSER gone');
      loseReplies(proxyLinksTo(old));
      const replies = [client.send('MULTI', 'INCR {b}n', 'EXEC'), other.send('ACL DELUSER gone')];
      await committed(world, group, 'GET {b}n', '1');
      await committed(world, group, 'ACL USERS', 'default');
      old.kill();
      assert.deepEqual(await Promise.all(replies), [['OK', 'QUEUED', [1]], [1]]);
    });

    story('does not run the copy of a request that arrives after "never ran"', async ({ world, client, old }) => {
      const held = holdRequests(proxyLinksTo(old));
      const replies = client.send('INCR {b}n', 'INCR {b}n');
      await world.sleep(20);
      held.giveUp();
      assert.deepEqual(await replies, [1, 2]);
      held.deliver();
      await world.sleep(ELECTION_MS);
      assert.deepEqual(await client.send('GET {b}n'), ['2']);
    });

    story('asks the group that ran a write, although the slot has moved since', async (run) => {
      const { world, group, third, client, old } = run;
      const reset = loseReplies(proxyLinksTo(old));
      const replies = client.send('INCR {b}n');
      await committed(world, group, 'GET {b}n', '1');
      await startMove(world, group, third);
      await world.until(() => owns(third.leader), 'the slot does not move');
      reset();
      assert.deepEqual(await replies, [1]);
      await settle(world);
      assert.equal(await world.call(third.leader, 'GET', '{b}n'), '1');
    });

    story('says "unknown" to a late question, and runs nothing again', async ({ world, group, proxy, client, old }) => {
      const reset = loseReplies(proxyLinksTo(old));
      const replies = client.send('INCR {b}n');
      await committed(world, group, 'GET {b}n', '1');
      proxy.process.pause();
      reset();
      await world.sleep(RETENTION_MS + 3 * ELECTION_MS);
      proxy.process.resume();
      await world.sleep(TIMEOUT_MS);
      assertUnknown((await Promise.race([replies, ['no reply']]))[0]);
      assert.equal(await world.call(group.leader, 'GET', '{b}n'), '1');
    });

    story(
      'frees the replies of a proxy that died, in the stated time',
      async ({ world, group, proxy, client, old }) => {
        loseReplies(proxyLinksTo(old));
        void client.send('INCR {b}n');
        await committed(world, group, 'GET {b}n', '1');
        proxy.cutPower();
        await world.sleep(RETENTION_MS - ELECTION_MS);
        assert.ok((await infoOf(world, old)).shardraft_kept_reply_bytes > 0);
        await world.sleep(4 * ELECTION_MS);
        for (const machine of group.machines.filter(({ isUp }) => isUp)) assert.equal(keptOn(machine).bytes, 0);
      },
    );

    story('frees replies as the proxy confirms them', async ({ world, group, client }) => {
      for (let i = 1; i <= 20; i++) assert.deepEqual(await client.send('INCR {b}n'), [i]);
      assert.ok(keptOn(group.leader).bytes < 30);
      await world.sleep(3 * ELECTION_MS);
      for (const machine of group.machines) assert.equal(keptOn(machine).bytes, 0);
    });

    story(
      'leaves a write in doubt only while the group has no quorum',
      async ({ world, group, proxy, client, old }) => {
        const others = group.followers.filter((machine) => machine !== proxy);
        const freeze = (ms) => {
          const menders = [world.cut([old], group.followers), world.cut(others, group.machines)];
          return world.sleep(ms).then(() => menders.map((mend) => mend()));
        };
        void freeze(5 * ELECTION_MS);
        assert.deepEqual(await client.send('INCR {b}n'), [1]);
        await group.workingLeader();
        await client.send('SET {b}n 0');
        for (const machine of group.machines) if (machine !== proxy) machine.process.pause();
        world.cut([proxy], group.machines);
        const [reply] = await client.send('INCR {b}n');
        assertUnknown(reply);
        // Each connection that is open already takes one more write into doubt.
        for (const _ of group.machines) await session(world, port(proxy)).send('INCR {b}n');
        const [refused] = await session(world, port(proxy)).send('INCR {b}n');
        assert.match(refused.error, isStandalone ? /^LOADING The command did not run: / : /^CLUSTERDOWN /);
      },
    );

    story('takes WAIT to the next leader', async ({ world, client, old }) => {
      const replies = client.send(`WAIT 9 ${4 * ELECTION_MS}`);
      await blockedOn(world, old, 1);
      await world.must(old, 'RAFT.TRANSFER_LEADER');
      assert.equal(typeof (await replies)[0], 'number');
    });
  });
}

describe('the replies that a group keeps', () => {
  const story = (title, tell, options) =>
    scenario(title, [3, 1], tell, { 'cluster-proxy': 'yes', 'log-max-file-size': '64mb', ...options }, [1, 2]);

  story('come back from a snapshot', async (world, group, other) => {
    const client = session(world, other.leader);
    await client.send('SET {b}n 0');
    loseReplies(proxyLinksTo(group.leader));
    const replies = client.send('INCR {b}n');
    await committed(world, group, 'GET {b}n', '1');
    await world.sleep(ELECTION_MS);
    for (const machine of group.machines) await world.must(machine, 'SAVE');
    for (const machine of group.machines) machine.kill();
    await Promise.all(group.machines.map((machine) => machine.start()));
    assert.deepEqual(await replies, [1]);
    assert.ok(world.reached.get('restart from a snapshot') >= 3);
  });

  story('have a limit, beyond which a lost reply is an error that says that it ran', async (world, group, other) => {
    const { leader } = group;
    leader.node.env.memory.totalBytes = 16 * 4000;
    const client = session(world, other.leader);
    await client.send(`RPUSH {b}list ${'a'.repeat(3000)} ${'b'.repeat(3000)} c d`);
    const reset = loseReplies(proxyLinksTo(leader));
    const replies = client.send('LPOP {b}list', 'LPOP {b}list', 'LPOP {b}list');
    await committed(world, group, 'LLEN {b}list', '1');
    reset();
    const [first, second, third] = await replies;
    assert.deepEqual([first, third], ['a'.repeat(3000), 'c']);
    assert.match(second.error, /^TIMEOUT The command ran/);
    assert.equal(await world.call(leader, 'LLEN', '{b}list'), 1);
  });

  story('give each of many blocked clients one element through a failover', async (world, group, other) => {
    const old = group.leader;
    const elements = Array.from({ length: 100 }, (_, i) => `${i}`);
    const popped = elements.map(() => session(world, other.leader).send('BLPOP {b}list 0'));
    await blockedOn(world, old, elements.length);
    loseReplies(proxyLinksTo(old));
    await world.must(old, 'RPUSH', '{b}list', ...elements.slice(0, 50));
    old.cutPower();
    await world.must(await group.workingLeader(), 'RPUSH', '{b}list', ...elements.slice(50));
    assert.deepEqual((await Promise.all(popped)).map(([reply]) => reply[1]).sort(), elements.sort());
  });

  story('cost reads, and writes that change nothing, no log entry', async (world, group, other) => {
    const client = session(world, other.leader);
    await client.send('GET {b}n');
    await world.sleep(10 * ELECTION_MS);
    const { lastIndex } = group.leader.replica.core.log;
    assert.deepEqual(await client.send('GET {b}n', 'LPOP {b}list', 'DEL {b}n'), [null, null, 0]);
    assert.equal(group.leader.replica.core.log.lastIndex, lastIndex);
  });

  story('are kept for a new session when a connection has outlived its own', async (world, group, other) => {
    const client = session(world, other.leader);
    const { leader } = group;
    await client.send('SET {b}n 0');
    other.leader.process.pause();
    await world.until(() => keptOn(leader).sessions.size === 0, 'the session is not dropped', 2 * RETENTION_MS);
    other.leader.process.resume();
    assert.deepEqual(await client.send('INCR {b}n', 'INCR {b}n'), [1, 2]);
    assert.ok(keptOn(leader).sessions.size > 0);
  });

  story('outlast a long wait on a connection that had a watch just before', async (world, group, other) => {
    const client = session(world, other.leader, FOREVER_MS);
    const replies = client.send('WATCH {b}n', 'MULTI', 'INCR {b}n', 'EXEC', 'BLPOP {b}list 0');
    await blockedOn(world, group.leader, 1);
    await world.sleep(2 * RETENTION_MS);
    group.leader.kill();
    await world.must(await group.workingLeader(), 'RPUSH', '{b}list', 'a');
    assert.deepEqual((await replies).slice(3), [[1], ['{b}list', 'a']]);
  });

  scenario(
    'begin with feature level 2, on a connection that is open already',
    [3, 1],
    async (world, group, other) => {
      const client = session(world, other.leader);
      const loseNext = async (expected) => {
        const reset = loseReplies(proxyLinksTo(group.leader));
        const replies = client.send('INCR {b}n');
        await committed(world, group, 'GET {b}n', expected);
        reset();
        return (await replies)[0];
      };
      await client.send('SET {b}n 0');
      assert.match((await loseNext('1')).error, /^TIMEOUT The node at/);
      assert.deepEqual(await client.send('INCR {b}n'), [2]);
      for (const machine of group.machines) await world.must(machine, 'CONFIG', 'SET', 'hold-upgrade', 'no');
      await world.until(() => group.leader.replica.state.featureLevel === 2, 'the level does not rise');
      await world.sleep(6 * ELECTION_MS);
      assert.deepEqual(await client.send('INCR {b}n'), [3]);
      assert.equal(await loseNext('4'), 4);
    },
    { 'cluster-proxy': 'yes', 'hold-upgrade': 'yes' },
    [1, 2],
  );
});

describe('the clients of a leader that is deposed', () => {
  const story = (title, tell) => scenario(title, [3], tell, { 'standalone-port': 'yes' });

  /** Sends the commands to a leader that is cut off, and lets it back once another leads. */
  async function sendToDeposed(world, group, client, commands, meanwhile) {
    const old = group.leader;
    const mend = world.isolate(old);
    const replies = client.send(...commands);
    await meanwhile?.(await successorOf(world, old));
    await successorOf(world, old);
    mend();
    return replies;
  }

  story('have their lost commands run on the next leader, in order and once', async (world, group) => {
    const old = group.leader;
    const heard = await listen(world, old, 'SUBSCRIBE', 'news');
    const client = session(world, old.standalone);
    await client.send('MULTI', 'INCR n');
    const commands = [
      'EXEC',
      'PING',
      'GET n',
      'INCR n',
      'MULTI',
      'INCR n',
      'PUBLISH news a',
      'EXEC',
      'SELECT 1',
      'INCR n',
    ];
    const replies = await sendToDeposed(world, group, client, commands, (next) => world.must(next, 'SET', 'n', 10));
    assert.deepEqual(replies.with(7, replies[7][0]), [[11], 'PONG', '11', 12, 'OK', 'QUEUED', 'QUEUED', 13, 'OK', 1]);
    assert.equal(await world.call(group.leader, 'GET', 'n'), '13');
    await world.sleep(2 * ELECTION_MS);
    assert.deepEqual(heard, ['message news a']);
  });

  story('go on waiting if the element that they were given is lost', async (world, group) => {
    const old = group.leader;
    const popped = session(world, old.standalone).send('BLPOP list 0');
    await blockedOn(world, old, 1);
    const pusher = session(world, old.standalone);
    const pushed = sendToDeposed(world, group, pusher, ['RPUSH list lost']);
    await world.sleep(10);
    pusher.close();
    await pushed;
    await blockedOn(world, group.leader, 1);
    await world.must(group.leader, 'RPUSH', 'list', 'kept');
    assert.deepEqual(await popped, [['list', 'kept']]);
  });

  story('stay unblocked although a write ahead of the wait is lost', async (world, group) => {
    const old = group.leader;
    const client = session(world, old.standalone);
    const [id] = await client.send('CLIENT ID');
    const replies = sendToDeposed(world, group, client, ['INCR n', 'BLPOP list 0']);
    await world.until(async () => (await world.call(old, 'CLIENT', 'UNBLOCK', id)) === 1, 'it is never blocked');
    assert.deepEqual(await replies, [1, null]);
  });

  story('keep the reply to a read whose later write commits', async (world, group) => {
    const old = group.leader;
    const client = session(world, old.standalone);
    await client.send('SET n 0');
    const mend = world.cut(group.followers, [old]);
    const read = client.send('GET n');
    await world.sleep(10);
    const write = client.send('INCR n');
    await world.sleep(10);
    const menders = [mend, world.cut([old], group.followers)];
    await successorOf(world, old);
    for (const { other } of [...old.process.links].filter((link) => link.isPeerLink || link.other.isPeerLink))
      other.breakIfHeldUp();
    for (const each of menders) each();
    assert.deepEqual(await Promise.all([read, write]), [['0'], [1]]);
    assert.equal(await world.call(group.leader, 'GET', 'n'), '1');
  });

  story('lose no write that takes no reply', async (world, group) => {
    const old = group.leader;
    const client = session(world, old.standalone);
    await client.send('WATCH n', 'UNWATCH', 'SET n 0');
    void sendToDeposed(world, group, client, ['CLIENT REPLY OFF', 'INCR n']);
    await successorOf(world, old);
    await committed(world, group, 'GET n', '1');
  });

  story('lose no flush that takes no reply', async (world, group) => {
    const old = group.leader;
    const client = session(world, old.standalone);
    await client.send('WATCH n', 'UNWATCH', 'SET n 0');
    void sendToDeposed(world, group, client, ['CLIENT REPLY OFF', 'FLUSHALL']);
    await successorOf(world, old);
    await committed(world, group, 'DBSIZE', '0');
  });

  story('have a lost write run again although a later transaction selects a database', async (world, group) => {
    const client = session(world, group.leader.standalone);
    await client.send('PING');
    const first = sendToDeposed(world, group, client, ['INCR n']);
    await world.sleep(10);
    const second = client.send('MULTI', 'SELECT 1', 'INCR n', 'EXEC');
    assert.deepEqual([await first, (await second)[3]], [[1], ['OK', 1]]);
  });

  /** What a cut has held up on the way to or from `machine` never arrives. */
  function breakHeldUp(machine) {
    for (const link of [...machine.process.links]) for (const end of [link, link.other]) end?.breakIfHeldUp();
  }

  /** Has the others go on to a snapshot, which is all that `old` can catch up from. */
  async function compactBehind(world, old) {
    const next = await successorOf(world, old);
    const { log } = next.replica.core;
    const { lastIndex } = log;
    while (log.baseIndex <= lastIndex + 2) await world.must(next, 'SET', 'filler', 'x'.repeat(8000));
    breakHeldUp(old);
  }

  story('learn what became of their writes although it catches up through a snapshot', async (world, group) => {
    const old = group.leader;
    const client = session(world, old.standalone);
    await client.send('SET n 0');
    const menders = [world.cut(group.followers, [old])];
    const kept = client.send('GET n', 'INCR n');
    await world.sleep(10);
    menders.push(world.cut([old], group.followers));
    const lost = client.send('INCR n');
    await compactBehind(world, old);
    for (const mend of menders) mend();
    assert.deepEqual(await Promise.all([kept, lost]), [['0', 1], [2]]);
    assert.ok(world.reached.has('fate asked for behind a snapshot'));
  });

  story('lose no reply to the time for which it was frozen', async (world, group) => {
    const old = group.leader;
    const client = session(world, old.standalone, FOREVER_MS);
    await client.send('PING');
    const mend = world.isolate(old);
    const replies = client.send('INCR n');
    await world.sleep(10);
    old.process.pause();
    await world.sleep(40 * ELECTION_MS);
    old.process.resume();
    await world.sleep(ELECTION_MS);
    mend();
    assert.deepEqual(await replies, [1]);
  });

  describe('on the cluster port', () => {
    const codes = (replies) => replies.map(codeOf);

    scenario(
      'get an error only for a transaction that cannot be forwarded',
      [3],
      async (world, group) => {
        const client = session(world, group.leader);
        await client.send('PING');
        const commands = ['MULTI', 'CLIENT SETNAME a', 'INCR other', 'EXEC', 'INCR n'];
        const replies = await sendToDeposed(world, group, client, commands);
        assert.deepEqual(codes(replies), ['OK', 'QUEUED', 'QUEUED', 'TRYAGAIN', 1]);
        assert.deepEqual(await world.call(group.leader, 'GET', 'other'), null);
      },
      { 'follower-proxy': 'yes' },
      [1, 2],
    );

    scenario(
      'get one reply each if the proxy is turned on in the middle of a batch',
      [3],
      async (world, group) => {
        const client = session(world, group.leader);
        await client.send('PING');
        const replies = await sendToDeposed(world, group, client, [
          'INCR a',
          'CONFIG SET follower-proxy yes',
          'INCR b',
        ]);
        assert.deepEqual(codes(replies).slice(0, 2), ['TRYAGAIN', 'OK']);
        assert.deepEqual(await client.send('ECHO last'), ['last']);
      },
      {},
      [1, 2],
    );
  });

  scenario(
    'have no transaction cover one group only while it rebuilds what it knows of the others',
    [3, 1],
    async (world, group) => {
      const old = group.leader;
      const client = session(world, old.standalone);
      await client.send('PING');
      const lost = sendToDeposed(world, group, session(world, old.standalone), ['INCR {b}n'], () => {
        old.diskSlowness = 300;
      });
      await world.until(() => old.replica.state.topology.linked.size === 0, 'no rebuild');
      assert.equal(codeOf((await client.send('MULTI', 'DBSIZE', 'EXEC'))[2]), 'EXECABORT');
      assert.deepEqual(await lost, [1]);
    },
    { 'standalone-port': 'yes', 'log-max-file-size': '64mb' },
    [1, 2],
  );

  story('are closed, behind the replies that are known, if no leader comes', async (world, group) => {
    const client = session(world, group.leader.standalone);
    world.isolate(group.leader);
    assert.deepEqual(await client.send('PING', 'INCR n', 'PING'), ['PONG', LOST, LOST]);
  });
});

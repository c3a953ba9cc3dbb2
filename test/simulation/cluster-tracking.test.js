// Client-side caching for clients whose commands are forwarded. Keys tagged {b} are in the first group, and {a} in the last.
import assert from 'node:assert/strict';
import { pack } from '#raft/codec/codec.js';
import { PushConnection } from '../support/clients/push-connection.js';
import { open, story as plainStory, toldToDropAll, tracking } from '../support/simulator/caches.js';
import { openSlot, settle, startMove } from '../support/simulator/moves.js';
import { loseReplies, proxyLinksTo } from '../support/simulator/proxy-links.js';
import { infoOf, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const story = (title, sizes, tell, options) => plainStory(title, sizes, tell, { 'standalone-port': '1', ...options });
const broadcast = (world, machine, options = '') => open(world, machine, `CLIENT TRACKING ON BCAST${options}`);
const WITH_USERS = { 'cluster-password': 'between-nodes' };

/** The keys that it is told of within a while, sorted, and null for all keys. */
async function told(world, connection, waitMs = ELECTION_MS / 2) {
  await world.sleep(waitMs);
  return (await connection.invalidations()).flat().sort();
}

function separate(world, some, others) {
  const menders = [world.cut(some, others), world.cut(others, some)];
  return () => menders.map((mend) => mend());
}

describe('client-side caching across groups', () => {
  story('tells once of each key that was read, from any node to any group', [3, 3], async (world, first, second) => {
    const script = ['EVAL', 'return redis.call("get", "{a}undeclared")', 1, '{a}unread'];
    const reads = ['GET {a}1', 'MGET {a}2 {b}2', 'MULTI', 'GET {a}3', 'EXEC', 'WATCH {a}', 'MULTI', 'GET {a}4', 'EXEC'];
    const connections = await Promise.all(world.machines.map((on) => tracking(world, on.standalone, ...reads, script)));
    await world.must(second.leader, 'SET', '{a}unread', 1);
    await world.sleep(15 * ELECTION_MS);
    for (const connection of connections) assert.deepEqual(await connection.invalidations(), []);
    const keys = ['{a}1', '{a}2', '{a}3', '{a}4', '{a}undeclared', '{b}2'];
    for (const key of [...keys, ...keys]) await world.must(first.leader.standalone, 'SET', key, 1);
    for (const connection of connections) assert.deepEqual(await told(world, connection), keys);
  });

  story('tracks only what OPTIN and OPTOUT ask for, within one pipeline', [1, 1], async (world, first, second) => {
    const reads = (word) => ['GET {a}1', `CLIENT CACHING ${word}`, 'MGET {a}2 {b}2', 'GET {a}3'];
    const optsIn = await open(world, first.leader.standalone, 'CLIENT TRACKING ON OPTIN', ...reads('YES'));
    const optsOut = await open(world, first.leader.standalone, 'CLIENT TRACKING ON OPTOUT', ...reads('NO'));
    await open(world, first.leader.standalone, 'GET {a}4');
    await world.must(second.leader.standalone, 'MSET', '{a}1', 1, '{a}2', 1, '{a}3', 1, '{a}4', 1, '{b}2', 1);
    assert.deepEqual(await told(world, optsIn), ['{a}2', '{b}2']);
    assert.deepEqual(await told(world, optsOut), ['{a}1', '{a}3']);
  });

  story('tracks a blocked XREAD, which has a connection of its own', [1, 1], async (world, first, second) => {
    const connection = await tracking(world, first.leader.standalone);
    const read = connection.send('XREAD BLOCK 0 STREAMS {a}s $');
    await world.sleep(ELECTION_MS / 2);
    await world.must(second.leader, 'XADD', '{a}s', '1-0', 'f', 'v');
    await read;
    await told(world, connection);
    await world.must(second.leader, 'XADD', '{a}s', '2-0', 'f', 'v');
    assert.deepEqual(await told(world, connection), ['{a}s']);
  });

  story('with NOLOOP tells of no own write, wherever it runs', [3, 1], async (world, first) => {
    for (const { standalone } of [first.leader, first.followers[0]]) {
      for (const mode of ['', ' BCAST']) {
        const connection = await open(world, standalone, `CLIENT TRACKING ON NOLOOP${mode}`, 'GET {b}', 'GET {a}');
        await connection.send('MSET {a} 1 {b} 1', 'MULTI', 'INCR {a}', 'EXEC', 'INCR {b}');
        await connection.send(['EVAL', 'return redis.call("incr", KEYS[1])', 1, '{a}']);
        assert.deepEqual(await told(world, connection), []);
        await world.must(standalone, 'MSET', '{a}', 5, '{b}', 5);
        assert.deepEqual(await told(world, connection), ['{a}', '{b}']);
        connection.close();
      }
    }
  });

  story("with BCAST NOLOOP tells of a replayed write once it reads a follower's copy", [3], async (world, group) => {
    const [follower] = group.followers;
    await world.must(follower, 'CONFIG', 'SET', 'follower-proxy', 'yes');
    const connection = await open(world, follower, 'READONLY', 'CLIENT TRACKING ON BCAST NOLOOP');
    const { applier } = follower.replica.raft;
    const { run } = applier;
    applier.run = () => {};
    await world.must(group.leader, 'SET', 'b', 1);
    assert.deepEqual(await told(world, connection, ELECTION_MS / 10), ['b']);
    assert.deepEqual(await connection.send('GET b'), [null]);
    connection.takePushes();
    applier.run = run;
    assert.ok((await told(world, connection)).includes('b'));
  });

  story('with BCAST tells of each prefix in every group, also in RESP2', [1, 3, 1], async (world, first, _, last) => {
    const { standalone } = first.leader;
    const subscriber = new PushConnection(world.outside, standalone.address);
    const [id] = await subscriber.send('CLIENT ID', 'SUBSCRIBE __redis__:invalidate');
    await new PushConnection(world.outside, standalone.address).send(`CLIENT TRACKING ON BCAST REDIRECT ${id}`);
    const [all, some] = [await broadcast(world, standalone), await broadcast(world, standalone, ' PREFIX x')];
    await some.send('CLIENT TRACKING ON BCAST PREFIX y');
    const keys = ['x{a}', 'x{b}', 'x{c}', 'y{a}', 'z{a}', 'z{c}'];
    await world.must(last.leader.standalone, 'MSET', ...keys.flatMap((key) => [key, 1]));
    assert.deepEqual(await told(world, some, 5 * ELECTION_MS), keys.slice(0, 4));
    for (const connection of [all, subscriber]) assert.deepEqual(await told(world, connection), keys);
  });

  story('tells of an expiry, an eviction, a flush and another database', [1, 1], async (world, first, { leader }) => {
    const subscriber = new PushConnection(world.outside, first.leader.standalone.address);
    const [id] = await subscriber.send('CLIENT ID', 'SUBSCRIBE __redis__:invalidate');
    const reader = new PushConnection(world.outside, first.leader.standalone.address);
    await reader.send(`CLIENT TRACKING ON REDIRECT ${id}`, 'SELECT 1', 'SET {a}1 1 PX 50', 'MGET {a}1 {a}2 {a}3');
    assert.deepEqual(await told(world, subscriber, 2 * ELECTION_MS), ['{a}1']);
    await world.must(leader, 'SET', '{a}2', 1);
    assert.deepEqual(await told(world, subscriber), ['{a}2']);
    await reader.send('GET {a}2');
    await world.must(leader, 'CONFIG', 'SET', 'maxmemory', 1, 'maxmemory-policy', 'allkeys-lru');
    assert.deepEqual(await told(world, subscriber, 2 * ELECTION_MS), ['{a}2']);
    await world.must(leader, 'FLUSHALL');
    assert.deepEqual(await told(world, subscriber), [null]);
  });

  story('puts an invalidation behind its read, though it comes first', [1, 3], async (world, first, second) => {
    const connection = await tracking(world, first.leader.standalone, 'GET {a}warm');
    await told(world, connection);
    const mend = world.cut(second.followers, [second.leader]);
    const read = connection.send('GET {a}');
    await world.sleep(ELECTION_MS / 10);
    const write = world.must(second.leader, 'SET', '{a}', 1);
    await world.sleep(ELECTION_MS / 10);
    assert.deepEqual(connection.frames, []);
    mend();
    await Promise.all([read, write]);
    assert.deepEqual(
      connection.frames.map(({ value }) => value),
      [null, ['invalidate', ['{a}']]],
    );
  });

  story("sends an own write's reply and its invalidation together, if both have come", [3, 1], async (world, first) => {
    const [follower] = first.followers;
    for (const mode of ['', ' BCAST']) {
      const connection = await open(world, follower.standalone, `CLIENT TRACKING ON${mode}`);
      for (const key of ['{a}', '{b}']) {
        await connection.send(`GET ${key}`);
        await told(world, connection);
        const write = connection.send(`SET ${key} 1`);
        await world.nextTurn((machine) => machine === follower && !follower.node.parts.proxy.isSettled);
        follower.process.pause();
        await world.sleep(ELECTION_MS / 3);
        const writes = [];
        world.network.onWrite = (_, bytes) => writes.push(`${bytes}`);
        follower.process.resume();
        await write;
        assert.ok(writes.includes(`+OK\r\n>2\r\n$10\r\ninvalidate\r\n*1\r\n$3\r\n${key}\r\n`), `${key}${mode}`);
      }
    }
  });

  story('drops the cache if a mark was lost before its link came', [1, 1], async (world, first, second) => {
    const { served } = second.leader.node.parts.tracking;
    const { ask } = served;
    served.ask = () => {};
    const connection = await tracking(world, first.leader.standalone, 'GET {a}');
    const [[id, link]] = served.links;
    link.close();
    served.links.delete(id);
    const client = [...second.leader.node.parts.clients.all].find(({ info }) => info.lastCommand === 'raft.track');
    served.ask = ask;
    served.ask(client, id, { endedIds: [], groupId: '', subscriptions: [] });
    await toldToDropAll(world, connection, 1.1 * ELECTION_MS);
  });

  story('goes on tracking a read whose reply was lost and then recovered', [1, 3], async (world, first, { leader }) => {
    const connection = await tracking(world, first.leader.standalone, 'GET {a}warm');
    await told(world, connection);
    const reset = loseReplies(proxyLinksTo(leader));
    const script = ['EVAL', 'return {redis.call("get", KEYS[1]), redis.call("incr", KEYS[2])}', 2, '{a}2', '{a}n'];
    const replies = connection.send('GET {a}1', 'INCR {a}n', ['ONCE', 'token', ...script], 'INCR {a}n');
    await world.until(async () => (await world.call(leader, 'GET', '{a}n')) === '3', 'the writes do not commit');
    reset();
    assert.deepEqual(await replies, [null, 1, [null, 2], 3]);
    await world.must(leader, 'MSET', '{a}1', 1, '{a}2', 1);
    assert.deepEqual(await told(world, connection), ['{a}1', '{a}2']);
  });

  const FAULTS = {
    'hands over': (world, { leader }) => world.must(leader, 'RAFT.TRANSFER_LEADER'),
    'is killed': (_, { leader }) => leader.kill(),
    'loses power': (_, { leader }) => leader.cutPower(),
    'is frozen': (_, { leader }) => leader.process.pause(),
    'is cut off from its group': (world, { leader }) => world.isolate(leader),
  };
  for (const [what, strike] of Object.entries(FAULTS)) {
    story(`drops the cache and goes on when the other leader ${what}`, [1, 3], async (world, first, second) => {
      const { standalone } = first.leader;
      const [reader, listener] = [await tracking(world, standalone, 'GET {a}'), await broadcast(world, standalone)];
      const bystander = await tracking(world, standalone, 'GET {b}');
      const old = second.leader;
      await strike(world, second);
      await Promise.all([reader, listener].map((each) => toldToDropAll(world, each, 1.1 * ELECTION_MS)));
      const successor = await successorOf(world, old);
      await world.sleep(15 * ELECTION_MS);
      assert.deepEqual(await reader.send('GET {a}'), [null]);
      for (const each of [reader, listener]) await told(world, each, 2 * ELECTION_MS);
      await reader.send('GET {a}');
      await world.must(successor, 'SET', '{a}', 1);
      for (const each of [reader, listener]) assert.deepEqual(await told(world, each, 3 * ELECTION_MS), ['{a}']);
      assert.deepEqual(await bystander.invalidations(), []);
    });
  }

  story('drops the cache of BCAST again and again while a group is silent', [1, 1], async (world, first, second) => {
    const listener = await broadcast(world, first.leader.standalone);
    const mend = separate(world, first.machines, second.machines);
    const late = await broadcast(world, first.leader.standalone);
    listener.takePushes();
    for (let i = 0; i < 4; i++)
      await Promise.all([listener, late].map((each) => toldToDropAll(world, each, 1.1 * ELECTION_MS)));
    mend();
    for (const each of [listener, late]) await told(world, each, 5 * ELECTION_MS);
    await world.must(second.leader, 'SET', '{a}', 1);
    for (const each of [listener, late]) assert.deepEqual(await told(world, each, 3 * ELECTION_MS), ['{a}']);
  });

  story('leaves the cache of BCAST alone while a group without slots is down', [1, 1], async (world, first, second) => {
    await startMove(world, second, first, [8192, 16383]);
    await settle(world);
    await world.sleep(ELECTION_MS);
    const listener = await broadcast(world, first.leader.standalone);
    second.leader.kill();
    assert.deepEqual(await told(world, listener, 5 * ELECTION_MS), []);
  });

  story('follows a slot that moves between two other groups', [1, 1, 1], async (world, source, target, third) => {
    const { standalone } = third.leader;
    const [reader, listener] = [await tracking(world, standalone, 'GET {b}'), await broadcast(world, standalone)];
    await startMove(world, source, target);
    await settle(world);
    for (const each of [reader, listener]) assert.ok((await told(world, each, 2 * ELECTION_MS)).includes(null));
    await reader.send('GET {b}');
    await world.must(target.leader, 'SET', '{b}', 1);
    for (const each of [reader, listener]) assert.deepEqual(await told(world, each), ['{b}']);
  });

  story('caches nothing of a slot that moves key by key', [1, 1, 1], async (world, source, target, third) => {
    await world.must(source.leader, 'SET', '{b}here', 1);
    await openSlot(world, source, target);
    const connection = await tracking(world, third.leader.standalone, 'GET {b}here', 'GET {b}absent');
    assert.deepEqual(await told(world, connection), ['{b}absent', '{b}here']);
  });

  story(
    "with BCAST names only what the user may read, both on this node and in the key's group",
    [1, 1],
    async (world, { leader: here }, { leader: there }) => {
      const setUser = (on, ...rules) => world.must(on, 'ACL', 'SETUSER', 'ann', ...rules);
      const write = () => world.must(there, 'MSET', '{a}both', 1, '{a}here', 1, '{a}there', 1);
      await setUser(here, 'on', '>pw', '+@all', '~{a}both', '~{a}here');
      const connection = await open(world, here.standalone, 'AUTH ann pw', 'CLIENT TRACKING ON BCAST');
      await write();
      assert.deepEqual(await told(world, connection), []);
      await setUser(there, 'on', '>pw', '+@all', '~{a}both', '~{a}there');
      assert.deepEqual(await told(world, connection, 2 * ELECTION_MS), [null]);
      await write();
      assert.deepEqual(await told(world, connection), ['{a}both']);
      await setUser(here, 'resetkeys');
      await write();
      assert.deepEqual(await told(world, connection), [null]);
      await write();
      assert.deepEqual(await told(world, connection), []);
    },
    WITH_USERS,
  );

  story(
    'with BCAST outlives a change of its password',
    [1, 1],
    async (world, { leader: { standalone } }) => {
      await world.must(standalone, 'ACL', 'SETUSER', 'ann', 'on', '>pw', '+@all', '~*');
      const connection = await open(world, standalone, 'AUTH ann pw', 'CLIENT TRACKING ON BCAST');
      await world.sleep(ELECTION_MS);
      await world.must(standalone, 'ACL', 'SETUSER', 'ann', 'resetpass', '>new');
      await world.sleep(ELECTION_MS);
      for (const value of [1, 2]) await world.must(standalone, 'SET', '{a}', value);
      assert.ok((await told(world, connection)).includes('{a}'));
    },
    WITH_USERS,
  );

  story('covers the cluster for a BCAST client once cluster-proxy is set', [1, 1], async (world, first, second) => {
    const listener = await broadcast(world, first.leader);
    await world.must(second.leader, 'SET', '{a}', 1);
    assert.deepEqual(await told(world, listener), []);
    await world.must(first.leader, 'CONFIG', 'SET', 'cluster-proxy', 'yes');
    assert.deepEqual(await told(world, listener, 1.1 * ELECTION_MS), [null]);
    await world.must(second.leader, 'SET', '{a}', 2);
    assert.deepEqual(await told(world, listener), ['{a}']);
  });

  story('keeps within the limits of the other node, and leaves nothing there', [1, 1], async (world, first, second) => {
    const { leader } = second;
    const { observers } = leader.replica.state.keyspace.context;
    const { length } = observers;
    const { clients, tracking: there } = leader.node.parts;
    const { memory } = clients;
    await world.must(leader, 'CONFIG', 'SET', 'tracking-table-max-keys', 2);
    const long = '{a}'.padEnd(100_000, 'k');
    const reader = await tracking(world, first.leader.standalone, 'GET {a}1', 'GET {a}2', ['GET', long]);
    const other = await tracking(world, first.leader.standalone);
    assert.deepEqual(await told(world, reader, 2 * ELECTION_MS), ['{a}1']);
    const { tracking_clients, tracking_total_keys } = await infoOf(world, leader);
    assert.deepEqual([tracking_clients, tracking_total_keys], [0, 2]);
    assert.ok(memory.usedBytes > long.length);
    reader.close();
    await world.until(() => observers.length === length, 'the keyspace is still watched', ELECTION_MS);
    await world.until(() => there.served.isIdle, 'an unused link stays');
    assert.ok(memory.usedBytes < long.length);
    await other.send('GET {a}1', 'CLIENT TRACKING OFF');
    await world.until(() => there.served.isIdle, 'a link outlives the last tracker', 4 * ELECTION_MS);
  });

  story('refuses what no proxy would send', [1], async (world, { leader }) => {
    const question = pack({ endedIds: [], groupId: '', subscriptions: [] });
    const refusalOf = async (...commands) =>
      (await new PushConnection(world.outside, leader.address).send(...commands)).at(-1).error;
    const asking = (id, bytes) => ['RAFT.TRACK', 1, '', id, bytes];
    assert.match(await refusalOf(asking('id', pack({}))), /^ERR The question is malformed/);
    assert.match(await refusalOf(asking('i'.repeat(33), question)), /^ERR invalid id of a tracking link/);
    assert.match(await refusalOf('CLIENT TRACKING ON', asking('id', question)), /^ERR This connection is not that/);
    assert.match(await refusalOf('RAFT.PROXY.TRACK self 1'), /^ERR This command is for the connections of a proxying/);
    for (const mark of ['self', 'self x', 'self 1 other'])
      assert.match(await refusalOf(['RAFT.PROXY', 1, '', 'shared'], `RAFT.PROXY.TRACK ${mark}`), /^ERR /);
    assert.match(await refusalOf(['RAFT.HELLO', 1, ''], 'CLIENT TRACKING ON'), /^ERR A connection between nodes/);
  });
});

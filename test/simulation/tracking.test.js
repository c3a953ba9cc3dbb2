// The replies are compared with Redis's in test/integration/node/tracking.test.js. These are the cases that Redis lacks.
import assert from 'node:assert/strict';
import { PushConnection } from '../support/clients/push-connection.js';
import { open, story, toldToDropAll, tracking } from '../support/simulator/caches.js';
import { openSlot, SLOT, settle, startMove } from '../support/simulator/moves.js';
import { caughtUp, infoOf, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

async function invalidationsAfterReplay(world, follower, connection) {
  await caughtUp(world, follower);
  return connection.invalidations();
}

describe('client-side caching', () => {
  story('leaves a cache alone while nothing changes, on the leader and on a follower', [3], async (world, group) => {
    const [follower] = group.followers;
    const connections = await Promise.all(
      [group.leader, follower].map((on) => tracking(world, on, 'READONLY', 'GET b')),
    );
    await world.must(group.leader, 'SET', 'other', 1);
    await world.sleep(5 * ELECTION_MS);
    for (const connection of connections) assert.deepEqual(await connection.invalidations(), []);
    await world.must(group.leader, 'SET', 'b', 1, 'PX', ELECTION_MS);
    for (const connection of connections) {
      assert.deepEqual(await invalidationsAfterReplay(world, follower, connection), [['b']]);
      assert.deepEqual(await connection.send('GET b'), ['1']);
    }
    await world.sleep(2 * ELECTION_MS);
    for (const connection of connections) assert.deepEqual(await connection.invalidations(), [['b']]);
  });

  story('tells of a field that expires, and of a key that is evicted', [1], async (world, { leader }) => {
    const connection = await tracking(world, leader, 'HSET h a 1 b 2', 'HPEXPIRE h 50 FIELDS 1 a', 'HGETALL h');
    await world.sleep(2 * ELECTION_MS);
    assert.deepEqual(await connection.invalidations(), [['h']]);
    await connection.send('HGETALL h', 'CONFIG SET maxmemory 1 maxmemory-policy allkeys-lru');
    await world.sleep(2 * ELECTION_MS);
    assert.deepEqual(await connection.invalidations(), [['h']]);
  });

  story('does not watch the keyspace, or keep memory, once nobody tracks', [1], async (world, { leader }) => {
    const { observers } = leader.replica.state.keyspace.context;
    const { length } = observers;
    const connections = [await tracking(world, leader, 'GET b'), await open(world, leader, 'CLIENT TRACKING ON BCAST')];
    assert.equal(observers.length, length + 1);
    for (const connection of connections) connection.close();
    await world.until(() => observers.length === length, 'the keyspace is still watched');
    const { tracking_clients, tracking_total_keys, tracking_total_prefixes } = await infoOf(world, leader);
    assert.deepEqual([tracking_clients, tracking_total_keys, tracking_total_prefixes], [0, 0, 0]);
  });

  story('has every cache of the group dropped when the leader changes', [3], async (world, group) => {
    const connections = await Promise.all(group.machines.map((on) => tracking(world, on, 'READONLY', 'GET b')));
    connections.push(await open(world, group.leader, 'CLIENT TRACKING ON BCAST'));
    await world.must(group.leader, 'RAFT.TRANSFER_LEADER');
    for (const connection of connections) await toldToDropAll(world, connection);
  });

  story('has it dropped on a node that is cut off, ahead of a reply that waits', [3], async (world, group) => {
    for (const machine of [group.followers[0], group.leader]) {
      const connection = await tracking(world, machine, 'READONLY', 'GET b');
      const mend = world.isolate(machine);
      let isAnswered = false;
      if (machine === group.leader) connection.submit(['SET c 1'], () => (isAnswered = true));
      await toldToDropAll(world, connection, 1.1 * ELECTION_MS);
      assert.equal(isAnswered, false);
      mend();
    }
  });

  story('ends on a node that stops, and has it dropped on one that leaves its group', [5], async (world, group) => {
    const [stopping, removed] = group.followers;
    const connections = await Promise.all([stopping, removed].map((on) => tracking(world, on, 'READONLY', 'GET b')));
    stopping.terminate();
    await world.until(() => connections[0].isClosed, 'the connection stays', ELECTION_MS / 2);
    await world.must(group.leader, 'RAFT.NODE', 'REMOVE', removed.replica.core.id);
    await toldToDropAll(world, connections[1], 1.1 * ELECTION_MS);
  });

  story('goes on after a deposed leader has rebuilt its data', [3], async (world, group) => {
    const old = group.leader;
    const [reader, listener] = [
      await tracking(world, old, 'READONLY'),
      await open(world, old, 'CLIENT TRACKING ON BCAST'),
    ];
    const { keyspace } = old.replica.state;
    const mend = world.isolate(old);
    void world.call(old, 'SET', 'lost', 1);
    await world.must(await successorOf(world, old), 'SET', 'b', 1);
    mend();
    await world.until(() => old.replica.state.keyspace !== keyspace && old.replica.knowsTopology, 'no rebuild');
    assert.deepEqual(await reader.send('GET b'), ['1']);
    assert.equal((await listener.invalidations()).at(-1), null);
    await world.must(group.leader, 'SET', 'b', 2);
    for (const connection of [reader, listener])
      assert.deepEqual(await invalidationsAfterReplay(world, old, connection), [['b']]);
  });

  story('puts an invalidation behind a read that waits at the gate, also with REDIRECT', [3], async (world, group) => {
    const { leader } = group;
    const direct = await tracking(world, leader);
    const listener = await open(world, leader);
    const redirected = await open(world, leader, `CLIENT TRACKING ON REDIRECT ${await listener.send('CLIENT ID')}`);
    const mend = world.cut(group.followers, [leader]);
    direct.frames.length = 0;
    const reads = [direct.send('GET b'), redirected.send('GET b')];
    await world.sleep(ELECTION_MS / 10);
    const write = world.must(leader, 'SET', 'b', 1);
    await world.sleep(ELECTION_MS / 10);
    assert.deepEqual([direct.frames, await listener.invalidations()], [[], []]);
    mend();
    await Promise.all([...reads, write, direct.send('PING')]);
    assert.deepEqual(
      direct.frames.map(({ value }) => value),
      [null, ['invalidate', ['b']], 'PONG'],
    );
    assert.deepEqual(await listener.invalidations(), [['b']]);
  });

  story('has it dropped before another group can write to a slot that moves', [3, 1], async (world, source, target) => {
    const connections = await Promise.all(source.machines.map((on) => tracking(world, on, 'READONLY', 'GET b')));
    await startMove(world, source, target);
    await settle(world);
    for (const connection of connections) assert.equal((await connection.invalidations())[0], null);
  });

  story('caches nothing of a slot that moves key by key', [1, 1], async (world, source, target) => {
    await world.must(source.leader, 'SET', '{b}here', 1);
    const before = await tracking(world, source.leader, 'GET {b}absent');
    await openSlot(world, source, target);
    assert.deepEqual(await before.invalidations(), [null]);
    await before.send('GET {b}here');
    assert.deepEqual(await before.invalidations(), [['{b}here']]);
    const asked = await open(world, target.leader, 'CLIENT TRACKING ON OPTIN');
    await asked.send('CLIENT CACHING YES', 'ASKING', 'MULTI', 'GET {b}absent', 'EXEC');
    assert.deepEqual(await asked.invalidations(), [['{b}absent']]);
  });

  story('invalidates a key ahead of the redirect of its read', [3], async (world, { leader, followers }) => {
    const connection = await tracking(world, followers[0]);
    connection.frames.length = 0;
    await connection.send('GET b', 'SET b 1');
    const moved = { error: `MOVED ${SLOT} ${leader.address}` };
    assert.deepEqual(
      connection.frames.map(({ value }) => value),
      [['invalidate', ['b']], moved, moved],
    );
  });

  story('caches no result of SORT that depends on other keys', [1], async (world, { leader }) => {
    const connection = await tracking(world, leader, 'SORT_RO {b}plain', 'SORT_RO {b}weighted BY {b}weight*');
    assert.deepEqual(await connection.invalidations(), [['{b}weighted']]);
  });

  story('has it dropped when the group gives a slot up', [1], async (world, { leader }) => {
    const connection = await tracking(world, leader, 'GET b');
    await world.must(leader, 'CLUSTER', 'DELSLOTS', SLOT);
    assert.deepEqual(await connection.invalidations(), [null]);
  });

  story(
    'goes by the name in any database, and drops all at SWAPDB',
    [1],
    async (world, { leader }) => {
      const connection = await tracking(world, leader, 'GET b', 'GET c');
      await open(world, leader, 'SELECT 1', 'SET b 1', 'SWAPDB 0 1');
      assert.deepEqual(await connection.invalidations(), [['b'], null]);
    },
    { sharding: 'no' },
  );

  story('with NOLOOP goes on tracking an own write, and tells of an expiry in it', [1], async (world, { leader }) => {
    const connection = await open(world, leader, 'CLIENT TRACKING ON NOLOOP', 'GET b', 'SET b 1');
    assert.deepEqual(await connection.invalidations(), []);
    await world.must(leader, 'SET', 'b', 2, 'PX', ELECTION_MS);
    await connection.send('GET b');
    assert.deepEqual(await connection.invalidations(), [['b']]);
    await connection.send('HSET hash field 1 other 2', `HPEXPIRE hash ${ELECTION_MS} FIELDS 1 field`, 'HGETALL hash');
    // No sweep comes first.
    leader.replica.batcher.sweep = () => {};
    await world.sleep(2 * ELECTION_MS);
    assert.deepEqual(await connection.send('SET b 3 XX', 'HGETDEL hash FIELDS 1 field'), [null, [null]]);
    assert.deepEqual(await connection.invalidations(), [['b'], ['hash']]);
  });

  story(
    'with BCAST names only the keys that the user may read',
    [1],
    async (world, { leader }) => {
      await world.must(leader, 'ACL', 'SETUSER', 'ann', 'on', '>pw', '+@all', '%R~{b}a*', '%W~{b}w*', '(~{b}s*)');
      const connection = await open(world, leader, 'AUTH ann pw', 'CLIENT TRACKING ON BCAST');
      await world.must(leader, 'MSET', '{b}a', 1, '{b}hidden', 1, '{b}w', 1, '{b}s', 1);
      await world.must(leader, 'SET', '{b}hidden', 2);
      assert.deepEqual(await connection.invalidations(), [['{b}a', '{b}s']]);
      await world.must(leader, 'ACL', 'SETUSER', 'ann', 'resetkeys');
      await world.must(leader, 'SET', '{b}a', 2);
      assert.deepEqual(await connection.invalidations(), [null]);
    },
    { 'cluster-password': 'between-nodes' },
  );

  story(
    'with BCAST goes by the rights that a follower has replayed together with the write',
    [3],
    async (world, { leader, followers: [follower] }) => {
      await world.must(leader, 'ACL', 'SETUSER', 'ann', 'on', '>pw', '+@all', '~*');
      const connection = await open(world, follower, 'AUTH ann pw', 'CLIENT TRACKING ON BCAST');
      const mend = world.isolate(follower);
      await world.must(leader, 'ACL', 'SETUSER', 'ann', 'resetkeys');
      await world.must(leader, 'SET', 'secret', 1);
      mend();
      assert.deepEqual(await invalidationsAfterReplay(world, follower, connection), [null]);
    },
    { 'cluster-password': 'between-nodes' },
  );

  story('sends a null for more names than one command may gather', [1], async (world, { leader }) => {
    await world.must(leader, 'CONFIG', 'SET', 'tracking-table-max-keys', 1);
    const connection = await tracking(world, leader);
    const keys = Array.from({ length: 10 }, (_, i) => `{b}${i}`.padEnd(2 ** 20, 'k'));
    assert.deepEqual(await connection.send(['EXISTS', ...keys]), [0]);
    const counts = (await connection.invalidations()).map((keys) => keys?.length ?? null);
    assert.deepEqual(counts, [null]);
  });

  story('sends no push to a subscriber that a transaction redirects to', [1], async (world, { leader }) => {
    const subscriber = new PushConnection(world.outside, leader.address);
    const [id] = await subscriber.send('CLIENT ID', 'SUBSCRIBE __redis__:invalidate');
    const connection = await tracking(world, leader, 'GET b');
    await connection.send('MULTI', 'SET b 1', `CLIENT TRACKING ON REDIRECT ${id}`, 'EXEC');
    await subscriber.send('PING');
    assert.deepEqual(subscriber.takePushes(), [['message', '__redis__:invalidate', null]]);
  });

  story('keeps within its limits by invalidating the oldest keys', [1], async (world, { leader }) => {
    await world.must(leader, 'CONFIG', 'SET', 'tracking-table-max-keys', 2);
    const connection = await tracking(world, leader, 'GET a', 'GET b', 'GET c');
    assert.deepEqual(await connection.invalidations(), [['a']]);
    await world.must(leader, 'CONFIG', 'SET', 'tracking-table-max-keys', 0, 'maxmemory-clients', '400kb');
    const bytesNow = async () => Number(/tot-mem=(\d+)/.exec(await connection.send('CLIENT INFO'))[1]);
    const bytesBefore = await bytesNow();
    const keys = Array.from({ length: 30 }, (_, i) => `${i}`.padEnd(4000, 'k'));
    for (const key of keys) await connection.send(['GET', key]);
    const dropped = (await connection.invalidations()).flat();
    assert.deepEqual(dropped, ['b', 'c', ...keys.slice(0, 8)]);
    assert.ok((await bytesNow()) > bytesBefore + 22 * 4000);
    for (const prefixes of [['p'.repeat(1025)], Array.from({ length: 1025 }, (_, i) => `${i}:`)]) {
      const request = ['CLIENT', 'TRACKING', 'ON', 'BCAST', ...prefixes.flatMap((prefix) => ['PREFIX', prefix])];
      assert.match((await world.call(leader, ...request)).error, /^ERR a client has 1024 prefixes at most/);
    }
  });

  story('with BCAST sends a null in place of names that take too much memory', [1], async (world, { leader }) => {
    const connection = await open(world, leader, 'CLIENT TRACKING ON BCAST');
    const keyRef = { key: Buffer.alloc(2 ** 23), keyStart: 0, keyEnd: 2 ** 23, hash: 0, slot: 0 };
    leader.node.parts.tracking.beforeWrite(keyRef);
    assert.deepEqual(await connection.invalidations(), [null]);
    await world.must(leader, 'SET', 'b', 1);
    assert.deepEqual(await connection.invalidations(), [['b']]);
  });

  story(
    'is refused below feature level 2, and ended on a node that let it in while it started',
    [3],
    async (world, group) => {
      const { error } = await world.call(group.leader, 'CLIENT', 'TRACKING', 'ON');
      assert.match(error, /^ERR CLIENT TRACKING needs feature level 2, and this shardgroup has 1/);
      const [follower] = group.followers;
      follower.kill();
      const mend = world.isolate(follower);
      await follower.start();
      const early = await tracking(world, follower);
      mend();
      await world.until(() => early.isClosed, 'it goes on tracking');
    },
    { 'hold-upgrade': 'yes' },
  );
});

describe('through a proxy', () => {
  story(
    'a forwarded command that blocks does not leave the cache stale',
    [3],
    async (world, group) => {
      const connection = await tracking(world, group.followers[0], 'GET b');
      connection.submit(['BLPOP list 0'], () => {});
      await world.sleep(ELECTION_MS / 4);
      await world.must(group.leader, 'SET', 'b', 1);
      await toldToDropAll(world, connection, ELECTION_MS);
    },
    { 'follower-proxy': 'yes' },
  );

  story(
    'CLIENT NO-TOUCH holds as it does on the leader',
    [3],
    async (world, { leader, followers }) => {
      for (const machine of [leader, followers[0]]) {
        await world.must(leader, 'SET', 'b', 1);
        const idleSeconds = () => world.must(leader, 'OBJECT', 'IDLETIME', 'b');
        await world.sleep(2100);
        const script = ['EVAL', 'return redis.call("get", KEYS[1])', 1, 'b'];
        const quiet = await open(world, machine, 'CLIENT NO-TOUCH ON', 'GET b', 'MULTI', 'APPEND b x', 'EXEC', script);
        assert.ok((await idleSeconds()) >= 2);
        await (machine === leader ? quiet.send('TOUCH b') : open(world, machine, 'GET b'));
        assert.ok((await idleSeconds()) < 2);
      }
    },
    { 'follower-proxy': 'yes' },
  );
});

describe('CLIENT KILL MAXAGE', () => {
  story('closes the connections that are at least that old', [1], async (world, { leader }) => {
    const old = await open(world, leader);
    await world.sleep(2000);
    const young = await open(world, leader);
    assert.equal(await world.call(leader, 'CLIENT', 'KILL', 'MAXAGE', 2), 1);
    await world.until(() => old.isClosed, 'it stays');
    assert.deepEqual(await young.send('PING'), ['PONG']);
  });
});

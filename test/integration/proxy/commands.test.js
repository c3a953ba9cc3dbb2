import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { readToEnd, refuses, requests, transcript, useNodes, waitForField } from '../../support/nodes/in-process.js';
import { linkedGroups } from '../../support/nodes/linked-groups.js';
import { slotOf, waitFor } from '../../support/nodes/processes.js';
import { moveSlots } from '../../support/nodes/slot-moves.js';

const textOf = (reply) => (reply instanceof Error ? reply.message : reply);

// Keys tagged {b} and {c} are in the group of the proxying node, and those tagged {a} and {d} in the other.
describe('cluster-proxy on real sockets', () => {
  const nodes = useNodes({ shared: true });
  let [near, proxy, far] = [];
  let client;

  before(async () => {
    [[near, proxy], [far]] = await linkedGroups(nodes(), [2, 1], { 'cluster-proxy': 'yes' });
    await moveSlots(near, far, 8192, 16383);
  });

  beforeEach(async () => {
    client = nodes().connect(proxy);
    assert.equal(await client.call('FLUSHALL'), 'OK');
  });

  it('keeps the order of forwarded, local and refused commands, on a follower and on a leader', async () => {
    for (const node of [proxy, near]) {
      const replies = await transcript(
        node,
        ...['SET {b}x 1', 'SET {a}x 5', 'PING', 'INCR {b}x', 'NOSUCH', 'INCR {a}x', 'CLIENT GETNAME', 'LPOP {a}x'],
      );
      assert.match(replies, /^\+OK\r\n\+OK\r\n\+PONG\r\n:2\r\n-ERR unknown.*\r\n:6\r\n\$-1\r\n-WRONGTYPE.*\r\n$/);
    }
  });

  it('answers each client in its own protocol, and honours CLIENT REPLY', async () => {
    await client.call('HSET', '{a}h', 'f', 'v');
    const replies = await transcript(
      proxy,
      ...['HGETALL {a}h', 'HELLO 3', 'HGETALL {a}h', 'CLIENT REPLY SKIP', 'SET {a}s 1', 'MGET {a}s {b}none'],
    );
    assert.ok(replies.startsWith('*2\r\n$1\r\nf\r\n$1\r\nv\r\n%'), replies);
    assert.ok(replies.endsWith('%1\r\n$1\r\nf\r\n$1\r\nv\r\n*2\r\n$1\r\n1\r\n_\r\n'), replies);
    assert.deepEqual(await client.call('HGETALL', '{a}h'), ['f', 'v']);
  });

  it('carries a pipeline longer than its window, and values larger than a read', async () => {
    const counts = await client.pipeline(Array.from({ length: 10_000 }, (_, i) => ['INCR', i % 2 ? '{a}n' : '{b}n']));
    assert.deepEqual(
      counts,
      counts.map((_, i) => (i >> 1) + 1),
    );
    const value = 'v'.repeat(3_000_000);
    const replies = await client.pipeline([['SET', '{a}big', value], ...Array(5).fill(['GET', '{a}big'])]);
    assert.ok(replies.slice(1).every((reply) => reply === value));
  });

  it('stops forwarding for a client that does not read, and goes on serving the others', async () => {
    const forwarded = async () => Number((await proxy.info('stats')).shardraft_proxy_forwarded_requests);
    await client.call('SET', '{a}big', 'v'.repeat(2 ** 20));
    const before = await forwarded();
    const socket = await nodes().socket(proxy);
    socket.write(requests(...Array(1000).fill('GET {a}big')));
    await waitFor(async () => (await forwarded()) > before, { what: 'the first requests to be forwarded' });
    // Each of these waits behind all that was forwarded before it, so the reader has had as many chances to go on.
    const chances = 100;
    for (let i = 1; i <= chances; i++) assert.equal(await client.call('INCR', '{a}n'), i);
    assert.ok((await forwarded()) - before - chances < 200);
    socket.destroy();
  });

  it('runs every command of a client that has shut its side and wants no replies', async () => {
    const socket = await nodes().socket(proxy);
    socket.end(requests('CLIENT REPLY OFF', ...Array(3000).fill('INCR {a}n')));
    assert.equal(`${await readToEnd(socket)}`, '');
    assert.equal(await client.call('GET', '{a}n'), '3000');
  });

  it('splits MSET, MGET, EXISTS, DEL and UNLINK by slot, and nothing that must be atomic', async () => {
    const replies = await client.pipeline(
      [
        'MSET {a}1 a1 {b}1 b1 {a}2 a2 {d}1 d1 {a}1 last',
        'MGET {b}1 {a}2 none {a}1 {d}1 {b}1',
        'EXISTS {a}1 {b}1 {a}1 none',
        'DEL {a}1 {b}1 none',
        'UNLINK {a}2 {d}1 {b}1',
      ].map((command) => command.split(' ')),
    );
    assert.deepEqual(replies, ['OK', ['b1', 'a2', null, 'last', 'd1', 'b1'], 3, 2, 2]);
    for (const command of ['MSETNX {a}1 x {b}1 y', 'RENAME {a}1 {b}1']) await refuses(proxy, command, /^CROSSSLOT/);
    await refuses(proxy, 'MSET {a}1 x {b}1', /^ERR wrong number of arguments for 'mset'/);
  });

  it('never calls a write that was applied in part refused', async () => {
    await far.call('SET', '{a}full', 'x');
    await far.call('CONFIG', 'SET', 'maxmemory', 1);
    try {
      await refuses(proxy, 'MSET {a}1 x {b}1 y', /^TIMEOUT The command may have been applied in part: OOM/);
      await refuses(proxy, 'MSET {a}1 x {d}1 y', /^OOM/);
    } finally {
      await far.call('CONFIG', 'SET', 'maxmemory', 0);
    }
  });

  it('covers the cluster with SCAN, KEYS, DBSIZE, RANDOMKEY and FLUSHALL', async () => {
    assert.equal(await client.call('RANDOMKEY'), null);
    await client.call('SET', '{a}only', 1);
    assert.equal(await client.call('RANDOMKEY'), '{a}only');
    const keys = ['{a}only', ...Array.from({ length: 300 }, (_, i) => `key${i}`)].sort();
    await client.call('MSET', ...keys.flatMap((key) => [key, 1]));
    for (const node of [proxy, near, far]) {
      assert.equal(await node.call('DBSIZE'), keys.length);
      assert.deepEqual((await node.call('KEYS', '*')).sort(), keys);
    }
    const scanned = [];
    let cursor = '0';
    do {
      const reply = await client.call('SCAN', cursor, 'COUNT', 20, 'MATCH', '*');
      cursor = reply[0];
      scanned.push(...reply[1]);
    } while (cursor !== '0');
    assert.deepEqual(scanned.sort(), keys);
    await refuses(proxy, 'SCAN x', /^ERR invalid cursor/);
    await refuses(proxy, 'SCAN 0 COUNT', /^ERR syntax error/);
    await client.call('FLUSHALL');
    assert.deepEqual([(await near.info('keyspace')).db0, (await far.info('keyspace')).db0], [undefined, undefined]);
  });

  it('carries transactions, and refuses those that it cannot keep whole', async () => {
    const exec = async (...commands) =>
      textOf((await client.pipeline(['MULTI', ...commands, 'EXEC'].map((command) => command.split(' ')))).at(-1));
    assert.deepEqual(await exec('INCR {a}n', 'PING', 'INCR {a}n'), [1, 'PONG', 2]);
    assert.match(await exec('INCR {a}n', 'INCR {b}n'), /^CROSSSLOT/);
    assert.match(await exec('INCR {a}n', 'NOSUCH'), /^EXECABORT/);
    assert.match(await exec('INCR {a}n', 'CLIENT SETNAME x'), /^EXECABORT.*'client\|setname' cannot be part/);
    for (const wide of ['DBSIZE', 'FLUSHALL', 'SCAN 0', 'WAIT 0 0'])
      assert.match(await exec(wide), /^EXECABORT.*every shardgroup/);
    assert.equal(await client.call('GET', '{a}n'), '2');
  });

  it('aborts EXEC when a watched key changes or the watch loses its connection, and only then', async () => {
    const exec = async () => textOf((await client.pipeline([['MULTI'], ['INCR', '{a}w'], ['EXEC']]))[2]);
    await client.call('WATCH', '{a}w');
    await client.call('WATCH', '{d}w');
    assert.deepEqual(await exec(), [1]);
    await client.call('WATCH', '{a}w');
    await near.call('INCR', '{a}w');
    assert.equal(await exec(), null);
    await client.pipeline([['WATCH', '{a}w'], ['UNWATCH'], ['INCR', '{a}w'], ['WATCH', '{a}other']]);
    assert.deepEqual(await exec(), [4]);
    await client.call('WATCH', '{a}w');
    const [, id] = /^id=(\d+) .* cmd=watch /m.exec(await far.call('CLIENT', 'LIST'));
    await far.call('CLIENT', 'KILL', 'ID', id);
    assert.equal(await exec(), null);
    await client.call('WATCH', '{b}w');
    assert.match(await exec(), /must be in one shardgroup/);
    assert.deepEqual(await exec(), [5]);
  });

  it('blocks without holding other clients up, and times out', async () => {
    const popped = client.pipeline([
      ['BLPOP', '{a}list', 0],
      ['LLEN', '{a}list'],
    ]);
    await waitForField(far, 'blocked_clients', 1);
    await proxy.call('RPUSH', '{a}list', 'x', 'y');
    assert.deepEqual(await popped, [['{a}list', 'x'], 1]);
    assert.equal(await client.call('BLPOP', '{a}none', 0.01), null);
  });

  it('reads streams with and without blocking, also for a client that has shut its side', async () => {
    const read = client.call('XREAD', 'BLOCK', 0, 'STREAMS', '{a}stream', '$');
    await waitForField(far, 'blocked_clients', 1);
    await proxy.call('XADD', '{a}stream', '1-1', 'f', 'v');
    assert.deepEqual(await read, [['{a}stream', [['1-1', ['f', 'v']]]]]);
    const socket = await nodes().socket(proxy);
    socket.end(requests('PING', 'GET {a}none', 'XREAD STREAMS {a}stream 0'));
    assert.match(`${await readToEnd(socket)}`, /1-1/);
  });

  it('takes no element for a client that has hung up', async () => {
    for (const hangUp of ['end', 'resetAndDestroy']) {
      const socket = await nodes().socket(proxy);
      socket.write(requests('BLPOP {a}list 0', 'LPOP {a}list'));
      await waitForField(far, 'blocked_clients', 1);
      socket[hangUp]();
      await waitForField(far, 'blocked_clients', 0);
    }
    await client.call('RPUSH', '{a}list', 'x');
    assert.equal(await client.call('LLEN', '{a}list'), 1);
  });

  it('ends a forwarded wait with CLIENT UNBLOCK', async () => {
    const id = await client.call('CLIENT', 'ID');
    for (const [command, reason, expected] of [
      [['BLPOP', '{a}list', 0], 'TIMEOUT', null],
      [['BLPOP', '{a}list', 0], 'ERROR', 'UNBLOCKED client unblocked via CLIENT UNBLOCK'],
      [['WAIT', 5, 0], 'TIMEOUT', 0],
      [['WAIT', 5, 0], 'ERROR', 'UNBLOCKED client unblocked via CLIENT UNBLOCK'],
    ]) {
      const replies = client.pipeline([command, ['GET', '{a}none']]);
      await waitForField(far, 'blocked_clients', 1);
      assert.equal(await proxy.call('CLIENT', 'UNBLOCK', id, reason), 1);
      assert.deepEqual((await replies).map(textOf), [expected, null]);
    }
    assert.equal(await proxy.call('CLIENT', 'UNBLOCK', id), 0);
  });

  it('asks every leader for WAIT, WAITAOF and COMMITAOF, and gives the least count', async () => {
    const replies = await client.pipeline([['SET', '{a}x', 1], ['WAIT', 1, 20], ['WAITAOF', 1, 0, 0], ['COMMITAOF']]);
    assert.deepEqual(replies, ['OK', 0, [1, 0], 'AOF file committed']);
  });

  it('loads scripts and functions on every group, and repeats no script that only claims to be refused', async () => {
    const sha = await client.call('SCRIPT', 'LOAD', "return redis.call('INCR', KEYS[1])");
    for (const key of ['{a}n', '{b}n']) assert.equal(await client.call('EVALSHA', sha, 1, key), 1);
    assert.deepEqual(await client.call('SCRIPT', 'EXISTS', sha, '0'.repeat(40)), [1, 0]);
    const claim = "redis.call('INCR', KEYS[1]) return redis.error_reply('TRYAGAIN later')";
    await refuses(proxy, ['EVAL', claim, 1, '{a}n'], /later/);
    assert.equal(await client.call('GET', '{a}n'), '2');
    const socket = await nodes().socket(proxy);
    const library = "#!lua name=lib\nredis.register_function('seven', function() return 7 end)";
    socket.end(requests('GET {a}none', ['FUNCTION', 'LOAD', library]));
    assert.equal(`${await readToEnd(socket)}`, '$-1\r\n$3\r\nlib\r\n');
    for (const key of ['{a}n', '{b}n']) assert.equal(await client.call('FCALL', 'seven', 1, key), 7);
  });

  it('forwards SPUBLISH, and sends SSUBSCRIBE to the group of the channel', async () => {
    await refuses(proxy, 'SSUBSCRIBE {a}news', new RegExp(`^MOVED ${slotOf('a')} ${far.addr}`));
    const socket = await nodes().socket(far);
    socket.write(requests('SSUBSCRIBE {a}news'));
    await once(socket, 'data');
    const heard = once(socket, 'data');
    assert.equal(await client.call('SPUBLISH', '{a}news', 'hello'), 1);
    assert.match(`${await heard}`, /smessage.*hello/s);
  });

  it('never gives a client the reply of one that hung up in mid-pipeline', async () => {
    const names = Array.from({ length: 8 }, (_, i) => `client${i}`);
    await client.call('MSET', ...names.flatMap((name) => [`{a}${name}`, name]), '{a}gone', 'gone');
    let isOver = false;
    const stay = async (name) => {
      const own = nodes().connect(proxy);
      do assert.deepEqual(await own.pipeline(Array(20).fill(['GET', `{a}${name}`])), Array(20).fill(name));
      while (!isOver);
    };
    const leave = async () => {
      const bytes = requests(...Array(200).fill('GET {a}gone'), 'WATCH {a}gone', 'BLPOP {a}never 0');
      for (let i = 0; i < 100; i++) {
        const socket = await nodes().socket(proxy);
        await new Promise((resolve) => socket.write(bytes.subarray(0, bytes.length - (i % 4) * 17), resolve));
        if (i % 3 === 0) await once(socket, 'data');
        socket[i % 2 ? 'destroy' : 'resetAndDestroy']();
      }
      isOver = true;
    };
    await Promise.all([leave(), ...names.map(stay)]);
    await waitForField(far, 'blocked_clients', 0);
  });

  it('shows a plain ioredis client no error while slots move there and back, in either way', async () => {
    const clients = [proxy, near].map(({ host, port }) => new Redis({ host, port, retryStrategy: null }));
    const slot = slotOf('b');
    let rounds = 0;
    let isOver = false;
    const work = async (redis, id) => {
      const key = `{b}count${id}`;
      for (let count = 0; !isOver; count += 12, rounds++) {
        const commands = [...Array(10).fill(['incr', key]), ['mget', key, '{a}none'], ['dbsize']];
        const replies = await redis.pipeline(commands).exec();
        const expected = [...Array.from({ length: 10 }, (_, i) => count + i + 1), [`${count + 10}`, null]];
        assert.deepEqual(
          replies.slice(0, -1),
          expected.map((reply) => [null, reply]),
        );
        assert.equal(replies.at(-1)[0], null);
        assert.deepEqual((await redis.multi().incr(key).incr(key).exec())[1], [null, count + 12]);
      }
    };
    const someRounds = () => {
      const goal = rounds + 6;
      return waitFor(() => rounds >= goal, { what: 'the clients to go on' });
    };
    const moveKeyByKey = async (source, target) => {
      await target.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', source.id);
      await source.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id);
      for (const key of await source.call('CLUSTER', 'GETKEYSINSLOT', slot, 10)) {
        await source.call('MIGRATE', target.host, target.port, key, 0, 10_000);
        await someRounds();
      }
      for (const node of [target, source]) await node.call('CLUSTER', 'SETSLOT', slot, 'NODE', target.id);
    };
    const move = async () => {
      for (const carry of [(source, target) => moveSlots(source, target, slot), moveKeyByKey]) {
        for (const [source, target] of [
          [near, far],
          [far, near],
        ]) {
          await someRounds();
          await carry(source, target);
        }
      }
      await someRounds();
    };
    try {
      const stop = () => {
        isOver = true;
      };
      await Promise.all([move().finally(stop), ...clients.map(work)]);
    } finally {
      for (const redis of clients) redis.disconnect();
    }
    assert.ok(Number((await proxy.info('stats')).shardraft_proxy_resent_requests) > 0);
  });
});

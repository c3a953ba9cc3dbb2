import assert from 'node:assert/strict';
import { setImmediate as tick } from 'node:timers/promises';
import { parseAddress } from '#shardgroups/address.js';
import { MS_PER_STEP } from '#src/commands/call.js';
import { collectGarbage } from '#src/memory/collect.js';
import { peerRequest } from '#src/net/credentials.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { LOST } from '../support/checking/connection.js';
import { blockedOn, caughtUp, infoOf, listen, scenario, session, successorOf } from '../support/simulator/scenario.js';

const KB = 1024;
const MB = 1024 * KB;
const OVER_LIMIT = { error: "OOM command not allowed when the memory of clients would pass 'maxmemory-clients'." };
const OVER_HEAP = { error: "OOM command not allowed when clients would hold too much of this node's heap." };
const EVICTED = '-OOM closing this connection, since clients hold too much memory and it holds the most.\r\n';

const story = (title, sizes, play, options = {}) =>
  scenario(title, sizes, play, { 'maxmemory-clients': '1mb', ...options }, [1]);
const names = (count, prefix = 'k') => Array.from({ length: count }, (_, i) => `{b}${prefix}${i}`).join(' ');
const request = (command) => encodeRequest(command.split(' '));
const fieldOf = (line, name) => Number(new RegExp(` ${name}=(\\d+)`).exec(line)[1]);

/** A connection that has been served, and keeps all that it gets from then on as text. */
async function dial(world, machine, greeting = 'PING') {
  const link = world.outside.network.connect(parseAddress(machine.address));
  const connection = { text: '', isClosed: false, write: (bytes) => link.write([bytes]), close: () => link.destroy() };
  const onClose = () => {
    connection.isClosed = true;
  };
  const onData = (chunk) => {
    connection.text += chunk.toString('latin1');
  };
  link.listen({ onData, onEnd: onClose, onDrain() {}, onClose });
  link.write([request(greeting)]);
  await world.until(() => connection.text.endsWith('\r\n'), 'no greeting');
  connection.text = '';
  return connection;
}

/** All of a request but its last byte, which is a line feed. */
const unfinished = (bytes) => encodeRequest(['SET', 'b', Buffer.alloc(bytes)]).subarray(0, -1);

async function restartWithHeap(world, machine, clientHeapBytes) {
  machine.kill();
  machine.memory = { ...machine.memory, clientHeapBytes };
  await machine.start();
  await machine.group.workingLeader();
  await world.must(machine, 'CONFIG', 'SET', 'maxmemory-clients', 0);
}

describe('the memory of clients', () => {
  story('refuses a WATCH whole, and fails the EXEC behind it once', [3], async (world, { leader }) => {
    const { send } = session(world, leader);
    assert.deepEqual(await send(`WATCH ${names(4000)}`, `WATCH ${names(4000, 'other')}`), ['OK', OVER_LIMIT]);
    assert.deepEqual(await send('MULTI', 'SET b 1', 'EXEC', 'GET b'), ['OK', 'QUEUED', null, null]);
    assert.deepEqual((await send(`WATCH ${names(4000)}`, 'MULTI', 'SET b 1', 'EXEC')).at(-1), ['OK']);
  });

  for (const command of ['SUBSCRIBE', 'PSUBSCRIBE', 'SSUBSCRIBE']) {
    story(`refuses a ${command} whole`, [1], async (world, { leader }) => {
      assert.deepEqual(await session(world, leader).send(`${command} ${names(8000)}`, 'GET b'), [OVER_LIMIT, null]);
      const info = await infoOf(world, leader);
      assert.deepEqual([info.pubsub_channels, info.pubsub_patterns, info.pubsubshard_channels], [0, 0, 0]);
    });
  }

  story('refuses to block, but not to pop what is there', [1], async (world, { leader }) => {
    const pop = `BLPOP ${names(8000)} 0`;
    const replies = await session(world, leader).send(pop, 'RPUSH {b}k7 v', pop);
    assert.deepEqual(replies, [OVER_LIMIT, 1, ['{b}k7', 'v']]);
  });

  story('notices that a large waiter has hung up, although its input is held back', [1], async (world, { leader }) => {
    (await dial(world, leader)).write(unfinished(800 * KB));
    const waiter = await dial(world, leader);
    waiter.write(request(`BLPOP ${'k'.repeat(20 * KB)} 0`));
    await blockedOn(world, leader, 1);
    waiter.close();
    await blockedOn(world, leader, 0);
  });

  story('refuses to queue, frees the transaction, and says why at EXEC', [1], async (world, { leader }) => {
    const { send } = session(world, leader);
    const replies = await send('MULTI');
    while (replies.length < 10) replies.push(...(await send(`SET b ${'x'.repeat(100 * KB)}`)));
    assert.deepEqual(replies, ['OK', ...Array(6).fill('QUEUED'), ...Array(3).fill(OVER_LIMIT)]);
    assert.ok((await infoOf(world, leader)).mem_clients_normal < 20 * KB);
    const aborted = { error: `EXECABORT Transaction discarded because of: ${OVER_LIMIT.error}` };
    assert.deepEqual(await send('EXEC', 'EXISTS b'), [aborted, 0]);
  });

  story('leaves room for everyday clients beside a large one', [1], async (world, { leader }) => {
    const large = session(world, leader);
    for (let i = 0; i < 73; i++) assert.deepEqual(await large.send(`WATCH ${names(100, `${i}:`)}`), ['OK']);
    assert.deepEqual(await session(world, leader).send(`WATCH ${names(700)}`), [OVER_LIMIT]);
    const replies = await session(world, leader).send(`WATCH ${names(300)}`, 'MULTI', 'SET b 1', 'EXEC');
    assert.deepEqual(replies.at(-1), ['OK']);
  });

  story('closes the largest first, and no more than it must', [1], async (world, { leader }) => {
    const clients = [];
    for (const size of [200, 500, 100, 300]) {
      clients.push(await dial(world, leader));
      clients.at(-1).write(unfinished(size * KB));
    }
    await world.until(() => clients[1].isClosed, 'nobody is closed');
    for (const client of clients) client.write(Buffer.from('\n'));
    await world.until(() => clients.every(({ text }) => text), 'no replies');
    assert.deepEqual(
      clients.map(({ text }) => text),
      ['+OK\r\n', EVICTED, '+OK\r\n', '+OK\r\n'],
    );
    assert.equal((await infoOf(world, leader)).evicted_clients, 1);
  });

  story('answers the writes of a client before it closes it', [3], async (world, { leader }) => {
    const client = await dial(world, leader);
    const mend = world.isolate(leader);
    client.write(request('INCR b'));
    await world.sleep(10);
    client.write(unfinished(2 * MB));
    await world.until(() => leader.node.parts.stats.evictedClients === 1, 'it is not evicted');
    assert.deepEqual([client.text, client.isClosed], ['', false]);
    mend();
    await world.until(() => client.isClosed, 'it is not closed');
    assert.equal(client.text, `:1\r\n${EVICTED}`);
  });

  story('closes a client whose replies are too large, and runs what it was told of', [3], async (world, { leader }) => {
    await world.must(leader, 'SETRANGE', 'b', 2 * MB, 'x');
    const heard = await listen(world, leader, 'SUBSCRIBE', 'news');
    const replies = await session(world, leader).send('MULTI', 'GET b', 'DEL b', 'PUBLISH news gone', 'EXEC');
    assert.equal(replies.at(-1), LOST);
    await world.until(() => heard.length > 0, 'the message of a committed transaction is lost');
  });

  story('applies a lower limit, and a percentage, to those who are there', [1], async (world, { leader }) => {
    const [watcher, waiter] = [await dial(world, leader, `WATCH ${names(3000)}`), await dial(world, leader)];
    waiter.write(request(`BLPOP ${names(2000)} 0`));
    await blockedOn(world, leader, 1);
    await world.must(leader, 'CONFIG', 'SET', 'maxmemory', '4mb', 'maxmemory-clients', '10%');
    await world.until(() => watcher.isClosed, 'the watcher stays');
    assert.deepEqual([(await infoOf(world, leader)).shardraft_mem_clients_max, waiter.isClosed], [419_430, false]);
    await world.must(leader, 'CONFIG', 'SET', 'maxmemory-clients', 1);
    await world.until(() => waiter.isClosed, 'the waiter stays');
    assert.equal(watcher.text, '');
    assert.deepEqual([waiter.text, await world.must(leader, 'RPUSH', '{b}k0', 'v')], [EVICTED, 1]);
    assert.equal(await world.must(leader, 'LLEN', '{b}k0'), 1);
  });

  story('neither refuses nor closes a client with NO-EVICT, nor small ones for it', [1], async (world, { leader }) => {
    const [kept, small, other] = [session(world, leader), await dial(world, leader), await dial(world, leader)];
    other.write(unfinished(50 * KB));
    await kept.send('CLIENT NO-EVICT on');
    assert.deepEqual(await kept.send(`WATCH ${names(20_000)}`), ['OK']);
    await world.until(() => other.isClosed, 'nobody makes room');
    assert.deepEqual([await kept.send('PING'), small.isClosed], [['PONG'], false]);
    await kept.send('CLIENT NO-EVICT off');
    await world.until(async () => (await infoOf(world, leader)).evicted_clients === 2, 'it stays');
  });

  story('closes a subscriber amid a burst of messages, before it has them all', [1], async (world, { leader }) => {
    const patterns = Array.from({ length: 400 }, (_, i) => `[n${i}]ews`).join(' ');
    const subscriber = await dial(world, leader, `PSUBSCRIBE ${patterns}`);
    const heard = await listen(world, leader, 'SUBSCRIBE', 'news');
    const { memory } = leader.node.parts.clients;
    const { count } = memory;
    let mostBytes = 0;
    memory.count = (client) => {
      count.call(memory, client);
      mostBytes = Math.max(mostBytes, memory.usedBytes);
    };
    await world.must(leader, 'PUBLISH', 'news', 'x'.repeat(20 * KB));
    await world.until(() => subscriber.isClosed && heard.length === 1, 'it is not closed');
    assert.ok(mostBytes > MB && mostBytes < 1.3 * MB, `clients held ${mostBytes} bytes`);
    assert.equal((await infoOf(world, leader)).pubsub_patterns, 0);
  });

  story('counts a message once, however many subscribers it goes to', [1], async (world, { leader }) => {
    const audience = await Promise.all(Array.from({ length: 20 }, () => listen(world, leader, 'SUBSCRIBE', 'news')));
    await world.must(leader, 'PUBLISH', 'news', 'x'.repeat(200 * KB));
    await world.until(() => audience.every((heard) => heard.length === 1), 'a subscriber misses it');
    assert.equal((await infoOf(world, leader)).evicted_clients, 0);
  });

  story('hands no element to a waiter that a burst of messages has just closed', [1], async (world, { leader }) => {
    const patterns = Array.from({ length: 400 }, (_, i) => `[n${i}]ews`).join(' ');
    const waiter = await dial(world, leader, 'HELLO 3');
    waiter.write(Buffer.concat([request(`PSUBSCRIBE ${patterns}`), request('BLPOP b 0')]));
    await blockedOn(world, leader, 1);
    const [publisher, pusher] = [await dial(world, leader), await dial(world, leader)];
    // The pause has both commands run in one turn.
    await world.must(leader, 'CLIENT', 'PAUSE', 200, 'WRITE');
    publisher.write(request(`PUBLISH news ${'x'.repeat(20 * KB)}`));
    await world.sleep(20);
    pusher.write(request('RPUSH b v'));
    await world.until(() => waiter.isClosed && pusher.text, 'it is not closed');
    assert.equal(await world.must(leader, 'LLEN', 'b'), 1);
  });

  story('keeps many small messages in order behind a reply that waits', [3], async (world, { leader }) => {
    const client = await dial(world, leader, 'HELLO 3');
    const mend = world.isolate(leader);
    client.write(Buffer.concat([request('SUBSCRIBE c'), request('INCR b')]));
    await world.sleep(10);
    const messages = Array.from({ length: 2000 }, (_, i) => (i % 500 === 99 ? `${i}`.padEnd(5000, '.') : `${i}`));
    await session(world, leader).send(...messages.map((message) => `PUBLISH c ${message}`));
    assert.ok((await infoOf(world, leader)).shardraft_mem_clients_heap < 64 * KB);
    client.write(request('PING'));
    mend();
    await world.until(() => client.text.endsWith('+PONG\r\n'), 'no reply');
    const pushes = messages.map((message) => `>3\r\n$7\r\nmessage\r\n$1\r\nc\r\n$${message.length}\r\n${message}\r\n`);
    assert.equal(client.text.slice(client.text.indexOf(':1\r\n:1\r\n') + 8), `${pushes.join('')}+PONG\r\n`);
  });

  story('shows in CLIENT LIST and INFO, until it is given up', [1], async (world, { leader }) => {
    const { send } = session(world, leader);
    const [, idle] = await send('PING', 'CLIENT INFO');
    await send(`WATCH ${names(1000)}`, 'MULTI', 'GET b');
    const [busy] = (await world.must(leader, 'CLIENT', 'LIST')).split('\n').filter((line) => / multi=1 /.test(line));
    assert.equal(fieldOf(busy, 'multi-mem'), request('GET b').length);
    assert.ok(fieldOf(busy, 'tot-mem') - fieldOf(idle, 'tot-mem') > 100 * KB);
    assert.ok((await infoOf(world, leader)).mem_clients_normal > fieldOf(busy, 'tot-mem'));
    await send('RESET');
    assert.ok((await infoOf(world, leader)).mem_clients_normal < 20 * KB);
  });

  describe('on the heap', () => {
    story('is bounded without a limit, and for NO-EVICT too', [1], async (world, { leader }) => {
      await restartWithHeap(world, leader, 256 * KB);
      const { send } = session(world, leader);
      const read = `XREAD BLOCK 0 STREAMS ${names(1000)}${' $'.repeat(1000)}`;
      assert.deepEqual(await send('CLIENT NO-EVICT on', `WATCH ${names(20_000)}`, read), ['OK', 'OK', OVER_HEAP]);
      const replies = await send('MULTI', ...Array(500).fill('PUBLISH c m'), 'EXEC');
      assert.deepEqual([replies[1], replies.at(-2)], ['QUEUED', OVER_HEAP]);
      await world.must(leader, 'CONFIG', 'SET', 'lua-time-limit', 5000);
      const script = "for i = 1, 500 do redis.call('PUBLISH', 'c', 'm') end";
      assert.match((await world.call(leader, 'EVAL', script, 0)).error, /^OOM .* heap/);
    });

    story('turns new clients away, and lets a node join', [1], async (world, group) => {
      await restartWithHeap(world, group.leader, 256 * KB);
      const replies = [];
      while (replies.length < 60) replies.push(...(await session(world, group.leader).send('PING')));
      assert.deepEqual([replies[50], replies[59]], ['PONG', { error: 'ERR max number of clients reached' }]);
      await world.enrol(group.addMachine());
    });
  });

  describe('behind a proxy', () => {
    const proxied = (title, play) => story(title, [3], play, { 'cluster-proxy': 'yes' });

    proxied('is bounded where the watch, the wait or the transaction is kept', async (world, { followers, leader }) => {
      await world.must(followers[0], 'CONFIG', 'SET', 'maxmemory-clients', 0);
      const { send } = session(world, followers[0]);
      const watched = await send(`WATCH ${names(8000)}`, 'MULTI', 'SET b 1', 'EXEC', `BLPOP ${names(8000)} 0`);
      assert.deepEqual(watched, [OVER_LIMIT, 'OK', 'QUEUED', null, OVER_LIMIT]);
      const queued = await send('MULTI', 'SET b 1', `SET b ${'x'.repeat(MB)}`, 'EXEC', 'EXISTS b');
      assert.deepEqual(queued.slice(3), [
        { error: `EXECABORT Transaction discarded because of: ${OVER_LIMIT.error}` },
        0,
      ]);
      assert.equal((await infoOf(world, leader)).evicted_clients, 0);
    });

    proxied('refuses to split what it has no room for, and counts what is in the air', async (world, group) => {
      const [proxy] = group.followers;
      const { send } = session(world, proxy);
      const keys = (count) => names(count).replaceAll('{b}', '');
      assert.deepEqual(await send(`DEL ${keys(2000)}`, `DEL ${keys(200)}`), [OVER_LIMIT, 0]);
      await world.must(group.leader, 'CLIENT', 'PAUSE', 150, 'WRITE');
      const written = send(`SET b ${'x'.repeat(500 * KB)}`, 'GET b');
      await world.until(async () => (await infoOf(world, proxy)).mem_clients_normal > 500 * KB, 'it is not counted');
      await written;
      assert.ok((await infoOf(world, proxy)).mem_clients_normal < 30 * KB);
    });

    proxied('never closes a link between nodes', async (world, { followers, leader }) => {
      await world.must(followers[0], 'CONFIG', 'SET', 'maxmemory-clients', 0);
      assert.deepEqual(await session(world, followers[0]).send(`EXISTS ${'x'.repeat(2 * MB)}`), [0]);

      const link = world.outside.network.connect(parseAddress(leader.address));
      link.listen({ onData: assert.fail, onEnd: assert.fail, onDrain() {}, onClose: assert.fail });
      const message = [leader.replica.identity.groupId, 0, 'c', Buffer.alloc(2 * MB)];
      link.write([encodeRequest(peerRequest('RAFT.PUBLISH', world.outside.settings, message)).subarray(0, -1)]);
      await world.sleep(500);
      assert.equal((await infoOf(world, leader)).evicted_clients, 0);
    });
  });
});

describe('the work on what a client holds', () => {
  const COUNT = 5000;
  const many = names(COUNT);
  const write =
    (...commands) =>
    ({ client }) =>
      client.write(Buffer.concat(commands.map(request)));
  const hangUp = ({ client }) => client.close();
  const call =
    (...command) =>
    ({ world, leader }) =>
      world.must(leader, ...command);

  for (const [title, setUp, act] of [
    ['UNWATCH', `WATCH ${many}`, write('UNWATCH')],
    ['EXEC', `WATCH ${many}`, write('MULTI', 'EXEC')],
    ['a watcher that leaves', `WATCH ${many}`, hangUp],
    ['UNSUBSCRIBE', `SUBSCRIBE ${many}`, write('UNSUBSCRIBE')],
    ['RESET', `SUBSCRIBE ${many}`, write('RESET')],
    ['a subscriber that leaves', `SSUBSCRIBE ${many}`, hangUp],
    ['PUBLISH', `PSUBSCRIBE ${many}`, call('PUBLISH', 'c', 'm')],
    ['PUBSUB CHANNELS', `SUBSCRIBE ${many}`, call('PUBSUB', 'CHANNELS', 'c')],
    ['a waiter that leaves', `BLPOP ${many} 0`, hangUp],
    ['a waiter whose leader changes', `BLPOP ${many} 0`, call('RAFT.TRANSFER_LEADER')],
  ]) {
    const play = async (world, { leader }) => {
      const client = await dial(world, leader);
      client.write(request(setUp));
      await world.sleep(50);
      const { executor } = leader.replica.state;
      const { expectWork } = executor;
      let mostSteps = 0;
      executor.expectWork = (steps) => {
        mostSteps = Math.max(mostSteps, steps);
        expectWork.call(executor, steps);
      };
      await act({ world, leader, client });
      await world.until(() => mostSteps >= COUNT, `${COUNT * MS_PER_STEP} ms of work are not announced`);
    };
    story(`is announced for ${title}`, [2], play, { 'maxmemory-clients': 'auto' });
  }
});

describe('a keyspace that was replaced', () => {
  story('is not kept by those who watched it or waited on it', [3], async (world, { leader }) => {
    const watcher = session(world, leader);
    await watcher.send('WATCH b');
    const popped = session(world, leader).send('BLPOP b 0');
    await blockedOn(world, leader, 1);
    const keyspace = new WeakRef(leader.replica.state.keyspace);
    const mend = world.isolate(leader);
    void world.call(leader, 'SET', 'lost', 1);
    await world.must(await successorOf(world, leader), 'SET', 'kept', 1);
    mend();
    await world.until(() => leader.replica.state.keyspace !== keyspace.deref(), 'it does not rebuild');
    await Promise.all([caughtUp(world, leader), popped]);
    assert.match((await watcher.send('CLIENT INFO'))[0], / flags=d /);
    await tick();
    collectGarbage();
    assert.equal(keyspace.deref(), undefined);
  });
});

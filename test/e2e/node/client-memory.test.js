import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { formGroup, useSandbox, waitFor } from '../../support/nodes/processes.js';

const SMALL_HEAP = ['env', 'NODE_OPTIONS=--max-old-space-size=48'];
const MB = 2 ** 20;

const encode = (words) => `*${words.length}\r\n${words.map((word) => `$${`${word}`.length}\r\n${word}\r\n`).join('')}`;
const names = (count, prefix) => Array.from({ length: count }, (_, i) => `${prefix}:${i}`);

describe('a node with a small heap', () => {
  const sandbox = useSandbox({ shared: true });
  let node;

  before(async () => {
    node = await sandbox().planNode({ 'client-output-buffer-limit': 'pubsub 0 0 0' });
    await node.start(SMALL_HEAP);
    await formGroup([node]);
    await node.call('SET', 'kept', 'x'.repeat(MB));
  });

  let sockets = [];

  /** Sends the bytes on a new connection. Unless it `reads`, it leaves its replies in the socket. */
  async function send(bytes, reads = true) {
    const socket = connect({ host: node.host, port: node.port }).on('error', () => {});
    sockets.push(socket);
    await once(socket, 'connect');
    const outcome = { tail: '', isRefused: false };
    if (reads) {
      socket.setEncoding('latin1').on('data', (text) => {
        outcome.isRefused ||= /-OOM |-ERR max number/.test(outcome.tail + text);
        outcome.tail = (outcome.tail + text).slice(-100);
      });
    }
    socket.write(bytes);
    return outcome;
  }

  /** Adds one client after another that holds the state, until the node refuses one. */
  async function fill(requestOf) {
    for (let i = 0; i < 20; i++) {
      const outcome = await send(requestOf(i) + encode(['PING']));
      const hasBlocked = async () => Number((await node.info('clients')).blocked_clients) > i;
      await waitFor(async () => outcome.isRefused || /pong|QUEUED\r\n$/i.test(outcome.tail) || (await hasBlocked()));
      if (outcome.isRefused) return;
    }
    assert.fail('no client was refused');
  }

  const evicts = () =>
    waitFor(async () => Number((await node.info('stats')).evicted_clients) > 0, { what: 'eviction' });

  const KINDS = {
    'watched keys': () => fill((i) => encode(['WATCH', ...names(60_000, i)])),
    subscriptions: () =>
      fill((i) => encode([['SUBSCRIBE', 'PSUBSCRIBE', 'SSUBSCRIBE'][i % 3], ...names(50_000, `{a}${i}`)])),
    'blocked keys': () => fill((i) => encode(['BLPOP', ...names(60_000, i), 0])),
    'stream readers': () =>
      fill((i) => encode(['XREAD', 'BLOCK', 0, 'STREAMS', ...names(5000, i), ...Array(5000).fill(1)])),
    'queued commands': async () => {
      const outcome = await send(encode(['MULTI']) + encode(['SET', 'k', 'x'.repeat(1000)]).repeat(30_000));
      await waitFor(() => outcome.isRefused);
    },
    'queued messages': async () => {
      const outcome = await send(encode(['MULTI']) + encode(['PUBLISH', 'c', 'm']).repeat(150_000) + encode(['EXEC']));
      await waitFor(() => /EXECABORT .* OOM .* heap/.test(outcome.tail) || outcome.tail.endsWith('heap.\r\n'));
    },
    'requests that never end': async () => {
      for (let i = 0; i < 8; i++) await send(`*1000000\r\n${'$0\r\n\r\n'.repeat(500_000)}`);
      await evicts();
    },
    'unread replies': async () => {
      for (let i = 0; i < 4; i++) await send(encode(['MGET', ...Array(20).fill('kept')]), false);
      await evicts();
    },
    'unread messages': async () => {
      await send(encode(['PSUBSCRIBE', ...names(1000, '[c').map((name) => `${name}]`)]), false);
      await waitFor(async () => (await node.call('PUBSUB', 'NUMPAT')) === 1000);
      await send(encode(['MULTI']) + encode(['PUBLISH', 'c', 'm']).repeat(1000) + encode(['EXEC']));
      await evicts();
    },
    'unread lines of monitors': async () => {
      for (let i = 0; i < 8; i++) await send(encode(['MONITOR']), false);
      await waitFor(async () => (await node.call('CLIENT', 'LIST')).match(/flags=O/g)?.length === 8);
      const client = sandbox().connect(node);
      while ((await node.info('stats')).evicted_clients === '0')
        await client.pipeline(Array(8).fill(['EXISTS', 'x'.repeat(30_000)]));
      client.close();
    },
    connections: async () => {
      const outcomes = [];
      while (!outcomes.some(({ isRefused }) => isRefused)) {
        assert.ok(outcomes.length < 900, 'no connection was refused');
        const name = encode(['CLIENT', 'SETNAME', 'x'.repeat(1024)]);
        const labels = ['lib-name', 'lib-ver'].map((label) => encode(['CLIENT', 'SETINFO', label, 'x'.repeat(1024)]));
        const outcome = await send(name + labels.join(''));
        await Promise.race([once(sockets.at(-1), 'data'), once(sockets.at(-1), 'close')]);
        outcomes.push(outcome);
      }
    },
  };

  for (const [kind, overload] of Object.entries(KINDS)) {
    it(`refuses or closes clients with too many ${kind}, lives, and gets the memory back`, async () => {
      await node.call('CONFIG', 'SET', 'maxmemory-clients', '24mb');
      await node.call('CONFIG', 'RESETSTAT');
      try {
        await overload();
      } finally {
        for (const socket of sockets) socket.destroy();
        sockets = [];
      }
      await waitFor(async () => Number((await node.info('memory')).mem_clients_normal) < 20_000);
      assert.equal(await node.call('SET', kind, 1), 'OK');
    });
  }

  it('keeps a subscriber that is a few thousand small messages behind, and sends them all in order', async () => {
    await node.call('CONFIG', 'SET', 'maxmemory-clients', '24mb');
    await node.call('CONFIG', 'RESETSTAT');
    const socket = connect({ host: node.host, port: node.port }).setEncoding('latin1');
    const publisher = sandbox().connect(node);
    try {
      socket.write(encode(['SUBSCRIBE', 'c']));
      await once(socket, 'data');
      socket.pause();
      while (Number((await node.info('memory')).mem_clients_normal) < MB)
        await node.call('PUBLISH', 'c', 'x'.repeat(100_000));
      const messages = names(10_000, 'm');
      for (let first = 0; first < messages.length; first += 20)
        await publisher.pipeline(messages.slice(first, first + 20).map((message) => ['PUBLISH', 'c', message]));
      assert.equal((await node.info('stats')).evicted_clients, '0');
      let text = '';
      socket.on('data', (chunk) => {
        text += chunk;
      });
      socket.resume();
      await waitFor(() => text.endsWith(`${messages.at(-1)}\r\n`));
      assert.deepEqual(text.match(/m:\d+/g), messages);
    } finally {
      socket.destroy();
      publisher.close();
    }
  });

  it('restarts after all that', async () => {
    const size = await node.call('DBSIZE');
    await node.kill();
    await node.start(SMALL_HEAP);
    await waitFor(async () => (await node.call('DBSIZE')) === size);
  });
});

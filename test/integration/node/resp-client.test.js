import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { formatAddress } from '#shardgroups/address.js';
import { Client } from '#src/net/client.js';
import { NO_SECRET } from '#src/net/credentials.js';
import { callNode } from '#src/net/remote-node.js';
import { Sockets } from '#src/net/socket-link.js';
import { systemClock } from '#src/net/system-clock.js';

describe('the RESP client', () => {
  const cleanups = [];
  afterEach(() => {
    for (const cleanup of cleanups.splice(0)) cleanup();
  });

  /** A stand-in that calls `answer` when a request begins to arrive. */
  async function serve(answer) {
    const server = createServer((socket) => {
      cleanups.push(() => socket.destroy());
      socket.on('error', () => {}).once('data', (request) => answer(socket, request));
    });
    cleanups.push(() => server.close());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return { host: '127.0.0.1', port: server.address().port };
  }

  async function asNode(answer, timeoutMs = 30_000) {
    const env = { network: new Sockets(), clock: systemClock, settings: NO_SECRET };
    return callNode(formatAddress(await serve(answer)), env, ['PING'], timeoutMs);
  }

  it('gives the replies of a pipeline in order, with an error in its place', async () => {
    const client = new Client(await serve((socket) => socket.end(':1\r\n-ERR no\r\n$2\r\né\r\n')));
    const [first, second, third] = await client.pipeline([['A'], ['B'], ['C']]);
    assert.deepEqual([first, second.message, third], [1, 'ERR no', 'é']);
  });

  it('fails every request once the connection has', async () => {
    const client = new Client(await serve((socket) => socket.end()));
    await assert.rejects(client.call('PING'), /: connection closed$/);
    await assert.rejects(client.call('PING'), { failure: 'lost' });
  });

  it('gives up on a server that stays silent', async () => {
    await assert.rejects(new Client(await serve(() => {}), { timeoutMs: 20 }).call('PING'), /: no reply in 20 ms$/);
  });

  it('waits for as long as a server goes on taking in a large request, and no longer', async () => {
    let fire;
    const after = (_, callback) => {
      fire = callback;
      return { cancel() {} };
    };
    let noteRead;
    const nextRead = () =>
      new Promise((resolve) => {
        noteRead = resolve;
      });
    const arrived = nextRead();
    const client = new Client(await serve((socket) => noteRead(socket.pause())), { clock: { after } });
    const reply = client.call('SET', 'k', Buffer.alloc(128 * 2 ** 20));
    const socket = await arrived;
    let readBytes = 0;
    socket.on('data', ({ length }) => {
      readBytes += length;
      if (readBytes % (32 * 2 ** 20) < length) noteRead(socket.pause());
    });
    for (let round = 0; round < 2; round++) {
      fire();
      assert.equal(client.closed, false);
      socket.resume();
      await nextRead();
    }
    fire();
    fire();
    await assert.rejects(reply, { failure: 'silent' });
  });

  it('does not repeat a password that the server quotes', async () => {
    const quote = (socket) => socket.write("-ERR unknown command 'AUTH', with args beginning with: 'hush'\r\n");
    const client = new Client(await serve(quote), { auth: { password: 'hush' } });
    await assert.rejects(client.call('PING'), /: that server does not know AUTH$/);
    assert.equal((await asNode(quote)).message, 'ERR That server is not a shardraft node');
  });

  it("ends a node's request on time, although the reply trickles on", async () => {
    const trickle = (socket) => {
      socket.write('+');
      const timer = setInterval(() => socket.write('x'), 5);
      cleanups.push(() => clearInterval(timer));
    };
    assert.match((await asNode(trickle, 100)).message, / did not answer within 100 ms$/);
  });

  for (const [reply, cause] of [
    [() => 'HTTP/1.1 400\r\n', 'does not speak the Redis protocol'],
    [() => '*99999999999\r\n', 'sent a malformed reply'],
    [() => Buffer.concat([Buffer.from('$99999999\r\n'), Buffer.alloc(65 * 2 ** 20)]), 'sent too long a reply'],
  ]) {
    it(`tells a node that the other side ${cause}`, async () => {
      const { kind, message } = await asNode((socket) => socket.write(reply()));
      assert.deepEqual([kind, message.replace(/^\S+ /, '')], ['lost', cause]);
    });
  }
});

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { requests, transcript, useNodes } from '../nodes/in-process.js';
import { useSandbox } from '../nodes/processes.js';
import { requireReferenceRedis } from '../runner/requirements.js';
import { inOurWords } from './known-differences.js';
import { startClusterRedis } from './reference-redis.js';
import { REDIS } from './servers.js';

/** Blurs what `HELLO` says of the connection's id and the server's version. */
export const withoutIdentity = (text) =>
  text.replace(/\nid\r\n:\d+/g, '\nid').replace(/\$\d\r\n[78]\.\d\.\d+/g, 'version');

/** Like `transcript`, but each command waits for the last one's reply. Redis drops the error of a pipelined login. */
async function stepByStep({ host, port }, ...commands) {
  const socket = connect({ host, port }).setEncoding('latin1');
  let received = '';
  socket.on('data', (text) => {
    received += text;
  });
  const closed = once(socket, 'close');
  for (const command of [...commands, 'QUIT']) {
    socket.write(requests(command));
    await Promise.race([once(socket, 'data'), closed]);
  }
  await closed;
  return received.replace(/\+OK\r\n$/, '');
}

/** Call in a `describe`. The result gets a node as `ours` and a redis-server as `redis`, each with every slot. */
export function useBesideRedis({ server = REDIS, flags = [] } = {}) {
  const sandbox = useSandbox({ shared: true });
  const nodes = useNodes({ shared: true });
  const pair = {
    nodes,
    askBoth: (ask) => Promise.all([pair.ours, pair.redis].map((address) => ask(address))),
    /** Sends the commands on one connection to each. */
    async assertAlike(commands, blur = withoutIdentity) {
      const send = commands.some((command) => /\bAUTH\b/.test(command)) ? stepByStep : transcript;
      const [got, expected] = await pair.askBoth((address) => send(address, ...commands));
      assert.equal(blur(got), blur(inOurWords(expected)), commands.join(';'));
    },
  };

  before(async function () {
    requireReferenceRedis(this, { server });
    [pair.redis, [pair.ours]] = await Promise.all([
      startClusterRedis(sandbox(), flags, server),
      nodes().group(1, { sharding: 'yes' }),
    ]);
  });
  return pair;
}

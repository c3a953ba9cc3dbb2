import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { waitFor } from '#src/admin/waiting.js';
import { freePort } from '#src/local/ports.js';
import { callOnce } from '#src/net/client.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { Sandbox } from '#utils/sandbox/sandbox.js';
import { parseReply } from '../nodes/data-node.js';
import { requireReferenceRedis } from '../runner/requirements.js';
import { programOf, REDIS } from './servers.js';

/** Starts a server that is no cluster and saves nothing by itself, with a directory of its own. Gives its address. */
export async function startStandalone(sandbox, flags = [], server = REDIS) {
  const address = { host: '127.0.0.1', port: await freePort() };
  const dir = join(sandbox.dir, `server-${address.port}`);
  mkdirSync(dir);
  sandbox.spawn(programOf(server), [
    '--bind',
    address.host,
    '--port',
    address.port,
    '--save',
    '',
    '--dir',
    dir,
    ...flags,
  ]);
  await waitFor(() => callOnce(address, ['PING']), { what: `${server.product} to start` });
  return address;
}

/** Starts a redis-server in cluster mode that owns every slot and has no key. Gives its address. */
export async function startClusterRedis(sandbox, flags = [], server = REDIS) {
  const address = { host: '127.0.0.1', port: await freePort() };
  sandbox.spawn(programOf(server), [
    ...['--bind', address.host, '--port', address.port, '--save', ''],
    ...['--cluster-enabled', 'yes', '--cluster-port', await freePort(), ...flags],
  ]);
  await waitFor(() => callOnce(address, ['CLUSTER', 'ADDSLOTSRANGE', 0, 16383]), { what: 'redis-server to start' });
  await waitFor(() => callOnce(address, ['SETNX', 'ready', 1]), { what: 'redis-server to serve its slots' });
  await callOnce(address, ['DEL', 'ready']);
  return address;
}

/** The same, connected to as `connectRaw` does. */
export async function startReferenceRedis(sandbox, server = REDIS) {
  return connectRaw(sandbox, await startClusterRedis(sandbox, [], server));
}

/**
 * Returns a function that sends requests and gives each reply's bytes as latin1, since a client library would hide the
 * differences between reply types.
 */
export async function connectRaw(sandbox, { host, port }) {
  const socket = connect({ host, port }).setEncoding('latin1');
  sandbox.defer(() => socket.destroy());
  await once(socket, 'connect');
  const incoming = socket[Symbol.asyncIterator]();
  return async (requests) => {
    socket.write(Buffer.concat(requests.map((args) => encodeRequest(args.map(String)))));
    const replies = [];
    for (let text = ''; replies.length < requests.length; ) {
      const reply = parseReply(text);
      if (reply) {
        replies.push(text.slice(0, reply.end));
        text = text.slice(reply.end);
      } else {
        const { value, done } = await incoming.next();
        assert.ok(!done, 'the server closed the connection');
        text += value;
      }
    }
    return replies;
  };
}

/** Gives the enclosing suite a reference Redis, or skips the suite. Returns the function that asks it. */
export function useReferenceRedis(server = REDIS, { isCluster = true } = {}) {
  let sandbox;
  let askRedis;

  before(async function () {
    requireReferenceRedis(this, { server, comparesFloats: true });
    sandbox = new Sandbox();
    const start = isCluster ? startClusterRedis : startStandalone;
    askRedis = await connectRaw(sandbox, await start(sandbox, [], server));
  });

  after(() => sandbox?.close());
  return (requests) => askRedis(requests);
}

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { waitFor } from '#src/admin/waiting.js';
import { freePort } from '#src/local/ports.js';
import { callOnce } from '#src/net/client.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { Sandbox } from '#utils/sandbox/sandbox.js';
import { parseReply } from '../nodes/data-node.js';
import { requireReferenceRedis } from '../runner/requirements.js';

/** Starts a redis-server in cluster mode that owns every slot and has no key. Gives its address. */
export async function startClusterRedis(sandbox, flags = []) {
  const address = { host: '127.0.0.1', port: await freePort() };
  sandbox.spawn('redis-server', [
    ...['--bind', address.host, '--port', address.port, '--save', ''],
    ...['--cluster-enabled', 'yes', '--cluster-port', await freePort(), ...flags],
  ]);
  await waitFor(() => callOnce(address, ['CLUSTER', 'ADDSLOTSRANGE', 0, 16383]), { what: 'redis-server to start' });
  await waitFor(() => callOnce(address, ['SETNX', 'ready', 1]), { what: 'redis-server to serve its slots' });
  await callOnce(address, ['DEL', 'ready']);
  return address;
}

/** The same, connected to as `connectRaw` does. */
export async function startReferenceRedis(sandbox) {
  return connectRaw(sandbox, await startClusterRedis(sandbox));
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
export function useReferenceRedis() {
  let sandbox;
  let askRedis;

  before(async function () {
    requireReferenceRedis(this, { comparesFloats: true });
    sandbox = new Sandbox();
    askRedis = await startReferenceRedis(sandbox);
  });

  after(() => sandbox?.close());
  return (requests) => askRedis(requests);
}

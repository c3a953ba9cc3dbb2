// Four cluster clients behind one face: `incr`, `set`, `get` and `close`. Each starts from the nodes that it is
// given, and `onError` hears its error events.
import { spawnSync } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { GlideClusterClient, Logger } from '@valkey/valkey-glide';
import { Cluster } from 'ioredis';
import { createCluster } from 'redis';

/** Debian's own Python, which is the one that sees python3-redis. */
export const PYTHON = '/usr/bin/python3';
const BRIDGE = fileURLToPath(new URL('redis_py_bridge.py', import.meta.url));

/** The Python on the PATH whose redis-py has a client-side cache, if there is one. */
export function newerPython() {
  const hasIt = (python) => spawnSync(python, ['-c', 'import redis; assert redis.VERSION[0] >= 7']).status === 0;
  const programs = (process.env.PATH ?? '').split(delimiter).map((dir) => join(dir, 'python3'));
  return programs.findLast(hasIt);
}

const addressesOf = (nodes) => nodes.map(({ host, port }) => ({ host, port }));
export const faceOf = (client, close) => ({
  incr: (key) => client.incr(key),
  set: (key, value) => client.set(key, value),
  get: (key) => client.get(key),
  close,
});

/** `flags` are those of redis_py_bridge.py. */
export function redisPy(sandbox, python, flags) {
  const { child, finished } = sandbox.spawn(python, [BRIDGE, ...flags]);
  const waiting = [];
  child.stdin.on('error', () => {});
  createInterface(child.stdout).on('line', (line) => waiting.shift()(JSON.parse(line)));
  const ended = finished.then(({ stderr }) => ({ error: `Python ended: ${stderr}` }));
  const method =
    (name) =>
    async (...args) => {
      child.stdin.write(`${JSON.stringify([name, ...args])}\n`);
      const { reply, error } = await Promise.race([new Promise((resolve) => waiting.push(resolve)), ended]);
      if (error) throw new Error(error);
      return reply;
    };
  return { incr: method('incr'), set: method('set'), get: method('get'), close: () => child.stdin.end() };
}

export const CLUSTER_CLIENTS = {
  async ioredis(nodes, { onError }) {
    const client = new Cluster(addressesOf(nodes)).on('error', onError);
    return faceOf(client, () => client.disconnect());
  },

  async 'node-redis'(nodes, { onError, options }) {
    const rootNodes = nodes.map(({ addr }) => ({ url: `redis://${addr}` }));
    const client = createCluster({ rootNodes, ...options }).on('error', onError);
    return faceOf(await client.connect(), () => client.destroy());
  },

  async 'valkey-glide'(nodes) {
    Logger.init('off');
    // Its defaults are too short for a machine that runs the whole cluster too.
    const timeouts = { requestTimeout: 30_000, advancedConfiguration: { connectionTimeout: 30_000 } };
    const client = await GlideClusterClient.createClient({ addresses: addressesOf(nodes), ...timeouts });
    return faceOf(client, () => client.close());
  },

  async 'redis-py'(nodes, { sandbox, python = PYTHON, caches = false }) {
    const flags = [caches ? 'cache' : 'plain', ...nodes.map(({ addr }) => addr)];
    return redisPy(sandbox, python, flags);
  },
};

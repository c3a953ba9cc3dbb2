import assert from 'node:assert/strict';
import { transcript, useNodes } from '../nodes/in-process.js';
import { useSandbox } from '../nodes/processes.js';
import { requireReferenceRedis } from '../runner/requirements.js';
import { startClusterRedis } from './reference-redis.js';
import { REDIS_7_0 } from './servers.js';

/** Blurs what `HELLO` says of the connection's id and the server's version. */
export const withoutIdentity = (text) =>
  text.replace(/\nid\r\n:\d+/g, '\nid').replace(/\$\d\r\n[78]\.\d\.\d+/g, 'version');

/** Call in a `describe`. The result gets a node as `ours` and a redis-server as `redis`, each with every slot. */
export function useBesideRedis({ server = REDIS_7_0, flags = [] } = {}) {
  const sandbox = useSandbox({ shared: true });
  const nodes = useNodes({ shared: true });
  const pair = {
    nodes,
    askBoth: (ask) => Promise.all([pair.ours, pair.redis].map((address) => ask(address))),
    /** Sends the commands on one connection to each. */
    async assertAlike(commands, blur = withoutIdentity) {
      const [got, expected] = await pair.askBoth((address) => transcript(address, ...commands));
      assert.equal(blur(got), blur(expected), commands.join(';'));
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

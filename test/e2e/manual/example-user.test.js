import assert from 'node:assert/strict';
import { Cluster } from 'ioredis';
import { commandsIn } from '../../support/manual/blocks.js';
import { readPage } from '../../support/manual/pages.js';
import { callOnce, keyInGroup, shardraft, useSandbox } from '../../support/nodes/processes.js';

/** The words after the user's name in the page's `set-user`, without the shell's quotes. */
function rulesOfOrders() {
  const { text } = commandsIn(readPage('docs/guide/security.md')).find(({ text }) => text.includes('set-user'));
  const words = text.replace(/[\\']/g, '').split(/\s+/);
  const fromStdin = words[words.indexOf('echo') + 1];
  return words.slice(words.indexOf('orders') + 1).map((word) => (word === '--stdin' ? fromStdin : word));
}

describe("the user `orders` of the manual's guide", () => {
  const sandbox = useSandbox({ shared: true });
  let nodes;

  before(async () => {
    nodes = (await sandbox().startCluster(2, 1)).flat();
    const args = ['cluster', 'set-user', nodes[0].addr, 'orders', ...rulesOfOrders()];
    const { code, stderr } = await shardraft(sandbox(), ...args).finished;
    assert.equal(code, 0, stderr);
  });

  it('connects with ioredis, and reaches its own keys in every group and no others', async () => {
    const redis = new Cluster([{ host: nodes[0].host, port: nodes[0].port }], {
      redisOptions: { username: 'orders', password: 'its-password' },
      // By default, a client that lacks a right connects again and again.
      clusterRetryStrategy: () => null,
      slotsRefreshTimeout: 30_000,
    });
    try {
      for (const group of [0, 1]) {
        const key = keyInGroup(group, 2, 'orders');
        await redis.multi().set(key, 'paid').exec();
        assert.equal(await redis.get(key), 'paid');
      }
      await assert.rejects(redis.get('invoices:1'), /NOPERM/);
      await assert.rejects(redis.flushall(), /NOPERM/);
    } finally {
      redis.disconnect();
    }
  });

  it('may run what redis-py, redis-rb and Lettuce send as they connect', async () => {
    for (const command of ['HELLO 3', 'COMMAND', 'INFO', 'CLUSTER SLOTS', 'CLUSTER SHARDS', 'CLUSTER NODES']) {
      assert.equal(await callOnce(nodes[0], ['ACL', 'DRYRUN', 'orders', ...command.split(' ')]), 'OK');
    }
  });
});

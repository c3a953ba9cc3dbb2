import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { Cluster, Redis } from 'ioredis';
import { createCluster } from 'redis';
import { slotConfigOf } from '#src/local/layout.js';
import { Authority } from '../../support/nodes/certificates.js';
import { useNodes, waitForField } from '../../support/nodes/in-process.js';
import { keyInGroup, slotOf, waitFor } from '../../support/nodes/processes.js';
import { moveSlots } from '../../support/nodes/slot-moves.js';
import { requireTools } from '../../support/runner/requirements.js';

/** So long that only the hint of a refusing port can bring an election within a test's time. */
const ELECTION_TIMEOUT_MS = 120_000;

describe('a cluster that speaks only TLS', () => {
  const nodes = useNodes({ shared: true });
  let certificate, first, second;

  async function startGroup(number, size) {
    const shard = { sharding: 'yes', 'slot-config': slotConfigOf(number, 2) };
    const options = { certificate, ...shard, 'election-timeout': ELECTION_TIMEOUT_MS, 'cluster-password': 'secret' };
    const group = await Promise.all(Array.from({ length: size }, () => nodes().start(options)));
    await group[0].call('RAFT.CLUSTER', 'INIT');
    for (const node of group.slice(1)) await node.call('RAFT.CLUSTER', 'JOIN', group[0].addr);
    for (const node of group) await waitForField(node, 'raft_num_voting_nodes', size);
    return group;
  }

  before(async function () {
    requireTools(this, 'openssl', 'redis-cli');
    certificate = new Authority().issue();
    [first, second] = await Promise.all([startGroup(1, 3), startGroup(2, 1)]);
    // By name, which may resolve to an address on which nobody listens before one on which somebody does.
    await first[0].call('RAFT.SHARDGROUP', 'LINK', `localhost:${second[0].port}`);
    for (const node of nodes().all) await waitFor(async () => /state:ok/.test(await node.call('CLUSTER', 'INFO')));
  });

  it('redirects redis-cli, ioredis and node-redis to TLS ports', async () => {
    const { host, port } = first[1];
    const tls = certificate.clientOptions;
    const ioredis = new Cluster([{ host, port }], { redisOptions: { tls } });
    const defaults = { socket: { tls: true, ...tls } };
    const nodeRedis = await createCluster({ rootNodes: [{ socket: { host, port } }], defaults }).connect();
    try {
      for (const key of [keyInGroup(0, 2, 'count'), keyInGroup(1, 2, 'count')]) {
        const args = [...certificate.cliArgs, '-c', '-h', host, '-p', port, 'incr', key];
        assert.equal((await promisify(execFile)('redis-cli', args)).stdout, '1\n');
        assert.deepEqual([await ioredis.incr(key), await nodeRedis.incr(key)], [2, 3]);
      }
    } finally {
      ioredis.disconnect();
      nodeRedis.destroy();
    }
  });

  it('carries published messages and proxied commands to another group', async () => {
    const subscriber = new Redis({ host: second[0].host, port: second[0].port, tls: certificate.clientOptions });
    try {
      await subscriber.subscribe('news');
      const [heard] = await Promise.all([once(subscriber, 'message'), first[2].call('PUBLISH', 'news', 'hello')]);
      assert.deepEqual(heard, ['news', 'hello']);
    } finally {
      subscriber.disconnect();
    }
    const key = keyInGroup(1, 2, 'proxied');
    await first[2].call('CONFIG', 'SET', 'cluster-proxy', 'yes');
    assert.equal(await first[2].call('SET', key, 'v'), 'OK');
    assert.equal(await second[0].call('GET', key), 'v');
  });

  it('moves a slot with a large value', async () => {
    const [key, value] = [keyInGroup(1, 2, 'large'), randomBytes(3 * 2 ** 20)];
    await second[0].call('SET', key, value);
    await moveSlots(second[0], first[0], slotOf(key));
    assert.ok(value.equals(await nodes().connect(first[0], { buffers: true }).call('GET', key)));
  });

  it('has logged no failed handshake', () => {
    for (const node of nodes().all) assert.doesNotMatch(node.log, /handshake/);
  });

  it("elects a leader without waiting for a time-out once the old one's port refuses", async () => {
    const key = keyInGroup(0, 2, 'kept');
    await first[0].call('SET', key, 'v');
    await first[0].halt();
    await waitFor(async () => (await first[2].call('GET', key)) === 'v');
  });
});

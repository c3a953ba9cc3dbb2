import assert from 'node:assert/strict';
import { Cluster } from 'ioredis';
import { createCluster } from 'redis';
import {
  Client,
  findLeader,
  keyInGroup,
  slotOf,
  useSandbox,
  waitFor,
  waitForCluster,
} from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const GROUP_COUNT = 3;
const WRITERS_PER_GROUP = 4;
const WRITES_PER_PHASE = 200;

const keysInEveryGroup = (prefix) => Array.from({ length: GROUP_COUNT }, (_, i) => keyInGroup(i, GROUP_COUNT, prefix));

/** Writes a new key at a time from several connections, and records those that were acknowledged. */
function startWriters(group, tag) {
  const acknowledged = [];
  let sequence = 0;
  let running = true;
  async function write() {
    for (let attempt = 0; running; attempt++) {
      const client = new Client(group[attempt % group.length]);
      try {
        while (running) {
          const key = `{${tag}}${sequence++}`;
          await client.call('SET', key, key);
          acknowledged.push(key);
        }
      } catch {
        // A follower or a dead node: try the next one.
      } finally {
        client.close();
      }
    }
  }
  const writers = Promise.all(Array.from({ length: WRITERS_PER_GROUP }, write));
  return {
    acknowledged,
    progress() {
      const goal = acknowledged.length + WRITES_PER_PHASE;
      return waitFor(() => acknowledged.length >= goal, { what: 'more acknowledged writes' });
    },
    stop() {
      running = false;
      return writers;
    },
  };
}

describe('a cluster of three groups', () => {
  const sandbox = useSandbox({ shared: true });
  let groups;

  before(async () => {
    groups = await sandbox().startCluster(GROUP_COUNT, 3, { 'log-max-file-size': 32_000 });
  });

  /** Asks each group's leader directly, to show that a client put each key where it belongs. */
  async function assertStored(keys, value) {
    for (const [i, key] of keys.entries()) assert.equal(await (await findLeader(groups[i])).call('GET', key), value);
  }

  async function assertAllPresent(group, keys) {
    const values = await sandbox()
      .connect(await findLeader(group))
      .pipeline(keys.map((key) => ['GET', key]));
    assert.deepEqual(values, keys);
  }

  function load(index, prefix) {
    const writers = startWriters(groups[index], keyInGroup(index, GROUP_COUNT, prefix));
    sandbox().defer(writers.stop);
    return writers;
  }

  it("serves ioredis's Cluster", async () => {
    const { host, port } = groups[0][1];
    const client = new Cluster([{ host, port }]);
    const keys = keysInEveryGroup('ioredis');
    const bytes = Buffer.from([0, 0xff, 13, 10]);
    try {
      for (const key of keys) {
        assert.equal(await client.set(key, bytes), 'OK');
        assert.deepEqual(await client.getBuffer(key), bytes);
        const replies = await client.pipeline().set(key, 41).incr(key).exec();
        assert.deepEqual(replies, [
          [null, 'OK'],
          [null, 42],
        ]);
      }
      await assert.rejects(client.mget(keys), /CROSSSLOT/);
    } finally {
      client.disconnect();
    }
    await assertStored(keys, '42');
  });

  it("serves node-redis's createCluster", async () => {
    const client = await createCluster({ rootNodes: [{ url: `redis://${groups[1][2].addr}` }] }).connect();
    const keys = keysInEveryGroup('node-redis');
    try {
      for (const key of keys) {
        assert.equal(await client.set(key, 'value', { expiration: { type: 'EX', value: 1000 } }), 'OK');
        assert.equal(await client.get(key), 'value');
        assert.ok((await client.ttl(key)) > 0);
      }
    } finally {
      client.destroy();
    }
    await assertStored(keys, 'value');
  });

  it('serves redis-cli -c', async function () {
    requireTools(this, 'redis-cli');
    const cli = async (node, ...args) =>
      (await sandbox().spawn('redis-cli', ['-c', '-p', node.port, ...args]).finished).stdout;
    const keys = keysInEveryGroup('cli');
    for (const key of keys) {
      assert.equal(await cli(groups[2][1], 'set', key, 'value'), 'OK\n');
      assert.equal(await cli(groups[0][2], 'get', key), 'value\n');
    }
    await assertStored(keys, 'value');
  });

  it('goes on after SIGKILL of a leader under load, and the other groups redirect to the new one', async () => {
    const [group, ...others] = groups;
    const writers = load(0, 'failover');
    await writers.progress();
    const killed = await findLeader(group);
    await killed.kill();
    await writers.progress();
    await writers.stop();
    await assertAllPresent(group, writers.acknowledged);

    const [key] = writers.acknowledged;
    for (const node of others.flat()) {
      await waitFor(async () => {
        const redirect = await node.call('GET', key).catch((error) => error.message);
        assert.equal(redirect, `MOVED ${slotOf(key)} ${(await findLeader(group)).addr}`);
        return true;
      });
    }
    await killed.start();
    await waitForCluster(group);
  });

  it('has every acknowledged write after SIGKILL of all nine nodes under load', async () => {
    const nodes = groups.flat();
    const loads = groups.map((_, i) => load(i, 'outage'));
    await Promise.all(loads.map((writers) => writers.progress()));
    await Promise.all([...nodes.map((node) => node.kill()), ...loads.map((writers) => writers.stop())]);
    await Promise.all(nodes.map((node) => node.start()));
    await waitForCluster(nodes);
    for (const [i, group] of groups.entries()) await assertAllPresent(group, loads[i].acknowledged);
  });
});

import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { Redis } from 'ioredis';
import { startCluster, startNode } from 'shardraft';
import { callOnce, isPortFree, keyInGroup, useSandbox } from '../../support/nodes/processes.js';

describe('the exported API', () => {
  const sandbox = useSandbox();
  const { TMPDIR } = process.env;
  const leftovers = () => readdirSync(sandbox().dir);

  beforeEach(() => {
    process.env.TMPDIR = sandbox().dir;
  });

  afterEach(() => {
    if (TMPDIR === undefined) delete process.env.TMPDIR;
    else process.env.TMPDIR = TMPDIR;
  });

  it('starts a node that keeps its options and data through a stop and a kill, and leaves nothing', async () => {
    const node = await startNode({ options: { maxmemory: '100mb' } });
    try {
      assert.equal(await callOnce(node, ['MSET', 'a', 1, 'b', 2]), 'OK');
      await assert.rejects(node.start(), /already running/);
      for (const end of [node.stop, node.kill]) {
        await end();
        assert.ok(await isPortFree(node.port));
        await node.start();
        for (const port of [node.port, node.standalonePort])
          assert.deepEqual(await callOnce({ host: node.host, port }, ['MGET', 'a', 'b']), ['1', '2']);
      }
      assert.deepEqual(await callOnce(node, ['CONFIG', 'GET', 'maxmemory']), ['maxmemory', '104857600']);
      assert.equal(leftovers().length, 1);
    } finally {
      await Promise.all([node.close(), node.close()]);
    }
    await assert.rejects(node.start(), /has been closed/);
    assert.deepEqual([await isPortFree(node.port), leftovers()], [true, []]);
  });

  it('starts linked groups that share the slots in order, and that have standalone and Sentinel ports', async () => {
    const cluster = await startCluster({ groups: 2, nodesPerGroup: 1, options: { 'cluster-password': 'secret' } });
    try {
      const [first, second] = cluster.nodes;
      assert.deepEqual(cluster.groups, [[first], [second]]);
      assert.equal(await cluster.leaderOf(1), second);
      assert.equal(await callOnce(second, ['INCR', keyInGroup(1, 2)]), 1);
      await assert.rejects(callOnce(first, ['GET', keyInGroup(1, 2)]), new RegExp(`MOVED .*:${second.port}$`));
      const { host, standalonePort, sentinelPort } = first;
      for (const options of [
        { host, port: standalonePort },
        { name: 'mymaster', sentinels: [{ host, port: sentinelPort }] },
      ]) {
        const redis = new Redis(options);
        const values = redis.mget(keyInGroup(0, 2), keyInGroup(1, 2)).finally(() => redis.disconnect());
        assert.deepEqual(await values, [null, '1']);
      }
      await assert.rejects(cluster.leaderOf(2), /no group 2; the groups are 0 to 1/);
    } finally {
      await cluster.close();
    }
  });

  it('starts one group without sharding, whose commands may mix slots', async () => {
    const cluster = await startCluster({ sharding: false, nodesPerGroup: 2 });
    try {
      assert.equal(cluster.groups.length, 1);
      const { host, standalonePort: port } = cluster.nodes[1];
      assert.equal(await callOnce({ host, port }, ['MSETNX', 'a', 1, 'b', 2]), 1);
    } finally {
      await cluster.close();
    }
  });

  it('names what is wrong with a set-up, and leaves nothing', async () => {
    for (const [setup, message] of [
      [{ groups: 0 }, /groups must be an integer from 1 to 16, not 0/],
      [{ sharding: 'no' }, /sharding must be a boolean, not "no"/],
      [{ sharding: false, groups: 2 }, /without sharding there is one group, not 2/],
      [{ nodesPerGroup: '3' }, /nodesPerGroup must be an integer from 1 to 7, not "3"/],
      [{ maxmemory: 1 }, /unknown setting 'maxmemory'/],
      [{ options: { 'raft.sharding': 'no' } }, /'raft.sharding' cannot be set here/],
      [{ options: { 'standalone-port': 6380 } }, /'standalone-port' cannot be set here/],
      [{ options: { 'sentinel-port': 26379 } }, /'sentinel-port' cannot be set here/],
      [{ options: { maxmemory: undefined } }, /'maxmemory' must be a string or a number/],
      [{ groups: 2, nodesPerGroup: 1, options: { maxmemroy: 1 } }, /did you mean 'maxmemory'/],
    ]) {
      await assert.rejects(startCluster(setup), message);
      assert.deepEqual(leftovers(), []);
    }
    await assert.rejects(startNode({ groups: 2 }), /unknown setting 'groups'/);
  });
});

// Each test begins where the last one ended.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { createSentinel } from 'redis';
import { faceOf, newerPython, PYTHON, redisPy } from '../../support/clients/cluster-clients.js';
import { callOnce, findLeader, formGroup, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { namedNode, portOf, sentinelOf, sentinelOptions } from '../../support/nodes/sentinels.js';
import { LONG_TIMEOUTS } from '../../support/nodes/timeouts.js';
import { skipOutsideCi } from '../../support/runner/requirements.js';

const ignore = () => {};

describe('clients that are configured for Sentinel', function () {
  this.bail(true);
  const sandbox = useSandbox({ shared: true });
  let nodes, python;

  async function connectIoredis(options) {
    const client = new Redis({ sentinels: nodes.map(sentinelOf), name: 'mymaster', ...options }).on('error', ignore);
    sandbox().defer(() => client.disconnect());
    await once(client, options.failoverDetector ? 'failoverSubscribed' : 'ready');
    return client;
  }

  async function connectNodeRedis(options) {
    const client = createSentinel({ sentinelRootNodes: nodes.map(sentinelOf), name: 'mymaster', ...options });
    sandbox().defer(() => client.destroy());
    await client.on('error', ignore).connect();
    return faceOf(client, () => client.destroy());
  }

  function connectRedisPy(program, method) {
    const addresses = nodes.map(sentinelOf).map(({ host, port }) => `${host}:${port}`);
    const client = redisPy(sandbox(), program, [method, ...addresses]);
    sandbox().defer(client.close);
    return client;
  }

  async function connectionsTo(node, option) {
    const lines = (await node.call('CLIENT', 'LIST')).split('\n');
    return lines.filter((line) => line.includes(` laddr=${node.host}:${node.options[option]} `)).length;
  }

  function setTimes(electionMs, graceMs) {
    return Promise.all(
      nodes.map((node) => node.call('CONFIG', 'SET', 'election-timeout', electionMs, 'heartbeat-grace', graceMs)),
    );
  }

  before(async function () {
    python = newerPython();
    if (!python) skipOutsideCi(this, 'a python3 on the PATH with redis-py 7');
    const start = async () => sandbox().startNode(await sentinelOptions('sentinel-replica-port'));
    nodes = await Promise.all([start(), start(), start()]);
    await formGroup(nodes);
    for (const node of nodes) await namedNode(node, nodes);
  });

  it('read from replicas', async () => {
    await callOnce(portOf(nodes[0], 'standalone-port'), ['SET', 'k', 'v']);
    const ioredis = await connectIoredis({ role: 'slave' });
    const readers = [
      faceOf(ioredis, () => ioredis.disconnect()),
      await connectNodeRedis({ replicaPoolSize: 1 }),
      connectRedisPy(python, 'slave_for'),
    ];
    assert.deepEqual(await Promise.all(readers.map((reader) => reader.get('k'))), ['v', 'v', 'v']);
    const counts = await Promise.all(nodes.map((node) => connectionsTo(node, 'sentinel-replica-port')));
    assert.equal(
      counts[0] + counts[1] + counts[2],
      4,
      'node-redis has a connection to each replica, and the others one',
    );
    await Promise.all(readers.map((reader) => reader.close()));
  });

  it('hear of a switch, and so leave a node that is frozen', async () => {
    const given = await namedNode(nodes[0], nodes);
    const others = nodes.filter((node) => node !== given);
    const client = await connectIoredis({
      failoverDetector: true,
      sentinelCommandTimeout: 1500,
      sentinels: others.map(sentinelOf),
    });
    const runId = async () => /run_id:(\w+)/.exec(await client.info('server'))[1];
    const frozenId = await runId();
    await setTimes(1000, 300);
    // A follower takes the new times up when it next hears its leader.
    await client.pipeline().set('k', 'v').wait(2, 0).exec();
    given.pause();
    assert.notEqual(await runId(), frozenId);
    given.resume();
    client.disconnect();
    await setTimes(LONG_TIMEOUTS['election-timeout'], 0);
  });

  it('follow the death of the node that they were given, and lose no write', async () => {
    const given = await waitFor(async () => {
      const [leader, ...named] = await Promise.all([findLeader(nodes), ...nodes.map((node) => namedNode(node, nodes))]);
      return named.every((node) => node === leader) && leader;
    });
    // Each client also loses the Sentinel that it asks first.
    const survivors = nodes.filter((node) => node !== given);
    nodes = [given, ...survivors];
    const all = Object.entries({
      ioredis: await connectIoredis({}),
      'node-redis': await connectNodeRedis({}),
      'redis-py': connectRedisPy(python, 'master_for'),
      "Debian's redis-py": connectRedisPy(PYTHON, 'master_for'),
    });
    for (const [name, client] of all) assert.equal(await client.incr(name), 1);
    assert.equal(await connectionsTo(given, 'standalone-port'), all.length);
    await given.kill();
    // A client may fail the command that finds its connection closed.
    await Promise.all(all.map(([name, client]) => waitFor(() => client.get(name), { what: `${name} to follow` })));
    for (const [name, client] of all) assert.equal(await client.incr(name), 2);
    assert.equal(await connectionsTo(await namedNode(survivors[0], survivors), 'standalone-port'), all.length);
  });
});

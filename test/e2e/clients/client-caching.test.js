import assert from 'node:assert/strict';
import { createClient, createCluster } from 'redis';
import { slotConfigOf } from '#src/local/layout.js';
import { CLUSTER_CLIENTS, newerPython } from '../../support/clients/cluster-clients.js';
import {
  findLeader,
  formCluster,
  freePort,
  keyInGroup,
  slotOf,
  useSandbox,
  waitFor,
} from '../../support/nodes/processes.js';
import { keyInSlot, moveSlots } from '../../support/nodes/slot-moves.js';
import { skipOutsideCi } from '../../support/runner/requirements.js';

describe('node-redis and redis-py, as leaders change and slots move', () => {
  const sandbox = useSandbox({ shared: true });
  let groups;

  before(async () => {
    groups = await sandbox().startCluster(2, 3);
  });

  /** Resolves to the new leader, once it serves and every node names it. */
  async function successorOf(old, group, key) {
    const leader = await waitFor(async () => {
      const found = await findLeader(group.filter((node) => node !== old));
      return (await found.call('EXISTS', key)) >= 0 && found;
    });
    for (const node of groups.flat().filter((each) => each !== old)) {
      const names = async () => (await node.call('CLUSTER', 'SLOTS')).some((range) => range[2][1] === leader.port);
      await waitFor(names, { what: `${node.addr} to name the new leader` });
    }
    return leader;
  }

  async function handOver(group, key) {
    const old = await findLeader(group);
    await old.call('RAFT.TRANSFER_LEADER');
    return successorOf(old, group, key);
  }

  it("fails no command of node-redis without keys after a hand-over, wherever the library's rotation stands", async () => {
    const errors = [];
    const note = (error) => errors.push(`${error}`);
    const client = createCluster({ rootNodes: [{ url: `redis://${groups[0][0].addr}` }] }).on('error', note);
    sandbox().defer(() => client.isOpen && client.destroy());
    await client.connect();
    const key = keyInSlot(16000);
    const publish = async (count) => {
      for (let i = 0; i < count; i++) await client.publish('news', 'text').catch(note);
    };
    for (let round = 0; round < 8; round++) {
      await publish(3 + (round % 2));
      await handOver(groups[1], key);
      if (round % 4 < 2) await Promise.all(Array.from({ length: 5 }, () => client.incr(key).catch(note)));
      await publish(2);
      await client.get(key).catch(note);
    }
    assert.deepEqual(errors, []);
    assert.equal(await client.get(key), '20');
    client.destroy();
  });

  it('leaves nothing stale in their caches after a hand-over, a move or the death of a leader', async function () {
    const python = newerPython();
    if (!python) skipOutsideCi(this, 'a python3 on the PATH with redis-py 7');
    const options = { clientSideCache: {}, topologyRefreshOnReconnectionAttemptStrategy: 100 };
    const context = { sandbox: sandbox(), onError() {}, options, python, caches: true };
    const clients = await Promise.all(
      ['node-redis', 'redis-py'].map((name) => CLUSTER_CLIENTS[name](groups[0], context)),
    );
    sandbox().defer(() => clients.map((client) => client.close()));
    const key = keyInSlot(100);
    const readsOn = async (node) => Number(/calls=(\d+)/.exec((await node.info('commandstats')).cmdstat_get)?.[1] ?? 0);
    let version = 0;

    /** Each client's very next answer must be the new value, and must then come from its cache. */
    async function overwrite(leader, former = leader) {
      await leader.call('SET', key, ++version);
      // Behind a reply of the node that they read from, which gives its invalidation the time to arrive.
      if (former) await former.call('PING');
      for (const client of clients) assert.equal(await waitFor(() => client.get(key)), `${version}`);
      for (const client of clients) {
        const isCached = async () => {
          const reads = await readsOn(leader);
          assert.equal(await client.get(key), `${version}`);
          return (await readsOn(leader)) === reads;
        };
        await waitFor(isCached, { what: 'the value to be cached' });
      }
    }

    const first = await findLeader(groups[0]);
    await overwrite(first);
    await overwrite(first);
    const second = await handOver(groups[0], key);
    await overwrite(second, first);
    const heir = await findLeader(groups[1]);
    await moveSlots(second, heir, slotOf(key));
    await overwrite(heir, second);
    await heir.kill();
    await overwrite(await successorOf(heir, groups[1], key), null);
  });
});

describe('node-redis with a cache, on the standalone port', () => {
  const sandbox = useSandbox();

  it("caches another group's keys, and drops them at a write and at the death of that group's leader", async () => {
    const port = await freePort();
    const start = (number, options) =>
      sandbox().startNode({ sharding: 'yes', 'slot-config': slotConfigOf(number, 2), ...options });
    const [near, ...far] = await Promise.all([start(1, { 'standalone-port': port }), start(2), start(2), start(2)]);
    await formCluster([[near], far]);
    const errors = [];
    const client = createClient({ url: `redis://${near.host}:${port}`, RESP: 3, clientSideCache: {} });
    sandbox().defer(() => client.isOpen && client.destroy());
    await client.on('error', (error) => errors.push(error)).connect();
    const keys = [keyInGroup(0, 2), keyInGroup(1, 2)];

    async function comesToCache(expected) {
      const isCached = async () => {
        const { hitCount } = client.clientSideCache.stats();
        const [, value] = await client.mGet(keys);
        return value === expected && client.clientSideCache.stats().hitCount > hitCount;
      };
      await waitFor(isCached, { what: `${expected} to come from the cache` });
    }

    await comesToCache(null);
    const leader = await findLeader(far);
    await leader.call('SET', keys[1], 'first');
    await comesToCache('first');
    await client.set(keys[1], 'own');
    await comesToCache('own');
    await leader.kill();
    await waitFor(async () => (await findLeader(far.filter((node) => node !== leader))).call('SET', keys[1], 'second'));
    await comesToCache('second');
    assert.deepEqual(errors, []);
  });
});

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { Cluster, Redis } from 'ioredis';
import { createCluster, WatchError } from 'redis';
import { findLeader, keyInGroup, useSandbox, waitFor } from '../../support/nodes/processes.js';

const GROUP_COUNT = 3;

/** One face for both libraries, each through its own methods. `call` takes a method's name in camel case. */
const LIBRARIES = {
  async ioredis({ host, port }, onEnd) {
    const cluster = new Cluster([{ host, port }], { shardedSubscribers: true });
    onEnd(() => cluster.disconnect());
    await once(cluster, 'ready');
    const listen = async (client, verb, event, channel, listener) => {
      client.on(event, (from, message) => from === channel && listener(message));
      await client[verb](channel);
    };
    return {
      call: (name, ...args) => cluster[name.toLowerCase()](...args),
      zAdd: (key, score, member) => cluster.zadd(key, score, member),
      geoAdd: (key, longitude, latitude, member) => cluster.geoadd(key, longitude, latitude, member),
      blockingPop: async (key) => (await cluster.blpop(key, 0))[1],
      incrementTwice: async (key) => (await cluster.multi().incr(key).incr(key).exec()).map(([, reply]) => reply),
      async setIfUnchanged(key, value, meanwhile) {
        await cluster.watch(key);
        await meanwhile();
        return (await cluster.multi().set(key, value).exec()) !== null;
      },
      subscribe: (channel, listener) => listen(cluster, 'subscribe', 'message', channel, listener),
      subscribeSharded: (channel, listener) => listen(cluster, 'ssubscribe', 'smessage', channel, listener),
      subscribeOn(node, channel, listener) {
        const client = new Redis({ host: node.host, port: node.port });
        onEnd(() => client.disconnect());
        return listen(client, 'subscribe', 'message', channel, listener);
      },
    };
  },

  async 'node-redis'({ addr }, onEnd) {
    const cluster = await createCluster({ rootNodes: [{ url: `redis://${addr}` }] }).connect();
    onEnd(() => cluster.destroy());
    return {
      call: (name, ...args) => cluster[name](...args),
      zAdd: (key, score, value) => cluster.zAdd(key, { score, value }),
      geoAdd: (key, longitude, latitude, member) => cluster.geoAdd(key, { longitude, latitude, member }),
      blockingPop: async (key) => (await cluster.blPop(key, 0)).element,
      incrementTwice: (key) => cluster.multi().incr(key).incr(key).exec(),
      async setIfUnchanged(key, value, meanwhile) {
        const client = await cluster.getNodeClientForKey(key);
        await client.watch(key);
        await meanwhile();
        try {
          await client.multi().set(key, value).exec();
          return true;
        } catch (error) {
          if (error instanceof WatchError) return false;
          throw error;
        }
      },
      subscribe: (channel, listener) => cluster.subscribe(channel, (message) => listener(message)),
      subscribeSharded: (channel, listener) => cluster.sSubscribe(channel, (message) => listener(message)),
      async subscribeOn(node, channel, listener) {
        const client = await cluster.nodeClient(cluster.nodeByAddress.get(node.addr));
        await client.subscribe(channel, (message) => listener(message));
      },
    };
  },
};

/** A listener, and a wait for it to have heard exactly these messages. */
function inbox() {
  const messages = [];
  return {
    listener: (message) => messages.push(message),
    async expect(expected) {
      await waitFor(() => messages.length >= expected.length, { what: `${expected.length} messages` });
      assert.deepEqual(messages, expected);
    },
  };
}

describe('applications on three groups', () => {
  const sandbox = useSandbox({ shared: true });
  const cleanups = [];
  let groups;

  before(async () => {
    const options = { 'notify-keyspace-events': 'KA', 'election-timeout': 10_000 };
    groups = await sandbox().startCluster(GROUP_COUNT, 3, options);
  });

  afterEach(() => Promise.all(cleanups.splice(0).map((cleanup) => cleanup())));

  for (const [library, openAt] of Object.entries(LIBRARIES)) {
    describe(`with ${library}`, () => {
      const open = () => openAt(groups[0][1], (cleanup) => cleanups.push(cleanup));
      const keyIn = (index, name) => keyInGroup(index, GROUP_COUNT, `${library}:${name}`);

      it('use each type in each group', async () => {
        const { call, zAdd, geoAdd } = await open();
        for (const [i, group] of groups.entries()) {
          const keys = ['hash', 'list', 'set', 'zset', 'bits', 'count', 'geo'].map((name) => keyIn(i, name));
          const [hash, list, set, zset, bits, count, geo] = keys;
          assert.equal(await call('hSet', hash, { a: '1', b: '2' }), 2);
          assert.deepEqual({ ...(await call('hGetAll', hash)) }, { a: '1', b: '2' });
          assert.equal(await call('rPush', list, ['a', 'b']), 2);
          assert.deepEqual(await call('lRange', list, 0, -1), ['a', 'b']);
          assert.equal(await call('sAdd', set, ['b', 'a', 'b']), 2);
          assert.deepEqual((await call('sMembers', set)).sort(), ['a', 'b']);
          assert.deepEqual([await zAdd(zset, 2, 'a'), await zAdd(zset, 0.1, 'b')], [1, 1]);
          assert.deepEqual(await call('zRange', zset, 0, -1), ['b', 'a']);
          assert.equal(Number(await call('zScore', zset, 'b')), 0.1);
          assert.deepEqual([await call('setBit', bits, 9, 1), await call('bitCount', bits)], [0, 1]);
          assert.deepEqual([await call('pfAdd', count, ['a', 'b']), await call('pfCount', count)], [1, 2]);
          assert.deepEqual([await geoAdd(geo, 0, 0, 'a'), await geoAdd(geo, 1, 0, 'b')], [1, 1]);
          assert.equal(Math.round(await call('geoDist', geo, 'a', 'b', 'km')), 111);
          await assert.rejects(call('lPop', hash), /WRONGTYPE/);
          const leader = await findLeader(group);
          for (const key of keys) assert.equal(await leader.call('EXISTS', key), 1);
        }
      });

      it('run a transaction in each group', async () => {
        const { incrementTwice } = await open();
        for (const i of groups.keys()) assert.deepEqual(await incrementTwice(keyIn(i, 'multi')), [1, 2]);
      });

      it('lose a transaction only if its watched key has changed', async () => {
        const [client, rival] = await Promise.all([open(), open()]);
        const key = keyIn(1, 'watch');
        assert.equal(await client.setIfUnchanged(key, 'first', () => rival.call('set', key, 'rival')), false);
        assert.equal(await client.call('get', key), 'rival');
        assert.equal(await client.setIfUnchanged(key, 'second', () => rival.call('get', key)), true);
        assert.equal(await client.call('get', key), 'second');
      });

      it('hear what is published on any node of any group', async () => {
        const [subscriber, publisher] = await Promise.all([open(), open()]);
        const { listener, expect } = inbox();
        await subscriber.subscribe(library, listener);
        await publisher.call('publish', library, 'first');
        const sent = ['first'];
        await expect(sent);
        for (const node of groups.flat()) {
          await node.call('PUBLISH', library, node.addr);
          sent.push(node.addr);
          await expect(sent);
        }
      });

      it('hear a sharded channel of each group', async () => {
        const [subscriber, publisher] = await Promise.all([open(), open()]);
        for (const i of groups.keys()) {
          const { listener, expect } = inbox();
          const channel = keyIn(i, 'channel');
          await subscriber.subscribeSharded(channel, listener);
          for (const message of ['a', 'b']) await publisher.call('sPublish', channel, message);
          await expect(['a', 'b']);
        }
      });

      it("hear a key's events from its leader", async () => {
        const [subscriber, { call }] = await Promise.all([open(), open()]);
        const { listener, expect } = inbox();
        const key = keyIn(1, 'events');
        await subscriber.subscribeOn(await findLeader(groups[1]), `__keyspace@0__:${key}`, listener);
        await call('rPush', key, 'a');
        await call('lPop', key);
        await call('pSetEx', key, 20, 'v');
        await expect(['rpush', 'lpop', 'del', 'set', 'expire', 'expired']);
      });

      it('follow a hand-over while blocked in a pop, and are then served', async () => {
        const [consumer, producer] = await Promise.all([open(), open()]);
        const key = keyIn(2, 'queue');
        const blockedOn = (node) => waitFor(async () => (await node.info('clients')).blocked_clients === '1');
        const oldLeader = await findLeader(groups[2]);
        const handOverAndPush = async () => {
          await blockedOn(oldLeader);
          await oldLeader.call('RAFT.TRANSFER_LEADER');
          await blockedOn(await findLeader(groups[2].filter((node) => node !== oldLeader)));
          await producer.call('rPush', key, ['a', 'b']);
        };
        const [popped] = await Promise.all([consumer.blockingPop(key), handOverAndPush()]);
        assert.equal(popped, 'a');
        assert.deepEqual(await producer.call('lRange', key, 0, -1), ['b']);
      });
    });
  }

  it('go on while a subscriber that never reads is closed at the output limit', async () => {
    const [node] = groups[0];
    await node.call('CONFIG', 'SET', 'client-output-buffer-limit', 'pubsub 1mb 0 0');
    const subscribers = async () => (await node.call('PUBSUB', 'NUMSUB', 'flood'))[1];
    const reader = await LIBRARIES.ioredis(node, (cleanup) => cleanups.push(cleanup));
    let onMessage;
    await reader.subscribeOn(node, 'flood', (message) => onMessage(message));
    const deaf = connect({ host: node.host, port: node.port }).pause();
    cleanups.push(() => deaf.destroy());
    const closed = new Promise((resolve) => deaf.on('error', resolve).on('close', resolve));
    deaf.write('SUBSCRIBE flood\r\n');
    await waitFor(async () => (await subscribers()) === 2);

    const publisher = sandbox().connect(node);
    async function publish(n) {
      const message = `${n}`.padEnd(2 ** 17, '.');
      const heard = new Promise((resolve) => {
        onMessage = resolve;
      });
      const receivers = await publisher.call('PUBLISH', 'flood', message);
      assert.ok((await heard) === message, `message ${n} did not come next`);
      return receivers;
    }
    // The kernel's buffers fill first. The bound is below the default limit, which must not be what closes it.
    for (let n = 0; (await publish(n)) === 2; n++) assert.ok(n < 240, 'the subscriber is still there after 30 MB');
    assert.equal(await publish('last'), 1);
    deaf.resume();
    await closed;
  });
});

import assert from 'node:assert/strict';
import { transcript, useNodes } from '../../support/nodes/in-process.js';
import { freshSlot, linkedGroups } from '../../support/nodes/linked-groups.js';
import { callOnce, slotOf } from '../../support/nodes/processes.js';
import { migrateTo, moveSlots } from '../../support/nodes/slot-moves.js';
import { useBesideRedis } from '../../support/redis/beside-redis.js';
import { VALKEY } from '../../support/redis/servers.js';

describe('CLUSTERSCAN', () => {
  describe('beside valkey-server', () => {
    const { askBoth, assertAlike } = useBesideRedis({ server: VALKEY });

    before(() => askBoth((server) => transcript(server, 'MSET b 1 {b}1 1', 'SADD {b}s m', 'SET a 1', 'SET c 1')));

    it('finds the same keys with each option', async () => {
      for (const options of [
        'COUNT 1',
        'TYPE set',
        'SLOT 3300',
        'MATCH {b}*',
        'MATCH a',
        'MATCH ?',
        'SLOT 5 MATCH {b}*',
      ]) {
        const [got, expected] = await askBoth(async (server) => {
          const found = new Set();
          let cursor = '0';
          do {
            const [next, keys] = await callOnce(server, ['CLUSTERSCAN', cursor, ...options.split(' ')]);
            for (const key of keys) found.add(key);
            cursor = next;
          } while (cursor !== '0');
          return [...found].sort();
        });
        assert.deepEqual(got, expected, options);
      }
    });

    it('answers first steps and mistakes alike', async () => {
      const bySlot = (text) => text.replace(/\$\d+\r\n0-(\{\w+\})-0/g, (_, tag) => `start of ${slotOf(tag)}`);
      // biome-ignore format: one topic a row
      await assertAlike([
        '0', '0 SLOT 9', '0 MATCH {b}*', '0 MATCH *{b}', '0-{06S}-0 MATCH {b}*', '0-{a}-0 MATCH {b}*', 'zzz-{a}-77 SLOT 15495',
        '1', '{b}', '0-{b}-x', '0-{b}-', '0-{b}--1', '0-{b}-0 SLOT 3',
        '0 SLOT', '0 SLOT 16384', '0 SLOT 1 SLOT 1', '0 COUNT 0', '0 COUNT x', '0 TYPE x', '0 x y',
      ].map((words) => `CLUSTERSCAN ${words}`), bySlot);
    });
  });

  describe('in a cluster', () => {
    const nodes = useNodes({ shared: true });
    let [first, second] = [];

    before(async () => {
      [[first], [second]] = await linkedGroups(nodes(), [1, 1]);
      await moveSlots(first, second, 16_000, 16_383);
    });

    /** One step, sent as a cluster client would. */
    async function step(cursor, ...options) {
      for (let [node, prefix] = [first, []]; ; ) {
        const reply = (
          await nodes()
            .connect(node)
            .pipeline([...prefix, ['CLUSTERSCAN', cursor, ...options]])
        ).at(-1);
        if (!(reply instanceof Error)) return reply;
        const [, kind, address] = /^(MOVED|ASK) \d+ (\S+)$/.exec(reply.message) ?? assert.fail(reply);
        [node, prefix] = [[first, second].find(({ addr }) => addr === address), kind === 'ASK' ? [['ASKING']] : []];
      }
    }

    async function scanAll(options, afterStep = () => {}, ask = step) {
      const found = new Set();
      for (let [cursor, count] = ['0', 0]; count === 0 || cursor !== '0'; await afterStep(++count)) {
        const [next, keys] = await ask(cursor, ...options);
        for (const key of keys) found.add(key);
        cursor = next;
      }
      return [...found].sort();
    }

    async function fillSlot() {
      const { slot, key } = freshSlot();
      const keys = Array.from({ length: 40 }, (_, i) => key(i)).sort();
      const [source, target] = slot < 16_000 ? [first, second] : [second, first];
      await source.call('MSET', ...keys.flatMap((name) => [name, 'v']));
      return { slot, keys, source, target };
    }

    afterEach(() => Promise.all([first, second].map((node) => node.call('FLUSHALL'))));

    it('misses no key of a slot that moves away in the middle of it', async () => {
      const { slot, keys, source, target } = await fillSlot();
      const found = await scanAll(
        ['SLOT', slot, 'COUNT', 5],
        (count) => count === 3 && moveSlots(source, target, slot),
      );
      assert.deepEqual(found, keys);
    });

    it('misses no key of a slot that moves key by key, by redirects or through the proxy', async () => {
      const { slot, keys, source, target } = await fillSlot();
      await second.call('SET', 'last:1', 'v').catch(() => first.call('SET', 'last:1', 'v'));
      const all = [...keys, 'last:1'].sort();
      await target.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', source.id);
      await source.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id);
      const left = [...keys];
      const moveSome = () => left.length > 10 && source.call(...migrateTo(target, 'KEYS', ...left.splice(0, 5)));
      assert.deepEqual(await scanAll(['COUNT', 5], moveSome), all);
      assert.ok(left.length < 30);

      await first.call('CONFIG', 'SET', 'cluster-proxy', 'yes');
      const throughProxy = await scanAll(['COUNT', 5], undefined, (...words) => first.call('CLUSTERSCAN', ...words));
      await first.call('CONFIG', 'SET', 'cluster-proxy', 'no');
      assert.deepEqual(throughProxy, all);

      // An `-ASK` that is followed late, or with a cursor of the first pass, leads back to the source.
      const tag = keys[0].replace(/\}.*/, '}');
      assert.match(await transcript(target, 'ASKING', `CLUSTERSCAN 0-${tag}-0`), /-MOVED /);
    });

    it('scans the selected database', async () => {
      const { keys, source } = await fillSlot();
      await source.call('MOVE', keys[0], 1);
      const request = ['CLUSTERSCAN', `0-${keys[0].replace(/\}.*/, '}')}-0`, 'SLOT', slotOf(keys[0])];
      const replies = await nodes()
        .connect(source)
        .pipeline([['SELECT', 1], request]);
      assert.deepEqual(replies[1], ['0', [keys[0]]]);
    });

    it('runs in a transaction, and for the users who may list keys', async () => {
      const { keys, source } = await fillSlot();
      const request = `CLUSTERSCAN 0-${keys[0].replace(/\}.*/, '}')}-0 MATCH ${keys[0]} COUNT 100`;
      const found = `*2\r\n$1\r\n0\r\n*1\r\n$${keys[0].length}\r\n${keys[0]}\r\n`;
      assert.equal(await transcript(source, 'MULTI', request, 'EXEC'), `+OK\r\n+QUEUED\r\n*1\r\n${found}`);
      for (const [rules, isAllowed] of [
        ['+@read ~other', true],
        ['+clusterscan', true],
        ['+@read -scan', false],
        ['+scan', false],
      ]) {
        const replies = await transcript(source, `ACL SETUSER u reset on nopass ${rules}`, 'AUTH u x', request);
        assert.ok(isAllowed ? replies.endsWith(found) : replies.includes('-NOPERM'), `${rules}: ${replies}`);
      }
    });
  });
});

import assert from 'node:assert/strict';
import { once } from 'node:events';
import fc from 'fast-check';
import { Redis } from 'ioredis';
import { Sandbox } from '#utils/sandbox/sandbox.js';
import { bitmapRequests, hyperLogLogRequests } from '../../support/generators/bit-requests.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mixedRequests } from '../../support/generators/hash-set-requests.js';
import { listRequests, sortPatternRequests, sortRequests } from '../../support/generators/list-requests.js';
import { SOUND_VALUES, sealed } from '../../support/generators/rdb-payloads.js';
import { KEYS, request } from '../../support/generators/requests.js';
import { geoRequests, sortedSetRequests } from '../../support/generators/sorted-set-requests.js';
import { producerRequests, streamRequests } from '../../support/generators/stream-requests.js';
import { listenedTo } from '../../support/nodes/data-node.js';
import { setsOverdueString } from '../../support/redis/known-differences.js';
import { startReferenceRedis } from '../../support/redis/reference-redis.js';
import { requireReferenceRedis } from '../../support/runner/requirements.js';

const END = 'end of script';

describe('keyspace events', () => {
  describe('beside redis-server', () => {
    let sandbox;
    let askRedis;
    let subscriber;
    const heard = [];

    before(async function () {
      requireReferenceRedis(this, { comparesFloats: true });
      sandbox = new Sandbox();
      askRedis = await startReferenceRedis(sandbox);
      const replies = await askRedis([
        ['INFO', 'server'],
        ['CONFIG', 'SET', 'notify-keyspace-events', 'EAmnoc'],
      ]);
      subscriber = new Redis({ host: '127.0.0.1', port: Number(/tcp_port:(\d+)/.exec(replies[0])[1]) });
      sandbox.defer(() => subscriber.disconnect());
      subscriber.on('pmessageBuffer', (_pattern, channel, key) => {
        if (String(channel) === END) subscriber.emit(END);
        else heard.push(`${String(channel).split(':')[1]} ${key.toString('latin1')}`);
      });
      await subscriber.psubscribe('*');
    });

    after(() => sandbox?.close());

    // An MSETEX may store a key that is overdue already. Looking it up removes it on both sides before a sweep can.
    const stringRequests = fc
      .array(request, { maxLength: 60, size: 'max' })
      .map((requests) => requests.filter((args) => !setsOverdueString(args)))
      .map((requests) => requests.flatMap((args) => (args[0] === 'MSETEX' ? [args, ['EXISTS', ...KEYS]] : [args])));
    // The members of a set are looked up in each server's own order.
    const hasFixedOrder = ([name, key]) => !name.startsWith('SORT') || key === KEYS[0];
    const payload = sealed(SOUND_VALUES[0][1]).toString('latin1');
    const others = [
      ['RESTORE', 'k', 0, payload],
      ['RESTORE', 'k', 9e6, payload, 'REPLACE'],
      ['DEL', 'k'],
      ['SADD', 'k', 'member'],
      ['RESTORE', 'k', 0, payload, 'REPLACE'],
      ['RESTORE', 'k', 1, payload, 'REPLACE', 'ABSTTL'],
      ['DUMP', 'k'],
      ['OBJECT', 'ENCODING', 'k'],
      ['MEMORY', 'USAGE', 'k'],
    ];

    for (const [subject, scripts, runs] of [
      ['strings and keys', stringRequests, 100],
      ['bitmaps', bitmapRequests, 60],
      ['HyperLogLogs', hyperLogLogRequests, 10],
      ['lists', listRequests, 40],
      ['sorting', sortRequests, 20],
      ['sorting lists by patterns', sortPatternRequests.map((requests) => requests.filter(hasFixedOrder)), 10],
      ['hashes and sets', mixedRequests.map((requests) => requests.filter(([name]) => name !== 'SPOP')), 10],
      ['sorted sets', sortedSetRequests, 10],
      ['places', geoRequests, 3],
      ['streams', streamRequests, 15],
      ['idempotent producers', producerRequests, 5],
      ['RESTORE and introspection', fc.constant(others), 1],
    ]) {
      it(`are the same for ${subject}`, async function () {
        const options = fuzzOptions(runs);
        this.timeout(this.timeout() + 200 * options.numRuns);
        const property = fc.asyncProperty(scripts, async (requests) => {
          const { node, events } = listenedTo();
          node.nowMs = Date.now();
          node.executor.hasEverySlot = () => false;
          for (const args of requests) node.send(args);
          await Promise.all([once(subscriber, END), askRedis([['FLUSHALL'], ...requests, ['PUBLISH', END, '']])]);
          assert.deepEqual(
            events.map((event) => event.slice(2)),
            heard.splice(0),
          );
        });
        await fc.assert(property, options);
      });
    }
  });
});

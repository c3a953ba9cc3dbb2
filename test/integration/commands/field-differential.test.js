import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { Conversion } from '#src/admin/backup-files/conversion.js';
import { callOnce } from '#src/net/client.js';
import {
  expiringHashPayload,
  FAR_MS,
  FIELDS,
  fieldRequests,
  garbledFieldRequest,
  HASH_KEYS,
} from '../../support/generators/field-requests.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { Random } from '../../support/generators/random.js';
import { DataNode, drain, parseReply, plain, restored } from '../../support/nodes/data-node.js';
import { useNodes } from '../../support/nodes/in-process.js';
import { Client, useSandbox } from '../../support/nodes/processes.js';
import { connectRaw, startStandalone } from '../../support/redis/reference-redis.js';
import { REDIS, REDIS_7_4, VALKEY } from '../../support/redis/servers.js';
import { requireReferenceRedis, requireServers } from '../../support/runner/requirements.js';

const [KEY] = HASH_KEYS;
const ALL_FIELDS = ['FIELDS', FIELDS.length, ...FIELDS];
const FORMS = { packed: 512, large: 0, 'first packed and then large': 3 };
const stateOf = (key) => [
  ['HGETALL', key],
  ['HPEXPIRETIME', key, ...ALL_FIELDS],
];

/** The reply's bytes, but for the order of a table's fields and the time that has passed. */
function comparable([name, ...args], text) {
  const { type, value } = parseReply(text);
  if (type === '-') return text;
  const unordered = (items, size) =>
    items.flatMap((_, i) => (i % size ? [] : [JSON.stringify(items.slice(i, i + size).map(plain))])).sort();
  if (name === 'HGETALL') return [type, unordered(value, 2)];
  if (/^H(KEYS|VALS|RANDFIELD)$/.test(name)) return [type, unordered(value, 1)];
  if (name === 'HSCAN') return [value[0].value, unordered(value[1].value, args.includes('NOVALUES') ? 1 : 2)];
  if (!/^HP?TTL$/.test(name)) return text;
  return value.map(plain).map((left) => (left < 0 ? left : Math.round(left / (name === 'HTTL' ? 1000 : 1e6))));
}

function* seeds(defaultRuns) {
  const { seed, numRuns } = fuzzOptions(defaultRuns);
  for (let i = 0; i < numRuns; i++) yield new Random(seed + i);
}

const scriptOf = (random, length) => Array.from({ length }, () => fieldRequests(random)).flat();
const latin1 = (args) => args.map((arg) => (Buffer.isBuffer(arg) ? arg.toString('latin1') : arg));

describe('deadlines on hash fields', () => {
  const sandbox = useSandbox({ shared: true });
  const nodes = useNodes({ shared: true });

  describe('beside redis-server', () => {
    let address;
    let askRedis;

    before(async function () {
      requireReferenceRedis(this, { comparesFloats: true });
      address = await startStandalone(sandbox(), ['--enable-debug-command', 'yes']);
      askRedis = await connectRaw(sandbox(), address);
      await askRedis([['DEBUG', 'SET-ACTIVE-EXPIRE', 0]]);
    });

    async function assertSameReplies(protocol, maxEntries, requests) {
      const node = new DataNode({ hashMaxListpackEntries: maxEntries });
      node.nowMs = Date.now();
      node.reply.protocol = protocol;
      await askRedis([['HELLO', protocol], ['FLUSHALL'], ['CONFIG', 'SET', 'hash-max-listpack-entries', maxEntries]]);
      const replies = await askRedis(requests.map(latin1));
      for (const [i, args] of requests.entries())
        assert.deepEqual([args, comparable(args, node.send(args))], [args, comparable(args, replies[i])]);
      const digest = node.keyspace.digest();
      const replica = node.replica({ hashMaxListpackEntries: maxEntries === 0 ? 512 : 0 });
      const loaded = restored(drain(node.keyspace.openCursor()));
      const subexpiryOf = ({ keyspace }) => keyspace.storeOf(0).fieldExpiries.count;
      for (const other of [replica, loaded])
        assert.deepEqual([other.keyspace.digest(), subexpiryOf(other)], [digest, subexpiryOf(node)]);
    }

    for (const protocol of [2, 3]) {
      for (const [form, maxEntries] of Object.entries(FORMS)) {
        it(`agree in RESP${protocol} on ${form} hashes, as do a replica and a snapshot`, async () => {
          for (const random of seeds(15))
            await assertSameReplies(protocol, maxEntries, [
              ...scriptOf(random, 150),
              ...HASH_KEYS.flatMap(stateOf),
              ['PEXPIRETIME', KEY],
            ]);
        });
      }

      it(`agree in RESP${protocol} on what is refused, and why`, async () => {
        for (const random of seeds(3)) {
          const requests = Array.from({ length: 500 }, () => [
            garbledFieldRequest(random, random.pick(['missing', 'missing', 'text'])),
            ['DEL', 'missing'],
          ]);
          // Whether a key outlives a few milliseconds is left to chance.
          const isSure = ([[name, , ...words]]) => name !== 'HSETEX' || !words.includes('PX');
          await assertSameReplies(protocol, 512, [['SET', 'text', 1], ...requests.filter(isSure).flat()]);
        }
      });

      it(`agree in RESP${protocol} on fields that are overdue and not yet swept`, async () => {
        for (const random of seeds(150)) {
          const deadlines = random.pick([[5], [5, 0], [5, 6, 0, FAR_MS]]);
          const fields = FIELDS.slice(0, random.integer(1, 4)).map((name) => [name, '4', random.pick(deadlines)]);
          const [field, other] = [random.pick(FIELDS.slice(0, 4)), random.pick(FIELDS.slice(0, 4))];
          const named = ['FIELDS', 2, field, other];
          const request = random.pick([
            ...['HGET', 'HEXISTS', 'HSTRLEN', 'HDEL'].map((name) => [name, KEY, field]),
            ...['HSET', 'HSETNX', 'HINCRBY', 'HINCRBYFLOAT'].map((name) => [name, KEY, field, 1]),
            ...['HLEN', 'HKEYS', 'HVALS', 'EXISTS'].map((name) => [name, KEY]),
            ...['HTTL', 'HPERSIST', 'HGETEX', 'HGETDEL'].map((name) => [name, KEY, ...named]),
            ...['FNX', 'FXX'].map((word) => ['HSETEX', KEY, word, 'PXAT', FAR_MS, 'FIELDS', 2, field, 1, other, 2]),
            ['HGETEX', KEY, 'PXAT', FAR_MS, ...named],
            ['HMGET', KEY, field, other],
            ['HRANDFIELD', KEY, 100],
            ['HSCAN', KEY, 0, 'COUNT', 1000],
            ['SORT', 'list', 'BY', 'nosort', 'GET', `{h}*->${field}`],
            ['COPY', KEY, HASH_KEYS[1]],
          ]);
          await assertSameReplies(protocol, random.pick([0, 512]), [
            ['RESTORE', KEY, 0, expiringHashPayload(fields)],
            ['RPUSH', 'list', 'a'],
            request,
            ...HASH_KEYS.flatMap(stateOf),
          ]);
        }
      });
    }

    it('agree on the encoding, and on the order of a packed hash', async () => {
      const node = new DataNode();
      const requests = [
        ['HSET', KEY, 'a', 1, 'b', 2, 'c', 3, 'd', 4],
        ['HPEXPIREAT', KEY, FAR_MS, 'FIELDS', 2, 'b', 'c'],
        ['HSETEX', KEY, 'PXAT', FAR_MS - 1, 'FIELDS', 1, 'e', 5],
        ['HINCRBY', KEY, 'b', 1],
        ['HSET', KEY, 'c', 6],
        ['HPERSIST', KEY, 'FIELDS', 2, 'b', 'e'],
        ['HSET', KEY, 'f', 'v'.repeat(65)],
      ].flatMap((args, i) => [args, ['OBJECT', 'ENCODING', KEY], ...(i < 6 ? [['HKEYS', KEY]] : [])]);
      await askRedis([['HELLO', 2], ['FLUSHALL'], ['CONFIG', 'SET', 'hash-max-listpack-entries', 512]]);
      assert.deepEqual(
        requests.map((args) => node.send(args)),
        await askRedis(requests),
      );
    });

    it('publish the same events, also on the channels that name the fields', async () => {
      const [ours] = await nodes().group(1);
      const requests = scriptOf(new Random(fuzzOptions(1).seed), 600);
      const overdue = expiringHashPayload([
        ['a', '1', 5],
        ['b', '2', 6],
        ['c', '3', 0],
      ]);
      const script = [
        ...[['FLUSHALL'], ['CONFIG', 'SET', 'notify-keyspace-events', 'AKEnSTIV'], ...requests],
        ['HSET', 'line\nfeed', 'a', 1],
        ...[
          ['MULTI'],
          ['RESTORE', 'k', 0, overdue],
          ['HMGET', 'k', 'a', 'b'],
          ['HGETDEL', 'k', 'FIELDS', 1, 'c'],
          ['EXEC'],
        ],
      ];
      const [got, expected] = await Promise.all(
        [ours, address].map(async ({ host, port }) => {
          const subscriber = new Redis({ host, port });
          sandbox().defer(() => subscriber.disconnect());
          const heard = [];
          subscriber.on('pmessage', (_pattern, channel, message) =>
            channel === 'last' ? subscriber.emit('last') : heard.push(`${channel} ${message}`),
          );
          await subscriber.psubscribe('*');
          const ask = await connectRaw(sandbox(), { host, port });
          await ask(script.map(latin1));
          await Promise.all([once(subscriber, 'last'), ask([['PUBLISH', 'last', '']])]);
          return heard;
        }),
      );
      assert.ok(expected.includes('__subkeyevent@0__:hexpired 1:k|1:a,1:b'));
      assert.deepEqual(got, expected);
    });
  });

  for (const server of [REDIS_7_4, REDIS, VALKEY]) {
    describe(`in the formats of ${server.product} ${server.version}`, () => {
      // How many fields each has, and how long their values are. A conversion takes the last in several segments.
      const HASHES = { packed: [4, 1], table: [700, 1], segments: [1500, 900] };
      let address;
      let client;

      const contentOf = async (call, key) => {
        const fields = Array.from({ length: HASHES[key][0] }, (_, i) => `f${i}`);
        return [
          await call('HMGET', key, ...fields),
          await call('HPEXPIRETIME', key, 'FIELDS', fields.length, ...fields),
        ];
      };
      const theirs = (key) => contentOf((...args) => client.call(...args), key);
      const oursIn = (node, key) => contentOf((...args) => node.run(...args), key);
      const dumpOf = (node, key) => Buffer.from(node.run('DUMP', key), 'latin1');

      before(async function () {
        requireServers(this, server);
        address = await startStandalone(sandbox(), [], server);
        client = new Client(address);
        sandbox().defer(() => client.close());
        for (const [key, [size, valueBytes]] of Object.entries(HASHES)) {
          const fields = Array.from({ length: size }, (_, i) => `f${i}`);
          await client.call('HSET', key, ...fields.flatMap((field) => [field, field.padEnd(valueBytes, '.')]));
          for (const i of [0, 1, 2]) {
            const chosen = fields.filter((_, at) => at % 4 === i);
            await client.call('HPEXPIREAT', key, FAR_MS + i * 2 ** 33, 'FIELDS', chosen.length, ...chosen);
          }
        }
      });

      async function restoredFromDumps() {
        const ask = await connectRaw(sandbox(), address);
        const node = new DataNode();
        for (const key of Object.keys(HASHES)) {
          const [reply] = await ask([['DUMP', key]]);
          assert.equal(node.run('RESTORE', key, 0, Buffer.from(parseReply(reply).value, 'latin1')), 'OK');
        }
        return node;
      }

      it('come through RESTORE, and to a replica', async () => {
        const node = await restoredFromDumps();
        for (const key of Object.keys(HASHES)) assert.deepEqual(await oursIn(node, key), await theirs(key));
        assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
      });

      it('come through the conversion of an RDB file', async () => {
        await callOnce(address, ['SAVE']);
        const file = readFileSync(join(sandbox().dir, `server-${address.port}`, 'dump.rdb'));
        const chunks = [];
        const conversion = new Conversion((chunk) => chunks.push(chunk), { featureLevel: 2, databases: 1 }, Date.now());
        conversion.add({ sizeBytes: file.length, read: (at, length) => file.subarray(at, at + length) });
        assert.deepEqual(conversion.losses, []);
        assert.equal(restored(chunks).keyspace.digest(), (await restoredFromDumps()).keyspace.digest());
      });

      it(server === VALKEY ? 'go back only without deadlines' : 'go back through DUMP', async () => {
        const node = await restoredFromDumps();
        if (server === VALKEY) {
          await assert.rejects(client.call('RESTORE', 'packed', 0, dumpOf(node, 'packed'), 'REPLACE'), /version/);
          node.run('HPERSIST', 'packed', 'FIELDS', 3, 'f0', 'f1', 'f2');
        }
        for (const key of server === VALKEY ? ['packed'] : Object.keys(HASHES)) {
          assert.equal(await client.call('RESTORE', key, 0, dumpOf(node, key), 'REPLACE'), 'OK');
          assert.deepEqual(await theirs(key), await oursIn(node, key));
        }
      });
    });
  }
});

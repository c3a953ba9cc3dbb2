import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Sandbox } from '#utils/sandbox/sandbox.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mangling } from '../../support/generators/mangle.js';
import { BAD_VALUES, EXPANSION_LIMIT, SOUND_VALUES, sealed } from '../../support/generators/rdb-payloads.js';
import { DataNode, drain, parseReply, plain, restored } from '../../support/nodes/data-node.js';
import { startReferenceRedis } from '../../support/redis/reference-redis.js';
import { requireReferenceRedis } from '../../support/runner/requirements.js';

const TINY = { hashMaxListpackEntries: 0, listMaxListpackSize: 1, setMaxIntsetEntries: 0, zsetMaxListpackEntries: 0 };
const PAYLOAD = sealed(SOUND_VALUES[0][1]);

const READ_ALL = {
  string: ['MGET', 'k'],
  list: ['LRANGE', 'k', 0, -1],
  set: ['SMEMBERS', 'k'],
  hash: ['HGETALL', 'k'],
  zset: ['ZRANGE', 'k', 0, -1, 'WITHSCORES'],
};

/** The reply to `READ_ALL`, whatever the order of an unordered type and the spelling of a score. */
function normalised(type, content) {
  if (type === 'set') return content.toSorted();
  if (type === 'hash')
    return content.flatMap((text, i) => (i % 2 ? [] : JSON.stringify([text, content[i + 1]]))).sort();
  return content.map((text, i) => (type === 'zset' && i % 2 ? Number(text.replace('inf', 'Infinity')) + 0 : text));
}

function contentOf(node) {
  const type = node.run('TYPE', 'k');
  return normalised(type, node.run(...READ_ALL[type]));
}

function assertReplicates(node) {
  const digest = node.keyspace.digest();
  assert.equal(node.replica({ ...TINY, protoMaxBulkLen: 1 }).keyspace.digest(), digest);
  assert.equal(restored(drain(node.keyspace.openCursor())).keyspace.digest(), digest);
}

describe('DUMP and RESTORE', () => {
  it('restore every encoding, into small and large forms', () => {
    for (const [name, body, type, content] of SOUND_VALUES) {
      for (const node of [new DataNode(), new DataNode(TINY)]) {
        assert.equal(node.run('RESTORE', 'k', 5000, sealed(body)), 'OK', name);
        assert.deepEqual([node.run('TYPE', 'k'), node.run('PTTL', 'k')], [type, 5000], name);
        assert.deepEqual(contentOf(node), normalised(type, content), name);
        assertReplicates(node);
      }
    }
  });

  it('refuse a bad payload with its cause, and change nothing', () => {
    const node = new DataNode({ protoMaxBulkLen: EXPANSION_LIMIT });
    node.run('SET', 'k', 'kept');
    const { usedBytes } = node.keyspace;
    for (const [body, cause] of BAD_VALUES) {
      const reply = node.run('RESTORE', 'k', 0, sealed(body), 'REPLACE');
      assert.match(reply, /^-ERR Bad data format: /);
      assert.match(reply, cause);
    }
    assert.deepEqual([node.run('GET', 'k'), node.keyspace.usedBytes], ['kept', usedBytes]);
    assert.deepEqual(node.takeEffects(), ['SET k kept']);
  });

  it('make of a damaged payload either nothing, or a value that is sound', () => {
    const node = new DataNode();
    const property = fc.property(fc.constantFrom(...SOUND_VALUES), mangling, ([, body], mangle) => {
      const before = node.keyspace.digest();
      if (node.run('RESTORE', 'k', 0, sealed(mangle(body)), 'REPLACE') !== 'OK')
        return node.keyspace.digest() === before;
      const content = contentOf(node);
      assert.equal(node.run('RESTORE', 'k', 0, node.read('DUMP', 'k'), 'REPLACE'), 'OK');
      assert.deepEqual(contentOf(node), content);
    });
    fc.assert(property, fuzzOptions(500));
    assertReplicates(node);
  });

  it('log an absolute deadline, or a deletion if it has passed', () => {
    const node = new DataNode();
    const text = PAYLOAD.toString('latin1');
    node.run('RESTORE-ASKING', 'k', 10, PAYLOAD, 'REPLACE');
    node.run('RESTORE', 'k', 10, PAYLOAD, 'REPLACE', 'ABSTTL');
    node.run('RESTORE', 'k', 10, PAYLOAD, 'ABSTTL');
    assert.deepEqual(node.takeEffects(), [`RESTORE k ${node.nowMs + 10} ${text} REPLACE ABSTTL`, 'DEL k']);
    assert.match(node.run('RESTORE', 'k', 2n ** 63n - 1n, PAYLOAD), /invalid expire time/);
  });

  it('set the idle time or the frequency, whichever the policy tracks', () => {
    const [lru, lfu] = [new DataNode(), new DataNode({ maxmemoryPolicy: 'allkeys-lfu' })];
    for (const node of [lru, lfu]) {
      node.run('RESTORE', 'idle', 0, PAYLOAD, 'IDLETIME', 1000);
      node.run('RESTORE', 'ancient', 0, PAYLOAD, 'IDLETIME', 2n ** 62n);
      node.run('RESTORE', 'frequent', 0, PAYLOAD, 'FREQ', 100);
    }
    const keys = ['idle', 'ancient', 'frequent'];
    assert.deepEqual(
      keys.map((key) => lru.run('OBJECT', 'IDLETIME', key)),
      [1000, 2 ** 23, 0],
    );
    assert.deepEqual(
      keys.map((key) => lfu.run('OBJECT', 'FREQ', key)),
      [5, 5, 100],
    );
  });

  describe('beside redis-server', () => {
    let sandbox;
    let askRedis;
    const askPlainly = async (...requests) => (await askRedis(requests)).map((reply) => plain(parseReply(reply)));

    before(async function () {
      requireReferenceRedis(this);
      sandbox = new Sandbox();
      askRedis = await startReferenceRedis(sandbox);
      await askRedis([['CONFIG', 'SET', 'sanitize-dump-payload', 'yes']]);
    });

    after(() => sandbox?.close());

    const integer = fc
      .integer({ min: 3, max: 64 })
      .chain((bits) => fc.bigInt(-(1n << BigInt(bits)), 1n << BigInt(bits)))
      .map(String);
    const text = fc.oneof(
      integer,
      fc.string({ unit: fc.constantFrom(...'ab\0\xff\r\n'), maxLength: 70, size: 'max' }),
      // Around the sizes at which a listpack's entry changes its form.
      fc.tuple(fc.constantFrom(120, 4090, 16_372), fc.nat(12)).map(([base, more]) => ''.padEnd(base + more, 'abc')),
    );
    const members = fc.oneof(
      fc.array(integer, { minLength: 1 }),
      fc.array(text, { minLength: 1 }),
      fc.integer({ min: 1, max: 2000 }).map((length) => Array.from({ length }, (_, i) => `member ${i}`)),
    );
    const scores = fc.array(fc.oneof(fc.double({ noNaN: true }), fc.integer()), { minLength: 1 });
    const paired = (firsts, seconds) => firsts.map((first, i) => [first, seconds[i % seconds.length]]);
    const creation = fc.oneof(
      text.map((value) => ['SET', 'k', value]),
      fc.nat(2 ** 21).map((offset) => ['SETBIT', 'k', offset, 1]),
      members.map((list) => ['RPUSH', 'k', ...list]),
      members.map((list) => ['SADD', 'k', ...list]),
      fc
        .tuple(members, members)
        .map(([fields, values]) => ['HSET', 'k', ...paired(fields.slice(0, 600), values).flat()]),
      fc.tuple(members, scores).map((lists) => ['ZADD', 'k', ...paired(...lists).flatMap((pair) => pair.reverse())]),
    );

    it('carry keys of every type both ways', async function () {
      const options = fuzzOptions(80);
      this.timeout(60_000 + 500 * options.numRuns);
      const property = fc.asyncProperty(creation, fc.constantFrom({}, TINY), async (create, settings) => {
        const [, , type, theirPayload] = await askPlainly(['DEL', 'k'], create, ['TYPE', 'k'], ['DUMP', 'k']);
        const expected = normalised(type, (await askPlainly(READ_ALL[type]))[0]);
        const node = new DataNode(settings);
        assert.equal(node.run('RESTORE', 'k', 0, theirPayload), 'OK');
        assert.deepEqual(contentOf(node), expected);
        assertReplicates(node);
        const [reply, content] = await askPlainly(
          ['RESTORE', 'k', 0, node.read('DUMP', 'k'), 'REPLACE'],
          READ_ALL[type],
        );
        assert.deepEqual([reply, normalised(type, content)], ['OK', expected]);
      });
      await fc.assert(property, options);
    });

    it('carry a HyperLogLog with the count that Redis has cached', async () => {
      const [, , count, payload] = await askPlainly(
        ['DEL', 'k'],
        ['PFADD', 'k', 1, 2, 3],
        ['PFCOUNT', 'k'],
        ['DUMP', 'k'],
      );
      const node = new DataNode();
      node.run('RESTORE', 'k', 0, payload);
      assert.deepEqual([node.run('PFCOUNT', 'k'), node.run('PFADD', 'k', 4), node.run('PFCOUNT', 'k')], [count, 1, 4]);
      assert.deepEqual(await askPlainly(['RESTORE', 'k', 0, node.run('DUMP', 'k'), 'REPLACE'], ['PFCOUNT', 'k']), [
        'OK',
        4,
      ]);
    });

    it('read the hand-made payloads as Redis does', async () => {
      // Redis 7.0 knows no sets in listpacks.
      for (const [name, body, type, content] of SOUND_VALUES.filter(([, body]) => body[0] !== 20)) {
        const replies = await askPlainly(
          ['RESTORE', 'k', 0, sealed(body).toString('latin1'), 'REPLACE'],
          READ_ALL[type],
        );
        assert.deepEqual([replies[0], normalised(type, replies[1])], ['OK', normalised(type, content)], name);
      }
    });

    it('check options in the same order, with the same errors', async () => {
      const option = fc.oneof(
        fc.constantFrom('REPLACE', 'replace', 'ABSTTL', 'FREQ', 'x'),
        fc.tuple(fc.constantFrom('IDLETIME', 'freq'), fc.constantFrom(0, 255, 256, -1, 'x')),
      );
      const payload = fc.constantFrom(PAYLOAD.toString('latin1'), PAYLOAD.toString('latin1', 1, 12), '');
      const restore = fc.tuple(fc.constantFrom(0, 0, 9e6, 5e12, -1, 'x'), payload, fc.array(option, { maxLength: 3 }));
      const property = fc.asyncProperty(fc.array(restore), async (script) => {
        const requests = script.flatMap((args) => [
          ['RESTORE', 'k', ...args.flat(2)],
          ['GET', 'k'],
        ]);
        const node = new DataNode();
        const replies = await askRedis([['DEL', 'k'], ...requests]);
        assert.deepEqual(
          requests.map((args) => node.send(args)),
          replies.slice(1),
        );
      });
      await fc.assert(property, fuzzOptions(60));
    });
  });
});

import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Sandbox } from '#utils/sandbox/sandbox.js';
import {
  assertReplicates,
  contentOf,
  normalised,
  PAYLOAD,
  READ_ALL,
  TINY,
} from '../../support/checking/restored-values.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { SOUND_VALUES, sealed } from '../../support/generators/rdb-payloads.js';
import { DataNode, parseReply, plain } from '../../support/nodes/data-node.js';
import { startReferenceRedis } from '../../support/redis/reference-redis.js';
import { requireReferenceRedis } from '../../support/runner/requirements.js';

describe('DUMP and RESTORE', () => {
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
      this.timeout(this.timeout() + 500 * options.numRuns);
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

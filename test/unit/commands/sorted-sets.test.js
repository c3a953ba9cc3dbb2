import assert from 'node:assert/strict';
import fc from 'fast-check';
import { formatDouble } from '#src/protocol/double.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { DataNode } from '../../support/nodes/data-node.js';

const words = (line) => line.split(' ');
const range = (count) => Array.from({ length: count }, (_, i) => i);

function nodeWith(count, settings) {
  const node = new DataNode(settings);
  node.run('ZADD', 'z', ...range(count).flatMap((i) => [i, `m${i}`]));
  node.takeEffects();
  return node;
}

describe('sorted-set commands', () => {
  it('print scores in their shortest form', () => {
    const node = new DataNode();
    for (const text of words(
      `0.1 -2.5 3 inf -inf 0.000001 1e-7 1.5e-7 12345.5 1e+20 5e-324 ${2n ** 60n} 12345678901234567000`,
    )) {
      node.run('ZADD', 'z', text, 'm');
      assert.equal(node.run('ZSCORE', 'z', 'm'), text);
    }
    const readsBack = (value) => Object.is(Number(formatDouble(value)), value);
    fc.assert(fc.property(fc.double({ noNaN: true, noDefaultInfinity: true }), readsBack), fuzzOptions(2000));
  });

  it('leave the packed form at either threshold, or when the record is full, and keep the deadline', () => {
    for (const [count, member, settings] of [
      [128, 'new', {}],
      [1, 'x'.repeat(65), {}],
      [1, 'x'.repeat(17_000), { zsetMaxListpackValue: 20_000 }],
    ]) {
      const node = nodeWith(count, settings);
      node.run('EXPIRE', 'z', 100);
      node.run('ZADD', 'z', 7, 'm0');
      assert.equal(node.run('OBJECT', 'ENCODING', 'z'), 'listpack');
      node.run('ZADD', 'z', -1, member);
      assert.equal(node.run('OBJECT', 'ENCODING', 'z'), 'skiplist');
      assert.deepEqual([node.run('ZCARD', 'z'), node.run('TTL', 'z')], [count + 1, 100]);
      node.run('ZRANGESTORE', 'z', 'z', 1, -1);
      assert.deepEqual([node.run('OBJECT', 'ENCODING', 'z'), node.run('TTL', 'z')], ['listpack', -1]);
    }
  });

  it('log what they did, and nothing if that was nothing', () => {
    const node = nodeWith(5);
    for (const [request, ...effects] of [
      ['ZADD z 1 m1'],
      ['ZREMRANGEBYSCORE z 8 9'],
      ['ZUNIONSTORE none 1 none'],
      ['BZPOPMIN none z 0', 'ZPOPMIN z 1'],
      ['BZMPOP 0 2 none z MAX COUNT 9', 'ZPOPMAX z 4'],
      ['GEOADD g 0 0 a', 'GEOADD g 0 0 a'],
      ['GEORADIUSBYMEMBER g a 1 m STOREDIST g', 'DEL g', 'ZADD g 0 a'],
      ['GEORADIUS g 50 50 1 m STORE g', 'DEL g'],
    ]) {
      node.run(...words(request));
      assert.deepEqual(node.takeEffects(), effects, request);
    }
  });

  it('tell of their changes under the names that Redis uses', () => {
    const node = nodeWith(6);
    const events = [];
    node.executor.listener = { onEvent: (kind, event) => 'zg'.includes(kind) && events.push(`${kind}:${event}`) };
    for (const [request, expected] of [
      ['ZADD z 1 m1', ''],
      ['ZADD z 9 m1', 'z:zadd'],
      ['ZADD z INCR 1 m1', 'z:zincr'],
      ['ZREM z m1 absent', 'z:zrem'],
      ['ZREMRANGEBYRANK z 0 0', 'z:zremrangebyrank'],
      ['ZINTERSTORE out 1 z', 'z:zinterstore'],
      ['ZRANGESTORE out z 9 9', 'g:del'],
      ['ZMPOP 1 z MAX COUNT 9', 'z:zpopmax g:del'],
      ['GEOADD g 0 0 a', 'z:zadd'],
      ['GEORADIUS g 0 0 1 km STORE out', 'z:georadiusstore'],
      ['GEOSEARCHSTORE out g FROMMEMBER a BYBOX 1 1 km', 'z:geosearchstore'],
    ]) {
      node.run(...words(request));
      assert.equal(events.splice(0).join(' '), expected, request);
    }
  });

  it('pick every member in time, with repeats only for a negative count', () => {
    for (const size of [10, 200]) {
      const node = nodeWith(size);
      const seen = new Set();
      for (let i = 0; i < 40; i++) {
        const picked = node.run('ZRANDMEMBER', 'z', size / 2);
        assert.equal(new Set(picked).size, size / 2);
        for (const member of picked) seen.add(member);
      }
      assert.equal(seen.size, size);
      assert.ok(seen.has(node.run('ZRANDMEMBER', 'z')));
      const repeated = node.run('ZRANDMEMBER', 'z', -20 * size);
      assert.deepEqual([repeated.length, new Set(repeated)], [20 * size, seen]);
      assert.match(node.run('ZRANDMEMBER', 'z', -10_000_001), /^-ERR value is out of range/);
    }
  });

  it('scan every member that stays, while others come and go', () => {
    const node = nodeWith(2000);
    const seen = new Map();
    let cursor = '0';
    let step = 0;
    do {
      const [next, items] = node.run('ZSCAN', 'z', cursor, 'COUNT', 100);
      for (let i = 0; i < items.length; i += 2) seen.set(items[i], items[i + 1]);
      if (++step < 10) node.run('ZADD', 'z', ...range(500).flatMap((i) => [-1, `${step}:${i}`]));
      else node.run('ZPOPMIN', 'z', Math.min(700, node.run('ZCARD', 'z') - 2000));
      cursor = next;
    } while (cursor !== '0');
    for (const i of range(2000)) assert.equal(seen.get(`m${i}`), String(i));
  });

  it('combine sets and sorted sets that span many pages', () => {
    const node = nodeWith(3000);
    node.run('SADD', 's', ...range(3000).map((i) => `m${2 * i}`));
    assert.equal(node.run(...words('ZUNIONSTORE u 2 z s')), 4500);
    assert.equal(node.run(...words('ZSCORE u m10')), '11');
    assert.equal(node.run(...words('ZINTERCARD 2 s z')), 1500);
    assert.equal(node.run(...words('ZINTERCARD 2 s z LIMIT 700')), 700);
    for (const i of range(9)) node.run('SADD', `s${i}`, `m${i}`);
    const rest = node.run('ZDIFF', 10, 'z', ...range(9).map((i) => `s${i}`));
    assert.deepEqual(
      rest,
      range(2991).map((i) => `m${i + 9}`),
    );
  });

  it('find a range of bytes among several scores, if bytes rise with scores', () => {
    assert.deepEqual(nodeWith(10).run(...words('ZRANGEBYLEX z (m2 [m4')), ['m3', 'm4']);
  });
});

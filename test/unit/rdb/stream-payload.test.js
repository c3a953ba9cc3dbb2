import assert from 'node:assert/strict';
import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mangling } from '../../support/generators/mangle.js';
import { bytes, listpack, littleEndian, sealed, string } from '../../support/generators/rdb-payloads.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';

// Built by hand, so that each part can be made wrong.
const [REDIS_5, REDIS_7_0, REDIS_7_2, REDIS_8_6, REDIS_8_8] = [15, 19, 21, 26, 27];

const rawId = (ms, seq) => [littleEndian(ms, 8).reverse(), littleEndian(seq, 8).reverse()];
const time = (ms) => littleEndian(ms, 8);
const text = (letters) => [0x80 + letters.length, letters];
const MINUS_ONE = [0xdf, 0xff];

/** 5-1 with the shared field, 5-2 deleted, and 6-0 with a field of its own. */
const ITEMS = [
  ...[2, 1, 1, text('f'), 0],
  ...[2, 0, 0, text('a'), 4],
  ...[3, 0, 1, text('b'), 4],
  ...[0, 1, MINUS_ONE, 1, text('g'), 7, 6],
];

function stream(type, changes = {}) {
  const consumer = (name, ids) => [string(name), time(900), type >= REDIS_7_2 ? time(-1) : [], ids.length, ids];
  const parts = {
    nodes: [1, string(rawId(5, 1)), listpack(...(changes.items ?? ITEMS))],
    length: 2,
    lastId: [6, 0],
    counters: type === REDIS_5 ? [] : [5, 1, 5, 2, 3],
    group: [1, string('g'), 5, 1],
    entriesRead: type === REDIS_5 ? [] : 1,
    pending: [1, rawId(5, 1), time(800), 3],
    consumers: [2, consumer('busy', [rawId(5, 1)]), consumer('idle', [])],
    released: type === REDIS_8_8 ? 0 : [],
    limits: type >= REDIS_8_6 ? [7, 8] : [],
    producers: type >= REDIS_8_6 ? [1, string('p'), 1, string('m'), 5, 1] : [],
    producerCounters: type >= REDIS_8_6 ? [3, 4] : [],
  };
  return bytes(
    type,
    Object.keys(parts).map((name) => changes[name] ?? parts[name]),
  );
}

function restore(body, settings) {
  const node = new DataNode(settings);
  return { node, reply: node.run('RESTORE', 's', 0, sealed(body)) };
}

describe('stream payloads', () => {
  for (const [version, type, maxDeletedId, entriesAdded, lag] of [
    ['5', REDIS_5, '0-0', 2, 1],
    ['7.0', REDIS_7_0, '5-2', 3, null],
    ['7.2', REDIS_7_2, '5-2', 3, null],
    ['8.6', REDIS_8_6, '5-2', 3, null],
    ['8.8', REDIS_8_8, '5-2', 3, null],
  ]) {
    it(`are read in the form of Redis ${version}`, () => {
      const valuesOf = (fields) => fields.filter((_, i) => i % 2);
      const [length, , , ...rest] = valuesOf(restore(stream(type)).node.run('XINFO', 'STREAM', 's', 'FULL'));
      const group = valuesOf(rest.pop()[0]);
      const consumers = group.pop().map(valuesOf);
      const entries = [
        ['5-1', ['f', 'a']],
        ['6-0', ['g', '7']],
      ];
      const producers = type >= REDIS_8_6 ? [7, 8, 1, 1, 3, 4] : [100, 100, 0, 0, 0, 0];
      const activeMs = type >= REDIS_7_2 ? -1 : 900;
      assert.deepEqual([length, ...rest], [2, '6-0', maxDeletedId, entriesAdded, '5-1', ...producers, entries]);
      assert.deepEqual(group, ['g', '5-1', 1, lag, 1, 0, [['5-1', 'busy', 800, 3]]]);
      assert.deepEqual(consumers, [
        ['busy', 900, activeMs, 1, [['5-1', 800, 3]]],
        ['idle', 900, activeMs, 0, []],
      ]);
    });
  }

  it('are refused with the cause when they are bad', () => {
    const owner = (name, ...ids) => [string(name), time(1), ids.length, ids];
    const pending = [rawId(5, 1), time(1), 1];
    for (const [changes, cause] of [
      [{ nodes: [1, string('short'), listpack(...ITEMS)] }, /id of a false size/],
      [{ items: ITEMS.with(0, 1).with(1, 2) }, /false count/],
      [{ items: ITEMS.with(0, MINUS_ONE) }, /negative count/],
      [{ items: ITEMS.with(0, text('x')) }, /in the place of a number/],
      [{ items: ITEMS.with(4, 1) }, /no end to its shared fields/],
      [{ items: ITEMS.with(9, 5) }, /false entry size/],
      [{ items: ITEMS.with(16, 0) }, /out of order/],
      [{ items: ITEMS.slice(0, -1) }, /cut short/],
      [{ items: [...ITEMS, 0] }, /goes on after its last entry/],
      [{ items: [1, 0, 0, 0, 2, 0, 0, 3] }, /without fields/],
      [{ length: 3 }, /false count of stream entries/],
      [{ lastId: [5, 9] }, /after its stream's last id/],
      [{ counters: [5, 1, 5, 2, 1] }, /than were ever added/],
      [{ entriesRead: [0x81, Array(7).fill(0xff), 0xfe] }, /counter out of range/],
      [{ group: [2, string('g'), 0, 0, 0, 0, 0, string('g'), 5, 1] }, /consumer group twice/],
      [{ pending: [2, pending, pending] }, /pending entry twice/],
      [{ pending: [1, rawId(5, 1), time(-1), 1] }, /time out of range/],
      [{ consumers: 0 }, /without a consumer/],
      [{ consumers: [2, owner('a'), owner('a')] }, /consumer twice/],
      [{ consumers: [1, owner('a', rawId(6, 0))] }, /not pending/],
      [{ consumers: [2, owner('a', rawId(5, 1)), owner('b', rawId(5, 1))] }, /another's/],
    ]) {
      const { node, reply } = restore(stream(REDIS_7_0, changes));
      assert.match(reply, cause);
      assert.equal(node.keyspace.size, 0);
    }
  });

  it('are refused with the cause when what Redis 8.8 adds is bad', () => {
    const receipt = [string('m'), 5, 1];
    for (const [changes, cause] of [
      [{ released: [1, rawId(5, 1)] }, /releases an entry that is not pending or is a consumer's/],
      [{ limits: [0, 8] }, /limits for its producers are out of range/],
      [{ limits: [7, 0x7f, 0xff] }, /limits for its producers are out of range/],
      [{ producers: [1, string('p'), 2, receipt, receipt] }, /message id twice/],
      [{ producers: [1, string('p'.repeat(1025)), 1, receipt] }, /over 1024 bytes/],
    ])
      assert.match(restore(stream(REDIS_8_8, changes)).reply, cause);
  });

  it('are refused when their shared fields expand too far', () => {
    const source = new DataNode({ streamNodeMaxEntries: 0, streamNodeMaxBytes: 0 });
    for (let i = 0; i < 200; i++) source.run('XADD', 's', '*', 'f'.repeat(10_000), 'v');
    const body = Buffer.from(source.run('DUMP', 's'), 'latin1').subarray(0, -10);
    assert.equal(restore(body).reply, 'OK');
    assert.match(restore(body, { protoMaxBulkLen: 2 ** 20 }).reply, /expands to more than/);
  });

  it('are refused when damaged, or else give a stream that can be saved and dumped', () => {
    const node = new DataNode();
    const types = fc.constantFrom(REDIS_5, REDIS_7_0, REDIS_7_2, REDIS_8_6, REDIS_8_8);
    const property = fc.property(types, fc.array(mangling, { minLength: 1, maxLength: 2 }), (type, mangles) => {
      const body = mangles.reduce((damaged, mangle) => (damaged.length > 0 ? mangle(damaged) : damaged), stream(type));
      const reply = node.run('RESTORE', 's', 0, sealed(body), 'REPLACE');
      if (reply !== 'OK') return assert.match(reply, /^-ERR Bad data format: /);
      const digest = node.keyspace.digest();
      assert.equal(restored(drain(node.keyspace.openCursor())).keyspace.digest(), digest);
      const payload = node.run('DUMP', 's');
      assert.equal(node.run('RESTORE', 's', 0, payload, 'REPLACE'), 'OK');
      assert.equal(node.run('DUMP', 's'), payload);
      // A dump leaves active times out where they alone would need a newer type.
      if (body[0] !== REDIS_7_2) assert.equal(node.keyspace.digest(), digest);
      node.log.length = 0;
    });
    fc.assert(property, fuzzOptions(2000));
  });
});

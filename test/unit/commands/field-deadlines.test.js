import assert from 'node:assert/strict';
import { Conversion } from '#src/admin/backup-files/conversion.js';
import { KeyRef } from '#src/keyspace/key-ref.js';
import { UndoLog } from '#src/keyspace/undo-log.js';
import { crc64 } from '#src/rdb/crc64.js';
import { PartialValues } from '#src/state/partial-values.js';
import {
  expiringHashBody,
  expiringHashPayload,
  FAR_MS,
  FIELD_COMMANDS,
  fieldRequests,
  HASH_KEYS,
} from '../../support/generators/field-requests.js';
import { slotOf } from '../../support/generators/keys.js';
import { Random } from '../../support/generators/random.js';
import { bytes, listpack, littleEndian, sealed, string } from '../../support/generators/rdb-payloads.js';
import { DataNode, drain, listenedTo, restored } from '../../support/nodes/data-node.js';

const FORMS = { packed: {}, large: { hashMaxListpackEntries: 0 } };
const time = (ms) => littleEndian(ms, 8);
const namesOf = (count, prefix = 'f') => Array.from({ length: count }, (_, i) => `${prefix}${i}`);
const heapOf = ({ keyspace }) => keyspace.storeOf(0).fieldExpiries;
const snapshotOf = ({ keyspace }) => drain(keyspace.openCursor());

function setExpiring(node, key, fields, lifeMs) {
  const pairs = fields.flatMap((field) => [field, 1]);
  assert.equal(node.run('HSETEX', key, 'PX', lifeMs, 'FIELDS', fields.length, ...pairs), 1);
}

function assertReplicated(node) {
  for (const settings of Object.values(FORMS))
    assert.equal(node.replica(settings).keyspace.digest(), node.keyspace.digest());
}

/** The heap must have each hash that has a deadline, under the soonest one. */
function assertHeapIsTrue(node, keys) {
  const store = node.keyspace.storeOf(0);
  const keyRef = new KeyRef();
  const soonest = keys.map((key) => {
    const fields = node.read('HKEYS', key);
    const times =
      Array.isArray(fields) && fields.length > 0
        ? node.read('HPEXPIRETIME', key, 'FIELDS', fields.length, ...fields)
        : [];
    const soonestMs = times.filter((ms) => ms > 0).sort((a, b) => a - b)[0] ?? 0;
    store.find(keyRef, Buffer.from(key), 0, key.length);
    assert.equal(store.soonestFieldDeadlineOf(keyRef), soonestMs, key);
    return soonestMs;
  });
  const { fieldExpiries: heap } = store;
  assert.equal(heap.count, soonest.filter(Boolean).length);
  for (let i = 0; i < heap.count; i++) {
    store.view(keyRef, heap.refAt(i));
    assert.equal(store.soonestFieldDeadlineOf(keyRef), heap.deadlineAt(i));
    assert.ok(heap.deadlineAt(i) >= heap.deadlineAt(0));
  }
}

describe('deadlines on hash fields', () => {
  for (const [form, settings] of Object.entries(FORMS)) {
    describe(`of a ${form} hash`, () => {
      /** Its hash `h` has the field `old`, which is overdue, and `kept`. */
      function withOverdueField() {
        const { node, events } = listenedTo(settings);
        node.run('HSET', 'h', 'kept', 2);
        setExpiring(node, 'h', ['old'], 10);
        node.nowMs += 11;
        events.length = 0;
        return { node, events };
      }

      it('are logged as absolute times, for the fields that changed', () => {
        const node = new DataNode(settings);
        const at = node.nowMs + 5000;
        for (const line of [
          'HSETEX h FNX EX 5 FIELDS 2 a 1 b 2',
          'HSET h c 3',
          'HEXPIRE h 5 NX FIELDS 3 a c none',
          'HEXPIRE h 5 NX FIELDS 1 a',
          'HINCRBYFLOAT h a 0.5',
          'HGETEX h PERSIST FIELDS 2 b none',
          'HPEXPIRE h 0 FIELDS 1 b',
          'HSETEX h FIELDS 1 c 4 PXAT 1',
        ])
          node.run(...line.split(' '));
        assertReplicated(node);
        assert.deepEqual(node.takeEffects(), [
          `HSETEX h PXAT ${at} FIELDS 2 a 1 b 2`,
          'HSET h c 3',
          `HPEXPIREAT h ${at} FIELDS 1 c`,
          'HSETEX h KEEPTTL FIELDS 1 a 1.5',
          'HPERSIST h FIELDS 1 b',
          'HDEL h b',
          'HDEL h c',
        ]);
      });

      for (const [line, reply] of [
        ['HGET h old', null],
        ['HEXISTS h old', 0],
        ['HSTRLEN h old', 0],
        ['HMGET h old kept', [null, '2']],
        ['HGETALL h', ['kept', '2']],
        ['HRANDFIELD h', 'kept'],
        ['HRANDFIELD h -3', ['kept', 'kept', 'kept']],
        ['HSCAN h 0', ['0', ['kept', '2']]],
        ['HTTL h FIELDS 2 old kept', [-2, -1]],
      ]) {
        it(`are hidden from ${line} by a follower, and deleted for good by a leader`, () => {
          const { node, events } = withOverdueField();
          const logged = node.log.length;
          assert.deepEqual(node.read(...line.split(' ')), reply);
          assert.deepEqual([node.executor.hiddenKeys, node.log.length, node.read('HLEN', 'h')], [1, logged, 2]);
          assert.deepEqual(node.run(...line.split(' ')), reply);
          assert.deepEqual([events, node.stats.expiredFields], [['h hexpired h'], 1]);
          const slower = node.replica();
          slower.nowMs -= 1000;
          assert.equal(slower.run('HGET', 'h', 'old'), null);
          assert.deepEqual(node.takeEffects().slice(logged), ['HDEL h old']);
        });
      }

      it('are neither revived nor kept by a write', () => {
        for (const [line, reply, value] of [
          ['HEXPIRE h 100 FIELDS 1 old', [-2], null],
          ['HPERSIST h FIELDS 1 old', [-2], null],
          ['HSETEX h KEEPTTL FIELDS 1 old new', 1, 'new'],
          ['HINCRBY h old 5', 5, '5'],
        ]) {
          const { node } = withOverdueField();
          assert.deepEqual([node.run(...line.split(' ')), node.run('HGET', 'h', 'old')], [reply, value]);
          assertReplicated(node);
        }
      });

      it('never expire in replay', () => {
        const { node } = withOverdueField();
        node.nowMs -= 11;
        node.run('HINCRBY', 'h', 'old', 1);
        const replica = new DataNode(settings);
        for (const payload of node.log) {
          payload.writeDoubleLE(FAR_MS, 1);
          replica.executor.replay(payload);
        }
        assert.equal(replica.keyspace.digest(), node.keyspace.digest());
      });

      it('are swept in any database, and the last takes the key', () => {
        const { node, events } = listenedTo(settings);
        setExpiring(node, 'h', ['a'], 10);
        setExpiring(node, 'h', ['b'], 20);
        node.run('MOVE', 'h', 3);
        events.length = 0;
        for (const stepMs of [10, 1, 10]) {
          node.nowMs += stepMs;
          assert.ok(node.keyspace.hasDeadlines);
          assert.equal(node.sweep(), false);
        }
        assert.deepEqual(events, ['h hexpired h', 'h hexpired h', 'g del h']);
        assertReplicated(node);
        assert.deepEqual(node.takeEffects().slice(3), ['@3 HDEL h a', '@3 HDEL h b']);
        assert.deepEqual([node.keyspace.hasDeadlines, node.keyspace.usedBytes], [false, 0]);
      });

      it('are left alone while their key is fenced, staged or locked', () => {
        const slots = [{ start: slotOf('h'), end: slotOf('h') }];
        for (const restrict of [
          (keyspace, isOn) => keyspace.restrict(isOn ? slots : [], [], [], () => {}),
          (keyspace, isOn) => keyspace.restrict([], isOn ? slots : [], [], () => {}),
          (keyspace, isOn) => keyspace.access.lock(isOn ? [Buffer.from('h')] : []),
        ]) {
          const { node } = withOverdueField();
          for (const isOn of [true, false]) {
            restrict(node.keyspace, isOn);
            assert.equal(node.sweep(), false);
            assert.equal(node.stats.expiredFields, isOn ? 0 : 1);
          }
        }
      });

      it('count in the digest, which is that of a plain hash once they are gone', () => {
        const node = new DataNode(settings);
        const digests = ['HSET h a 1', 'HEXPIRE h 1 FIELDS 1 a', 'HEXPIRE h 2 FIELDS 1 a', 'HPERSIST h FIELDS 1 a'].map(
          (line) => {
            node.run(...line.split(' '));
            return node.keyspace.digest();
          },
        );
        assert.deepEqual([new Set(digests).size, digests[3]], [3, digests[0]]);
        assert.equal(node.run('DUMP', 'h'), sealed(bytes(4, 1, string('a'), 0xc0, 1)).toString('latin1'));
      });

      it('keep their place in the heap through any write, compaction, and a rollback', () => {
        const random = new Random(1);
        const node = new DataNode(settings);
        const keys = namesOf(40, 'key');
        const write = () => {
          const names = new Map(HASH_KEYS.map((key) => [key, random.pick(keys)]));
          for (const args of fieldRequests(random)) node.run(...args.map((arg) => names.get(arg) ?? arg));
          if (random.chance(0.02)) node.run(random.pick(['SET', 'DEL', 'DEL']), random.pick(keys), random.pick(keys));
        };
        for (let round = 0; round < 10; round++) {
          for (let i = 0; i < 100; i++) write();
          const digest = node.keyspace.digest();
          const logged = node.log.length;
          const undo = new UndoLog();
          node.keyspace.context.undo = undo;
          for (let i = 0; i < 60; i++) write();
          node.keyspace.context.undo = undefined;
          undo.rollBack(node.keyspace, () => {});
          node.log.length = logged;
          assert.equal(node.keyspace.digest(), digest);
          const ballast = namesOf(60, 'ballast');
          node.run('MSET', ...ballast.flatMap((key) => [key, 'x'.repeat(9000 + round * 8)]));
          node.run('DEL', ...ballast);
          while (node.keyspace.tidy());
          assertHeapIsTrue(node, keys);
        }
        assert.ok(node.keyspace.storeOf(0).arena.compactedPages > 0);
        assertHeapIsTrue(restored(snapshotOf(node)), keys);
        assertReplicated(node);
      });
    });
  }

  describe('of a hash with many that are due at once', () => {
    function withManyDue(keptFields = ['kept'], names = namesOf(5000)) {
      const node = new DataNode();
      for (const field of keptFields) node.run('HSET', 'h', field, 2);
      setExpiring(node, 'h', names, 10);
      node.nowMs += 11;
      return node;
    }

    it('are swept a slice at a time, beside the keys', () => {
      const node = withManyDue();
      node.run('SET', 'k', 1, 'PXAT', node.nowMs + 1);
      node.nowMs += 2;
      assert.deepEqual([node.sweep(), node.stats.expiredFields, node.stats.expiredKeys], [true, 1024, 1]);
      while (node.sweep());
      assert.equal(node.run('HLEN', 'h'), 1);
      assertReplicated(node);
    });

    it('cost a read of one field, or a step of HSCAN, only what it meets', () => {
      const node = withManyDue();
      node.run('HGET', 'h', 'f1');
      assert.equal(node.stats.expiredFields, 1);
      node.run('HSCAN', 'h', 0);
      assert.ok(node.stats.expiredFields > 1 && node.stats.expiredFields < 100);
      assertReplicated(node);
    });

    it('are logged as one short effect by a read of the whole, which can be undone', () => {
      const longNames = namesOf(3, 'n'.repeat(600_000));
      for (const node of [withManyDue(), withManyDue([]), withManyDue(['kept'], longNames)]) {
        const expected = node.read('HGETALL', 'h');
        const digest = node.keyspace.digest();
        const undo = new UndoLog();
        node.keyspace.context.undo = undo;
        assert.deepEqual(node.run('HGETALL', 'h'), expected);
        node.keyspace.context.undo = undefined;
        assertReplicated(node);
        assert.equal(node.takeEffects().at(-1), `HEXPIRED h ${node.nowMs}`);
        undo.rollBack(node.keyspace, () => {});
        assert.deepEqual([node.keyspace.digest(), heapOf(node).count], [digest, 1]);
      }
      assert.match(new DataNode().run('HEXPIRED', 'h', 1), /^-ERR unknown command/);
    });

    it('go before a live key is evicted', () => {
      const node = withManyDue(['kept'], namesOf(400));
      node.run('SET', 'live', 1);
      Object.assign(node.settings, { maxmemory: node.keyspace.usedBytes - 1000, maxmemoryPolicy: 'allkeys-random' });
      assert.equal(node.run('SET', 'new', 1), 'OK');
      assert.deepEqual([node.stats.evictedKeys, node.run('EXISTS', 'h', 'live')], [0, 2]);
      assertReplicated(node);
    });
  });

  it('leave a frozen hash frozen until one is due', () => {
    const source = new DataNode();
    for (const i of [1, 2, 3, 4]) setExpiring(source, `h${i}`, namesOf(600), 1000 * i);
    const node = restored(snapshotOf(source));
    node.sweep();
    assert.deepEqual([node.keyspace.context.thawCount, node.keyspace.heapBytes, heapOf(node).count], [0, 0, 4]);
    node.nowMs += 1001;
    while (node.sweep());
    assert.deepEqual([node.keyspace.context.thawCount, node.keyspace.size], [1, 3]);
  });

  it('cost 7 bytes each in a packed hash, and 20 for the hash', () => {
    const node = new DataNode();
    node.run('HSET', 'h', 'a', 1, 'b', 2, 'c', 3, 'd', 4);
    const before = node.run('MEMORY', 'USAGE', 'h');
    node.run('HEXPIRE', 'h', 100, 'FIELDS', 4, 'a', 'b', 'c', 'd');
    assert.deepEqual([node.run('MEMORY', 'USAGE', 'h'), node.keyspace.usedBytes], Array(2).fill(before + 48));
  });

  it('are refused at feature level 1, where the rest of their commands log what the first release knows', () => {
    const node = new DataNode();
    node.executor.featureLevel = () => 1;
    for (const line of ['HSETEX h FNX KEEPTTL FIELDS 2 a 1 b 2', 'HGETEX h PERSIST FIELDS 1 a', 'HGETDEL h FIELDS 1 b'])
      node.run(...line.split(' '));
    for (const args of [
      ...FIELD_COMMANDS.slice(0, 4).map((name) => [name, 'h', FAR_MS / 1000, 'FIELDS', 1, 'a']),
      ...FIELD_COMMANDS.slice(4, 9).map((name) => [name, 'h', 'FIELDS', 1, 'a']),
      ['HGETEX', 'h', 'EX', 5, 'FIELDS', 1, 'a'],
      ['HSETEX', 'h', 'EX', 5, 'FIELDS', 1, 'a', 1],
      ['RESTORE', 'other', 0, expiringHashPayload([['a', '1', FAR_MS]])],
    ])
      assert.match(node.run(...args), /^-ERR .* needs feature level 2/, args[0]);
    assert.deepEqual(node.takeEffects(), ['HSET h a 1 b 2', 'HDEL h b']);
    assert.equal(node.run('OBJECT', 'ENCODING', 'h'), 'listpack');
  });

  describe("in Redis's formats", () => {
    const [A, B] = [
      [string('a'), string('1')],
      [string('b'), string('2')],
    ];
    const triples = listpack('\x81a', 1, [0xf4, time(FAR_MS)], '\x81b', 2, 0);

    it('are read from the types of the release candidates, and from Valkey', () => {
      for (const [payload, deadlineMs] of [
        [sealed(bytes(22, 2, 0x81, time(FAR_MS).reverse(), A, 0, B), 12), FAR_MS],
        [sealed(bytes(23, triples), 12), FAR_MS],
        [sealed(bytes(22, 2, A, time(2n ** 62n), B, time(-1)), 80), 2 ** 48 - 1],
      ]) {
        const node = new DataNode();
        assert.equal(node.run('RESTORE', 'h', 0, payload), 'OK');
        assert.deepEqual(node.run('HPEXPIRETIME', 'h', 'FIELDS', 2, 'a', 'b'), [deadlineMs, -1]);
      }
    });

    it('are refused if they are malformed', () => {
      for (const [payload, error] of [
        [expiringHashPayload([['a', '1', 2 ** 48]]), /out of range/],
        [sealed(bytes(22, 1, A, time(-2)), 80), /out of range/],
        [expiringHashPayload(Array(2).fill(['a', '1', 5])), /occurs twice/],
        [expiringHashPayload([]), /empty/],
        [sealed(bytes(23, listpack('\x81a', 1)), 12), /without a value or a deadline/],
        [sealed(bytes(23, listpack('\x81a', 1, '\x81x')), 12), /no number/],
      ])
        assert.match(new DataNode().run('RESTORE', 'h', 0, payload), error);
    });

    it('are converted also if the first comes late in a large hash, and are loaded in parts', () => {
      const fields = namesOf(3000).map((name, i) => [name, 'v'.repeat(1000), i < 2500 ? 0 : FAR_MS + i]);
      const content = bytes('REDIS0012', 24, string('h'), expiringHashBody(fields).subarray(1), 0xff);
      const file = bytes(content, time(crc64(content)));
      const chunks = [];
      const source = { sizeBytes: file.length, read: (at, length) => file.subarray(at, at + length) };
      new Conversion((chunk) => chunks.push(chunk), { featureLevel: 2, databases: 1 }, 0).add(source);
      const [expected, node, partials] = [new DataNode(), new DataNode(), new PartialValues()];
      expected.run('RESTORE', 'h', 0, expiringHashPayload(fields));
      for (const chunk of chunks) partials.apply(node.keyspace, { step: 'part', name: 'load:h' }, chunk);
      assert.deepEqual(
        [node.keyspace.digest(), heapOf(node).deadlineAt(0)],
        [expected.keyspace.digest(), FAR_MS + 2500],
      );
    });
  });

  it('are refused in a snapshot if they are malformed', () => {
    const u32 = (value) => littleEndian(value, 4);
    const packed = (...value) => bytes(7, u32(1), u32(bytes(value).length), 'h', value);
    const inParts = (...parts) =>
      bytes(
        0x47,
        u32(1),
        u32(0),
        'h',
        parts.map((part) => [u32(bytes(part).length), part]),
        u32(0),
      );
    const field = (name, deadlineMs) => [1, name, 1, 'v', 6, littleEndian(deadlineMs, 6)];
    const [FIELD, DEADLINE] = [
      [0, 1, 'a', 1, 'v'],
      [2, 0, 1, 'a', 1, 0x40],
    ];
    for (const chunk of [packed(field('a', 2)), inParts(FIELD, DEADLINE)])
      assert.equal(heapOf(restored([chunk])).deadlineAt(0), 2);
    for (const [chunk, error] of [
      [packed(field('a', 2), field('b', 1)), /not in the order/],
      [packed(field('a', 1), field('a', 2)), /appears twice/],
      [packed(field('a', 0)), /malformed deadline/],
      [packed(1, 'a', 1, 'v', 1, 5), /malformed deadline/],
      [packed(1, 'a', 1, 'v'), /has 2 items/],
      [inParts(DEADLINE, FIELD), /has no field/],
      [inParts(FIELD, DEADLINE, DEADLINE), /two deadlines/],
      [inParts(FIELD, [2, 0, 1, 'a', 1, 0xc0]), /malformed deadline/],
      [inParts(FIELD, [2]), /is empty/],
    ])
      assert.throws(() => restored([chunk]), error);
  });
});

import assert from 'node:assert/strict';
import fc from 'fast-check';
import { IdTable } from '#src/keyspace/streams/id-table.js';
import { SharedMap } from '#src/keyspace/streams/shared-map.js';
import { Stream } from '#src/keyspace/streams/stream.js';
import { VarintReader, varintBytes, writeVarint } from '#src/keyspace/streams/varint.js';
import { formatId, ID_TEXT, MIN_ID, parseId, toUint64 } from '#src/protocol/stream-id.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mangling } from '../../support/generators/mangle.js';
import { DataNode, drain, restored, seededRandom } from '../../support/nodes/data-node.js';

const ascending = (a, b) => a - b;

/** Grows a structure and empties it again, twice. Copies that were taken on the way must stay as they were. */
function exercise(structure, keyCount, { add, remove, check }) {
  const random = seededRandom(7);
  const expected = new Map();
  const copies = [];
  for (let step = 0; step < 12 * keyCount; step++) {
    const phase = Math.floor(step / keyCount) % 6;
    const key = phase === 0 || phase === 5 ? step % keyCount : Math.floor(random() * keyCount);
    if (phase < 2) {
      add(key, step, expected.has(key));
      expected.set(key, step);
    } else if (expected.delete(key)) remove(key);
    if (random() < 2 / keyCount) copies.push([structure.copy(), new Map(expected)]);
  }
  assert.ok(copies.length > 10);
  for (const [copy, content] of copies)
    check(
      copy,
      [...content].sort(([a], [b]) => a - b),
    );
  assert.deepEqual([structure.size, structure.usedBytes], [0, 0]);
}

describe("a stream's structures", () => {
  it('write numbers and ids that read back, at every width', () => {
    const bytes = Buffer.alloc(10);
    for (let bits = 0n; bits <= 64n; bits++) {
      for (const value of [2n ** bits - 1n, 2n ** bits, 10n ** (bits % 20n), 10n ** (bits % 20n) - 1n].map(toUint64)) {
        const end = writeVarint(bytes, 0, value);
        assert.deepEqual([new VarintReader(bytes, 0, end).next(), varintBytes(value)], [value, end]);
        assert.throws(() => new VarintReader(bytes, 0, end - 1).next(), /without an end/);
        const id = { ms: value, seq: value };
        assert.equal(ID_TEXT.toString('latin1', 0, formatId(id)), `${value}-${value}`);
        assert.deepEqual(parseId(ID_TEXT, 0, formatId(id), 0), id);
      }
    }
  });

  it('keep a shared map sorted, and its copies apart', () => {
    const map = new SharedMap(ascending);
    const cell = (key, value) => ({
      key,
      value,
      usedBytes: value,
      copy() {
        return cell(this.key, this.value);
      },
    });
    exercise(map, 6000, {
      add(key, value, exists) {
        if (exists) map.edit(key, (own) => Object.assign(own, { value, usedBytes: value }));
        else map.adopt(key, cell(key, value));
      },
      remove: (key) => map.delete(key),
      check(copy, pairs) {
        assert.deepEqual(
          [...copy.values()].map(({ key, value }) => [key, value]),
          pairs,
        );
        assert.equal(
          copy.usedBytes,
          pairs.reduce((sum, [, value]) => sum + value, 0),
        );
        const isInPlace = ([key], i) =>
          copy.before(key, false)?.key === pairs[i - 1]?.[0] &&
          copy.before(key + 0.5, true) === copy.get(key) &&
          copy.after(key)?.key === pairs[i + 1]?.[0];
        assert.ok(pairs.every(isInPlace));
      },
    });
    assert.equal(map.nodeCount, 1);
  });

  it('keep a table of ids sorted and dense, and its copies apart', () => {
    const table = new IdTable(1);
    const idOf = (key) => ({ ms: toUint64(BigInt(key >> 2) * 2n ** 44n), seq: key & 3 });
    exercise(table, 3000, {
      add: (key, value) => table.set(idOf(key), [value]),
      remove: (key) => table.delete(idOf(key)),
      check(copy, pairs) {
        const rows = [];
        for (let row = copy.seek(MIN_ID); row; row = row.next()) rows.push([row.id, row.value(0)]);
        assert.deepEqual(
          rows,
          pairs.map(([key, value]) => [idOf(key), value]),
        );
        assert.ok(pairs.every(([key, value]) => copy.get(idOf(key)).value(0) === value));
        assert.ok(copy.usedBytes < 2000 + 120 * pairs.length, `${copy.usedBytes} bytes for ${pairs.length} rows`);
      },
    });
  });
});

describe('a saved stream', () => {
  function filled(entryCount, settings) {
    const node = new DataNode(settings);
    node.run('XGROUP', 'CREATE', 's', 'g', 0, 'MKSTREAM');
    for (let i = 0; i < entryCount; i++) node.send(['XADD', 's', '1-*', i % 7 ? 'f' : 'other', i]);
    for (const name of ['a', 'b'])
      node.send(['XREADGROUP', 'GROUP', 'g', name, 'COUNT', entryCount / 3, 'STREAMS', 's', '>']);
    node.run('XDEL', 's', '1-0', '1-2');
    return node;
  }

  it('shows nothing of the writes after its cursor opened', () => {
    const node = filled(9000);
    const digest = node.keyspace.digest();
    const cursor = node.keyspace.openCursor();
    const chunks = [];
    for (const line of [
      'XADD s 1-* f late',
      'XDEL s 1-8000',
      'XTRIM s MAXLEN 8950',
      'XACK s g 1-5000',
      'XCLAIM s g c 0 1-100 1-4000',
      'XREADGROUP GROUP g a STREAMS s 0',
      'XGROUP DELCONSUMER s g b',
      'XSETID s 9',
      'XGROUP DESTROY s g',
    ]) {
      const before = node.keyspace.digest();
      node.send(line.split(' '));
      assert.notEqual(node.keyspace.digest(), before, line);
      chunks.push(cursor.next(100));
    }
    assert.equal(restored([...chunks, ...drain(cursor)]).keyspace.digest(), digest);
    node.run('DEL', 's');
    assert.equal(node.keyspace.usedBytes, 0);
  });

  function partsOf(node) {
    const parts = [];
    node.keyspace.addObserver({ beforeWrite: ({ large }) => parts.push(...large.save()) });
    node.run('PEXPIREAT', 's', 9e12);
    return parts;
  }

  it('comes in short parts, however long its entries, names and pending lists are', () => {
    const node = filled(30_000);
    const long = 'x'.repeat(200_000);
    node.send(['XADD', 's', '*', long, long]);
    node.send(['XGROUP', 'CREATE', 's', long, '$']);
    node.send(['XGROUP', 'CREATECONSUMER', 's', long, long]);
    assert.ok(partsOf(node).every(({ length }) => length > 0 && length <= 64 * 1024));
    assert.equal(restored(drain(node.keyspace.openCursor())).keyspace.digest(), node.keyspace.digest());
  });

  it('is refused when damaged, or else is a sound stream', () => {
    const parts = partsOf(filled(9, { streamNodeMaxEntries: 4 }));
    const load = (all) => {
      const stream = new Stream();
      for (const part of all) stream.loadPart(part, 0, part.length);
      stream.finishLoad();
      return stream;
    };
    assert.throws(() => load(parts.slice(0, 2)), /no end/);
    assert.throws(() => load([parts[1], parts[0]]), /out of order/);
    assert.throws(() => load([...parts, parts.at(-1)]), /pending entry twice/);
    const property = fc.property(fc.nat(parts.length - 1), mangling, (index, mangle) => {
      let stream;
      try {
        stream = load(parts.with(index, mangle(parts[index])));
      } catch (error) {
        assert.match(error.message, /stream|packed item/);
        return;
      }
      assert.equal(load(stream.save()).entries.length, stream.entries.length);
      for (let left = stream.entries.length; left > 0; left--) assert.ok(stream.delete(stream.entries.topId));
      assert.equal(stream.entries.pages.size, 0);
    });
    fc.assert(property, fuzzOptions(3000));
  });
});

import assert from 'node:assert/strict';
import fc from 'fast-check';
import { keySlot } from '#shardgroups/slots.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';

const slotOf = (key) => keySlot(Buffer.from(key, 'latin1'), 0, key.length);

function assertHolds(node, model) {
  assert.equal(node.keyspace.size, model.size);
  assert.equal(node.keyspace.expiringCount, [...model.values()].filter(({ deadline }) => deadline > 0).length);
  for (const [key, { value, deadline }] of model) {
    assert.ok(node.read('GET', key) === value, `the value of ${key.slice(0, 40)} differs`);
    assert.equal(node.read('PEXPIRETIME', key), deadline);
  }
}

/** Applies each step to a node and to a Map, and checks every cursor against the Map as it was when that opened. */
class Twins {
  model = new Map();
  cursors = [];
  writes = 0;

  constructor(seed) {
    this.node = new DataNode({ seed });
  }

  set(key, length, ttlMs) {
    const value = ''.padEnd(length, `${this.writes++},`);
    const deadline = ttlMs ? this.node.nowMs + ttlMs : -1;
    this.node.run('SET', key, value, ...(ttlMs ? ['PXAT', deadline] : []));
    this.model.set(key, { value, deadline });
  }

  edit(key, offset, length) {
    const { value, deadline } = this.model.get(key) ?? { value: '', deadline: -1 };
    const text = ''.padEnd(length + 1, `${this.writes++};`);
    const start = offset ?? value.length;
    if (offset === null) this.node.run('APPEND', key, text);
    else this.node.run('SETRANGE', key, offset, text);
    const edited = value.slice(0, start).padEnd(start, '\0') + text + value.slice(start + text.length);
    this.model.set(key, { value: edited, deadline });
  }

  expire(key, ttlMs) {
    const deadline = ttlMs ? this.node.nowMs + ttlMs : -1;
    this.node.run(...(ttlMs ? ['PEXPIREAT', key, deadline] : ['PERSIST', key]));
    if (this.model.has(key)) this.model.set(key, { ...this.model.get(key), deadline });
  }

  delete(key) {
    assert.equal(this.node.run('DEL', key), this.model.delete(key) ? 1 : 0);
  }

  transfer(from, to, keep) {
    this.node.run(...(keep ? ['COPY', from, to, 'REPLACE'] : ['RENAME', from, to]));
    if (!this.model.has(from) || from === to) return;
    this.model.set(to, this.model.get(from));
    if (!keep) this.model.delete(from);
  }

  setMany(prefix, count, length, ttlMs) {
    for (let i = 0; i < count; i++) this.set(`${prefix}${i}`, length, ttlMs && 1 + ((i * 37) % ttlMs));
  }

  deleteMany(prefix, keepEvery) {
    for (const [i, key] of [...this.model.keys()].entries())
      if (key.startsWith(prefix) && i % keepEvery) this.delete(key);
    this.tidy();
  }

  tidy() {
    while (this.node.keyspace.tidy());
  }

  wait(ms) {
    this.node.nowMs += ms;
    while (this.node.sweep());
    for (const [key, { deadline }] of this.model)
      if (deadline > 0 && deadline < this.node.nowMs) this.model.delete(key);
  }

  flush() {
    this.node.run('FLUSHALL');
    this.model.clear();
  }

  open(ranges) {
    const wanted = ([key]) => !ranges || ranges.some(({ start, end }) => start <= slotOf(key) && slotOf(key) <= end);
    const expected = new Map([...this.model].filter(wanted));
    this.cursors.push({ cursor: this.node.keyspace.openCursor(ranges), expected, chunks: [] });
  }

  advance(maxBytes) {
    for (const { cursor, chunks } of this.cursors) {
      const chunk = cursor.next(maxBytes) ?? Buffer.alloc(0);
      assert.ok(chunk.length <= maxBytes);
      chunks.push(chunk);
    }
  }

  abandon() {
    this.cursors.shift()?.cursor.close();
  }

  check() {
    assertHolds(this.node, this.model);
    for (const { cursor, chunks, expected } of this.cursors)
      assertHolds(restored([...chunks, ...drain(cursor)]), expected);
    assert.equal(this.node.replica().keyspace.digest(), this.node.keyspace.digest());
    for (const key of [...this.model.keys()]) this.delete(key);
    assert.equal(this.node.keyspace.usedBytes, 0);
  }
}

function scanAll(nodeFor, between = () => {}) {
  const seen = new Set();
  let cursor = '0';
  let calls = 0;
  do {
    const [next, keys] = nodeFor(calls).run('SCAN', cursor, 'COUNT', 20);
    for (const key of keys) seen.add(key);
    cursor = next;
    between(calls++);
  } while (cursor !== '0');
  return seen;
}

describe('Keyspace', () => {
  it('behaves as a Map, and cursors show it as it was, through growth, compaction, expiry and flushes', function () {
    const options = fuzzOptions(60);
    this.timeout(this.timeout() + 1000 * options.numRuns);
    const prefix = fc.constantFrom('{a}', '{b}', 'k');
    const key = fc.oneof(
      { weight: 9, arbitrary: fc.tuple(prefix, fc.nat(3)).map((parts) => parts.join('')) },
      { weight: 1, arbitrary: fc.constantFrom('', '__proto__', '\xff\r\n', 'x'.repeat(65_534), 'y'.repeat(65_535)) },
    );
    const length = fc.oneof(fc.nat(40), fc.nat(300), fc.constantFrom(16_383, 16_384, 16_385, 65_536, 140_000));
    const ttlMs = fc.oneof(fc.constant(0), fc.integer({ min: 1, max: 1000 }));
    const range = fc
      .tuple(fc.nat(16383), fc.nat(16383))
      .map(([a, b]) => ({ start: Math.min(a, b), end: Math.max(a, b) }));
    const step = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) });
    const steps = fc.oneof(
      step(6, 'set', key, length, ttlMs),
      step(6, 'edit', key, fc.option(length, { freq: 2 }), length),
      step(3, 'expire', key, ttlMs),
      step(2, 'delete', key),
      step(3, 'transfer', key, key, fc.boolean()),
      step(3, 'setMany', prefix, fc.nat(400), fc.constantFrom(3, 100, 2000), ttlMs),
      step(2, 'deleteMany', prefix, fc.constantFrom(2, 30)),
      step(2, 'wait', fc.nat(500)),
      step(1, 'flush'),
      step(3, 'open', fc.option(fc.array(range, { maxLength: 3 }), { nil: undefined, freq: 2 })),
      step(4, 'advance', fc.constantFrom(1, 50, 3000, 100_000)),
      step(1, 'abandon'),
    );
    const property = fc.property(fc.integer(), fc.array(steps, { maxLength: 60, size: 'max' }), (seed, script) => {
      const twins = new Twins(seed);
      for (const [name, ...args] of script) twins[name](...args);
      twins.check();
    });
    fc.assert(property, options);
  });

  it('grows one slot past many segments and shrinks it again, under open cursors', () => {
    const twins = new Twins(1);
    twins.setMany('{a}first', 5, 1, 0);
    twins.open();
    twins.setMany('{a}', 36_000, 1, 1000);
    twins.open();
    twins.advance(50_000);
    twins.wait(990);
    twins.tidy();
    twins.check();
  });

  it('hands out a large store in long chunks and short ones, while it is overwritten', () => {
    const twins = new Twins(1);
    twins.setMany('k', 1200, 4000, 0);
    twins.setMany('long', 8, 200_000, 1000);
    twins.open();
    for (const maxBytes of [2 ** 20, 150_000, 7, 2 ** 20, 300_000]) {
      twins.advance(maxBytes);
      twins.setMany('k', maxBytes % 500, 4000, 0);
      twins.setMany('long', 3, 200_000, 0);
    }
    twins.check();
  });

  it('gives memory back after deletes, across extents', () => {
    const twins = new Twins(1);
    twins.setMany('k', 5000, 9000, 0);
    const { keyspace } = twins.node;
    assert.ok(keyspace.allocatedBytes > 40e6);
    twins.deleteMany('k', 10);
    assert.ok(keyspace.allocatedBytes < 1.3 * keyspace.usedBytes + 2 ** 20);
    twins.setMany('again', 4000, 9000, 0);
    twins.check();
  });

  it('reuses freed space without compaction', () => {
    const twins = new Twins(1);
    twins.setMany('{a}a', 5000, 100, 0);
    const { allocatedBytes } = twins.node.keyspace;
    for (let i = 0; i < 5000; i++) twins.delete(`{a}a${i}`);
    twins.setMany('{a}b', 5000, 100, 0);
    assert.equal(twins.node.keyspace.allocatedBytes, allocatedBytes);
  });

  it('holds a 512 MB string, and refuses to lengthen it', () => {
    const node = new DataNode();
    assert.equal(node.run('SETRANGE', 'k', 2 ** 29 - 3, 'end'), 2 ** 29);
    assert.equal(node.run('COPY', 'k', 'copy'), 1);
    node.run('SETRANGE', 'k', 2 ** 29 - 1, 'D');
    assert.deepEqual([node.run('GETRANGE', 'k', -4, -1), node.run('GETRANGE', 'copy', -4, -1)], ['\0enD', '\0end']);
    assert.match(node.run('APPEND', 'k', 'x'), /^-ERR string exceeds maximum allowed size/);
  });

  it('never writes into the log entry that a huge value came in', () => {
    const twins = new Twins(1);
    twins.set('k', 3_000_000, 0);
    twins.open();
    twins.edit('k', 70_000, 5);
    twins.edit('k', null, 5);
    const log = Buffer.concat(twins.node.log);
    twins.node.replica();
    assert.ok(log.equals(Buffer.concat(twins.node.log)));
    twins.check();
  });

  it('scans every lasting key while a slot grows and shrinks', () => {
    const twins = new Twins(1);
    twins.setMany('{a}lasting', 500, 1, 0);
    const lasting = [...twins.model.keys()];
    const seen = scanAll(
      () => twins.node,
      (call) => {
        if (call % 20 === 3) twins.setMany('{a}passing', 6000, 1, 0);
        if (call % 20 === 17) twins.deleteMany('{a}passing', 10_000);
      },
    );
    assert.deepEqual(
      lasting.filter((key) => !seen.has(key)),
      [],
    );
  });

  it('scans every key when another node takes over the cursor', () => {
    const twins = new Twins(1);
    twins.setMany('{a}', 500, 1, 0);
    const successor = twins.node.replica();
    assert.equal(scanAll((call) => (call < 10 ? twins.node : successor)).size, 500);
  });

  it('has a digest that tells keys, values and deadlines apart, and is zero when empty', () => {
    const sets = [
      ['ab', 'c'],
      ['a', 'bc'],
      ['a', 'bd'],
      ['a', 'bc', 'PX', 1],
      ['a', 'bc', 'PX', 2],
      ['a', 'x'.repeat(99_999)],
      ['a', `${'x'.repeat(99_998)}y`],
    ];
    const digests = sets.map((args) => {
      const node = new DataNode();
      node.run('SET', ...args);
      return node.keyspace.digest();
    });
    assert.equal(new Set(digests).size, sets.length);
    assert.equal(new DataNode().keyspace.digest(), '0'.repeat(40));
  });
});

import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Dictionary } from '#src/keyspace/collections/dictionary.js';
import { emptyLargeValue } from '#src/keyspace/empty-large-value.js';
import { KeyHasher } from '#src/keyspace/key-hash.js';
import { SET } from '#src/keyspace/record.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { seededRandom } from '../../support/nodes/data-node.js';

const create = (seed = 1) => new Dictionary(new KeyHasher(seededRandom(seed)));
const span = (text) => [Buffer.from(`<${text}>`, 'latin1'), 1, text.length + 1];
const keyOf = (pair) => pair.bytes.toString('latin1', pair.keyStart, pair.keyEnd);
const valueIn = (pair) => pair?.bytes.toString('latin1', pair.valueStart, pair.valueEnd);
const range = (start, count) => Array.from({ length: count }, (_, i) => `k${start + i}`);

function filled(keys, seed) {
  const dictionary = create(seed);
  for (const key of keys) dictionary.set(...span(key), ...span(''));
  return dictionary;
}

function assertHolds(dictionary, model) {
  let visited = 0;
  dictionary.forEach((pair) => {
    assert.equal(valueIn(pair), model.get(keyOf(pair)));
    visited++;
  });
  assert.deepEqual([visited, dictionary.size], [model.size, model.size]);
  for (const [key, value] of model) assert.equal(valueIn(dictionary.get(...span(key))), value);
}

function loaded(parts) {
  const dictionary = create(9);
  for (const part of parts) dictionary.loadPart(Buffer.from(part), 0, part.length);
  dictionary.finishLoad();
  return dictionary;
}

describe('a large dictionary', () => {
  const run = fc.tuple(fc.nat(800), fc.nat(1500)).map(([start, count]) => range(start, count));
  const step = fc.oneof(
    fc.tuple(fc.constant('set'), run, fc.constantFrom(0, 3, 130)),
    fc.tuple(fc.constant('set'), fc.constant(['', 'k7', 'x'.repeat(5000)]), fc.constantFrom(1, 5000, 16_376, 40_000)),
    fc.tuple(fc.constant('delete'), fc.oneof(run, fc.constant(range(3, 2300)))),
    fc.tuple(fc.constantFrom('copy', 'swap', 'save')),
  );

  it('acts as a Map does, and its copies and saves keep their moment', () => {
    const property = fc.property(fc.array(step, { minLength: 8, maxLength: 16 }), (steps) => {
      let dictionary = create();
      const model = new Map();
      const moments = [];
      for (const [i, [action, keys = [], valueLength]] of steps.entries()) {
        for (const key of keys) {
          if (action === 'delete') {
            assert.equal(dictionary.delete(...span(key)), model.delete(key));
          } else {
            const value = String(i % 10).repeat(valueLength);
            assert.equal(dictionary.set(...span(key), ...span(value)), !model.has(key));
            model.set(key, value);
          }
        }
        if (action === 'save' && model.size > 0) {
          const parts = dictionary.save();
          const first = parts.next().value;
          moments.push([() => loaded([first, ...parts]), new Map(model)]);
        } else if (action === 'copy' || action === 'swap') {
          let kept = dictionary.copy();
          if (action === 'swap') [kept, dictionary] = [dictionary, kept];
          moments.push([() => kept, new Map(model)]);
        }
      }
      assertHolds(dictionary, model);
      for (const [recall, then] of moments) assertHolds(recall(), then);
      for (const key of model.keys()) dictionary.delete(...span(key));
      assert.equal(dictionary.usedBytes, create().usedBytes);
    });
    fc.assert(property, fuzzOptions(25));
  });

  it('scans each lasting key once while it grows and shrinks', () => {
    const lasting = range(0, 200);
    const dictionary = filled(lasting);
    const seen = [];
    let calls = 0;
    let cursor = 0;
    do {
      cursor = dictionary.scan(cursor, 40, (pair) => seen.push(keyOf(pair)));
      for (const key of range(1000, 3000)) {
        if (calls % 4 < 2) dictionary.set(...span(key), ...span(''));
        else dictionary.delete(...span(key));
      }
      calls++;
    } while (cursor !== 0);
    assert.ok(calls > 4);
    assert.deepEqual(seen.filter((key) => lasting.includes(key)).sort(), lasting.sort());
  });

  it("starts again when it gets another node's cursor", () => {
    const keys = range(0, 1000);
    const cursor = filled(keys, 1).scan(0, 500, () => {});
    const seen = [];
    filled(keys, 2).scan(cursor, 5000, (pair) => seen.push(keyOf(pair)));
    assert.deepEqual(seen.sort(), keys.sort());
  });

  it('picks every key about as often', () => {
    const dictionary = filled(range(0, 760));
    const random = seededRandom(5);
    const counts = new Map();
    for (let i = 0; i < 76_000; i++) {
      const key = keyOf(dictionary.random(random));
      counts.set(key, (counts.get(key) ?? 0) + 1);
    }
    assert.equal(counts.size, 760);
    assert.ok(Math.min(...counts.values()) > 55 && Math.max(...counts.values()) < 150);
  });

  it('refuses a value when it is loaded as a set', () => {
    const set = emptyLargeValue(SET, new KeyHasher(seededRandom(1)));
    set.loadPart(Buffer.from([0, 1, 97, 0]), 0, 4);
    assert.equal(set.size, 1);
    assert.throws(() => set.loadPart(Buffer.from([0, 1, 98, 1, 120]), 0, 5), /a member of a set has a value/);
  });

  it('refuses malformed parts', () => {
    for (const [parts, cause] of [
      [[], /is empty/],
      [[[7, 0, 0]], /starts with 7/],
      [[[0, 1, 97]], /has no value/],
      [[[0, 5, 97]], /only 1 are left/],
      [[[0, 1, 97, 0, 1, 97, 0]], /appears twice/],
      [[[1, 1, 97]], /ends in the middle/],
    ]) {
      assert.throws(() => loaded(parts), cause);
    }
  });
});

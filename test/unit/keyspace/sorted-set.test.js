import assert from 'node:assert/strict';
import fc from 'fast-check';
import { KeyHasher } from '#src/keyspace/key-hash.js';
import { LargeSortedSet } from '#src/keyspace/sorted-sets/large-sorted-set.js';
import { checkPackedSortedSet } from '#src/keyspace/sorted-sets/packed-sorted-set.js';
import { PAGE_BYTES } from '#src/keyspace/sorted-sets/page.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { seededRandom } from '../../support/nodes/data-node.js';

const newSet = () => new LargeSortedSet(new KeyHasher(seededRandom(1)));
const bytesOf = (text) => [Buffer.from(text, 'latin1'), 0, text.length];
const inOrder = (model) => [...model].sort(([a, x], [b, y]) => x - y || (a < b ? -1 : 1));

function listed(set, from = 0, to = set.size, reverse = false) {
  const pairs = [];
  set.visit(from, to, reverse, (bytes, start, end, score) => pairs.push([bytes.toString('latin1', start, end), score]));
  return pairs;
}

function loaded(parts) {
  const set = newSet();
  for (const part of parts) set.loadPart(Buffer.from(part), 0, part.length);
  set.finishLoad();
  return set;
}

function put(set, member, score) {
  set.move(...bytesOf(member), set.scoreOf(...bytesOf(member)), score);
}

describe('a large sorted set', () => {
  // Long shared prefixes make long bounds, and so a tree of four levels from a few thousand members.
  const paddings = fc.constantFrom([0], [0, 5, 40], [480], [0, 300, 508, 513, 700], [...Array(200).fill(10), 40_000]);

  it('follows a model, while copies and saves keep what they saw', async function () {
    const options = fuzzOptions(8);
    this.timeout(this.timeout() + 2000 * options.numRuns);
    const property = fc.property(fc.integer(), paddings, fc.constantFrom(1, 4, 1e6), (seed, lengths, scoreCount) => {
      const random = seededRandom(seed);
      const below = (limit) => Math.floor(random() * limit);
      const set = newSet();
      const model = new Map();
      const frozen = [];
      for (let round = 0; round < 8; round++) {
        for (let i = 1 + below(2000); i > 0; i--) {
          const id = below(6000);
          const member = `${'\xfe'.repeat(lengths[id % lengths.length])}${id}`;
          model.set(member, below(scoreCount) - 1);
          put(set, member, model.get(member));
        }
        const expected = inOrder(model);
        const parts = set.save();
        if (round % 4 === 1)
          frozen.push({ copy: set.copy(), parts: [parts.next().value], rest: parts, expected: [...expected] });
        for (let i = below(3) === 0 ? 1500 : 5; i > 0 && expected.length > 0; i--) {
          const from = below(expected.length);
          const to = from + 1 + (i === 1 ? below(expected.length - from) : 0);
          for (const [member] of expected.splice(from, to - from)) model.delete(member);
          set.remove(from, to);
        }
        assert.deepEqual(listed(set), expected);
        const from = below(set.size);
        const to = from + below(set.size - from);
        assert.deepEqual(listed(set, from, to, true), expected.slice(from, to).reverse());
        expected.forEach(([member, score], rank) => {
          assert.equal(set.rankOf(score, ...bytesOf(member)), rank);
        });
      }
      for (const { copy, parts, rest, expected } of frozen) {
        assert.deepEqual(listed(loaded([...parts, ...rest])), expected);
        assert.deepEqual(listed(copy), expected);
        copy.remove(0, copy.size - 1);
      }
      assert.deepEqual(listed(set), inOrder(model));
      for (const [member, score] of model) assert.equal(set.scoreOf(...bytesOf(member)), score);
    });
    fc.assert(property, { ...options, endOnFailure: true });
  });

  it('gives its memory back as members go', () => {
    const set = newSet();
    const random = seededRandom(1);
    for (let i = 0; i < 20_000; i++) put(set, `${'m'.repeat(i % 100 === 0 ? 1000 : 10)}${i}`, random());
    assert.ok(set.usedBytes > 20_000 * 50, `${set.usedBytes} bytes`);
    while (set.size > 20) {
      const rank = Math.floor(random() * set.size);
      set.remove(rank, rank + 1);
    }
    assert.ok(set.usedBytes > 0 && set.usedBytes < 2 * PAGE_BYTES, `${set.usedBytes} bytes`);
  });

  it('saves a long member in short parts', () => {
    const set = newSet();
    put(set, 'x'.repeat(1_000_000), 2.5);
    const parts = [...set.save()];
    assert.ok(parts.every(({ length }) => length < 17_000));
    assert.deepEqual(listed(loaded(parts)), listed(set));
    assert.throws(() => loaded(parts.slice(0, -1)), /middle of a member/);
  });
});

describe('a stored sorted set', () => {
  for (const [fault, hex, message] of [
    ['no member', '', /0 items|empty/],
    ['no score', '0161', /1 items|no value/],
    ['a member twice', '016100 01610140', /twice/],
    ['NaN', '0161 027ff8', /malformed score/],
    ['-0', '0161 0180', /malformed score/],
    ['a padded score', '0161 024000', /malformed score/],
    ['a score of nine bytes', '0161 09404040404040404040', /malformed score/],
  ]) {
    it(`is refused with ${fault}`, () => {
      const bytes = Buffer.from(hex.replaceAll(' ', ''), 'hex');
      assert.throws(() => checkPackedSortedSet(bytes, 0, bytes.length), message);
      assert.throws(() => loaded([[0, ...bytes]]), message);
    });
  }

  it('is refused if it is packed out of order', () => {
    assert.throws(() => checkPackedSortedSet(Buffer.from('016200016100', 'hex'), 0, 6), /out of order/);
  });
});

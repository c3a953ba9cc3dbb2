import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Cells, NO_CELL } from '#src/memory/cells.js';
import { claimBytes, Holder, NameTable } from '#src/memory/name-table.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';

const HOLDERS = 4;
const PAGE_BYTES = 256 * 1024;

/** Empty, and on either side of the length of a piece. Those of one length differ only at their end. */
const nameOf = (n) => (n === 0 ? '' : `${n}`.padStart([3, 28, 29, 57, 1500][n % 5], 'x'));

function chain(first, next) {
  const cells = [];
  for (let cell = first; cell !== NO_CELL; cell = next(cell)) cells.push(cell);
  return cells;
}

describe('NameTable', () => {
  const step = fc.record({
    action: fc.oneof(
      { arbitrary: fc.constant('add'), weight: 30 },
      { arbitrary: fc.constant('remove'), weight: 15 },
      { arbitrary: fc.constant('remove all'), weight: 1 },
    ),
    owner: fc.nat(HOLDERS - 1),
    n: fc.nat(79),
  });

  it('holds what a list of claims holds, in its order, whatever the hashes', () => {
    const property = (steps, hashCount) => {
      const table = new NameTable(new Cells(), () => {});
      const holders = Array.from({ length: HOLDERS }, (_, owner) => new Holder(owner));
      let claims = [];
      let names = [];
      for (const [value, { action, owner, n }] of steps.entries()) {
        const text = nameOf(n);
        const range = [Math.imul(n % hashCount, -0x61c88647), Buffer.from(`<${text}>`), 1, 1 + text.length];
        const known = claims.find((claim) => claim.owner === owner && claim.text === text);
        const found = table.findClaim(holders[owner], table.find(...range));
        assert.equal(found !== NO_CELL, known !== undefined);
        if (action === 'add') {
          assert.equal(table.add(holders[owner], ...range, value) === NO_CELL, known !== undefined);
          if (!known) claims.push({ owner, text, value });
          if (!names.includes(text)) names.push(text);
        } else if (action === 'remove all') {
          table.removeAll(holders[owner]);
          claims = claims.filter((claim) => claim.owner !== owner);
        } else if (known) {
          table.remove(found);
          claims = claims.filter((claim) => claim !== known);
        }
        names = names.filter((name) => claims.some((claim) => claim.text === name));
      }
      const textOf = (name) => table.bytesOf(name).toString();
      const read = (claim) => ({
        owner: table.ownerOf(claim),
        text: textOf(table.nameOf(claim)),
        value: table.valueIn(claim),
      });
      const stored = chain(table.firstName, (name) => table.nextName(name));
      assert.deepEqual([table.size, stored.map(textOf)], [names.length, names]);
      for (const name of stored) {
        const expected = claims.filter(({ text }) => text === textOf(name));
        assert.deepEqual(chain(table.firstClaimOn(name), (claim) => table.nextOnName(claim)).map(read), expected);
        assert.equal(table.holderCount(name), expected.length);
      }
      for (const holder of holders) {
        const expected = claims.filter(({ owner }) => owner === holder.owner);
        const bytes = expected.reduce((sum, { text }) => sum + claimBytes(text.length), 0);
        assert.deepEqual(chain(holder.first, (claim) => table.nextOfHolder(claim)).map(read), expected);
        assert.deepEqual([holder.size, holder.bytes], [expected.length, bytes]);
      }
    };
    const steps = fc.array(step, { maxLength: 500, size: 'max' });
    fc.assert(fc.property(steps, fc.constantFrom(1, 7, 1000), property), fuzzOptions(100));
  });

  it('takes what it counts, fills the holes that others leave, and gives all of it back', () => {
    const cells = new Cells();
    const table = new NameTable(cells, () => {});
    const [even, odd, later] = [new Holder(0), new Holder(1), new Holder(2)];
    const add = (holder, i) => {
      const name = Buffer.from(`session:${i}`);
      table.add(holder, Math.imul(i, -0x61c88647), name, 0, name.length);
    };
    for (let i = 0; i < 100_000; i++) add(i % 2 === 0 ? even : odd, i);
    const fullBytes = cells.allocatedBytes;
    const share = fullBytes / (even.bytes + odd.bytes);
    assert.ok(share > 0.9 && share <= 1, `the cells take ${share} of what is counted`);
    table.removeAll(even);
    for (let i = 0; i < 100_000; i += 2) add(later, i);
    assert.equal(cells.allocatedBytes, fullBytes);
    table.removeAll(odd);
    table.removeAll(later);
    assert.deepEqual([table.size, table.holders, cells.allocatedBytes], [0, [], PAGE_BYTES]);
  });
});

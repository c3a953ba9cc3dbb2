import assert from 'node:assert/strict';
import fc from 'fast-check';
import { countSlots, joinRanges, SLOT_COUNT, withinRanges, withoutRanges } from '#shardgroups/slots.js';
import { balance, drain } from '#src/admin/balance.js';

/** Groups that share all slots, in up to 30 ranges. */
const clusters = fc
  .tuple(fc.integer({ min: 2, max: 8 }), fc.uniqueArray(fc.integer({ min: 1, max: SLOT_COUNT - 1 }), { maxLength: 29 }))
  .chain(([count, cuts]) => {
    const starts = [0, ...cuts.sort((a, b) => a - b)];
    const ranges = starts.map((start, i) => ({ start, end: (starts[i + 1] ?? SLOT_COUNT) - 1 }));
    return fc
      .tuple(...ranges.map(() => fc.nat(count - 1)))
      .map((owners) =>
        Array.from({ length: count }, (_, id) => ({ id: `${id}`, slots: ranges.filter((_, i) => owners[i] === id) })),
      );
  });

function applied(groups, transfers) {
  const slotsOf = new Map(groups.map(({ id, slots }) => [id, slots]));
  for (const { from, to, slots } of transfers) {
    assert.equal(countSlots(withinRanges(slotsOf.get(from), slots)), countSlots(slots));
    assert.ok(!transfers.some((other) => other.from === to), 'a group both gives and takes');
    slotsOf.set(from, withoutRanges(slotsOf.get(from), slots));
    slotsOf.set(to, joinRanges([...slotsOf.get(to), ...slots]));
  }
  return [...slotsOf].map(([id, slots]) => ({ id, slots }));
}

describe('planning moves', () => {
  it('reaches every share within one slot, from any point of the plan, and then rests', () => {
    const weightLists = fc.array(fc.nat(5), { minLength: 8, maxLength: 8 }).filter(([first]) => first > 0);
    const property = fc.property(clusters, weightLists, fc.nat(3), (groups, weights, doneCount) => {
      const weightOf = (id) => weights[id];
      const halfway = applied(groups, balance(groups, weightOf).slice(0, doneCount));
      const after = applied(halfway, balance(halfway, weightOf));
      const total = groups.reduce((sum, { id }) => sum + weightOf(id), 0);
      for (const { id, slots } of after)
        assert.ok(Math.abs(countSlots(slots) - (SLOT_COUNT * weightOf(id)) / total) < 1);
      assert.deepEqual(balance(after, weightOf), []);
    });
    fc.assert(property, { numRuns: 50 });
  });

  it('drains a group into those with the fewest slots', () => {
    const property = fc.property(clusters, (groups) => {
      const transfers = drain(groups, '0');
      const [drained, ...others] = applied(groups, transfers);
      const least = Math.min(...others.map(({ slots }) => countSlots(slots)));
      assert.deepEqual(drained.slots, []);
      for (const { from, to } of transfers) assert.ok(from === '0' && countSlots(others[to - 1].slots) <= least + 1);
    });
    fc.assert(property, { numRuns: 50 });
  });
});

import assert from 'node:assert/strict';
import fc from 'fast-check';
import { ConsumerGroup } from '#src/keyspace/streams/consumer-group.js';
import { MIN_ID } from '#src/protocol/stream-id.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';

describe("a group's longest idle entries", () => {
  it('are the released ones in turn, and then the others by time and id, however its pages have changed', () => {
    const change = fc.tuple(
      fc.constantFrom('assign', 'assign', 'release', 'acknowledge'),
      fc.nat(500),
      fc.nat(200),
      fc.nat(9),
    );
    const property = fc.property(fc.array(change, { maxLength: 25, size: 'max' }), (changes) => {
      let group = new ConsumerGroup('g', MIN_ID, 0);
      group.see('c', 0);
      const ranks = new Map();
      let nextPlace = -1e6;
      for (const [kind, first, count, timeMs] of changes) {
        if (timeMs === 0) group = group.copy();
        for (let seq = first + count; seq >= first; seq--) {
          const id = { ms: 1, seq };
          if (kind === 'assign') group.assign(id, 'c', (timeMs * seq) % 7, 1);
          else group[kind](id, 1);
          if (kind === 'acknowledge') ranks.delete(seq);
          else ranks.set(seq, kind === 'assign' ? (timeMs * seq) % 7 : nextPlace++);
        }
        const due = [...ranks].filter(([, rank]) => rank <= timeMs).sort((a, b) => a[1] - b[1] || a[0] - b[0]);
        assert.deepEqual(
          Array.from(group.longestIdle(timeMs), ({ id }) => id.seq),
          due.map(([seq]) => seq),
        );
        assert.equal(group.releasedCount, due.filter(([, rank]) => rank < 0).length);
      }
    });
    fc.assert(property, fuzzOptions(25));
  });
});

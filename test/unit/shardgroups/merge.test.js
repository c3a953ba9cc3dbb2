import assert from 'node:assert/strict';
import fc from 'fast-check';
import { MAX_GROUPS } from '#shardgroups/group-record.js';
import { mergeRecords, overlapOfClusters } from '#shardgroups/merge.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { claim, group } from '../../support/generators/shardgroups.js';

const OURS = group('a', [claim(0, 99)]);

describe('merging shardgroup records', () => {
  it('takes only a later term, or a later revision of the same term', () => {
    const version = (term, revision) => group('b', [], { term, revision });
    const isTaken = (...at) => mergeRecords([OURS, version(5, 5)], [version(...at)]).accepted.length === 1;
    assert.deepEqual([isTaken(6, 0), isTaken(5, 6), isTaken(5, 5), isTaken(4, 9)], [true, true, false, false]);
  });

  it('never takes what others say of this group', () => {
    assert.deepEqual(mergeRecords([OURS], [group('a', [], { term: 9 })]), { accepted: [], conflicts: [] });
  });

  it('takes a new group that claims a slot at the same epoch', () => {
    const rival = group('b', [claim(90, 120)]);
    assert.deepEqual(mergeRecords([OURS], [rival]), { accepted: [rival], conflicts: [] });
  });

  it('names the slots that keep two clusters apart', () => {
    assert.equal(
      overlapOfClusters([OURS], [group('b', [claim(5, 5), claim(90, 120)], { port: 5201 })]),
      'shardgroup bbbbbbbb (127.0.0.1:5201) claims slots 5,90-99, already served by shardgroup aaaaaaaa (127.0.0.1:5000)',
    );
  });

  it("sees no conflict across epochs, or with a group's own older record", () => {
    const incoming = [group('b', [claim(100, 200)], { revision: 2 }), group('c', [claim(50, 150, 1)])];
    assert.deepEqual(mergeRecords([OURS, group('b', [claim(100, 199)])], incoming).accepted, incoming);
  });

  it('gives one result whatever the order of the records', () => {
    const known = [OURS, group('b', [claim(100, 199)])];
    const incoming = [
      group('b', [claim(100, 149)], { revision: 3 }),
      group('b', [claim(100, 189)], { revision: 2 }),
      group('c', [claim(150, 199)]),
      group('d', [claim(199, 250)]),
    ];
    const orders = fc.shuffledSubarray(incoming, { minLength: incoming.length });
    const property = fc.property(orders, (order) =>
      assert.deepEqual(mergeRecords(known, order).accepted, [incoming[0], incoming[2], incoming[3]]),
    );
    fc.assert(property, fuzzOptions(100));
  });

  it('goes on following a linked group that has come to contest a slot', () => {
    const contesting = group('b', [claim(99, 199)], { term: 2 });
    assert.deepEqual(mergeRecords([OURS, group('b', [claim(100, 199)])], [contesting]).accepted, [contesting]);
  });

  it('takes no new group past the limit, but still updates known ones', () => {
    const known = Array.from({ length: MAX_GROUPS }, (_, i) => ({ ...group('0', []), id: `${i}`.padStart(32, '0') }));
    const update = { ...known[1], revision: 2 };
    assert.deepEqual(mergeRecords(known, [group('b', []), update]), {
      accepted: [update],
      conflicts: [`a cluster has ${MAX_GROUPS} shardgroups at most`],
    });
  });
});

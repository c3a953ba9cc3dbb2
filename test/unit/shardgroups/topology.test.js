import assert from 'node:assert/strict';
import { MalformedError, pack, unpack } from '#raft/codec/codec.js';
import { EPOCH_LEAP } from '#shardgroups/epochs.js';
import { asTopologyChange, Topology } from '#shardgroups/topology.js';
import { claim, group } from '../../support/generators/shardgroups.js';

function topologyOf(claims, ...groups) {
  const topology = new Topology();
  topology.apply({ type: 'own-claims', claims });
  topology.apply({ type: 'linked-groups', groups });
  return topology;
}

const ranges = (topology) =>
  topology.ownedRanges().map(({ start, end, owner }) => `${start}-${end} ${owner.id?.[0] ?? owner}`);

describe('the topology', () => {
  it('gives each slot to us, to a linked group or to no one', () => {
    const topology = topologyOf([claim(0, 9), claim(10, 19, 3)], group('b', [claim(30, 16383)]));
    assert.deepEqual(ranges(topology), ['0-19 ours', '30-16383 b']);
    assert.deepEqual([topology.ownerOf(20), topology.ownsEverySlot], ['unassigned', false]);
    assert.ok(topologyOf([claim(0, 0), claim(1, 16383)]).ownsEverySlot);
  });

  it('lets the higher epoch win among others, in any order', () => {
    const groups = [group('b', [claim(0, 99)]), group('c', [claim(40, 49, 1)])];
    for (const order of [groups, groups.toReversed()]) {
      assert.deepEqual(ranges(topologyOf([], ...order)), ['0-39 b', '40-49 c', '50-99 b']);
    }
  });

  it('gives a slot of ours to a group that holds it at a higher epoch', () => {
    const topology = topologyOf([claim(0, 9, 1)], group('b', [claim(0, 2), claim(3, 5, 1), claim(6, 9, 2)]));
    assert.deepEqual(ranges(topology), ['0-5 ours', '6-9 b']);
  });

  it('keeps a floor above the epoch of every claim that has ended, through a snapshot too', () => {
    const topology = topologyOf([claim(0, 9, 3)], group('b', [claim(10, 19, 5)]), group('c', [claim(20, 29, 8)]));
    const floorAfter = (change) => {
      topology.apply(change);
      return Topology.fromSnapshot(unpack(pack(topology.toSnapshot()))).epochFloor;
    };
    assert.equal(floorAfter({ type: 'own-claims', claims: [claim(0, 9, 3), claim(30, 30, 9)] }), 0);
    assert.equal(floorAfter({ type: 'own-claims', claims: [claim(30, 30, 9)] }), 3 + EPOCH_LEAP);
    assert.equal(floorAfter({ type: 'linked-groups', groups: [group('b', [])] }), 5 + EPOCH_LEAP);
    assert.equal(floorAfter({ type: 'forgotten-groups', tombstones: [], ids: ['c'.repeat(32)] }), 8 + EPOCH_LEAP);
  });

  it('redirects to the new leader of a linked group at once', () => {
    const topology = topologyOf([], group('b', [claim(0, 9)]));
    assert.equal(topology.ownerOf(0).nodes[0].address, '127.0.0.1:5000');
    topology.apply({ type: 'linked-groups', groups: [group('b', [claim(0, 9)], { port: 5001 })] });
    assert.equal(topology.ownerOf(0).nodes[0].address, '127.0.0.1:5001');
  });

  it('is the same after a snapshot', () => {
    const topology = topologyOf([claim(0, 9, 2)], group('b', [claim(10, 19)]));
    assert.deepEqual(Topology.fromSnapshot(unpack(pack(topology.toSnapshot()))), topology);
  });

  it('refuses a change of unknown type, or with ranges out of order or bounds', () => {
    assert.throws(() => asTopologyChange({ type: 'other' }), MalformedError);
    for (const claims of [[claim(5, 4)], [claim(0, 16384)], [claim(0, 5), claim(5, 6)], [claim(0, 1, -1)]]) {
      assert.throws(() => asTopologyChange({ type: 'own-claims', claims }), MalformedError);
    }
  });
});

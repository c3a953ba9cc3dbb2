import assert from 'node:assert/strict';
import { MoveState } from '#shardgroups/moves/move-state.js';
import { Topology } from '#shardgroups/topology.js';
import { ClaimEdit } from '#src/cluster/moves/claim-edit.js';
import { recoverKeys } from '#src/cluster/moves/key-export.js';
import { Migrations } from '#src/cluster/moves/migrations.js';
import { SlotExport } from '#src/cluster/moves/slot-export.js';

const RANGES = [{ start: 5, end: 5 }];
const FENCED_MOVE = { name: 'move', targetId: 'b', ranges: RANGES, attempt: 7, isFenced: true, carriesKeys: true };
const TAKEN = { status: 'taken', reason: '', keys: 0, records: [] };
const batcher = { change: () => assert.fail('a change was logged') };

/** A source with these rows, which changes them by `meanwhile` while it asks its target, and then gets `answer`. */
function sourceWith(rows, meanwhile, answer) {
  const moves = new MoveState();
  moves.apply(rows);
  return {
    state: { moves },
    batcher,
    patch: batcher.change,
    channelTo: () => ({ close() {} }),
    act: async (step) => step(),
    async settle() {
      moves.apply(meanwhile);
      return answer;
    },
  };
}

function concludeMove(meanwhile, answer) {
  return new SlotExport(sourceWith({ outgoing: [FENCED_MOVE] }, meanwhile, answer), 'move', 'b').run();
}

describe('a broken invariant of the moves stops the work before anything is logged', () => {
  it('when a fence would end without an answer, or on one about another attempt', async () => {
    await assert.rejects(concludeMove({}, undefined), /broken invariant: a fence ends/);
    const later = { outgoing: [{ ...FENCED_MOVE, attempt: 8 }] };
    await assert.rejects(concludeMove(later, TAKEN), /broken invariant: a fence ends/);
  });

  it('when slots that are being served would be given up', async () => {
    const lifted = { outgoing: [{ ...FENCED_MOVE, isFenced: false }] };
    await assert.rejects(concludeMove(lifted, TAKEN), /broken invariant: ownership is given up/);
  });

  it("when locked keys would be deleted on another group's word", async () => {
    const transfer = { attempt: 7, targetId: 'b', slot: 5, keys: [Buffer.from('key')] };
    const source = sourceWith({ transfers: [transfer] }, {}, TAKEN);
    await assert.rejects(recoverKeys(source, { ...transfer, targetId: 'c' }), /broken invariant: only their own/);
  });

  it('when an attempt would be decided a second time, even one that the ledger has dropped', () => {
    const moves = new MoveState();
    moves.apply({ ledgers: [moves.ledgerWith('a', 7, false, 0)] });
    assert.throws(() => moves.ledgerWith('a', 7, true, 0), /broken invariant: an attempt is decided once/);
    moves.apply({ ledgers: [moves.ledgerWith('a', 9, true, 8)] });
    assert.throws(() => moves.ledgerWith('a', 7, true, 0), /broken invariant: an attempt is decided once/);
  });

  it('when a free slot would be taken at the epoch of a claim that has ended', () => {
    const topology = new Topology();
    topology.apply({ type: 'own-claims', claims: [{ ...RANGES[0], epoch: 3 }] });
    topology.apply({ type: 'own-claims', claims: [] });
    const replica = { state: { topology, moves: new MoveState() }, batcher };
    const edit = new ClaimEdit({ replica, recovery: { requireOver() {} }, lostSlots: {} }, { epochFor: () => 3 });
    assert.throws(() => edit.add(RANGES), /broken invariant: a free slot/);
  });
});

describe('a MIGRATE that waited while its node was deposed and elected again', () => {
  it("is refused, and leaves the new term's moves running", async () => {
    const replica = { core: { leader: {} }, raft: {}, batcher: { asLeader: async (action) => action({}) } };
    const migrations = new Migrations({ replica }, { forgetTimes() {} }, {});
    migrations.exports.set('move', {});
    await assert.rejects(migrations.exportKeys({}), /CLUSTERDOWN No raft leader/);
    assert.deepEqual([...migrations.exports.keys()], ['move']);
  });
});

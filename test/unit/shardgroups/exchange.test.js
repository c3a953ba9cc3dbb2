import assert from 'node:assert/strict';
import fc from 'fast-check';
import { MalformedError } from '#raft/codec/codec.js';
import { LinkRefusedError, TopologyExchange } from '#shardgroups/exchange.js';
import { decodeGossip, digestOf, encodeGossip } from '#shardgroups/gossip-message.js';
import { MoveState } from '#shardgroups/moves/move-state.js';
import { TERM_LEAP } from '#shardgroups/recovery.js';
import { MAX_TOMBSTONES, withTombstones } from '#shardgroups/tombstones.js';
import { Topology } from '#shardgroups/topology.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { anyBytes, mangling } from '../../support/generators/mangle.js';
import { counter, fields } from '../../support/generators/raft-records.js';
import { claim, group } from '../../support/generators/shardgroups.js';

const [A, B, C] = [group('a', [claim(0, 99)]), group('b', [claim(100, 199)]), group('c', [claim(200, 299)])];
const RIVAL = group('d', [claim(50, 60)]);

const EMPTY = group('e', []);
const TOMBSTONE = { id: EMPTY.id, term: 1, revision: 1, serial: 1 };

function messageOf(scope, records, tombstones = []) {
  return { scope, digest: '', records, tombstones, isToStranger: false, reserved: [], epochFloor: 0 };
}

/** The leader of the group `own`, with a log that commits at once. */
function leaderOf(own) {
  const [topology, moves] = [new Topology(), new MoveState()];
  topology.apply({ type: 'own-claims', claims: own.claims });
  const logged = [];
  const warnings = [];
  const recovered = [];
  const view = {
    state: { topology, moves },
    records: () => [own, ...topology.linked.values()],
    digest: () => digestOf(view.records(), topology.tombstones),
    term: () => own.term,
    reserved: () => [],
    afterNews: (beforeRecovery) => recovered.push(...beforeRecovery),
    asLeader: async (action) => action(),
    change(change) {
      logged.push(change);
      topology.apply(change);
    },
  };
  const exchange = new TopologyExchange(view, { warn: (text) => warnings.push(text) });
  const absorb = async (scope, ...records) => (await exchange.absorb(messageOf(scope, records))).records;
  const [link, gossip, recent] = ['link', 'all', 'recent'].map((scope) => absorb.bind(null, scope));
  return { exchange, topology, moves, logged, warnings, recovered, link, gossip, recent, digest: view.digest };
}

function openSlot(moves, slot, { id }) {
  moves.apply({ open: [{ slot, state: 'migrating', peerId: id, migrationKey: '', importTerm: 0 }] });
}

describe('the exchange of topology', () => {
  it('links to all that the sender knows in one entry, and answers with all that it knows', async () => {
    const a = leaderOf(A);
    assert.deepEqual(await a.link(B, C), [A, B, C]);
    assert.deepEqual(a.logged, [{ type: 'linked-groups', groups: [B, C] }]);
    assert.deepEqual((await a.exchange.outgoing('all')).records, [A, B, C]);
  });

  it('logs only changes', async () => {
    const a = leaderOf(A);
    const moved = group('b', B.claims, { term: 2, port: 5001 });
    await a.link(B);
    for (const record of [B, moved, moved, B]) await a.gossip(record, A);
    assert.deepEqual(
      a.logged.map(({ groups }) => groups),
      [[B], [moved]],
    );
  });

  it('learns nothing from the gossip of a group that is not linked', async () => {
    assert.deepEqual(await leaderOf(A).gossip(B, C), [A]);
  });

  it('refuses a whole link if any group of it overlaps, or if it is to itself', async () => {
    const a = leaderOf(A);
    await assert.rejects(a.link(B, RIVAL), (error) => error instanceof LinkRefusedError && /slots 50-60/.test(error));
    await assert.rejects(a.link(A), /cannot be linked to itself/);
    assert.deepEqual(a.logged, []);
  });

  it('takes a rival that a linked group vouches for, so that one of the two can give way', async () => {
    const a = leaderOf(A);
    await a.link(B);
    assert.deepEqual(await a.gossip(B, RIVAL, C), [A, B, C, RIVAL]);
  });

  it('takes a stranger that outranks it, or shares no slot, only after a recovery, which may have lost the link', async () => {
    const taker = group('b', [claim(5, 5, 1)]);
    assert.deepEqual(await leaderOf(A).gossip(taker), [A]);
    const recovered = { ...A, term: TERM_LEAP + 1 };
    assert.deepEqual(await leaderOf(recovered).gossip(RIVAL), [recovered]);
    assert.deepEqual(await leaderOf(recovered).gossip(taker), [recovered, taker]);
    assert.deepEqual(await leaderOf(A).gossip(B), [A]);
    assert.deepEqual(await leaderOf(recovered).gossip(B), [recovered, B]);
    await assert.rejects(leaderOf(recovered).link(taker), /claims slot 5, already served/);
  });

  it('names the earlier record of a group that was recovered, and of no other', async () => {
    const a = leaderOf(A);
    await a.link(B, C);
    await a.gossip({ ...B, term: 7 }, { ...C, term: TERM_LEAP + 1 });
    assert.deepEqual(a.recovered, [C]);
  });

  it('refuses a link to a cluster that claims a known slot at any epoch, but not to one in mid-move', async () => {
    const a = leaderOf(A);
    await assert.rejects(a.link(B, group('d', [claim(99, 99, 7)])), /dddddddd .* claims slot 99, already served/);
    assert.equal((await a.link(B, group('c', [claim(150, 150, 1)]))).length, 3);
  });

  it('has one digest for one topology, in whatever order it was learned', async () => {
    const [a, b] = [leaderOf(A), leaderOf(B)];
    await a.link(C, B);
    await b.link(A);
    assert.notEqual(a.digest(), b.digest());
    await b.gossip(A, C);
    assert.equal(a.digest(), b.digest());
  });

  it('takes no recent changes that leave a slot without its latest owner', async () => {
    const a = leaderOf(A);
    await a.link(B, C);
    const source = group('b', [claim(101, 199)], { revision: 2 });
    const target = group('c', [claim(100, 100, 1), ...C.claims], { revision: 2 });
    await a.recent(source);
    assert.equal(a.topology.ownerOf(100), B);
    await a.recent(source, target);
    assert.equal(a.topology.ownerOf(100), target);
    await a.gossip(group('b', [], { revision: 3 }));
    assert.equal(a.topology.ownerOf(101), 'unassigned');
  });
});

describe('tombstones', () => {
  it('of a write-off unlink a group that has slots, everywhere and for good', async () => {
    const [a, c] = [leaderOf(A), leaderOf(C)];
    await a.link(B, C);
    await c.link(A, B);
    openSlot(c.moves, 200, B);
    await a.exchange.writeOff(B.id);
    await c.exchange.absorb(decodeGossip(encodeGossip(await a.exchange.outgoing('all'))));
    for (const [leader, other] of [
      [a, C],
      [c, A],
    ]) {
      await leader.gossip(other, group('b', [claim(100, 199, 9)], { term: 9 }));
      assert.equal(leader.topology.ownerOf(100), 'unassigned');
    }
  });

  it('of a write-off outlast those that merely forget the group, in any order', () => {
    const both = [
      { ...TOMBSTONE, isWrittenOff: true },
      { ...TOMBSTONE, serial: 9 },
    ];
    for (const [first, second] of [both, both.toReversed()])
      assert.deepEqual([...withTombstones(withTombstones(new Map(), [first]), [second]).values()], [both[0]]);
  });

  it('are not made for a group with slots or a move, for an unknown one, or for this one', async () => {
    const a = leaderOf(A);
    await a.link(B, EMPTY);
    openSlot(a.moves, 5, EMPTY);
    await assert.rejects(a.exchange.forget(B.id), /still serves slots 100-199/);
    await assert.rejects(a.exchange.forget(EMPTY.id), /slots are moving/);
    await assert.rejects(a.exchange.forget(C.id), /is not linked/);
    await assert.rejects(a.exchange.forget(A.id), /cannot forget itself/);
    assert.equal(a.logged.length, 1);
  });

  it('unlink no group with slots or a move when they come in a gossip message', async () => {
    const a = leaderOf(A);
    await a.link(B, C, EMPTY);
    openSlot(a.moves, 5, EMPTY);
    const message = messageOf('all', [B], [TOMBSTONE, { ...TOMBSTONE, id: C.id }]);
    await a.exchange.absorb(message);
    assert.equal(a.topology.linked.size, 3);
    a.moves.apply({ close: [5] });
    await a.exchange.absorb(message);
    assert.deepEqual([...a.topology.linked.values()], [B, C]);
  });

  it('keep out every record of the group but a later one that has slots', async () => {
    const a = leaderOf(A);
    await a.link(B, EMPTY);
    await a.exchange.forget(EMPTY.id);
    const late = group('e', [claim(300, 300)], { revision: 2 });
    for (const record of [EMPTY, { ...EMPTY, term: 9 }, { ...late, revision: 0 }]) {
      assert.deepEqual(await a.gossip(B, record), [A, B]);
    }
    assert.deepEqual(await a.gossip(B, late), [A, B, late]);
  });

  it('are bounded, and the same ones stay whatever the order of arrival', () => {
    const many = Array.from({ length: MAX_TOMBSTONES + 5 }, (_, i) => ({
      ...TOMBSTONE,
      id: `${i}`.padStart(32, '0'),
      serial: i >> 1,
    }));
    const [early, late] = [many.slice(0, 600), many.slice(600)];
    const kept = (first, second) => [...withTombstones(withTombstones(new Map(), first), second).values()];
    assert.deepEqual(kept(early, late), kept(late, early));
    assert.deepEqual([kept(early, late).length, kept(early, late).at(-1).serial], [MAX_TOMBSTONES, 2]);
  });
});

describe('gossip messages on the wire', () => {
  const claims = fc
    .array(fc.tuple(fc.nat(1000), counter), { maxLength: 4 })
    .map((runs) => runs.map(([length, epoch], i) => claim(i * 2000, i * 2000 + length, epoch)));
  const version = fields({ term: counter, revision: counter, port: fc.integer({ min: 1, max: 65535 }) });
  const record = fc.tuple(fc.constantFrom(...'0abf'), claims, version).map((parts) => group(...parts));
  const message = fc
    .tuple(
      fc.constantFrom('recent', 'all', 'link'),
      fc.array(record, { minLength: 1, maxLength: 3 }),
      fc.subarray([TOMBSTONE]),
    )
    .map((parts) => messageOf(...parts));

  it('read back as written', () => {
    const property = fc.property(message, (value) => assert.deepEqual(decodeGossip(encodeGossip(value)), value));
    fc.assert(property, fuzzOptions(200));
  });

  it('are refused, or else leave a topology that can be stored, when mangled or arbitrary', () => {
    const mangled = fc.tuple(message, mangling).map(([value, mangle]) => mangle(encodeGossip(value)));
    const property = fc.asyncProperty(fc.oneof(mangled, anyBytes(30)), async (bytes) => {
      try {
        const answer = await leaderOf(A).exchange.absorb(decodeGossip(bytes));
        assert.doesNotThrow(() => decodeGossip(encodeGossip(answer)));
        assert.deepEqual(answer.records[0], A);
      } catch (error) {
        assert.ok(error instanceof MalformedError || error instanceof LinkRefusedError, error);
      }
    });
    return fc.assert(property, fuzzOptions(1500));
  });

  it('are refused without a sender, without nodes, or with an address that would break a redirect', () => {
    const nodes = [{ ...B.nodes[0], address: '127.0.0.1:1\r\n+OK' }];
    for (const records of [[], [{ ...B, nodes: [] }], [{ ...B, nodes }], [{ ...B, id: 'b' }]]) {
      assert.throws(() => decodeGossip(encodeGossip(messageOf('link', records))), MalformedError);
    }
  });
});

import assert from 'node:assert/strict';
import { RaftLog } from '#raft/core/log.js';
import { ELECTION_MS, HEARTBEAT_MS, ScriptedCluster } from '../../../support/raft/scripted-cluster.js';

function proposeMany(group, id, count, sizeBytes = 1) {
  const texts = Array.from({ length: count }, (_, i) => `${id}:${i}`.padEnd(sizeBytes));
  for (const text of texts) group.propose(id, text);
  return texts;
}

describe('raft replication', () => {
  it('commits once a majority has the entry on disk, and not before', () => {
    const group = ScriptedCluster.led(3).stallDisk(2).stallDisk(3);
    group.propose(1, 'a');
    assert.deepEqual(group.pass(2 * HEARTBEAT_MS).committed(1), []);
    assert.deepEqual(group.finishWrite(2).committed(1), ['a']);
  });

  it('sends while the leader writes, and counts the leader only afterwards', () => {
    const group = ScriptedCluster.led(3).crash(3).stallDisk(1);
    const entry = group.propose(1, 'a');
    assert.equal(group.leader(1).progressOf(2).matchIndex, entry.index);
    assert.equal(group.log(1).fateOf(entry), 'pending');
    assert.equal(group.finishWrite(1).log(1).fateOf(entry), 'committed');
  });

  it('tells followers of a commit without waiting for the next heartbeat', () => {
    const group = ScriptedCluster.led(3);
    group.propose(1, 'a');
    assert.deepEqual(group.pass(15).committed(3), ['a']);
  });

  it('commits the old tail under a new leader, though no client writes', () => {
    const group = ScriptedCluster.led(3).drop({ type: 'append-ack' });
    group.propose(1, 'a');
    group.crash(1).heal().hold({ type: 'append' }).elect(2);
    assert.deepEqual([group.leader(2).isEstablished, group.committed(2)], [false, []]);
    group.heal().deliver();
    assert.deepEqual([group.leader(2).isEstablished, group.committed(2)], [true, ['a']]);
  });

  it('does not commit an entry of an older term by counting its copies (Figure 8)', () => {
    // The old entry fills an append, so that it can arrive without the new leader's.
    const group = ScriptedCluster.led(5).isolate(1, 2);
    const old = group.propose(1, 'old'.padEnd(20_000));
    group.crash(1).drop({ type: 'append' }).elect(5).crash(5);
    group.heal().drop(({ entries }) => entries?.some(({ term }) => term === 4) ?? false);
    group
      .restart(1)
      .elect(1)
      .elect(1)
      .pass(3 * HEARTBEAT_MS);
    for (const id of [2, 3]) assert.equal(group.leader(1).progressOf(id).matchIndex, old.index);
    assert.equal(group.log(1).fateOf(old), 'pending');

    group.crash(1).heal().restart(5).elect(5).elect(5).pass(HEARTBEAT_MS);
    assert.equal(group.log(3).fateOf(old), 'lost');
  });

  it('does not take replaced entries as durable when their write finishes late', () => {
    const group = ScriptedCluster.led(3).isolate(1).stallDisk(1);
    proposeMany(group, 1, 2);
    group
      .elect(2)
      .heal()
      .pass(2 * HEARTBEAT_MS);
    // Node 1 is silent until its new term is on disk, so it gets the append that it cannot ask for.
    const { entries } = group.disk(2);
    group
      .node(1)
      .step(2, { type: 'append', term: 3, prevIndex: 2, prevTerm: 2, entries: entries.slice(1), commitIndex: 2 });
    group.settle().finishWrite(1).finishWrite(1).finishWrite(1);
    assert.deepEqual([group.log(1).termAt(3), group.log(1).durableIndex], [3, 2]);
    assert.equal(group.leader(2).progressOf(1).matchIndex, 2);
    assert.equal(group.resumeDisk(1).leader(2).progressOf(1).matchIndex, 3);
  });

  it('keeps what was committed when every node loses its unfinished writes at once', () => {
    const group = ScriptedCluster.led(3).stallDisk(1);
    const entry = group.propose(1, 'acknowledged');
    assert.equal(group.log(1).fateOf(entry), 'committed');
    group.stallDisk(2).stallDisk(3).propose(1, 'unsynced');
    group.restart(1, 2, 3).pass(2 * ELECTION_MS);
    for (const id of [1, 2, 3]) assert.deepEqual(group.committed(id), ['acknowledged']);
  });

  it('does not commit a stale tail on the word of a heartbeat', () => {
    const group = ScriptedCluster.led(3).isolate(1);
    group.propose(1, 'stale');
    group.elect(2).propose(2, 'b');
    group
      .heal()
      .drop({ to: 1, type: 'append' })
      .pass(2 * HEARTBEAT_MS);
    assert.deepEqual([group.node(1).leaderId, group.committed(1)], [2, []]);
  });

  it('backs off over a long conflicting tail by terms, not by entries', () => {
    const group = ScriptedCluster.led(3).isolate(1);
    proposeMany(group, 1, 50);
    const texts = proposeMany(group.elect(2), 2, 60);
    group
      .elect(3)
      .heal()
      .forgetSent()
      .pass(2 * HEARTBEAT_MS);
    assert.deepEqual(group.committed(1), texts);
    assert.equal(group.messages({ type: 'append-reject' }).length, 1);
  });

  it('is unharmed by appends that come late, twice and out of order', () => {
    const group = ScriptedCluster.led(3).hold({ to: 2, type: 'append' });
    const texts = proposeMany(group, 1, 3);
    const appends = group.messages({ to: 2, type: 'append' });
    group.heal().deliver({ prevIndex: 4 }).deliver({ prevIndex: 3 }).deliver();
    group.node(2).step(1, appends[0]);
    assert.deepEqual(group.pass(HEARTBEAT_MS).committed(2), texts);
  });

  it('makes up for a lost last append and a lost acknowledgement', () => {
    const group = ScriptedCluster.led(3).drop({ to: 2, type: 'append' }).drop({ type: 'append-ack' });
    group.propose(1, 'a');
    assert.deepEqual(
      group
        .heal()
        .pass(2 * HEARTBEAT_MS)
        .committed(2),
      ['a'],
    );
  });

  it('pipelines appends up to a window, which acknowledgements open again', () => {
    const windowBytes = 10_000;
    const group = ScriptedCluster.led(3, { logMaxCacheSizeBytes: 4 * windowBytes }).hold({ from: 2 });
    const texts = proposeMany(group, 1, 30, 1000 - 64);
    assert.equal(group.messages({ to: 2, type: 'append' }).length, windowBytes / 1000 + 1);
    assert.deepEqual(group.heal().deliver().pass(HEARTBEAT_MS).committed(2), texts);
  });

  it("sends a new leader's first entry at once, however long its log is", () => {
    const group = ScriptedCluster.led(3, { logMaxCacheSizeBytes: 4000 });
    proposeMany(group, 1, 10, 500);
    assert.ok(group.drop({ type: 'heartbeat-reply' }).elect(2).leader(2).isEstablished);
  });

  it('fetches evicted entries from the disk for a follower that is behind', () => {
    const group = ScriptedCluster.led(3).isolate(3);
    const texts = proposeMany(group, 1, 10);
    group.log(1).evict(8, Infinity);
    assert.deepEqual(
      group
        .heal()
        .pass(2 * HEARTBEAT_MS)
        .committed(3),
      texts,
    );
    assert.deepEqual(group.fetches, [{ peer: 3, from: 3, through: 8 }]);
  });

  it('never evicts an entry that is not durable', () => {
    const group = ScriptedCluster.led(3).stallDisk(1);
    const { index } = group.propose(1, 'a');
    group.log(1).evict(index, 0);
    assert.equal(group.log(1).firstCachedIndex, index);
  });

  describe('by snapshot', () => {
    function groupWithNode3BehindTheLog() {
      const group = ScriptedCluster.led(3).isolate(3);
      proposeMany(group, 1, 5);
      group.compact(1).propose(1, 'after');
      return group;
    }

    it('catches up a follower that is behind the log, which keeps its vote through a restart', () => {
      const group = groupWithNode3BehindTheLog()
        .heal()
        .pass(2 * HEARTBEAT_MS);
      assert.deepEqual(group.snapshotsSent, [{ from: 1, to: 3, index: 7 }]);
      assert.deepEqual(group.committed(3), ['after']);
      group.restart(3);
      assert.deepEqual([group.node(3).term, group.node(3).votedFor], [2, 1]);
    });

    it('acknowledges a snapshot only once it is installed', () => {
      const group = groupWithNode3BehindTheLog()
        .stallDisk(3)
        .heal()
        .pass(3 * HEARTBEAT_MS);
      assert.deepEqual([group.log(3).baseIndex, group.leader(1).progressOf(3).matchIndex], [7, 2]);
      assert.equal(group.resumeDisk(3).leader(1).progressOf(3).matchIndex, 8);
    });

    it('keeps acknowledged entries after a snapshot that the log already holds, and ignores a stale sender', () => {
      const group = ScriptedCluster.led(3);
      proposeMany(group, 1, 3);
      const { membership } = group.log(1);
      assert.equal(group.node(2).offerSnapshot(1, 2, { index: 4, term: 2, membership }), false);
      assert.equal(group.node(2).offerSnapshot(3, 1, { index: 9, term: 1, membership }), false);
      assert.equal(group.log(2).lastIndex, 5);
    });
  });
});

describe('raft reads', () => {
  it('are confirmed by a quorum that answers after they arrived', () => {
    const group = ScriptedCluster.led(3).hold({ type: 'heartbeat-reply' }).pass(HEARTBEAT_MS);
    const isConfirmed = group.read(1);
    group.deliver({ readRound: 0 });
    assert.equal(isConfirmed(), false);
    group.deliver({ from: 2 });
    assert.equal(isConfirmed(), true);
  });

  it('share the next round when they arrive during one', () => {
    const group = ScriptedCluster.led(3).hold({ type: 'heartbeat-reply' });
    const reads = [group.read(1), group.read(1), group.read(1)];
    const confirmed = () => reads.map((isConfirmed) => isConfirmed());
    group.deliver();
    assert.deepEqual(confirmed(), [true, false, false]);
    group.deliver();
    assert.deepEqual(confirmed(), [true, true, true]);
    assert.equal(group.messages({ to: 2, type: 'heartbeat' }).length, 2);
  });

  it('start one round at a time between nodes that are close', () => {
    const group = ScriptedCluster.led(3);
    group.read(1);
    group.hold({ type: 'heartbeat-reply' }).forgetSent();
    for (let i = 0; i < 3; i++) group.pass(5).read(1);
    assert.equal(group.messages({ to: 2, type: 'heartbeat' }).length, 1);
  });

  it('start rounds that overlap, spread over the round trip and 32 at most', () => {
    const group = ScriptedCluster.led(3, { requestTimeoutMs: 900 }).hold({ type: 'heartbeat-reply' });
    const rounds = () => new Set(group.messages({ type: 'heartbeat' }).map(({ readRound }) => readRound)).size;
    const readFor = (durationMs) => {
      for (let ms = 0; ms < durationMs; ms += 5) group.pass(5).read(1);
    };
    group.read(1);
    group.pass(160).deliver().forgetSent();
    readFor(160);
    assert.equal(rounds(), 16);
    readFor(320);
    assert.equal(rounds(), 32);
  });

  it('do not wait for the disks, and survive a lost round', () => {
    const group = ScriptedCluster.led(3).stallDisk(2).stallDisk(3).isolate(1);
    const isConfirmed = group.read(1);
    group.heal().pass(HEARTBEAT_MS);
    assert.equal(isConfirmed(), true);
  });

  it('are never confirmed by a leader that was paused while another was elected', () => {
    const group = ScriptedCluster.led(3)
      .isolate(1)
      .pass(2 * ELECTION_MS, [1]);
    group.propose(2, 'newer');
    assert.deepEqual(group.leaderIds, [1, 2]);
    const isConfirmed = group.heal().read(1);
    assert.deepEqual(group.pass(ELECTION_MS).leaderIds, [2]);
    assert.equal(isConfirmed(), false);
  });
});

describe('the fate of an entry', () => {
  it('stays pending when it is only cut, since another node may still commit it', () => {
    const group = ScriptedCluster.led(5).isolate(1, 2);
    const entry = group.propose(1, 'a');
    group.drop({ type: 'append' }).elect(5);
    group
      .heal()
      .drop(({ from, to }) => from + to !== 6 || to === 2 || to === 4)
      .pass(2 * HEARTBEAT_MS);
    assert.deepEqual([group.log(1).termAt(entry.index), group.log(1).fateOf(entry)], [3, 'pending']);
    group.crash(5).heal().elect(2).elect(2).pass(HEARTBEAT_MS);
    assert.equal(group.log(1).fateOf(entry), 'committed');
  });

  it('is lost once a later term commits, even at a lower index', () => {
    const group = ScriptedCluster.led(3).isolate(1);
    const entries = [group.propose(1, 'a'), group.propose(1, 'b')];
    group
      .elect(2)
      .heal()
      .pass(2 * HEARTBEAT_MS);
    assert.deepEqual(
      entries.map((entry) => group.log(1).fateOf(entry)),
      ['lost', 'lost'],
    );
  });

  it('is committed beneath a snapshot of its own term, and unknown beneath a later one', () => {
    const group = ScriptedCluster.led(3);
    const entry = group.propose(1, 'a');
    group.propose(1, 'b');
    assert.equal(group.compact(1).log(1).fateOf(entry), 'committed');
    assert.equal(group.elect(2).compact(2).log(2).fateOf(entry), 'unknown');
  });
});

describe('the log in memory', () => {
  it('keeps the terms and sizes of many small entries, and the content of only so many', () => {
    const log = new RaftLog({ index: 0, term: 0, membership: { members: [] } });
    for (let index = 1; index <= 40_000; index++) log.append({ index, term: Math.ceil(index / 1000), kind: 'empty' });
    log.durableIndex = log.commitIndex = 39_000;
    log.evict(0, Infinity);
    assert.equal(log.lastIndex - log.firstCachedIndex + 1, 16_384);
    log.compactThrough(1500);
    log.cutFrom(39_500);
    assert.deepEqual(
      [1499, 1500, 2001, 39_499, 39_500].map((index) => log.termAt(index)),
      [undefined, 2, 3, 40, undefined],
    );
    assert.equal(log.bytesBetween(0, Infinity), (39_499 - 1500) * 64);
  });
});

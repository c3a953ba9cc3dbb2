import assert from 'node:assert/strict';
import { ScriptedCluster } from '../../../support/raft/scripted-cluster.js';

const DELAY_MS = 10;

/** A group that has just had a write and a read, so that nothing goes to a spare follower for `DELAY_MS`. */
function busyGroup(size) {
  const group = ScriptedCluster.led(size, { spareFollowerDelayMs: DELAY_MS }).pass(2 * DELAY_MS);
  group.propose(1, 'first');
  group.read(1);
  return group.forgetSent();
}

const receiversOf = (group, type) => [...new Set(group.messages({ type }).map(({ to }) => to))].sort();

describe('followers that the majority does not need', () => {
  for (const [size, needed] of [
    [2, 1],
    [3, 1],
    [4, 2],
    [5, 2],
  ]) {
    it(`leave ${needed} of a group of ${size} to commit and confirm at once`, () => {
      const group = busyGroup(size);
      assert.equal(group.log(1).fateOf(group.propose(1, 'a')), 'committed');
      assert.ok(group.read(1)());
      assert.equal(receiversOf(group, 'append').length, needed);
      assert.equal(receiversOf(group, 'heartbeat').length, needed);
    });
  }

  it('get the gathered entries in one append, though no more are written', () => {
    const group = busyGroup(3);
    for (const text of ['a', 'b', 'c']) group.propose(1, text);
    assert.equal(group.node(1).wakeAtMs, group.node(1).nowMs + DELAY_MS);
    const appends = group.pass(DELAY_MS).messages({ type: 'append', to: 3 });
    assert.deepEqual(
      appends.map(({ entries }) => entries.length),
      [3],
    );
    assert.deepEqual(group.committed(3), ['first', 'a', 'b', 'c']);
  });

  it('get an entry at once after a quiet spell, when it is large, or when something waits for them', () => {
    const causes = [
      (group) => group.pass(DELAY_MS).propose(1, 'a'),
      (group) => group.propose(1, 'a'.padEnd(512 * 1024)),
      (group) => group.leader(1).hurry(group.propose(1, 'a').index),
      (group) => group.propose(1, 'a') && group.leader(1).transferTo(3),
    ];
    for (const cause of causes) {
      const group = busyGroup(3);
      cause(group);
      assert.deepEqual(receiversOf(group.settle(), 'append').slice(-2), [2, 3]);
    }
  });

  it('keep up where the window is smaller than what would gather', () => {
    const group = ScriptedCluster.led(3, { spareFollowerDelayMs: DELAY_MS, logMaxCacheSizeBytes: 256 });
    const texts = Array.from({ length: 20 }, (_, i) => `${i}`);
    for (const text of texts) group.propose(1, text);
    assert.deepEqual(group.pass(2 * DELAY_MS).committed(3), texts);
  });

  it('take the place of one that dies, at the cost of one delay for writes and one for reads', () => {
    const group = busyGroup(3).crash(2);
    const entry = group.propose(1, 'a');
    const isConfirmed = group.read(1);
    assert.deepEqual([group.log(1).fateOf(entry), isConfirmed()], ['pending', false]);
    group.pass(DELAY_MS);
    assert.deepEqual([group.log(1).fateOf(entry), isConfirmed()], ['committed', true]);
    assert.equal(group.log(1).fateOf(group.propose(1, 'b')), 'committed');
    assert.ok(group.read(1)());
  });

  it('keep the writes from one whose disk hangs, however quickly it confirms reads', () => {
    const group = busyGroup(3).stallDisk(2);
    group.propose(1, 'a');
    group.pass(DELAY_MS);
    for (const text of ['b', 'c']) {
      assert.ok(group.read(1)());
      assert.equal(group.log(1).fateOf(group.propose(1, text)), 'committed');
    }
  });

  it("commit without the leader when the leader's disk is slow", () => {
    const group = busyGroup(3).stallDisk(1);
    const entry = group.propose(1, 'a');
    assert.equal(group.pass(DELAY_MS).log(1).fateOf(entry), 'committed');
  });
});

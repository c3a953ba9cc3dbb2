import assert from 'node:assert/strict';
import { voterIds, withMember, withoutMember } from '#raft/core/membership.js';
import { ELECTION_MS, HEARTBEAT_MS, member, ScriptedCluster } from '../../../support/raft/scripted-cluster.js';

const voters = (group, id) => voterIds(group.log(id).membership);

describe('raft membership', () => {
  it('adds a node as a learner, and promotes it once it has caught up', () => {
    const group = ScriptedCluster.led(3)
      .isolate(4)
      .addLearner(1, 4)
      .pass(2 * ELECTION_MS);
    assert.deepEqual(voters(group, 1), [1, 2, 3]);
    assert.deepEqual(voters(group.heal().pass(3 * HEARTBEAT_MS), 4), [1, 2, 3, 4]);
  });

  it('counts a learner towards no commit, read or election', () => {
    const group = ScriptedCluster.led(2).crash(2).addLearner(1, 3);
    const entry = group.propose(1, 'a');
    const isConfirmed = group.read(1);
    group.pass(2 * HEARTBEAT_MS);
    assert.equal(group.leader(1).progressOf(3).matchIndex, entry.index);
    assert.deepEqual([group.log(1).fateOf(entry), isConfirmed()], ['pending', false]);
    assert.deepEqual(group.pass(4 * ELECTION_MS).leaderIds, []);
    assert.deepEqual(group.messages({ from: 3, type: 'pre-vote' }), []);
  });

  it('gets a vote from a learner that has not heard of its promotion', () => {
    const promotes = ({ kind, membership }) => kind === 'members' && voterIds(membership).includes(4);
    const group = ScriptedCluster.led(3).drop(({ to, entries }) => to === 4 && entries?.some(promotes));
    group.addLearner(1, 4).pass(HEARTBEAT_MS);
    assert.deepEqual(
      [voters(group, 2), voters(group, 4)],
      [
        [1, 2, 3, 4],
        [1, 2, 3],
      ],
    );
    assert.deepEqual(group.crash(1).pass(2 * ELECTION_MS).leaderIds, [2]);
  });

  it('does not let an isolated leader remove the others one after another', () => {
    const group = ScriptedCluster.led(3).isolate(1).remove(1, 3);
    assert.throws(() => group.remove(1, 2), /one membership change is made at a time/);
    const entry = group.propose(1, 'a');
    assert.deepEqual(group.pass(3 * ELECTION_MS).leaderIds, [2]);
    assert.equal(group.log(1).fateOf(entry), 'pending');
  });

  it('refuses a change of two voters, and the removal of the last', () => {
    const group = ScriptedCluster.led(3);
    const swapped = withMember(withoutMember(group.log(1).membership, 3), member(4));
    assert.throws(() => group.leader(1).changeMembership(swapped), /one voter at most/);
    assert.throws(() => ScriptedCluster.led(1).remove(1, 1), /keeps a voter/);
  });

  it('allows no change before the leader has committed in its term', () => {
    const group = ScriptedCluster.led(4).hold({ type: 'append' }).elect(2);
    assert.equal(group.leader(2).mayChangeMembership, false);
    assert.equal(group.heal().deliver().leader(2).mayChangeMembership, true);
  });

  it('undoes an uncommitted change on every node that loses its entry', () => {
    const group = ScriptedCluster.led(5).isolate(1, 2).remove(1, 5).restart(2);
    assert.deepEqual(voters(group, 2), [1, 2, 3, 4]);
    group
      .elect(3)
      .heal()
      .pass(2 * HEARTBEAT_MS);
    for (const id of [1, 2]) assert.deepEqual(group.log(id).membership, group.disk(3).base.membership);
  });

  it('keeps members and used ids through a restart from a snapshot, another snapshot, and its transfer', () => {
    const group = ScriptedCluster.led(5).isolate(3).remove(1, 5).crash(5).pass(HEARTBEAT_MS);
    group.compact(2).restart(2).elect(2).propose(2, 'a');
    group
      .compact(2)
      .heal()
      .pass(2 * HEARTBEAT_MS);
    assert.deepEqual(
      group.snapshotsSent.map(({ from, to }) => [from, to]),
      [[2, 3]],
    );
    const expected = { members: [1, 2, 3, 4].map((id) => member(id)), retiredIds: [5] };
    for (const id of [1, 2, 3]) assert.deepEqual(group.log(id).membership, expected);
  });

  it('is not disturbed by a removed node that never heard of its removal', () => {
    const group = ScriptedCluster.led(3)
      .remove(1, 3)
      .pass(5 * ELECTION_MS);
    assert.ok(group.messages({ from: 3, type: 'pre-vote' }).length > 0);
    assert.deepEqual([group.leaderIds, group.node(1).term], [[1], 2]);
  });

  it('confirms a pending read when the removal of a voter completes its quorum', () => {
    const group = ScriptedCluster.led(2).hold({ from: 2 });
    const isConfirmed = group.read(1);
    group.remove(1, 2).pass(HEARTBEAT_MS);
    assert.equal(isConfirmed(), true);
  });

  describe('when the leader removes itself', () => {
    it('commits without counting it, then hands over at once', () => {
      const group = ScriptedCluster.led(3).stallDisk(3).remove(1, 1);
      assert.ok(group.leader(1).isLeaving);
      assert.deepEqual(voterIds(group.log(1).committedMembership), [1, 2, 3]);
      assert.equal(group.resumeDisk(3).leaderIds.length, 1);
      assert.deepEqual([group.node(1).roleName, group.node(1).mayCampaign], ['follower', false]);
    });

    it('lets it campaign to finish a removal that only it holds', () => {
      const group = ScriptedCluster.led(2)
        .isolate(1)
        .remove(1, 1)
        .restart(1)
        .heal()
        .pass(4 * ELECTION_MS);
      assert.deepEqual([group.leaderIds, voters(group, 2)], [[2], [2]]);
    });
  });
});

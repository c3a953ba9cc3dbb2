import assert from 'node:assert/strict';
import { ELECTION_MS, HEARTBEAT_MS, ScriptedCluster } from '../../../support/raft/scripted-cluster.js';

const assertUndisturbed = (group) => assert.deepEqual([group.leaderIds, group.node(1).term], [[1], 2]);

describe('raft elections', () => {
  it('go through a pre-vote, a vote and an empty entry', () => {
    const group = new ScriptedCluster(2).pass(230);
    assert.deepEqual(group.trace.slice(0, 4), ['1>2 pre-vote', '2>1 pre-vote-reply', '1>2 vote', '2>1 vote-reply']);
    assert.deepEqual(group.disk(2).entries, [{ index: 2, term: 2, kind: 'empty' }]);
    assert.ok(group.leader(1).isEstablished);
  });

  it('need no message in a group of one, which commits only what its disk holds', () => {
    const group = new ScriptedCluster(1).stallDisk(1).settle();
    assert.equal(group.leader(1).isEstablished, false);
    assert.ok(group.resumeDisk(1).leader(1).isEstablished);
  });

  it('hold back a request for votes until the candidate has saved its own', () => {
    const group = new ScriptedCluster(3).stallDisk(1).elect(1);
    assert.deepEqual(group.trace, []);
    assert.deepEqual(group.finishWrite(1).leaderIds, [1]);
  });

  it('hold back a vote until it is durable', () => {
    const group = new ScriptedCluster(3).crash(3).stallDisk(2).elect(1);
    assert.deepEqual(group.messages({ from: 2 }), []);
    assert.deepEqual(group.finishWrite(2).leaderIds, [1]);
  });

  it('get one vote a term from a node, also across its restart', () => {
    const group = new ScriptedCluster(3).isolate(3).drop({ type: 'append' }).elect(1);
    group.crash(1).restart(2).heal().elect(3);
    assert.deepEqual(group.messages({ from: 2, to: 3 }), [
      { from: 2, to: 3, type: 'vote-reply', term: 2, granted: false },
    ]);
  });

  it('are not won by a node that lacks a committed entry', () => {
    const group = ScriptedCluster.led(3).isolate(3);
    group.propose(1, 'a');
    assert.deepEqual(group.crash(1).heal().elect(3).leaderIds, []);
    assert.deepEqual(group.pass(2 * ELECTION_MS).leaderIds, [2]);
    assert.deepEqual(group.committed(3), ['a']);
  });

  it('do not count a vote of an earlier term, or a pre-vote as a vote', () => {
    const group = new ScriptedCluster(3).hold({ type: 'vote-reply' }).elect(1).elect(1);
    group.deliver({ term: 2 });
    group.node(1).step(2, { type: 'pre-vote-reply', term: 3, granted: true });
    assert.deepEqual(group.leaderIds, []);
    assert.deepEqual(group.deliver({ term: 3 }).leaderIds, [1]);
  });

  it('are left to the others by a node that is loading', () => {
    const group = ScriptedCluster.led(3);
    group.node(2).setLoading(true);
    assert.deepEqual(group.crash(1).pass(2 * ELECTION_MS).leaderIds, [3]);
  });

  it('are started at the usual time by a node that is loading, if the others cannot win', () => {
    const group = ScriptedCluster.led(3).drop({ from: 1, to: 2 });
    group.node(3).setLoading(true);
    group.propose(1, 'a');
    group.crash(1).pass(1.5 * ELECTION_MS);
    assert.equal(group.messages({ from: 3, type: 'vote' }).length, 2);
    assert.deepEqual([group.leaderIds, group.committed(2)], [[2], ['a']]);
  });

  it('get the pre-vote of a busy node as soon as it stops waiting for its leader, without a second request', () => {
    const group = ScriptedCluster.led(3).drop({ from: 3, type: 'pre-vote' }).crash(1);
    group.pass(ELECTION_MS / 2, [3]).pass(0.7 * ELECTION_MS);
    assert.deepEqual(
      group.messages({ from: 3, type: 'pre-vote-reply' }).map(({ granted }) => granted),
      [false],
    );
    assert.deepEqual(group.pass(0.35 * ELECTION_MS).leaderIds, [2]);
    assert.equal(group.messages({ from: 2, to: 3, type: 'pre-vote' }).length, 1);
  });

  it('forget a refused pre-vote once the leader is heard again', () => {
    const group = ScriptedCluster.led(3);
    group.node(3).step(2, { type: 'pre-vote', term: 3, lastIndex: 2, lastTerm: 2 });
    group.pass(HEARTBEAT_MS).forgetSent().node(3).suspect(1);
    assert.deepEqual(group.crash(1).pass(5).messages({ type: 'pre-vote-reply' }), []);
  });

  describe('with a healthy leader', () => {
    it('are not started by a node that comes back from long isolation', () => {
      const group = ScriptedCluster.led(3)
        .isolate(3)
        .pass(10 * ELECTION_MS);
      assert.ok(group.messages({ from: 3, type: 'pre-vote' }).length > 2);
      assert.equal(group.node(3).term, 2);
      assertUndisturbed(group.heal().pass(2 * ELECTION_MS));
      assert.equal(group.node(3).leaderId, 1);
    });

    it('ignore a request for votes in a higher term', () => {
      const group = ScriptedCluster.led(3);
      for (const id of [1, 2])
        group.node(id).step(3, { type: 'vote', term: 9, lastIndex: 9, lastTerm: 8, forced: false });
      assertUndisturbed(group.settle());
      assert.equal(group.node(2).term, 2);
    });

    for (const [direction, pattern] of [
      ['towards the follower', { from: 1, to: 3 }],
      ['towards the leader', { from: 3, to: 1 }],
      ['both ways', ({ from, to }) => from + to === 4],
    ]) {
      it(`do not follow from one link that fails ${direction}`, () => {
        const group = ScriptedCluster.led(3)
          .drop(pattern)
          .pass(5 * ELECTION_MS);
        group.propose(1, 'a');
        assertUndisturbed(group);
        assert.deepEqual(group.committed(1), ['a']);
      });
    }
  });

  describe('check-quorum', () => {
    it('makes a leader that can send but not hear give way', () => {
      const group = ScriptedCluster.led(3).drop({ to: 1 });
      assert.deepEqual(group.pass(ELECTION_MS - HEARTBEAT_MS).leaderIds, [1]);
      assert.deepEqual(group.pass(2 * HEARTBEAT_MS).leaderIds, []);
      assert.deepEqual(group.pass(2 * ELECTION_MS).leaderIds, [2]);
    });

    it('lets the one node that reaches a majority take over', () => {
      const group = ScriptedCluster.led(5).drop(({ from, to }) => from !== 5 && to !== 5);
      assert.deepEqual(group.pass(4 * ELECTION_MS).leaderIds, [5]);
    });
  });

  describe('after a hint that the leader is dead', () => {
    const hint = (group, ...ids) => {
      for (const id of ids) group.node(id).suspect(1);
      return group.settle();
    };

    it('end long before the election timeout, in one term', () => {
      const group = hint(ScriptedCluster.led(3).crash(1), 2, 3).pass(20);
      assert.deepEqual([group.leaderIds, group.node(2).term], [[2], 3]);
    });

    it('end quickly also when the first in turn has the shorter log', () => {
      const group = ScriptedCluster.led(3).drop({ to: 2 });
      group.propose(1, 'a');
      assert.deepEqual(hint(group.crash(1).heal(), 2, 3).pass(100).leaderIds, [3]);
    });

    it('are retried quickly when the other follower gets its hint late', () => {
      const group = hint(ScriptedCluster.led(3).crash(1), 2).pass(50);
      assert.equal(hint(group, 3).pass(100).leaderIds.length, 1);
    });

    it('do not start if the leader answers, though every follower got the hint', () => {
      const group = hint(ScriptedCluster.led(3), 2, 3).pass(2 * ELECTION_MS);
      assertUndisturbed(group);
      assert.deepEqual(group.messages({ type: 'pre-vote' }), []);
    });

    it('fail if the others still hear the leader', () => {
      const group = hint(ScriptedCluster.led(3).drop({ from: 1, to: 2 }), 2).pass(2 * ELECTION_MS);
      assert.ok(group.messages({ from: 3, type: 'pre-vote-reply', granted: false }).length > 0);
      assertUndisturbed(group);
    });

    it('lose nothing when a false hint reaches everyone and the leader is too slow to object', () => {
      const group = ScriptedCluster.led(3);
      group.propose(1, 'a');
      hint(group.hold({ from: 1 }), 2, 3)
        .pass(100)
        .heal()
        .deliver()
        .pass(HEARTBEAT_MS);
      assert.equal(group.leaderIds.length, 1);
      for (const id of [1, 2, 3]) assert.deepEqual(group.committed(id), ['a']);
    });
  });

  describe('by transfer', () => {
    it('wait until the target has the whole log, and override stickiness', () => {
      const group = ScriptedCluster.led(3).hold({ to: 3, type: 'append' });
      group.propose(1, 'a');
      group.leader(1).transferTo(3);
      assert.ok(group.settle().leader(1).isLeaving);
      assert.deepEqual(group.messages({ type: 'timeout-now' }), []);
      assert.deepEqual(group.heal().deliver().leaderIds, [3]);
      assert.deepEqual(group.committed(3), ['a']);
    });

    it('are asked for again if the request is lost', () => {
      const group = ScriptedCluster.led(3).drop({ type: 'timeout-now' });
      group.leader(1).transferTo(2);
      assert.deepEqual(group.settle().heal().pass(HEARTBEAT_MS).leaderIds, [2]);
    });

    it('lapse when the target is dead, and the leader goes on', () => {
      const group = ScriptedCluster.led(3).crash(3);
      group.leader(1).transferTo(3);
      assertUndisturbed(group.pass(ELECTION_MS + HEARTBEAT_MS));
      assert.equal(group.leader(1).isLeaving, false);
    });

    it('replace a leader whose disk hangs while the others commit', () => {
      const group = ScriptedCluster.led(3).stallDisk(1);
      group.propose(1, 'a');
      assertUndisturbed(group.pass(4 * ELECTION_MS));
      assert.deepEqual(group.pass(2 * ELECTION_MS).leaderIds, [2]);
    });

    it('wait for a voter that has loaded, if the leader is loading', () => {
      const group = new ScriptedCluster(3);
      for (const id of [1, 2, 3]) group.node(id).setLoading(true);
      assertUndisturbed(group.elect(1).pass(3 * ELECTION_MS));
      group.node(3).setLoading(false);
      assert.deepEqual(group.pass(2 * HEARTBEAT_MS).leaderIds, [3]);
    });

    it('leave a leader that is loading half its time, if they keep failing', () => {
      const group = ScriptedCluster.led(3).drop({ type: 'timeout-now' });
      group.node(1).setLoading(true);
      const states = [0.5, 1, 1, 1].map((timeouts) => group.pass(timeouts * ELECTION_MS).leader(1).isLeaving);
      assert.deepEqual(states, [true, false, true, false]);
    });

    it('prefer a successor that is alive and not loading', () => {
      const group = ScriptedCluster.led(4);
      group.node(3).setLoading(true);
      group.pass(HEARTBEAT_MS).node(1).suspect(2);
      assert.equal(group.leader(1).bestSuccessor, 4);
    });
  });
});

import assert from 'node:assert/strict';
import { ELECTION_MS, HEARTBEAT_MS, ScriptedCluster } from '../../../support/raft/scripted-cluster.js';

const GRACE_MS = 300;

/** Node 1 leads, and has just sent a heartbeat. The next is due after the whole interval. */
const idle = () =>
  ScriptedCluster.led(3, { heartbeatGraceMs: GRACE_MS })
    .pass(HEARTBEAT_MS / 4)
    .forgetSent();

/** Freezes node 1, and returns how long it takes until another leads. */
function failoverMs(group) {
  let passedMs = 0;
  for (group.isolate(1); group.leaderIds.length < 2; passedMs += 5) group.pass(5, [1]);
  return passedMs;
}

describe('with a heartbeat grace', () => {
  it('a frozen leader is replaced once its heartbeat is that late', () => {
    assert.equal(failoverMs(idle()), HEARTBEAT_MS + GRACE_MS + 15);
  });

  it('heartbeats are four times as frequent while there is work, and only then', () => {
    const group = idle();
    const heartbeats = () => group.messages({ type: 'heartbeat', to: 2 }).length;
    group.pass(ELECTION_MS);
    assert.equal(heartbeats(), ELECTION_MS / HEARTBEAT_MS);
    group.propose(1, 'a');
    assert.equal(failoverMs(group.pass(HEARTBEAT_MS)), HEARTBEAT_MS / 4 + GRACE_MS + 15);
  });

  it('a shorter stall starts no election', () => {
    const group = idle().pass(HEARTBEAT_MS - 5);
    group.pass(GRACE_MS - 5, [1]).pass(ELECTION_MS);
    assert.deepEqual(group.messages({ type: 'pre-vote' }), []);
  });

  it('a stall of all nodes at once starts none', () => {
    const group = idle().pass(HEARTBEAT_MS - 5);
    for (const id of [2, 3]) group.node(id).advanceClock(10 * ELECTION_MS);
    assert.deepEqual(group.pass(ELECTION_MS).messages({ type: 'pre-vote' }), []);
  });

  it('one follower that hears nothing deposes no leader', () => {
    const group = idle()
      .drop({ from: 1, to: 2 })
      .pass(3 * ELECTION_MS);
    assert.deepEqual([group.leaderIds, group.node(3).term], [[1], 2]);
  });

  it('a stall notice is given the whole election timeout on top, until it is withdrawn', () => {
    const after = (...durationsMs) => {
      const group = idle();
      for (const durationMs of durationsMs)
        for (const id of [2, 3]) group.node(id).step(1, { type: 'stall', term: 2, durationMs });
      return failoverMs(group);
    };
    assert.ok(after(50) >= 50 + ELECTION_MS);
    assert.equal(after(50, 0), after());
  });

  it('a stall notice answers a doubt, if it is from the leader', () => {
    const termAfterNoticeFrom = (senderOf) => {
      const group = idle().isolate(1);
      group.pass(HEARTBEAT_MS + GRACE_MS + 5, [1]);
      assert.equal(group.node(2).leaderId, 0);
      for (const id of [2, 3]) group.node(id).step(senderOf(id), { type: 'stall', term: 2, durationMs: 50 });
      return group.pass(GRACE_MS, [1]).node(2).term;
    };
    assert.deepEqual([termAfterNoticeFrom(() => 1), termAfterNoticeFrom((id) => 5 - id)], [2, 3]);
  });

  it('a leader that states no schedule, as those of the first release, has the whole election timeout', () => {
    const group = idle();
    for (const id of [2, 3]) group.node(id).step(1, { type: 'heartbeat', term: 2, commitIndex: 2, readRound: 0 });
    assert.ok(failoverMs(group) >= ELECTION_MS);
  });

  it('a follower goes by the longer grace, and by none if it has none itself', () => {
    const withOwn = (heartbeatGraceMs) => {
      const group = idle();
      Object.assign(group.settings, { heartbeatGraceMs });
      return failoverMs(group);
    };
    assert.equal(withOwn(10), withOwn(GRACE_MS));
    assert.equal(withOwn(GRACE_MS + 100), withOwn(GRACE_MS) + 100);
    assert.ok(withOwn(0) >= ELECTION_MS);
  });
});

import assert from 'node:assert/strict';
import { ELECTION_MS, HEARTBEAT_MS, LEASE_MS, ScriptedCluster } from '../../../support/raft/scripted-cluster.js';

const TRUSTED_MS = 0.8 * LEASE_MS;

/** Node 1 leads, and every follower has just granted it a lease. */
function leased(size = 3, settings = {}) {
  return ScriptedCluster.led(size, { quorumReads: 'lease', ...settings });
}

const leftMs = (group) => group.leader(1).lease.leftMs(0);

/** How long it takes until the leader `id` has committed. */
function waitOf(group, id) {
  let waitedMs = 0;
  for (; !group.leader(id).isEstablished && waitedMs < 2 * ELECTION_MS; waitedMs += 5) group.pass(5);
  return waitedMs;
}

describe('a lease', () => {
  it('confirms reads without a message, for four fifths of what was granted', () => {
    const group = leased();
    assert.equal(group.leader(1).confirmsByLease(0), true);
    assert.deepEqual(group.settle().trace, []);
    assert.equal(group.leader(1).confirmsByLease(TRUSTED_MS - 1), true);
    assert.equal(group.leader(1).confirmsByLease(TRUSTED_MS), false);
  });

  it('is renewed by a read once half is gone', () => {
    const group = leased().pass(TRUSTED_MS / 2 + 5);
    group.leader(1).confirmsByLease(0);
    assert.equal(leftMs(group.settle()), TRUSTED_MS);
  });

  it('runs from when it was asked for, and through stalls and suspensions', () => {
    const group = leased()
      .hold({ type: 'heartbeat-reply' })
      .pass(HEARTBEAT_MS + 100);
    assert.equal(leftMs(group), 0);
    assert.equal(leftMs(group.deliver()), TRUSTED_MS - 100);
    group.node(1).advanceClock(0, 50);
    assert.equal(leftMs(group), TRUSTED_MS - 150);
    const stalled = leased();
    stalled.node(1).advanceClock(HEARTBEAT_MS + 30);
    assert.equal(leftMs(stalled), TRUSTED_MS - HEARTBEAT_MS - 30);
  });

  it('needs the grants of a majority, which a mere answer is not', () => {
    const group = leased(5);
    for (const id of [2, 3]) group.node(id).grant.isAllowed = false;
    assert.equal(leftMs(group.pass(2 * HEARTBEAT_MS)), TRUSTED_MS);
    group.node(4).grant.isAllowed = false;
    assert.equal(leftMs(group.pass(2 * HEARTBEAT_MS)), 0);
    assert.equal(group.read(1)(), true);
  });

  it('is counted anew when the voters change', () => {
    const group = leased()
      .isolate(3)
      .pass(2 * HEARTBEAT_MS);
    assert.equal(leftMs(group), TRUSTED_MS);
    assert.equal(leftMs(group.remove(1, 2)), 0);
  });

  it('is no longer than an election timeout', () => {
    assert.equal(leftMs(leased(3, { leaseTimeMs: 10_000 })), 0.8 * ELECTION_MS);
  });

  describe('holds up the commits of a successor, and not its election,', () => {
    it('after a forced vote', () => {
      assert.equal(waitOf(leased().isolate(1).elect(2), 2), LEASE_MS);
    });

    it('after a hint that the leader is dead', () => {
      const group = leased().isolate(1);
      for (const id of [2, 3]) group.node(id).suspect(1);
      assert.equal(waitOf(group.pass(20), 2), LEASE_MS - 20);
    });

    it('if the successor alone granted it, or only its voter did', () => {
      for (const successor of [2, 3]) {
        const group = leased()
          .drop({ from: 1, to: 3 })
          .pass(2 * HEARTBEAT_MS);
        assert.equal(waitOf(group.isolate(1).elect(successor), successor), LEASE_MS);
      }
    });

    it('after a restart with other settings', () => {
      const group = leased().isolate(1).crash(2, 3);
      Object.assign(group.settings, { quorumReads: 'yes', leaseTimeMs: 10 });
      assert.equal(waitOf(group.restart(2, 3).elect(2), 2), LEASE_MS);
    });
  });

  it('is granted only once a restart would honour it, and heartbeats are answered meanwhile', () => {
    const group = ScriptedCluster.led(3).stallDisk(2).stallDisk(3);
    group.settings.quorumReads = 'lease';
    assert.equal(leftMs(group.pass(2 * HEARTBEAT_MS)), 0);
    assert.equal(group.read(1)(), true);
    assert.equal(leftMs(group.resumeDisk(2).pass(HEARTBEAT_MS)), TRUSTED_MS);
  });

  it('leaves a longer grant on disk until that has ended', () => {
    const group = leased();
    group.settings.leaseTimeMs = 50;
    assert.equal(group.pass(HEARTBEAT_MS).disk(2).vote.grantMs, LEASE_MS);
    assert.equal(group.pass(HEARTBEAT_MS).disk(2).vote.grantMs, 50);
  });

  it('costs a group nothing once it has done without for a while, nor one that never had any', () => {
    const former = leased();
    former.settings.quorumReads = 'yes';
    for (const group of [former.pass(11 * ELECTION_MS), ScriptedCluster.led(3)])
      assert.equal(waitOf(group.crash(1, 2, 3).restart(2, 3).elect(2), 2), 0);
  });

  it('is given up for a transfer, a resignation, a removal or a later term, so that no successor waits', () => {
    for (const handOver of [
      (group) => group.leader(1).transferTo(2),
      (group) => group.node(1).resign(),
      (group) => group.remove(1, 1),
      (group) => group.elect(2),
    ]) {
      const group = leased(5);
      const { lease } = group.leader(1);
      handOver(group);
      group.settle();
      assert.equal(lease.leftMs(0), 0);
      assert.ok(waitOf(group, 2) <= 5);
    }
  });

  it('does not come back with a grant that was on its way when it was given up', () => {
    const group = leased().hold({ type: 'heartbeat-reply' }).drop({ type: 'timeout-now' }).pass(HEARTBEAT_MS);
    group.leader(1).transferTo(2);
    assert.equal(leftMs(group.settle().deliver()), 0);
  });

  it('is safe from the late messages of a transfer that has lapsed', () => {
    const group = leased().hold({ type: 'timeout-now' }).hold({ type: 'lease-release' });
    group.leader(1).transferTo(2);
    assert.equal(leftMs(group.pass(ELECTION_MS + HEARTBEAT_MS)), TRUSTED_MS);
    group.isolate(1).deliver();
    assert.equal(waitOf(group, 2), LEASE_MS);
  });
});

// Bugs that let a lease outlast its grants, or a grant end before its lease.
const gate = 'src/replication/gate.js';
const grant = 'raft/core/lease-grant.js';
const leader = 'raft/core/leader.js';
const lease = 'raft/core/lease.js';
const raft = 'raft/core/raft.js';

/** Puts `code` in front of `find`. */
const before = (file, find, code) => ({ file, find, replace: `${code} ${find}` });

export const BUGS = {
  'lease-leaves-out-stalled-time': [{ file: lease, find: 'this.state.elapsedMs +', replace: 'this.state.nowMs +' }],
  'lease-leaves-out-a-suspension': [{ file: lease, find: ' + this.state.suspendedMs', replace: '' }],
  'lease-checked-before-a-pause': [
    before('raft/runtime/raft-node.js', 'this.logLeaderChange();', 'core.hadLease = this.leaseLeftMs > 0;'),
    { file: gate, find: 'leader.confirmsByLease(this.leaseClock.sinceTurnMs)', replace: 'this.core.hadLease' },
  ],
  'lease-allows-for-no-drift': [{ file: lease, find: 'MIN_CLOCK_RATIO = 0.8', replace: 'MIN_CLOCK_RATIO = 1' }],
  'lease-counted-from-the-answer': [{ file: lease, find: 'endMs = askedAtMs +', replace: 'endMs = this.nowMs +' }],
  'stall-notice-extends-the-lease': [
    {
      file: leader,
      find: 'excuse(peer, durationMs) {',
      replace:
        'excuse(peer, durationMs) { this.lease.onGrant(peer, { askedAtMs: this.lease.lastAskedAtMs, durationMs });',
    },
  ],
  'death-hint-ends-a-grant': [before(raft, 'follower.leaderId = NO_NODE;', 'this.grant.endMs = 0;')],
  'forced-vote-ends-a-grant': [
    before(raft, 'this.answerVote(from, message);', 'if (message.forced) this.grant.endMs = 0;'),
    before(raft, 'this.state.setVote(this.term + 1, this.id);', 'if (forced) this.grant.endMs = 0;'),
  ],
  'restart-forgets-a-grant': [{ file: grant, find: 'this.endMs = state.grantMs;', replace: 'this.endMs = 0;' }],
};

// Bugs that each break one rule of Raft, or of the way that its log reaches the disk and the state machine.
const applier = 'raft/runtime/applier.js';
const follower = 'raft/core/follower.js';
const leader = 'raft/core/leader.js';
const state = 'raft/core/state.js';

export const BUGS = {
  'vote-not-persisted': [
    { file: state, find: '{ term: this.term, votedFor: this.votedFor }', replace: '{ term: this.term, votedFor: 0 }' },
  ],
  'vote-for-longer-but-older-log': [
    {
      file: 'raft/core/log.js',
      find: 'lastTerm > this.lastTerm || (lastTerm === this.lastTerm && lastIndex >= this.lastIndex)',
      replace: 'lastIndex >= this.lastIndex',
    },
  ],
  'half-counts-as-majority': [
    { file: 'raft/core/quorum.js', find: 'descending.length >> 1', replace: '(descending.length - 1) >> 1' },
  ],
  'older-term-committed-by-count': [{ file: leader, find: ' || index < this.firstIndex', replace: '' }],
  'acknowledgement-before-sync': [
    { file: follower, find: 'Math.min(this.matchIndex, this.state.log.durableIndex)', replace: 'this.matchIndex' },
  ],
  'leader-counts-itself-before-sync': [
    { file: leader, find: 'voter === id ? log.durableIndex', replace: 'voter === id ? log.lastIndex' },
  ],
  'replaced-write-counts-as-synced': [{ file: state, find: 'this.distrustWritesAfter(entry.index - 1);', replace: '' }],
  'append-ignores-previous-term': [
    { file: follower, find: 'log.termAt(prevIndex) !== prevTerm', replace: 'prevIndex > log.lastIndex' },
  ],
  'membership-changes-overlap': [
    { file: leader, find: ' && this.state.log.membershipIndex <= this.state.log.commitIndex', replace: '' },
  ],
  'no-rebuild-after-cut-tail': [
    {
      file: applier,
      find: 'if (this.log.termAt(this.index) !== this.term)',
      replace: 'if (this.index <= this.log.baseIndex && this.log.termAt(this.index) !== this.term)',
    },
  ],
  'replay-out-of-time-drops-an-entry': [
    { file: applier, find: "this.env.noteRarePath('replay ran out of time');", replace: 'this.fromDisk.pop();' },
  ],
};

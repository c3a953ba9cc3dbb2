// Bugs in how replay gives way to Raft, and in how snapshots keep up with writes.
const applier = 'raft/runtime/applier.js';
const node = 'raft/runtime/raft-node.js';
const state = 'src/state/replicated-state.js';

export const BUGS = {
  'vote-waits-behind-replay': [{ file: applier, find: 'this.pacer.allows(nowMs, this.isBehind)', replace: 'true' }],
  'long-entry-never-interrupted': [{ file: state, find: 'limit.isReached()', replace: 'false' }],
  'interrupted-entry-starts-again': [
    { file: state, find: 'mustStop, this.unapplied)', replace: 'this.unapplied ? undefined : mustStop)' },
  ],
  'follower-shows-part-of-an-entry': [{ file: node, find: 'this.applier.isMidEntry || ', replace: '' }],
  'loading-leader-keeps-the-lead': [
    { file: 'raft/core/leader.js', find: 'this.transferToLoadedVoter();', replace: ';' },
  ],
  'snapshots-ignore-costly-writes': [
    { file: 'raft/runtime/compactor.js', find: ', this.unsavedWorkBytes)', replace: ')' },
  ],
  'leader-outruns-its-snapshot': [{ file: node, find: 'this.core.leader !== undefined)', replace: 'false)' }],
  'replay-outruns-its-snapshot': [{ file: node, find: '() => this.compactor.holdsChanges', replace: '() => false' }],
};

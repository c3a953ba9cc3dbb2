// Bugs that each lose an entry on its way from the journal to the stores, or keep one that was cut.
const logStore = 'raft/storage/log-store.js';

export const BUGS = {
  'journal-not-replayed': [
    { file: logStore, find: '.filter(({ entry }) => entry.index > storedIndex)', replace: '.filter(() => false)' },
  ],
  'journal-released-without-a-sync': [
    { file: 'raft/storage/backlog.js', find: 'this.pending, true)', replace: 'this.pending, false)' },
  ],
  'journal-outlives-a-cut': [{ file: logStore, find: 'wanted.generation + 1', replace: 'wanted.generation' }],
  'inline-write-skipped': [
    { file: logStore, find: 'backlog.journal.writeInline(write, this.mark.generation);', replace: '' },
  ],
};

// Bugs that let a reply leave too early, or with the wrong verdict.
const file = 'src/replication/gate.js';

export const BUGS = {
  'reply-before-commit': [{ file, find: "if (fate === 'committed' && isConfirmed)", replace: 'if (isConfirmed)' }],
  'read-without-confirmation': [{ file, find: 'return leader.requestRead();', replace: 'return 0;' }],
  'read-confirmed-by-earlier-round': [
    {
      file: 'raft/core/leader.js',
      find: 'return this.readRounds.sent + 1;',
      replace: 'return this.confirmedReadRound + 1;',
    },
  ],
  'write-in-doubt-called-refused': [{ file, find: "deadlineMs ? 'timeout' :", replace: "deadlineMs ? 'refused' :" }],
  'dropped-batch-stays-in-memory': [
    { file: 'raft/runtime/raft-node.js', find: 'this.applier.discard();', replace: '' },
  ],
  'oversized-transaction-refused-and-logged': [
    { file: 'src/replication/batcher.js', find: 'this.dropBatch();', replace: ';' },
  ],
  'question-counts-as-a-majority': [
    { file: 'raft/runtime/read-index.js', find: 'voter === id || voter === peer', replace: 'true' },
  ],
  'follower-read-before-replay': [
    {
      file: 'raft/runtime/read-index.js',
      find: 'Math.min(this.applier.index, core.log.commitIndex) >= answers[0].index',
      replace: 'true',
    },
  ],
};

export const BUGS = {
  'receipts-of-leader-only': [
    {
      file: 'src/commands/data/streams/idempotence.js',
      find: 'if (!known)\n        addReceipt(',
      replace: 'if (isReplay) {} else if (!known)\n        addReceipt(',
    },
  ],
  'reader-waits-on-cut-off-follower': [
    { file: 'src/replication/leader-contact.js', find: 'return !isAnswered;', replace: 'return false;' },
  ],
  'receipt-never-found': [
    {
      file: 'src/commands/data/streams/entries.js',
      find: 'sender && earlierId(call, stream, sender)',
      replace: 'undefined',
    },
  ],
};

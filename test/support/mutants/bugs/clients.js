export const BUGS = {
  'refused-watch-lets-exec-run': [
    { file: 'src/handlers/connection/transactions.js', find: 'client.session.watch.release();', replace: '' },
  ],
  'transaction-runs-without-refused-command': [
    {
      file: 'src/dispatch/queueing.js',
      find: 'throw new CommandError(shortage);',
      replace: 'return shortage;',
    },
    { file: 'src/dispatch/queueing.js', find: 'transaction.abandon(shortage);', replace: ';' },
  ],
  'memory-of-gone-clients-counted': [
    { file: 'src/connection/client-memory.js', find: 'const bytes = client.isDropped ? 0 :', replace: 'const bytes =' },
  ],
};

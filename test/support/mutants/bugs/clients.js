export const BUGS = {
  'refused-watch-lets-exec-run': [
    { file: 'src/handlers/connection/transactions.js', find: 'client.session.watch.release();', replace: '' },
  ],
  'transaction-runs-without-refused-command': [
    {
      file: 'src/dispatch/command-runner.js',
      find: 'throw new CommandError(shortage);',
      replace: 'return this.refuse(shortage);',
    },
    { file: 'src/dispatch/command-runner.js', find: 'transaction.abandon(shortage);', replace: ';' },
  ],
  'memory-of-gone-clients-counted': [
    { file: 'src/connection/client-memory.js', find: 'const bytes = client.isDropped ? 0 :', replace: 'const bytes =' },
  ],
};

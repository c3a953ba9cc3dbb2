export const BUGS = {
  'refused-watch-lets-exec-run': [
    { file: 'src/commands/node/transactions.js', find: 'client.session.watch.release();', replace: '' },
  ],
  'transaction-runs-without-refused-command': [
    {
      file: 'src/server/command-runner.js',
      find: 'throw new CommandError(shortage);',
      replace: 'return this.refuse(shortage);',
    },
    { file: 'src/server/command-runner.js', find: 'transaction.abandon(shortage);', replace: ';' },
  ],
  'memory-of-gone-clients-counted': [
    { file: 'src/server/client-memory.js', find: 'const bytes = client.isDropped ? 0 :', replace: 'const bytes =' },
  ],
};

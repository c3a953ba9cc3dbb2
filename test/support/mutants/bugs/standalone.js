export const BUGS = {
  'stop-without-answers': [
    { file: 'src/connection/clients.js', find: 'client.forwarded?.withdraw();', replace: 'client.destroy();' },
  ],
  'stop-drops-blocked-pops': [
    {
      file: 'src/connection/clients.js',
      find: 'client.forwarded?.withdraw();',
      replace: 'if (client.forwarded?.isBlocked) client.destroy();',
    },
  ],
};

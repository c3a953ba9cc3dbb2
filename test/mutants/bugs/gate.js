const file = 'src/replication/gate.js';

export const BUGS = {
  'reply-before-commit': [{ file, find: "if (fate === 'committed' && isConfirmed)", replace: 'if (isConfirmed)' }],
  'read-without-confirmation': [{ file, find: 'ticket.leader?.requestRead() ?? 0', replace: '0' }],
};

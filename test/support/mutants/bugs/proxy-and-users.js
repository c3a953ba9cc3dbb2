export const BUGS = {
  'user-before-commit': [
    { file: 'src/handlers/server/acl.js', find: 'state.users.withhold(userChange, batcher.ticket());', replace: '' },
  ],
  'login-without-confirmation': [
    { file: 'src/dispatch/admit/confirmations.js', find: 'return LOGIN_UNCONFIRMED;', replace: 'return SERVE;' },
  ],
  'proxy-login-by-name': [
    { file: 'src/acl/claim.js', find: "kind === 'password' && !takesPassword(user, evidence)", replace: 'false' },
  ],
  'xread-end-read-anew': [
    { file: 'src/proxy/blocking.js', find: "if (!hasTrait(command, 'reads-from-end'))", replace: 'if (true)' },
  ],
};

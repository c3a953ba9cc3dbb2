// Bugs in the deadlines of hash fields.
const expiry = 'src/commands/data/hash-fields/expiry.js';

export const BUGS = {
  'fields-expire-100-ms-late': [{ file: expiry, find: 'deadlineMs < nowMs', replace: 'deadlineMs < nowMs - 100' }],
  'fields-are-never-swept': [{ file: 'src/commands/executor.js', find: 'this.#sweepFields() ||', replace: '' }],
  'loaded-hash-is-never-due': [
    { file: 'src/keyspace/snapshot-format.js', find: 'store.noteFieldDeadlines(keyRef);', replace: '' },
  ],
  'field-is-logged-with-a-relative-time': [
    {
      file: 'src/commands/data/hash-fields/value-commands.js',
      find: 'logSetFields(call, keyRef, options, deadlineMs);',
      replace: '',
    },
  ],
  'expired-field-is-not-logged': [
    {
      file: expiry,
      find: "effects.begin('HDEL', keyRef, expired.count);",
      replace: "if (call.argv.count > 0)\n        return;\n    effects.begin('HDEL', keyRef, expired.count);",
    },
  ],
};

// Bugs in the store and in the commands. Most give every replica the same wrong data, so only a model can see them.
const keyRef = 'src/keyspace/key-ref.js';

export const BUGS = {
  'cursor-skips-old-values-in-its-slot': [
    { file: 'src/keyspace/store-walk.js', find: 'slot < this.#slot ||', replace: 'slot <= this.#slot ||' },
  ],
  'cursor-skips-classes-when-its-chunk-is-full': [
    {
      file: 'src/keyspace/store-walk.js',
      find: 'progress.mask ? 0 : next;',
      replace: 'progress.mask ? 0 : end & progress.mask;',
    },
  ],
  'shorter-value-keeps-the-old-length': [
    { file: 'src/keyspace/store.js', find: 'keyRef.packedLength === length', replace: 'keyRef.packedLength >= length' },
  ],
  'long-string-is-overwritten-in-part': [
    {
      file: 'src/keyspace/string-value.js',
      find: 'old.write(0, source, start, end)',
      replace: 'old.write(0, source, start, end - 8)',
    },
  ],
  'replayed-set-loses-its-deadline': [
    { file: 'src/commands/set-effect.js', find: 'this.deadlineMs = deadlineMs;', replace: '' },
  ],
  'write-never-aborts-watch': [{ file: 'src/connection/watches.js', find: 'watch.isDirty = true;', replace: ';' }],
  'keys-expire-100-ms-early': [{ file: keyRef, find: 'deadlineMs < nowMs', replace: 'deadlineMs < nowMs + 100' }],
  'keys-expire-100-ms-late': [{ file: keyRef, find: 'deadlineMs < nowMs', replace: 'deadlineMs < nowMs - 100' }],
  'volatile-policy-evicts-any-key': [
    { file: 'src/commands/eviction.js', find: "policy.startsWith('volatile')", replace: "policy === 'volatile-ttl'" },
  ],
  'compaction-cuts-records-short': [
    { file: 'src/keyspace/arena.js', find: 'start, start + size,', replace: 'start, start + size - 8,' },
  ],
  'copies-of-a-long-string-share-writes': [
    { file: 'src/keyspace/large-string.js', find: 'this.#owned = [];', replace: '' },
  ],
  'stopped-script-keeps-its-writes': [
    { file: 'src/handlers/scripting/script-run.js', find: 'endUndoable(isStopped)', replace: 'endUndoable(false)' },
  ],
};

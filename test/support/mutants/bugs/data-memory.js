// Bugs in freezing values, and in the limits on data.
const largeValues = 'src/keyspace/frozen/large-values.js';

export const BUGS = {
  'edited-value-keeps-its-old-image': [
    { file: largeValues, find: 'if (this.images.has(handle))\n            this.images.drop(handle);', replace: '' },
  ],
  'transaction-passes-the-ceiling': [
    { file: 'src/commands/executor.js', find: 'return !admission.isExhaustedBy(command);', replace: 'return true;' },
  ],
  'one-write-passes-the-ceiling': [
    { file: 'src/keyspace/store.js', find: 'this.context.beforeGrowth(added);', replace: ';' },
  ],
  'script-out-of-memory-keeps-its-writes': [
    { file: 'src/commands/admission.js', find: 'this.refusedGrowths++;', replace: '' },
  ],
};

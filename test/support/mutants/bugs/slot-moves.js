// Bugs that lose or double a write, or a slot, while it goes from one group to another.
const copy = 'src/cluster/moves/slot-copy.js';

export const BUGS = {
  'move-ignores-flushall': [{ file: copy, find: 'this.wasFlushed = true;', replace: ';' }],
  'script-writes-undeclared-key-behind-fence': [
    { file: 'src/handlers/scripting/script-run.js', find: 'return mode === FENCED;', replace: 'return false;' },
  ],
  'fence-holds-no-command': [{ file: 'src/dispatch/router.js', find: 'mode === FENCED || ', replace: '' }],
  'move-drops-writes-during-copy': [
    { file: copy, find: 'return this.payloads.splice(0);', replace: 'this.backlogBytes = 0; return [];' },
  ],
  'fence-lifted-without-asking-target': [
    {
      file: 'src/cluster/moves/slot-export.js',
      find: 'await context.settle(this.channel, fenced.attempt)',
      // An answer that decides nothing passes the node's own check, so the simulator has to see the harm.
      replace: "({ status: 'ok' })",
    },
  ],
  'migrated-key-stays-on-source': [
    { file: 'src/cluster/moves/key-export.js', find: "status === 'taken' && transfer", replace: 'false' },
  ],
};

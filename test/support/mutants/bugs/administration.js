export const BUGS = {
  'recovered-node-serves-at-once': [
    { file: 'src/dispatch/router.js', find: 'if (recovery.isUnderWay)', replace: 'if (false)' },
  ],
  'later-claim-ignored': [
    {
      file: 'src/cluster/moves/lost-slots.js',
      find: 'outrankedBy(topology.ownClaims, rival, losesTies)',
      replace: '[]',
    },
  ],
  'stray-keys-come-back': [
    {
      file: 'src/cluster/moves/lost-slots.js',
      find: "batcher.change({ type: 'moves', patch: { lost } });",
      replace: '',
    },
  ],
  'old-majority-not-fenced': [
    { file: 'shardgroups/recovery.js', find: 'return record.term >= own.term &&', replace: 'return false &&' },
  ],
  'old-majority-not-told': [
    { file: 'src/cluster/gossip/gossip.js', find: 'this.fenceOldMembers(earlier);', replace: ';' },
  ],
  'restarted-group-serves-before-probing': [
    {
      file: 'src/cluster/gossip/gossip.js',
      find: 'awaitsFirstExchange = true;',
      replace: 'awaitsFirstExchange = false;',
    },
  ],
  'added-slot-starts-at-epoch-zero': [
    {
      file: 'src/cluster/moves/reservations.js',
      find: 'return Math.max(floor, state.topology.epochFloor);',
      replace: 'return 0;',
    },
    // Without the node's own check, so that the simulator has to see the harm.
    { file: 'src/cluster/moves/claim-edit.js', find: 'epoch >= epochFloor', replace: 'true' },
  ],
  'reservation-not-shown': [
    { file: 'shardgroups/exchange.js', find: 'reserved: this.view.reserved(),', replace: 'reserved: [],' },
  ],
  'stale-ask-served': [
    {
      file: 'src/cluster/moves/source-checks.js',
      find: 'return batcher.typeOf(database, key) === undefined;',
      replace: 'return true;',
    },
  ],
  'write-off-lifts-fence-unasked': [
    { file: 'src/cluster/moves/export-context.js', find: 'if (await poll.round())', replace: 'if (true)' },
  ],
  'feature-level-ignores-followers': [
    { file: 'src/replication/upgrade.js', find: 'if (id !== core.id)', replace: 'if (false)' },
  ],
};

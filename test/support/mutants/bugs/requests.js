// Bugs by which a large request costs an election, a link, or the speed of the next failover.
export const BUGS = {
  'request-unannounced': [
    { file: 'src/dispatch/request-work.js', find: 'if (steps >= MIN_STEPS)', replace: 'if (false)' },
  ],
  'replayed-arguments-unannounced': [
    { file: 'src/commands/definition.js', find: 'expectSteps(call, call.argv.count);', replace: '' },
  ],
  'busy-follower-not-excused': [
    { file: 'raft/core/raft.js', find: 'this.leader?.excuse(from, durationMs);', replace: ';' },
  ],
  'own-stall-counts-as-silence': [
    { file: 'src/replication/peers/peer-link.js', find: 'if (busyMs > 0)', replace: 'if (false)' },
  ],
  'notice-never-withdrawn': [{ file: 'raft/runtime/stall-notices.js', find: 'this.tell(0);', replace: '' }],
};

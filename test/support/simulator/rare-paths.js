import { RARE_PATHS as NAMED_BY_NODES } from '#raft/runtime/rare-paths.js';

/** Paths that a node cannot name: the simulator sees them from outside it, or inside a part without an environment. */
const SEEN_FROM_OUTSIDE = [
  'unsynced writes lost or torn',
  'exit after a disk error',
  'append rejected',
  'conflicting tail cut',
  'conflicting tail cut across sublogs',
  'entries replaced while being written',
  'entries read from disk for a follower',
  'membership change undone',
  'snapshot transfer broken off',
  'key evicted',
  'arena compacted',
  'value frozen',
  'write stopped at the ceiling',
  'backup of a hand-over',
  'stray keys kept from coming back',
];

export const RARE_PATHS = [...NAMED_BY_NODES, ...SEEN_FROM_OUTSIDE];

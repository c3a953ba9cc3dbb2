/** Paths that a run shows in a node's log, or in an error that a client gets. */
const BY_TEXT = {
  'deposed leader rebuilt its data': /applied but overwritten/,
  'snapshot installed from the leader': /^received the snapshot/,
  'snapshot sent from memory': /^sending the snapshot .* from memory/,
  'voter made a replica': /becomes a non-voting replica/,
  'restart from a snapshot': /^loaded the snapshot/,
  'unsynced writes lost or torn': /^lost unsynced writes/,
  'log rewritten to another sublog count': /^rewrote the log from/,
  'unfinished write dropped from sublogs': /^dropped an unfinished write/,
  'exit after a disk error': /^exits after a failed disk/,
  'leadership handed over': /^handing leadership/,
  'node moved to a new address': /has moved from/,
  'removed node told so': /was removed from shardgroup .* stops serving/,
  'empty node at the address of a member': /has an empty data directory/,
  'linked group lost and found again': /answers again$/,
  'slots moved': /^moved slot/,
  'move rolled back': /^could not move/,
  'fence settled by asking the target': /^asking whether/,
  'client sent on with ASK': /^ASK /,
  'command held too long by a move': /^TRYAGAIN The slot is being handed/,
  'script stopped and taken back': /^\w+ Script stopped/,
  'write in doubt': /^TIMEOUT not committed/,
  'read without a quorum': /^TIMEOUT no quorum/,
  'forwarded command in doubt': /^TIMEOUT The node at/,
  'forwarded command overtaken, and not sent again': /^TRYAGAIN The command did not run, and a later/,
  "proxy's own command lost with its leadership": /^TRYAGAIN The command did not run, because/,
  'proxy found no node in time': /^(CLUSTERDOWN The node at|TRYAGAIN The slot has no settled)/,
  'command held until CLUSTERDOWN': /^CLUSTERDOWN No raft leader/,
};

/** Paths that the invariants see from inside. */
const BY_PROBE = [
  'append rejected',
  'conflicting tail cut',
  'conflicting tail cut across sublogs',
  'entries replaced while being written',
  'entries read from disk for a follower',
  'membership change undone',
  'snapshot transfer broken off',
];

export const RARE_PATHS = [...Object.keys(BY_TEXT), ...BY_PROBE];

export function pathOfLogLine(text) {
  return Object.keys(BY_TEXT).find((path) => BY_TEXT[path].test(text));
}

/**
 * The branches that only a fault or a race leads to, for every layer. Code says `env.noteRarePath(name)` when it takes one.
 * A server ignores that. The simulator counts it, and CI fails if its seeds miss a name, so a path that is added here
 * must be one that the random runs reach.
 */
export const RARE_PATHS = [
  // The log and snapshots
  'deposed leader rebuilt its data',
  'restart from a snapshot',
  'snapshot installed from the leader',
  'snapshot sent from memory',
  'snapshot held writes or replay',
  'snapshot given up for its memory',
  'log rewritten to another sublog count',
  'unfinished write dropped from sublogs',
  'journal written inline',

  // Membership
  'voter made a replica',
  'leadership handed over',
  'leader that was behind in replay handed over',
  'node moved to a new address',
  'lost member met at its new address',
  'removed node told so',
  'empty node at the address of a member',

  // Leases
  'new leader waited for a lease',
  'read without its lease',

  // Linked groups
  'linked group lost and found again',
  'slot given up to a later claim',
  'two groups reserved one slot',

  // Slot moves
  'slots moved',
  'move rolled back',
  'fence settled by asking the target',
  'client sent on with ASK',
  'stale ASK sent back',
  'command held too long by a move',

  // The turn and the gate
  'replay ran out of time',
  'replay stopped within an entry',
  'clients ran out of time',
  'write in doubt',
  'read without a quorum',
  'command held until CLUSTERDOWN',
  'script stopped and taken back',
  'oversized transaction taken back',
  'oversized batch dropped',

  // Clients
  'client evicted',

  // Users
  'login not confirmed in time',

  // The proxy
  'forwarded command in doubt',
  'reply recovered after a break',
  'forwarded write sent again after a break',
  "proxy's own commands read again",
  'fate asked for behind a snapshot',
  'proxy found no node in time',
] as const;

export type RarePath = (typeof RARE_PATHS)[number];

export type RarePathListener = (path: RarePath) => void;

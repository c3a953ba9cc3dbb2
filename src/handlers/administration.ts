import { NO_KEYS } from '../commands/key-positions.js';
import type { Access, NodeContext, RoutedCommand } from '../dispatch/command.js';
import { CommandError } from '../protocol/errors.js';
import type { Replica } from '../replication/replica.js';

// What administrative commands share: their flags, where they run, and the states in which they are refused.

export const ADMINISTRATION = {
  group: 'cluster',
  flags: ['admin', 'noscript', 'loading', 'stale', 'no_multi'],
} as const;

export const TRANSACTIONAL_ADMINISTRATION = {
  ...ADMINISTRATION,
  flags: ADMINISTRATION.flags.filter((flag) => flag !== 'no_multi'),
};

/** On the leader, whoever owns the slots. */
export function onLeader(access: Access, spansSlots = false): RoutedCommand['need'] {
  return ({ client: { session } }) => {
    if (!session.transaction) return { slot: NO_KEYS, access, spansSlots };
    session.transaction.isDoomed = true;
    return 'ERR Command not allowed inside a transaction';
  };
}

/** Without the flag `readonly`, or a user with `+@read -scan -keys` could list keys, and see libraries' code. */
export const READS_ON_LEADER = {
  kind: 'routed',
  group: 'cluster',
  flags: ['admin', 'noscript', 'no_multi'],
  need: onLeader('read'),
} as const;

export const WRITES_ON_LEADER = {
  ...READS_ON_LEADER,
  flags: ['write', ...READS_ON_LEADER.flags],
  need: onLeader('write'),
} as const;

function requireShardingOption({ env }: NodeContext): void {
  if (!env.settings.sharding) throw new CommandError(`ERR The node at ${env.address} runs with sharding no`);
}

export function requireSharding(node: NodeContext): void {
  node.lifecycle.requireReplica();
  requireShardingOption(node);
}

/** For commands that change who serves a slot. */
export function requireOwnTopology(node: NodeContext): void {
  node.lifecycle.requireReplica();
  requireSelfManaged(node);
}

/** The same, for those that an empty node takes too. */
export function requireSelfManaged(node: NodeContext): void {
  requireShardingOption(node);
  if (node.env.settings.externalSharding) {
    throw new CommandError('ERR With external-sharding, only RAFT.SHARDGROUP REPLACE and ADD change the topology');
  }
}

export function requireCurrent({ knowsTopology }: Replica): void {
  if (!knowsTopology) throw new CommandError('TRYAGAIN This node has not caught up with its shardgroup yet');
}

export function requireNothingToLose({ core, state }: Replica): void {
  const isLast = core.log.membership.members.length === 1;
  if ((isLast || core.leader) && state.holdsData)
    throw new CommandError("ERR CLUSTER RESET can't be called with master nodes containing keys");
  if (isLast && state.topology.ownClaims.length > 0 && state.topology.linked.size > 0)
    throw new CommandError('ERR This is the last node of a shardgroup that serves slots; move or delete them first');
}

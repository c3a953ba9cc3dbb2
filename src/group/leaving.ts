import type { GroupRecord } from '../../shardgroups/group-record.js';
import { askGroup } from '../cluster/ask-group.js';
import type { NodeEnvironment } from '../net/environment.js';
import { hasCode } from '../protocol/error-codes.js';
import { CommandError } from '../protocol/errors.js';
import { UNKNOWN_NODE } from '../protocol/refusals.js';
import { runOnLeader } from '../replication/forwarding.js';
import type { Replica } from '../replication/replica.js';
import type { GroupLifecycle } from './lifecycle.js';

/*
 * How a node leaves its group of its own accord, for `CLUSTER RESET`, `CLUSTER REPLICATE` and `REPLICAOF`. It has the
 * leader remove it, or as the last node has the other groups forget its group. Only then does it erase its directory.
 */

const MAX_GROUPS_TOLD = 3;

/** Throws if the node may not leave. It is asked again at the last moment if the group ends with this node. */
export type LeaveCheck = (replica: Replica) => void;

function isAlone({ core }: Replica): boolean {
  return core.log.membership.members.every(({ id }) => id === core.id);
}

/** One group that forgets this one tells the rest. If none answers, the operator can still do it later. */
async function askToBeForgotten(groupId: string, groups: readonly GroupRecord[], env: NodeEnvironment): Promise<void> {
  for (const other of groups.slice(0, MAX_GROUPS_TOLD)) {
    try {
      await askGroup(other, ['CLUSTER', 'FORGET', groupId], 'a linked shardgroup', env);
      return;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      if (!hasCode(error.message, 'TIMEOUT') && !error.message.startsWith(UNKNOWN_NODE)) throw error;
    }
  }
  if (groups.length > 0) env.logger.warn(`no linked group was told of the end of ${groupId}; use CLUSTER FORGET`);
}

async function removeSelf(replica: Replica, env: NodeEnvironment): Promise<void> {
  const { id } = replica.core;
  const command = ['RAFT.NODE', 'REMOVE', `${id}`].map((word) => Buffer.from(word));
  try {
    await runOnLeader(replica, command, () => replica.changes.remove(id).then(() => Buffer.alloc(0)), env);
  } catch (error) {
    // A `CLUSTER FORGET` has come first, and this node may be about to hear of it.
    if (!(await env.turns.waitFor(() => replica.wasRemoved, env.settings.electionTimeoutMs))) throw error;
  }
}

/**
 * Takes this node out of its group, and empties it. Either other voters keep the group's data, or the group ends here
 * and `check` has seen that it has none. `firstToTell` is the group that should hear of that first.
 */
export async function leaveGroup(
  lifecycle: GroupLifecycle,
  check: LeaveCheck,
  env: NodeEnvironment,
  firstToTell?: GroupRecord,
): Promise<void> {
  const { group, replica } = lifecycle;
  if (replica && isAlone(replica)) {
    await replica.batcher.asLeader(() => check(replica));
    const others = [...replica.state.topology.linked.values()].filter(({ id }) => id !== firstToTell?.id);
    await askToBeForgotten(replica.identity.groupId, firstToTell ? [firstToTell, ...others] : others, env);
    // No turn comes between this check and the stop, so nothing can be acknowledged that it has not seen.
    check(replica);
    if (!isAlone(replica)) throw new CommandError('TRYAGAIN A node has joined this shardgroup meanwhile');
  } else if (replica) {
    check(replica);
    await removeSelf(replica, env);
  }
  await lifecycle.erase(group);
}

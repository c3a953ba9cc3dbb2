import type { GroupRecord } from '../../shardgroups/group-record.js';
import { askGroup } from '../cluster/ask-group.js';
import type { NodeEnvironment } from '../net/environment.js';
import { hasCode } from '../protocol/error-codes.js';
import { CommandError } from '../protocol/errors.js';
import { UNKNOWN_NODE } from '../protocol/refusals.js';
import { runOnLeader } from '../replication/forwarding.js';
import type { Replica } from '../replication/replica.js';
import type { GroupLifecycle } from './lifecycle.js';
import type { LocalGroup } from './local-group.js';

const MAX_GROUPS_TOLD = 3;

/** Throws if the node may not leave. It is asked again at the last moment if the group ends with this node. */
export type LeaveCheck = (replica: Replica) => void;

function isAlone({ replica: { core } }: LocalGroup): boolean {
  return core.log.membership.members.every(({ id }) => id === core.id);
}

/** One group that forgets this one tells the rest. If none answers, the operator can still do it later. */
async function askToBeForgotten(
  group: LocalGroup,
  groups: readonly GroupRecord[],
  env: NodeEnvironment,
): Promise<void> {
  const { groupId } = group.replica.identity;
  for (const other of groups.slice(0, MAX_GROUPS_TOLD)) {
    try {
      return await askGroup(other, ['CLUSTER', 'FORGET', groupId], 'a linked shardgroup', env);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      if (!hasCode(error.message, 'TIMEOUT') && !error.message.startsWith(UNKNOWN_NODE)) throw error;
    }
  }
  if (groups.length > 0) env.logger.warn(`no linked group was told of the end of ${groupId}; use CLUSTER FORGET`);
}

async function removeSelf(group: LocalGroup, env: NodeEnvironment): Promise<void> {
  const { id } = group.replica.core;
  const command = ['RAFT.NODE', 'REMOVE', `${id}`].map((word) => Buffer.from(word));
  try {
    await runOnLeader(group.replica, command, () => group.replica.changes.remove(id).then(() => Buffer.alloc(0)), env);
  } catch (error) {
    // A `CLUSTER FORGET` has come first, and this node may be about to hear of it.
    if (!(await env.turns.waitFor(() => group.replica.wasRemoved, env.settings.electionTimeoutMs))) throw error;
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
  const { group } = lifecycle;
  if (group && isAlone(group)) {
    await group.replica.batcher.asLeader(() => check(group.replica));
    const others = [...group.replica.state.topology.linked.values()].filter(({ id }) => id !== firstToTell?.id);
    await askToBeForgotten(group, firstToTell ? [firstToTell, ...others] : others, env);
    // No turn comes between this check and the stop, so nothing can be acknowledged that it has not seen.
    check(group.replica);
    if (!isAlone(group)) throw new CommandError('TRYAGAIN A node has joined this shardgroup meanwhile');
  } else if (group) {
    check(group.replica);
    await removeSelf(group, env);
  }
  await lifecycle.erase(group);
}

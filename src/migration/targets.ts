import { FIRST_FEATURE_LEVEL, levelRefusal } from '../../shardgroups/feature-level.js';
import { describeGroup, groupIdOf } from '../../shardgroups/group-record.js';
import { isDenial } from '../access/refusals.js';
import { CommandError } from '../protocol/errors.js';
import { NO_SECRET, type Request } from '../replication/credentials.js';
import type { NodeEnvironment } from '../replication/environment.js';
import type { Member } from '../replication/member.js';
import { RemoteNode } from '../replication/remote-node.js';

function ownGroup(): CommandError {
  return new CommandError('ERR The target is in this same shardgroup');
}

/**
 * The linked group whose leader is at `address`. The node there is asked, unless the topology already says so. One that
 * the topology does not have is shown the caller's `login`, and never the cluster's.
 */
export async function groupLedFrom(
  member: Member,
  address: string,
  env: NodeEnvironment,
  login?: Request,
): Promise<string> {
  const [own, ...linked] = member.linking.records();
  if (own!.nodes.some((node) => node.address === address)) throw ownGroup();
  const known = linked.find(({ nodes }) => nodes[0]!.address === address);
  if (known) return known.id;
  const isListed = linked.some(({ nodes }) => nodes.some((node) => node.address === address));
  const remote = new RemoteNode(address, isListed ? env : { ...env, settings: NO_SECRET });
  try {
    if (login && !isListed) await remote.call(login, env.settings.connectionTimeoutMs);
    const id = await remote.call(['CLUSTER', 'MYID'], env.settings.connectionTimeoutMs);
    if (id.kind === 'error' && isDenial(id.message))
      throw new CommandError(`ERR The target ${address} wants a password; give AUTH, or name it as CLUSTER NODES does`);
    const groupId = id.kind === 'reply' ? groupIdOf(String(id.value)) : '';
    if (groupId === own!.id) throw ownGroup();
    if (!linked.some((group) => group.id === groupId)) {
      throw new CommandError(`ERR The target ${address} is not a node of any linked shardgroup, or does not answer`);
    }
    const role = await remote.call(['ROLE'], env.settings.connectionTimeoutMs);
    if (role.kind === 'reply' && Array.isArray(role.value) && String(role.value[0]) === 'master') return groupId;
    throw new CommandError(`ERR The target ${address} is a follower; name its group's leader`);
  } finally {
    remote.close();
  }
}

/** The linked group whose leader has this cluster id. */
export function groupLedBy(member: Member, clusterId: string, env: NodeEnvironment): Promise<string> {
  const node = member.linking.records().flatMap(({ nodes }) => nodes.filter((each) => each.clusterId === clusterId))[0];
  if (!node) throw new CommandError(`ERR Unknown node ${clusterId}`);
  return groupLedFrom(member, node.address, env);
}

/** Throws unless the group is linked, and can hold all that this one may have stored. */
export function requireFitTarget({ state }: Member, targetId: string): void {
  const target = state.topology.linked.get(targetId);
  if (!target) throw new CommandError(`ERR Shardgroup ${targetId} is not linked to this one`);
  const level = target.featureLevel ?? FIRST_FEATURE_LEVEL;
  const refusal = levelRefusal('The data', state.dataLevel, level, describeGroup(target));
  if (refusal) throw new CommandError(`ERR ${refusal}`);
}

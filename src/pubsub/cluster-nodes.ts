import { clusterIdOf } from '../../shardgroups/group-record.js';
import type { Replica } from '../replication/replica.js';

/** Another node, of any group. */
export interface ClusterNode {
  readonly clusterId: string;
  readonly groupId: string;
  readonly address: string;
}

export function ownClusterId({ identity }: Replica): string {
  return clusterIdOf(identity.groupId, identity.nodeId);
}

/** The other members of this group, and those of the linked groups, by their cluster ids. */
export function listedNodes({ core, identity, peers, state }: Replica): Map<string, ClusterNode> {
  const nodes = new Map<string, ClusterNode>();
  for (const { id, address } of core.log.membership.members) {
    if (id === core.id) continue;
    const clusterId = clusterIdOf(identity.groupId, id);
    nodes.set(clusterId, { clusterId, groupId: identity.groupId, address: peers.addressOf(id) ?? address });
  }
  for (const group of state.topology.linked.values())
    for (const { clusterId, address } of group.nodes) nodes.set(clusterId, { clusterId, groupId: group.id, address });
  return nodes;
}

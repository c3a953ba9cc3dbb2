// Where `INFO` differs on the standalone port, on which any node is a master that has no replica and holds every key.
import type { Client } from '../../connection/client.js';
import type { Fields } from '../info-fields.js';
import { isOnReplicaPort, replicationAsReplica } from '../sentinel/replica-port.js';
import { databaseFields } from './info-keyspace.js';
import { logAsBacklog } from './info-replication.js';
import type { Readings } from './readings.js';

/** By title: a section's fields, given those of the cluster port. */
export type SectionChanges = Readonly<Record<string, (usual: Fields) => Fields>>;

/** A client waits here although its command is blocked on another node, and another node's proxy is no client. */
function blockedClients({ clients, blockedClients }: Readings): number {
  let count = blockedClients();
  for (const { forwarded, fromProxy, block, isBusy } of clients.all) {
    if (forwarded?.isBlocked) count++;
    else if (fromProxy && (block || isBusy)) count--;
  }
  return Math.max(0, count);
}

/** `isRefreshed`: the groups have just been asked for their keys. */
export function standaloneSections(node: Readings, isRefreshed: boolean, client: Client): SectionChanges {
  const { settings } = node.env;
  const census = () => node.lifecycle.group?.census.read(isRefreshed) ?? { databases: [], silentGroups: 0 };
  return {
    Server: (usual) => ({
      ...usual,
      redis_mode: 'standalone',
      tcp_port: settings.standalonePort,
      shardraft_cluster_port: usual.tcp_port!,
    }),
    Clients: (usual) => ({ ...usual, blocked_clients: blockedClients(node) }),
    // A client that finds replicas here would send its reads to their cluster ports.
    Replication() {
      const asMaster = { role: 'master', connected_slaves: 0, ...logAsBacklog(node) };
      return isOnReplicaPort(client, node.env) ? replicationAsReplica(node, asMaster) : asMaster;
    },
    Cluster: () => ({ cluster_enabled: 0, shardraft_uncounted_groups: census().silentGroups }),
    Keyspace: () => databaseFields(census().databases),
  };
}

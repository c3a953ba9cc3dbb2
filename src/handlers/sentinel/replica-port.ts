// `sentinel-replica-port` is a standalone port that calls itself a replica. ioredis and redis-rb drop a connection to
// what a Sentinel has listed as a replica unless it says so.
import type { Client } from '../../connection/client.js';
import type { ReplyValue } from '../../protocol/reply-writer.js';
import type { Fields } from '../info-fields.js';
import type { Readings } from '../server/readings.js';

export function isOnReplicaPort({ portKind, link }: Client, { settings }: Readings['env']): boolean {
  return portKind === 'standalone' && link.localAddress.endsWith(`:${settings.sentinelReplicaPort}`);
}

export function roleAsReplica({ namedMaster }: Readings, offset: number): ReplyValue {
  const master = namedMaster();
  return ['slave', master?.host ?? '?', master?.port ?? 0, master ? 'connected' : 'connect', offset];
}

/** The section `Replication`, given that of the standalone port. */
export function replicationAsReplica({ namedMaster }: Readings, asMaster: Fields): Fields {
  const master = namedMaster();
  return {
    ...asMaster,
    role: 'slave',
    master_host: master?.host ?? '?',
    master_port: master?.port ?? 0,
    master_link_status: master ? 'up' : 'down',
    slave_read_only: 0,
  };
}

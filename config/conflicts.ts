import { findAddressConflict } from './announced-address.js';
import { OPTIONS, type Settings } from './options.js';
import { type Conflict, findTlsConflict } from './tls-rules.js';

function findTimeoutConflict({ requestTimeoutMs, electionTimeoutMs }: Settings): Conflict | undefined {
  if (requestTimeoutMs < electionTimeoutMs) return undefined;
  return {
    fields: ['requestTimeoutMs', 'electionTimeoutMs'],
    reason: `raft.request-timeout (${requestTimeoutMs}) must be below raft.election-timeout (${electionTimeoutMs})`,
  };
}

/** Each is checked against the cluster port and those before it. */
const FURTHER_PORTS = ['standalonePort', 'sentinelPort', 'sentinelReplicaPort', 'httpPort'] as const;

function findPortConflict(settings: Settings): Conflict | undefined {
  const taken = [settings.port, settings.tlsPort];
  for (const field of FURTHER_PORTS) {
    const port = settings[field];
    if (port !== 0 && taken.includes(port))
      return { fields: [field], reason: `${OPTIONS[field].name} needs a port of its own, and ${port} is for clients` };
    taken.push(port);
  }
  return undefined;
}

function findSentinelConflict({ standalonePort, sentinelPort, sentinelReplicaPort }: Settings): Conflict | undefined {
  if (sentinelPort !== 0 && standalonePort === 0)
    return {
      fields: ['sentinelPort'],
      reason: 'sentinel-port names a standalone port as the master, so set standalone-port too',
    };
  if (sentinelReplicaPort !== 0 && sentinelPort === 0)
    return {
      fields: ['sentinelReplicaPort'],
      reason: 'sentinel-replica-port is for clients of a Sentinel, so set sentinel-port too',
    };
  return undefined;
}

/** The rules between options that the settings break, each with the fields that it involves. */
export function findConflicts(settings: Settings): Conflict[] {
  const rules = [findTimeoutConflict, findAddressConflict, findPortConflict, findSentinelConflict, findTlsConflict];
  return rules.flatMap((rule) => rule(settings) ?? []);
}

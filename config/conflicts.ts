import { findAddressConflict } from './announced-address.js';
import type { Settings } from './options.js';
import { type Conflict, findTlsConflict } from './tls-rules.js';

function findTimeoutConflict({ requestTimeoutMs, electionTimeoutMs }: Settings): Conflict | undefined {
  if (requestTimeoutMs < electionTimeoutMs) return undefined;
  return {
    fields: ['requestTimeoutMs', 'electionTimeoutMs'],
    reason: `raft.request-timeout (${requestTimeoutMs}) must be below raft.election-timeout (${electionTimeoutMs})`,
  };
}

function findHttpConflict({ httpPort, port, tlsPort }: Settings): Conflict | undefined {
  if (httpPort === 0 || (httpPort !== port && httpPort !== tlsPort)) return undefined;
  return { fields: ['httpPort'], reason: `http-port needs a port of its own, and ${httpPort} is for clients` };
}

/** The rules between options that the settings break, each with the fields that it involves. */
export function findConflicts(settings: Settings): Conflict[] {
  const rules = [findTimeoutConflict, findAddressConflict, findHttpConflict, findTlsConflict];
  return rules.flatMap((rule) => rule(settings) ?? []);
}

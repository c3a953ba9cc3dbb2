// The cluster in a Sentinel's terms: a master, its replicas, and the other Sentinels.
import type { Address } from '../../shardgroups/address.js';
import type { Report } from './report.js';

/** A port of a node. */
export interface Instance extends Address {
  /** A replica goes by its address, a Sentinel by its id, and the master by `sentinel-master-name`. */
  readonly name: string;
  readonly runId: string;
  readonly isDown: boolean;
  readonly answeredAtMs: number;
  readonly offset: number;
}

export interface View {
  /** The last that was named. While it is down, no master is named. */
  readonly master: Instance | undefined;
  readonly replicas: readonly Instance[];
  /** Without this one. */
  readonly sentinels: readonly Instance[];
}

export const EMPTY_VIEW: View = { master: undefined, replicas: [], sentinels: [] };

/** What a Sentinel knows of one node, which may be its own. */
export interface Sighting {
  readonly report: Report;
  readonly isWorking: boolean;
  readonly isSilent: boolean;
  readonly answeredAtMs: number;
}

export function asMaster(name: string, address: Address, seen: Sighting | undefined, nowMs: number): Instance {
  const { runId = '', offset = 0 } = seen?.report ?? {};
  return { name, ...address, runId, offset, isDown: false, answeredAtMs: seen?.answeredAtMs ?? nowMs };
}

/** Nothing for a node without a standalone port. */
export function asReplica({ report, isWorking, answeredAtMs }: Sighting): Instance[] {
  const { host, runId, offset } = report;
  const port = report.replicaPort || report.standalonePort;
  return port === 0 ? [] : [{ name: `${host}:${port}`, host, port, runId, offset, isDown: !isWorking, answeredAtMs }];
}

/** Nothing for a node that is no Sentinel for that name. */
export function asSentinel({ report, isSilent, answeredAtMs }: Sighting, masterName: string): Instance[] {
  const { nodeId, host, sentinelPort: port, offset } = report;
  if (port === 0 || report.masterName !== masterName) return [];
  return [{ name: nodeId, host, port, runId: nodeId, offset, isDown: isSilent, answeredAtMs }];
}

// What a node says of itself in answer to `RAFT.SENTINEL`. All of it is a hint: none of it is logged, and no promise
// about data rests on it. A later version may add fields, which this one skips.
import { asBoolean, asCounter, asText, MalformedError, shapeOf } from '../../raft/codec/codec.js';
import { parseAddress } from '../../shardgroups/address.js';

function asPort(value: unknown): number {
  return asCounter(value, 65_535);
}

function asHost(value: unknown): string {
  const host = asText(value);
  if (!parseAddress(`${host}:1`)) throw new MalformedError('expected a host');
  return host;
}

const asNomination = shapeOf({
  /** The cluster id of the node that is named. */
  nodeId: asText,
  /** Rises with each switch. 0 means that no node has been named. */
  epoch: asCounter,
  /** The wall time of epoch 1, from which this one descends. */
  originMs: asCounter,
});

/** The choice of one node as the master, which each Sentinel passes on to the others. */
export type Nomination = ReturnType<typeof asNomination>;

export const NOBODY: Nomination = { nodeId: '', epoch: 0, originMs: 0 };

/**
 * A total order, so that Sentinels that can talk end with the same nomination. The older origin comes first: a group
 * that is newly linked, or a Sentinel that has started out of reach, must not take the clients from a running cluster.
 */
export function overrules(a: Nomination, b: Nomination): boolean {
  if (a.epoch === 0 || b.epoch === 0) return a.epoch > b.epoch;
  if (a.originMs !== b.originMs) return a.originMs < b.originMs;
  return a.epoch === b.epoch ? a.nodeId < b.nodeId : a.epoch > b.epoch;
}

export const asReport = shapeOf({
  nodeId: asText,
  runId: asText,
  /** The announced one. A port that is not open is 0. */
  host: asHost,
  standalonePort: asPort,
  replicaPort: asPort,
  sentinelPort: asPort,
  masterName: asText,
  /** `adrift`: its group has not confirmed it of late, or serves nothing. */
  health: (value) => (value === 'ready' || value === 'stopping' ? value : 'adrift'),
  /** How many slots it serves as a leader. */
  ledSlots: asCounter,
  /** It serves no slot as a leader, and has no client on its standalone port. */
  isIdle: asBoolean,
  /** How far it has replayed its group's log. */
  offset: asCounter,
  nomination: asNomination,
  /** The standalone address of the nominee if this Sentinel sees for itself that it works, and else empty. */
  seenMaster: asText,
});

export type Report = ReturnType<typeof asReport>;

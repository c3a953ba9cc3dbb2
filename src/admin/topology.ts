import { type Address, formatAddress, parseAddress } from '../../shardgroups/address.js';
import { groupIdOf, isClusterId, nodeIdOf } from '../../shardgroups/group-record.js';
import { joinRanges, SLOT_COUNT, type SlotRange } from '../../shardgroups/slots.js';
import { type ClientOptions, callOnce, ReplyError } from '../net/client.js';

export interface ClusterNode extends Address {
  readonly clusterId: string;
  /** Its id within its group, as `RAFT.NODE` takes it. */
  readonly id: number;
}

export interface Group {
  readonly id: string;
  readonly slots: readonly SlotRange[];
  /** The leader comes first, as far as it is known. */
  readonly nodes: readonly ClusterNode[];
}

export function clusterNodeOf(clusterId: string, text: string): ClusterNode {
  const address = parseAddress(text);
  if (!address || !isClusterId(clusterId)) throw new Error(`'${clusterId} ${text}' is not a node's id and address`);
  return { ...address, clusterId, id: nodeIdOf({ clusterId, address: text }) };
}

/** Reads `200` or `0-99`. */
export function parseRange(text: string): SlotRange | undefined {
  const [, first, last = first] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(text) ?? [];
  const [start, end] = [Number(first), Number(last)];
  return start <= end && end < SLOT_COUNT ? { start, end } : undefined;
}

/** By first slot, and groups without slots last. */
export function compareGroups(a: Group, b: Group): number {
  return (a.slots[0]?.start ?? SLOT_COUNT) - (b.slots[0]?.start ?? SLOT_COUNT) || a.id.localeCompare(b.id);
}

/** Reads the text of `CLUSTER NODES`, which lists each group's leader before its followers. */
export function parseTopology(text: string): Group[] {
  const groups = new Map<string, Group>();
  for (const line of text.trim().split('\n')) {
    const [clusterId = '', address = '', ...rest] = line.split(' ');
    const node = clusterNodeOf(clusterId, address.split('@')[0]!);
    const id = groupIdOf(clusterId);
    const { slots = [], nodes = [] } = groups.get(id) ?? {};
    const ranges = rest.slice(6).flatMap((word) => parseRange(word) ?? []);
    groups.set(id, { id, slots: joinRanges([...slots, ...ranges]), nodes: [...nodes, node] });
  }
  return [...groups.values()].sort(compareGroups);
}

/** The cluster as one node knows it. Its view of other groups may be one gossip exchange behind. */
export async function readTopology(node: Address, connection: ClientOptions): Promise<Group[]> {
  try {
    return parseTopology(String(await callOnce(node, ['CLUSTER', 'NODES'], connection)));
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error;
    throw new Error(`${formatAddress(node)} refused CLUSTER NODES: ${error.message}`);
  }
}

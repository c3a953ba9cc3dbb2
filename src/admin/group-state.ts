// Finds a group's leader and reads the group from it. Followers and other groups know only what they last heard, so a
// change is planned on this alone.

import { type Address, formatAddress } from '../../shardgroups/address.js';
import { FIRST_FEATURE_LEVEL } from '../../shardgroups/feature-level.js';
import { clusterIdOf, groupIdOf } from '../../shardgroups/group-record.js';
import { joinRanges, type SlotRange } from '../../shardgroups/slots.js';
import type { Reply } from '../net/client.js';
import { RetryableError } from '../net/retry.js';
import { type Admin, Denied, type Fields, listOf, mapOf } from './admin-client.js';
import { type ClusterNode, clusterNodeOf, type Group, parseRange } from './topology.js';

const [STABLE, IMPORTING] = [1, 2];

export interface GroupNode extends ClusterNode {
  readonly voting: boolean;
}

/** An atomic move out of a group, running or ended. */
export interface Export {
  readonly name: string;
  readonly targetId: string;
  readonly slots: readonly SlotRange[];
  readonly state: string;
  readonly message: string;
  readonly keysSent: number;
  readonly bytesSent: number;
}

/** A group by the word of its leader, which a majority has confirmed. `nodes` are the members that serve. */
export interface LedGroup extends Group {
  readonly leader: ClusterNode;
  readonly info: Fields;
  /** With those that are still catching up. */
  readonly members: readonly GroupNode[];
  /** Slots that are moving key by key, in or out. */
  readonly openSlots: readonly SlotRange[];
  readonly exports: readonly Export[];
}

export const shortId = ({ id }: { readonly id: string }): string => id.slice(0, 8);
export const isRunning = ({ state }: Export): boolean => state === 'copying' || state === 'fenced';
/** Keys of a `MIGRATE` that wait for their target, which is no move of slots. */
export const isLock = ({ state }: Export): boolean => state === 'locked';
export const sameAddress = (a: Address, b: Address): boolean => a.host === b.host && a.port === b.port;
export const isInGroup = (info: Fields, { id }: { readonly id: string }): boolean => info.raft_dbid === id;

export const strayKeysOf = ({ info }: LedGroup): number => Number(info.raft_stray_keys ?? 0);

/** A node of the first release has neither field. */
export function featureLevelOf(
  info: Fields,
  field: 'raft_feature_level' | 'raft_feature_level_max' = 'raft_feature_level',
): number {
  return Number(info[field] ?? FIRST_FEATURE_LEVEL);
}

/** The members that `self` names in its `INFO`, itself first. */
export function membersOf(self: ClusterNode, info: Fields): GroupNode[] {
  const others = Object.entries(info).flatMap(([name, value = '']) => {
    if (!/^raft_node\d+$/.test(name)) return [];
    const { id, addr, port, voting } = Object.fromEntries(value.split(',').map((pair) => pair.split('=')));
    const node = clusterNodeOf(clusterIdOf(groupIdOf(self.clusterId), Number(id)), `${addr}:${port}`);
    return [{ ...node, voting: voting === 'yes' }];
  });
  return [{ ...self, voting: info.raft_is_voting === 'yes' }, ...others];
}

function exportsOf(reply: Reply | undefined): Export[] {
  return listOf(reply)
    .map(mapOf)
    .filter(({ operation }) => operation === 'EXPORT')
    .map(({ name = '', target_node = '', slot_ranges = '', state = '', message = '', keys_sent, bytes_sent }) => ({
      name,
      targetId: groupIdOf(target_node),
      slots: slot_ranges.split(' ').flatMap((word) => parseRange(word) ?? []),
      state,
      message,
      keysSent: Number(keys_sent),
      bytesSent: Number(bytes_sent),
    }));
}

/** Asks a node whose `info` says that it leads. */
export async function askLeader(admin: Admin, node: Address, info: Fields): Promise<LedGroup> {
  // In this order, a slot that is still listed has its move listed too, if one was running.
  const [moves, record] = await admin.ask(node, ['CLUSTER', 'GETSLOTMIGRATIONS'], ['RAFT.SHARDGROUP', 'GET']);
  const [id, rangeRows, nodeRows] = listOf(record);
  const nodes = listOf(nodeRows).map((row) => clusterNodeOf(`${listOf(row)[0]}`, `${listOf(row)[1]}`));
  const [leader] = nodes;
  if (leader?.id !== Number(info.raft_node_id)) throw new RetryableError(`${formatAddress(node)} has stopped leading`);
  const ranges = listOf(rangeRows).map((row) => {
    const [start = 0, end = 0, type] = listOf(row).map(Number);
    return { start, end, type };
  });
  return {
    id: `${id}`,
    slots: joinRanges(ranges.filter(({ type }) => type !== IMPORTING)),
    openSlots: joinRanges(ranges.filter(({ type }) => type !== STABLE)),
    nodes,
    leader,
    info,
    members: membersOf(leader, info),
    exports: exportsOf(moves),
  };
}

/** Finds the leader from any nodes of a group, of which some may be down or may have left. */
export async function readGroup(admin: Admin, group: { id: string; nodes: readonly Address[] }): Promise<LedGroup> {
  const candidates = [...group.nodes];
  let cause = 'an election may be under way';
  let denial: Denied | undefined;
  let isLetIn = false;
  for (const node of candidates) {
    try {
      const info = await admin.info(node);
      if (!isInGroup(info, group)) continue;
      isLetIn = info.raft_role !== 'leader';
      if (info.raft_role === 'leader') return await askLeader(admin, node, info);
      const named = { host: `${info.master_host}`, port: Number(info.master_port) };
      if (named.port > 0 && !candidates.some((each) => sameAddress(each, named))) candidates.push(named);
    } catch (error) {
      if (error instanceof Denied) denial = error;
      else if (!(error instanceof RetryableError)) throw error;
      cause = error.message;
    }
  }
  // One denial may come from an empty node at a member's address.
  if (denial && !isLetIn) throw denial;
  throw new RetryableError(`group ${shortId(group)} has no leader (${cause})`);
}

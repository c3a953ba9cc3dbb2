// Brings an empty node into a group, and follows it until it has the data. Each attempt looks at the node and the leader
// before it acts, so one that was interrupted at any point can be taken up again.

import { type Address, formatAddress } from '../../shardgroups/address.js';
import { RetryableError } from '../net/retry.js';
import { type Admin, Denied, type Fields, mapOf } from './admin-client.js';
import { isInGroup, type LedGroup, readGroup, sameAddress } from './group-state.js';
import { formatBytes } from './printing/output.js';
import { RETRYABLE_REFUSALS } from './retryable-refusals.js';
import { parseTopology } from './topology.js';

/** A node that is to become a member, as it is before anything changes. */
export interface Recruit extends Address {
  readonly info: Fields;
  /** Empty while it is in no group. */
  readonly groupId: string;
  readonly sharding: boolean;
  readonly hasSlotConfig: boolean;
  /** False if it was started with `voting no`. */
  readonly wantsVote: boolean;
}

/** A join that an interrupted run began goes on in the node, so its end is awaited. */
function settledInfo(admin: Admin, node: Address): Promise<Fields> {
  return admin.until(async () => {
    const info = await admin.info(node);
    if (info.raft_state === 'joining') throw new RetryableError(`${formatAddress(node)} is still joining a group`);
    return info;
  });
}

export async function inspect(admin: Admin, node: Address): Promise<Recruit> {
  const name = formatAddress(node);
  const first = await admin.info(node).catch((error: Error) => {
    if (error instanceof Denied)
      error.message += " An empty node knows only its requirepass and the cluster's credentials.";
    throw error;
  });
  if (first.raft_state === undefined) throw new Error(`${name} is not a shardraft node`);
  const info = await settledInfo(admin, node);
  if (info.raft_state === 'removed') {
    throw new Error(`${name} was removed from a group; CLUSTER RESET deletes its data and makes it an empty node`);
  }
  const names = ['raft.sharding', 'raft.voting', 'raft.slot-config'];
  const settings = mapOf((await admin.ask(node, ['CONFIG', 'GET', ...names]))[0]);
  return {
    ...node,
    info,
    groupId: info.raft_dbid ?? '',
    sharding: settings['raft.sharding'] === 'yes',
    hasSlotConfig: !['', '0:16383'].includes(settings['raft.slot-config'] ?? ''),
    wantsVote: settings['raft.voting'] !== 'no' || info.raft_is_voting === 'yes',
  };
}

export function requireSharding(nodes: readonly Recruit[]): void {
  const lacking = nodes.filter(({ sharding }) => !sharding).map(formatAddress);
  if (lacking.length > 0) throw new Error(`start ${lacking.join(', ')} with --sharding yes, which several groups need`);
}

/** The group that a node is in. */
export async function groupOf(admin: Admin, node: Address): Promise<LedGroup> {
  return readGroup(admin, { id: `${(await admin.info(node)).raft_dbid}`, nodes: [node] });
}

/** Holds a place without a vote, so that the node never counts for a majority, not even for a moment. */
async function reserveWithoutVote(admin: Admin, group: LedGroup, node: Address, info: Fields): Promise<void> {
  const [nodes] = await admin.ask(node, ['CLUSTER', 'NODES']).catch(() => []);
  // Only a node with `sharding` tells its own address while it is empty.
  const own = nodes ? parseTopology(`${nodes}`)[0]!.nodes[0]! : node;
  const placeIn = ({ members }: LedGroup) => members.find((member) => sameAddress(member, own));
  if (!placeIn(group))
    await admin.change(group.leader, ['RAFT.NODE', 'ADD', `${info.raft_node_id}`, formatAddress(own)]);
  const place = placeIn(await readGroup(admin, group));
  if (!place) throw new RetryableError(`no place is kept for ${formatAddress(node)} yet`);
  if (!place.voting) await admin.change(group.leader, ['RAFT.NODE', 'VOTING', place.id, 'no']);
}

export function hasArrived(group: LedGroup, info: Fields, votes: boolean): boolean {
  const id = Number(info.raft_node_id);
  return (
    isInGroup(info, group) &&
    info.raft_state === 'up' &&
    (info.raft_is_voting === 'yes') === votes &&
    group.nodes.some((each) => each.id === id) &&
    group.members.some((each) => each.id === id && each.voting === votes)
  );
}

/** The size of a snapshot that is sent from memory is not known ahead, and the leader's last file stands in for it. */
function catchingUp(info: Fields, leader: Fields): [done: number, total: number, detail: string] {
  if (info.master_sync_in_progress === '1') {
    const bytes = Number(info.master_sync_read_bytes);
    return [bytes, Number(leader.raft_snapshot_size), `${formatBytes(bytes)} of a snapshot received`];
  }
  if (info.loading === '1') return [Number(info.used_memory), Number(leader.used_memory), 'loading the snapshot'];
  return [Number(info.raft_last_applied_index), Number(leader.raft_commit_index), 'from the log'];
}

/** Resolves once the node has the group's data, and votes or not as asked. */
export async function joinGroup(admin: Admin, known: LedGroup, node: Address, votes: boolean): Promise<void> {
  const name = formatAddress(node);
  const progress = admin.output.progress(`${name} catches up`);
  let lastDone = 0;
  await admin
    .until(async (advanced) => {
      const [group, info] = await Promise.all([readGroup(admin, known), admin.info(node)]);
      if (hasArrived(group, info, votes)) return;
      if (info.raft_state === 'uninitialized') {
        if (!votes) await reserveWithoutVote(admin, group, node, info);
        await admin.change(node, ['RAFT.CLUSTER', 'JOIN', ...group.nodes.map(formatAddress)], RETRYABLE_REFUSALS.enter);
      } else if (isInGroup(info, group)) {
        await admin.change(group.leader, ['RAFT.NODE', 'VOTING', `${info.raft_node_id}`, votes ? 'yes' : 'no']);
      } else if (info.raft_state !== 'joining') throw new Error(`${name} was removed, or has joined another group`);
      const [done, total, detail] = catchingUp(info, group.info);
      if (done !== lastDone) advanced();
      lastDone = done;
      progress.update(done, total, detail);
      throw new RetryableError(`${name} has not caught up with ${formatAddress(group.leader)}`);
    })
    .finally(() => progress.end());
}

export function toleranceWarnings(voterCount: number): string[] {
  return voterCount < 3 ? [`a group with ${voterCount === 1 ? 'one voter' : 'two voters'} survives no failure`] : [];
}

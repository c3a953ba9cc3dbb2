import { type Address, formatAddress } from '../../shardgroups/address.js';
import { type Argument, callOnce, ReplyError, readFields } from '../net/client.js';
import { type WaitOptions, waitFor } from './wait.js';

/** Above the default `join-timeout`, so that the server's own error comes first. */
const ADMIN_TIMEOUT_MS = 150_000;
const LEADER_POLL_TIMEOUT_MS = 1000;

const raftInfo = (node: Address) => readFields(node, ['INFO', 'raft']);
const raftInfoIfUp = (node: Address) =>
  readFields(node, ['INFO', 'raft'], { timeoutMs: LEADER_POLL_TIMEOUT_MS }).catch(() => undefined);
const listOf = (nodes: readonly Address[]) => nodes.map(formatAddress).join(', ');

async function administer(node: Address, ...args: Argument[]): Promise<void> {
  try {
    await callOnce(node, args, { timeoutMs: ADMIN_TIMEOUT_MS });
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error;
    throw new Error(`${formatAddress(node)} refused ${args.join(' ')}: ${error.message}`);
  }
}

/** Waits for one of `nodes` to lead at the highest term that any of them knows. Nodes that are down are passed over. */
export function findLeader<T extends Address>(nodes: readonly T[], options?: WaitOptions): Promise<T> {
  return waitFor(
    async () => {
      const infos = await Promise.all(nodes.map(raftInfoIfUp));
      const terms = infos.map((info) => Number(info?.raft_current_term ?? 0));
      return nodes.find(
        (_, i) => infos[i]?.raft_role === 'leader' && infos[i].raft_state === 'up' && terms[i] === Math.max(...terms),
      );
    },
    { what: `a leader among ${listOf(nodes)}`, ...options },
  );
}

/** Waits until each of `nodes` is a voter that knows the leader, and knows that the others vote. */
export async function waitForGroup(nodes: readonly Address[], options?: WaitOptions): Promise<void> {
  for (const node of nodes) {
    await waitFor(
      async () => {
        const info = await raftInfo(node);
        const voting = info.raft_is_voting === 'yes' && Number(info.raft_num_voting_nodes) >= nodes.length;
        return voting && info.raft_state === 'up' && info.raft_leader_id !== '-1';
      },
      { what: `${formatAddress(node)} to be one of ${nodes.length} voters with a leader`, ...options },
    );
  }
}

/** Waits until a group that was started again serves what it had. Nodes that are in no group yet need no wait. */
export async function waitForRestart(nodes: readonly Address[]): Promise<void> {
  const infos = await Promise.all(nodes.map(raftInfo));
  const voters = nodes.filter((_, i) => infos[i]!.raft_is_voting === 'yes');
  if (voters.length === 0) return;
  let goal: number | undefined;
  await waitFor(
    async () => {
      const current = await Promise.all(voters.map(raftInfo));
      const leader = current.find((info) => info.raft_role === 'leader');
      const applied = current.map((info) => Number(info.raft_last_applied_index));
      // A new leader's commit index is an old one until its first entry commits, so ask for its whole log.
      goal ??= leader && Number(leader.raft_current_index);
      return goal !== undefined && Math.min(...applied) >= goal;
    },
    { what: `${listOf(voters)} to elect a leader and replay their logs`, timeoutMs: ADMIN_TIMEOUT_MS },
  );
}

/** Followers go first. A leader would spend seconds trying to hand over to nodes that are stopping too. */
export async function stopLeadersLast(nodes: readonly (Address & { stop(): Promise<unknown> })[]): Promise<void> {
  const infos = await Promise.all(nodes.map(raftInfoIfUp));
  const leaders = nodes.filter((_, i) => infos[i]?.raft_role === 'leader');
  try {
    await Promise.all(nodes.filter((node) => !leaders.includes(node)).map((node) => node.stop()));
  } finally {
    await Promise.all(leaders.map((node) => node.stop()));
  }
}

/** Makes one group of running nodes. It does only what is still missing, so it can be run again. */
export async function formGroup(nodes: readonly Address[], options?: WaitOptions): Promise<void> {
  const infos = await Promise.all(nodes.map(raftInfo));
  const fresh = nodes.filter((_, i) => infos[i]!.raft_state === 'uninitialized');
  const members = nodes.filter((node) => !fresh.includes(node));
  const dbids = new Set(infos.filter((info) => info.raft_state === 'up').map((info) => info.raft_dbid));
  if (dbids.size > 1) throw new Error(`${listOf(members)} already belong to different groups`);
  for (const node of fresh) {
    if (members.length === 0) await administer(node, 'RAFT.CLUSTER', 'INIT');
    else await administer(node, 'RAFT.CLUSTER', 'JOIN', ...members.map(formatAddress));
    members.push(node);
  }
  await waitForGroup(nodes, options);
}

/** Waits until each of `nodes` can serve or redirect every slot. */
export async function waitForCluster(nodes: readonly Address[]): Promise<void> {
  for (const node of nodes) {
    await waitFor(async () => (await readFields(node, ['CLUSTER', 'INFO'])).cluster_state === 'ok', {
      what: `${formatAddress(node)} to know an owner for every slot`,
    });
  }
}

/** Forms each group and links them all. It can be run again. */
export async function formCluster(groups: readonly (readonly Address[])[]): Promise<void> {
  await Promise.all(groups.map((nodes) => formGroup(nodes)));
  const contacts = groups.map((nodes) => nodes[0]!);
  // One link to each group would do, but the topology would then take a probe interval to spread.
  for (const [i, contact] of contacts.entries()) {
    for (const other of contacts.slice(0, i))
      await administer(contact, 'RAFT.SHARDGROUP', 'LINK', formatAddress(other));
  }
  await waitForCluster(groups.flat());
}

// Waits for nodes to reach a state, by asking them over and over. It is for nodes that take no password, such as those of
// `shardraft dev`, the API and the tests.

import { type Address, formatAddress } from '../../shardgroups/address.js';
import { readFields } from '../net/client.js';
import { doubling, RetryableError, retry } from '../net/retry.js';
import { systemClock } from '../net/system-clock.js';

const RESTART_TIMEOUT_MS = 150_000;
const LEADER_POLL_TIMEOUT_MS = 1000;
const PAUSE_MS = doubling(5, 100);

export interface WaitOptions {
  /** Completes "timed out waiting for …". */
  readonly what?: string;
  readonly timeoutMs?: number;
}

/** Polls until `condition` gives a truthy value. A throw counts as false, and the last one explains a timeout. */
export function waitFor<T>(
  condition: () => T | false | undefined | Promise<T | false | undefined>,
  { what = condition.toString(), timeoutMs = 30_000 }: WaitOptions = {},
): Promise<T> {
  const giveUp = (cause: string): never => {
    throw new Error(`timed out after ${timeoutMs} ms waiting for ${what}${cause}`);
  };
  return retry(systemClock, { timeoutMs, pauseMs: PAUSE_MS, giveUp }, async () => {
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      throw new RetryableError(`: ${(error as Error).message}`);
    }
    throw new RetryableError();
  });
}

/** `goal` completes "waiting for the node to …". Each node gets the whole time. */
export async function waitForEach<T extends Address>(
  nodes: readonly T[],
  goal: string,
  condition: (node: T) => Promise<boolean>,
  options?: WaitOptions,
): Promise<void> {
  for (const node of nodes)
    await waitFor(() => condition(node), { what: `${formatAddress(node)} to ${goal}`, ...options });
}

const raftInfo = (node: Address) => readFields(node, ['INFO', 'raft']);
export const raftInfoIfUp = (node: Address) =>
  readFields(node, ['INFO', 'raft'], { timeoutMs: LEADER_POLL_TIMEOUT_MS }).catch(() => undefined);
const listOf = (nodes: readonly Address[]) => nodes.map(formatAddress).join(', ');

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
export function waitForGroup(nodes: readonly Address[], options?: WaitOptions): Promise<void> {
  const isVoter = async (node: Address) => {
    const info = await raftInfo(node);
    const voting = info.raft_is_voting === 'yes' && Number(info.raft_num_voting_nodes) >= nodes.length;
    return voting && info.raft_state === 'up' && info.raft_leader_id !== '-1';
  };
  return waitForEach(nodes, `be one of ${nodes.length} voters with a leader`, isVoter, options);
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
    { what: `${listOf(voters)} to elect a leader and replay their logs`, timeoutMs: RESTART_TIMEOUT_MS },
  );
}

/** Waits until each of `nodes` can serve or redirect every slot. */
export function waitForCluster(nodes: readonly Address[]): Promise<void> {
  const isServing = async (node: Address) => (await readFields(node, ['CLUSTER', 'INFO'])).cluster_state === 'ok';
  return waitForEach(nodes, 'know an owner for every slot', isServing);
}

export async function leaderFirst<Node extends Address>(nodes: readonly Node[]): Promise<Node[]> {
  const leader = await findLeader(nodes);
  return [leader, ...nodes.filter((node) => node !== leader)];
}

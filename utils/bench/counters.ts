import { type Address, formatAddress } from '../../shardgroups/address.js';
import { waitFor, waitForEach } from '../../src/admin/waiting.js';
import { Client, readFields } from '../../src/net/client.js';

/** Long enough for an election, had the last command stalled the leader. */
export const ELECTION_WATCH_MS = 3000;

export async function readNumber(node: Address, field: string, section = 'raft'): Promise<number> {
  return Number((await readFields(node, ['INFO', section]))[field]);
}

const readCounter = (nodes: readonly Address[], field: string, section?: string) =>
  Promise.all(nodes.map((node) => readNumber(node, field, section)));

export async function highestTerm(nodes: readonly Address[]): Promise<number> {
  return Math.max(...(await readCounter(nodes, 'raft_current_term')));
}

export async function total(nodes: readonly Address[], field: string): Promise<number> {
  return (await readCounter(nodes, field)).reduce((sum, count) => sum + count);
}

/** Of all a server's threads, and of Redis's finished children. */
export async function cpuSeconds(node: Address): Promise<number> {
  const fields = Object.entries(await readFields(node, ['INFO', 'cpu']));
  const counted = fields.filter(([name]) => /^used_cpu_(sys|user)(_children)?$/.test(name));
  return counted.reduce((sum, [, seconds]) => sum + Number(seconds), 0);
}

/** The CPU time that each of `nodes` uses while `work` runs. */
export async function cpuSecondsDuring(nodes: readonly Address[], work: () => Promise<unknown>): Promise<number[]> {
  const before = await Promise.all(nodes.map(cpuSeconds));
  await work();
  return (await Promise.all(nodes.map(cpuSeconds))).map((seconds, i) => seconds - before[i]!);
}

/** A field of `INFO memory`, from the node where it is largest. */
export async function largestMemory(nodes: readonly Address[], field: string): Promise<number> {
  return Math.max(...(await readCounter(nodes, field, 'memory')));
}

/** Counts in the node's own copy, be it leader or follower. */
export async function expectKeys(node: Address, keys: number): Promise<void> {
  const client = new Client(node);
  const [, stored] = await client.pipeline([['READONLY'], ['DBSIZE']]).finally(() => client.close());
  if (stored !== keys) throw new Error(`${formatAddress(node)} holds ${stored} keys, not ${keys}`);
}

export function waitForSnapshots(nodes: readonly Address[]): Promise<void> {
  const isDone = async (node: Address) => (await readFields(node, ['INFO', 'raft'])).raft_snapshot_in_progress === 'no';
  return waitForEach(nodes, 'finish its snapshot', isDone, { timeoutMs: 300_000 });
}

/** Waits until each of `nodes` has applied all that any of them knows to be committed. */
export async function waitForReplay(nodes: readonly Address[]): Promise<void> {
  const committed = Math.max(...(await readCounter(nodes, 'raft_commit_index')));
  await waitFor(async () => Math.min(...(await readCounter(nodes, 'raft_last_applied_index'))) >= committed, {
    what: 'the followers to catch up',
    timeoutMs: 300_000,
  });
}

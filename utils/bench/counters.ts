import type { Address } from '../../shardgroups/address.js';
import { readFields } from '../../src/cli/local/client.js';
import { waitFor } from '../../src/cli/local/wait.js';

/** Long enough for an election, had the last command stalled the leader. */
export const ELECTION_WATCH_MS = 3000;

function readCounter(nodes: readonly Address[], field: string): Promise<number[]> {
  return Promise.all(nodes.map(async (node) => Number((await readFields(node, ['INFO', 'raft']))[field])));
}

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

/** Waits until each of `nodes` has applied all that any of them knows to be committed. */
export async function waitForReplay(nodes: readonly Address[]): Promise<void> {
  const committed = Math.max(...(await readCounter(nodes, 'raft_commit_index')));
  await waitFor(async () => Math.min(...(await readCounter(nodes, 'raft_last_applied_index'))) >= committed, {
    what: 'the followers to catch up',
    timeoutMs: 300_000,
  });
}

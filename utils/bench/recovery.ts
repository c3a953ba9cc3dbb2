/*
 * A failover while one of the two nodes that are left rebuilds its data from a log that is short and costly to replay.
 * The majority needs that node for its vote and for each write.
 */

import { findLeader, waitFor, waitForCluster } from '../../src/admin/waiting.js';
import type { LocalNode } from '../../src/local/local-node.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { loadCollection } from './collections.js';
import { NODE_OPTIONS } from './contenders.js';
import { readNumber, waitForReplay } from './counters.js';
import { writeEverywhere } from './failover.js';
import type { Scenario } from './scenario.js';
import { formatNumber, formatSpread, median } from './statistics.js';

const DEFAULT_MEMBERS = 500_000;
const UNIONS = 60;
const UNION = ['ZUNIONSTORE', '{z}copy', 1, '{z}source'];
/** More than the sockets to a stopped follower take, so the entry does not arrive when that follower goes on. */
const UNCOMMITTED_BYTES = 24 * 2 ** 20;
const WAIT = { timeoutMs: 300_000 };
/** So high that no snapshot starts, and the rebuilding node replays everything. */
const NO_SNAPSHOTS = { 'log-max-file-size': '100gb' };

interface Case {
  readonly options: Record<string, string>;
  readonly isOneEntry?: boolean;
  readonly signal: 'kill' | 'pause';
}

const CASES: Record<string, Case> = {
  'defaults, SIGKILL': { options: {}, signal: 'kill' },
  'no snapshots, SIGKILL': { options: NO_SNAPSHOTS, signal: 'kill' },
  'no snapshots, SIGSTOP': { options: NO_SNAPSHOTS, signal: 'pause' },
  'no snapshots, one entry, SIGKILL': { options: NO_SNAPSHOTS, isOneEntry: true, signal: 'kill' },
};

interface Outcome {
  readonly outageInTimeouts: number;
  readonly rebuildMs: number;
}

const lastIndexOf = (node: LocalNode) => readNumber(node, 'raft_current_index');

/** Leaves `old` stopped, with a write that no other node has. Resolves to the node that leads in its place. */
async function depose(sandbox: Sandbox, old: LocalNode, others: readonly LocalNode[]): Promise<LocalNode> {
  const before = await lastIndexOf(old);
  for (const node of others) node.pause();
  sandbox
    .connect(old)
    .call('SET', 'uncommitted', 'x'.repeat(UNCOMMITTED_BYTES))
    .catch(() => {});
  await waitFor(async () => (await lastIndexOf(old)) > before, {
    what: 'the leader to log a write that cannot commit',
  });
  old.pause();
  for (const node of others) node.resume();
  const leads = async (node: LocalNode) => ((await node.call('SET', 'led', 'yes').catch(() => {})) ? node : undefined);
  return waitFor(async () => (await Promise.all(others.map(leads))).find(Boolean), { what: 'a new leader', ...WAIT });
}

async function measure(sandbox: Sandbox, { options, isOneEntry, signal }: Case, members: number): Promise<Outcome> {
  const group = await sandbox.startGroup(3, { ...NODE_OPTIONS, ...options });
  await loadCollection(await findLeader(group), 'zset', '{z}source', members);
  const loadedIndex = await lastIndexOf(await findLeader(group));
  const client = sandbox.connect(await findLeader(group), WAIT);
  if (isOneEntry) await client.pipeline([['MULTI'], ...Array(UNIONS).fill(UNION), ['EXEC']]);
  else for (let count = 0; count < UNIONS; count++) await client.call(...UNION);
  await waitFor(() => waitForReplay(group).then(() => true), { what: 'the followers to answer', ...WAIT });
  await waitForCluster(group);

  const old = await findLeader(group);
  const [, timeoutMs] = (await old.call('CONFIG', 'GET', 'election-timeout')) as string[];
  const others = group.filter((node) => node !== old);
  const committedIndex = await lastIndexOf(old);
  const successor = await depose(sandbox, old, others);
  old.resume();
  await waitFor(() => old.readLog().includes('rebuilding the data'), { what: 'the old leader to rebuild its data' });
  const isAtUnions = async () => {
    const { raft_state, raft_last_applied_index } = await old.info('raft');
    const index = Number(raft_last_applied_index);
    return raft_state === 'up' || (index >= loadedIndex && index <= committedIndex);
  };
  await waitFor(isAtUnions, { what: 'the rebuild to reach the unions', ...WAIT });

  const faultAt = performance.now();
  await successor[signal]();
  let resumedAt: number | undefined;
  const survivors = group.filter((node) => node !== successor);
  const stopWriting = writeEverywhere(survivors, () => {
    resumedAt ??= performance.now();
  });
  const acknowledgedAt = await waitFor(() => resumedAt, { what: 'a write to succeed', ...WAIT }).finally(stopWriting);
  await waitFor(async () => (await old.info('raft')).raft_state === 'up', { what: 'the rebuild to end', ...WAIT });
  const rebuildMs = performance.now() - faultAt;
  await Promise.all(group.map((node) => node.kill()));
  return { outageInTimeouts: (acknowledgedAt - faultAt) / Number(timeoutMs), rebuildMs };
}

export const recovery: Scenario = async (sandbox, { rounds, members = DEFAULT_MEMBERS }) => {
  const rows = [['case', 'next write, election timeouts', 'range', 'rebuilt after, s']];
  for (const [name, details] of Object.entries(CASES)) {
    console.error(`  ${name}`);
    const outcomes: Outcome[] = [];
    for (let round = 0; round < rounds; round++) outcomes.push(await measure(sandbox, details, members));
    const outages = outcomes.map(({ outageInTimeouts }) => outageInTimeouts);
    const rebuildSeconds = median(outcomes.map(({ rebuildMs }) => rebuildMs / 1000));
    rows.push([name, formatNumber(median(outages), 2), formatSpread(outages, 2), formatNumber(rebuildSeconds, 1)]);
  }
  const title = `Failover beside a node that rebuilds, after ${UNIONS} ZUNIONSTOREs of ${formatNumber(members)} members`;
  return [title, rows];
};

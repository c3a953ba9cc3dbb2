import { setTimeout as sleep } from 'node:timers/promises';
import { findLeader } from '../../src/admin/waiting.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { COLLECTIONS, type CollectionType, loadCollection } from './collections.js';
import { snapshotAndAddNode, startShardraft } from './contenders.js';
import { ELECTION_WATCH_MS, highestTerm, total, waitForReplay } from './counters.js';
import type { Scenario } from './scenario.js';
import { formatNumber, timeMs } from './statistics.js';

const DEFAULT_MEMBERS = 10_000_000;
const KEY = 'big';

async function measure(sandbox: Sandbox, type: CollectionType, members: number): Promise<string[]> {
  const group = await startShardraft(sandbox);
  const firstTerm = await highestTerm(group);
  console.error(`  building a ${type}`);
  const buildMs = await timeMs(async () => loadCollection(await findLeader(group), type, KEY, members));
  await waitForReplay(group);
  const { snapshotMs, catchUpMs } = await snapshotAndAddNode(sandbox, group);

  await waitForReplay(group);
  const newcomer = group.at(-1)!;
  const [, received] = await sandbox.connect(newcomer).pipeline([['READONLY'], [COLLECTIONS[type].count, KEY]]);
  if (received !== members) throw new Error(`the new node holds ${received} members, not ${members}`);
  if ((await total([newcomer], 'raft_snapshots_received')) === 0) throw new Error('the new node got no snapshot');

  const leader = await findLeader(group);
  const deleteMs = await timeMs(() => leader.call('DEL', KEY));
  await sleep(ELECTION_WATCH_MS);
  const elections = (await highestTerm(group)) - firstTerm;
  await Promise.all(group.map((node) => node.kill()));
  const times = [buildMs / 1000, snapshotMs / 1000, catchUpMs / 1000, deleteMs].map((time) => formatNumber(time, 1));
  return [type, `${elections}`, ...times];
}

export const bigCollection: Scenario = async (sandbox, { types, members = DEFAULT_MEMBERS }) => {
  const rows = [['type', 'elections', 'build s', 'snapshot s', 'new node voting after, s', 'DEL ms']];
  for (const type of types) rows.push(await measure(sandbox, type, members));
  return [`One collection of ${formatNumber(members)} members`, rows];
};

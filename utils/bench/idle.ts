import { setTimeout as sleep } from 'node:timers/promises';
import { formatTable } from '../../src/admin/printing/table.js';
import { findLeader } from '../../src/admin/waiting.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { cpuSeconds } from './counters.js';
import type { BenchOptions } from './options.js';
import { formatNumber } from './statistics.js';

/** Start-up leaves some compiling and collecting to do. */
const SETTLE_MS = 10_000;

export async function idle(sandbox: Sandbox, { seconds }: BenchOptions): Promise<string> {
  const groups = await sandbox.startCluster();
  const leaders = await Promise.all(groups.map((group) => findLeader(group)));
  const followers = groups.flat().filter((node) => !leaders.includes(node));
  await sleep(Math.min(SETTLE_MS, 1000 * seconds));
  const rows = Object.entries({ leader: leaders, follower: followers }).map(async ([role, nodes]) => {
    const before = await Promise.all(nodes.map(cpuSeconds));
    await sleep(1000 * seconds);
    const used = (await Promise.all(nodes.map(cpuSeconds))).map((after, i) => after - before[i]!);
    return [`busiest ${role}`, `${formatNumber((100 * Math.max(...used)) / seconds, 2)}% of a core`];
  });
  return `Idle: three linked groups of three, for ${seconds} s\n${formatTable(await Promise.all(rows))}`;
}

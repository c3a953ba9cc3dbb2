import { setTimeout as sleep } from 'node:timers/promises';
import { findLeader } from '../../src/admin/waiting.js';
import { cpuSecondsDuring } from './counters.js';
import type { Scenario } from './scenario.js';
import { formatNumber } from './statistics.js';

/** Start-up leaves some compiling and collecting to do. */
const SETTLE_MS = 10_000;

export const idle: Scenario = async (sandbox, { seconds }) => {
  const groups = await sandbox.startCluster();
  const leaders = await Promise.all(groups.map((group) => findLeader(group)));
  const followers = groups.flat().filter((node) => !leaders.includes(node));
  await sleep(Math.min(SETTLE_MS, 1000 * seconds));
  const rows = Object.entries({ leader: leaders, follower: followers }).map(async ([role, nodes]) => {
    const used = await cpuSecondsDuring(nodes, () => sleep(1000 * seconds));
    return [`busiest ${role}`, `${formatNumber((100 * Math.max(...used)) / seconds, 2)}% of a core`];
  });
  return [`Idle: three linked groups of three, for ${seconds} s`, await Promise.all(rows)];
};

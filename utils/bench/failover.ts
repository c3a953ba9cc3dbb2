import { setTimeout as sleep } from 'node:timers/promises';
import { findLeader, waitFor, waitForCluster } from '../../src/admin/waiting.js';
import type { LocalNode } from '../../src/local/local-node.js';
import { Client } from '../../src/net/client.js';
import { startShardraft } from './contenders.js';
import type { Scenario } from './scenario.js';
import { formatNumber, formatSpread, median } from './statistics.js';

const RETRY_PAUSE_MS = 2;
/** Longer than an election timeout, so that each fault meets a group that has got over the last one. */
const STEADY_MS = 1500;

interface Fault {
  inject(leader: LocalNode): unknown;
  heal?(leader: LocalNode): unknown;
}

const FAULTS: Record<string, Fault> = {
  SIGKILL: { inject: (leader) => leader.kill(), heal: (leader) => leader.start() },
  SIGSTOP: { inject: (leader) => leader.pause(), heal: (leader) => leader.resume() },
  'RAFT.TRANSFER_LEADER': { inject: (leader) => leader.call('RAFT.TRANSFER_LEADER') },
};

/** Writes to every node at once, so whichever node a `-MOVED` names is being tried, and a silent one delays nothing. */
export function writeEverywhere(group: readonly LocalNode[], onAcknowledged: (node: LocalNode) => void): () => void {
  let running = true;
  const clients = group.map((node) => new Client(node));
  group.forEach(async (node, i) => {
    while (running) {
      if (clients[i]!.closed) clients[i] = new Client(node);
      const reply = await clients[i]!.call('SET', 'failover', 'value').catch(() => undefined);
      if (reply === 'OK') onAcknowledged(node);
      else await sleep(RETRY_PAUSE_MS);
    }
  });
  return () => {
    running = false;
    for (const client of clients) client.close();
  };
}

async function outageMs(group: readonly LocalNode[], fault: Fault): Promise<number> {
  await waitForCluster(group);
  const leader = await findLeader(group);
  let resumedAt: number | undefined;
  // What the old leader acknowledges after the fault was under way before it, and does not end the outage.
  const stopWriting = writeEverywhere(group, (node) => {
    if (node !== leader) resumedAt ??= performance.now();
  });
  try {
    await sleep(STEADY_MS);
    if (resumedAt !== undefined) throw new Error('the leader changed with no fault; is the machine busy?');
    const faultAt = performance.now();
    await fault.inject(leader);
    const outage = (await waitFor(() => resumedAt, { what: 'a new leader to acknowledge a write' })) - faultAt;
    await fault.heal?.(leader);
    return outage;
  } finally {
    stopWriting();
  }
}

export const failover: Scenario = async (sandbox, { trials }) => {
  const group = await startShardraft(sandbox);
  const rows = [['fault', 'median ms', 'range ms']];
  for (const [name, fault] of Object.entries(FAULTS)) {
    console.error(`  ${name}`);
    const outages: number[] = [];
    for (let trial = 0; trial < trials; trial++) outages.push(await outageMs(group, fault));
    rows.push([name, formatNumber(median(outages)), formatSpread(outages)]);
  }
  return [`Failover: from the fault to the next acknowledged write, ${trials} trials`, rows];
};

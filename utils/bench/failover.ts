import { setTimeout as sleep } from 'node:timers/promises';
import { findLeader, waitFor, waitForCluster } from '../../src/admin/waiting.js';
import type { LocalNode } from '../../src/local/local-node.js';
import { Client } from '../../src/net/client.js';
import type { Scenario } from './scenario.js';
import { alternate, formatNumber, formatSpread, median } from './statistics.js';
import { type Variant, variantsOf } from './variants.js';

const RETRY_PAUSE_MS = 2;
/** Longer than an election timeout, so that each fault meets a group that has got over the last one. */
const STEADY_MS = 1500;

interface Fault {
  inject(leader: LocalNode): unknown;
  heal?(leader: LocalNode, variant: Variant): unknown;
}

const FAULTS: Record<string, Fault> = {
  SIGKILL: { inject: (leader) => leader.kill(), heal: (leader, { wrapper }) => leader.start(wrapper) },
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

async function outageMs(group: readonly LocalNode[], variant: Variant, fault: Fault): Promise<number> {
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
    await fault.heal?.(leader, variant);
    return outage;
  } finally {
    stopWriting();
  }
}

export const failover: Scenario = async (sandbox, options) => {
  const variants = variantsOf(options);
  const groups = await Promise.all(
    variants.map(async (variant) => ({
      variant,
      nodes: await sandbox.startGroup(3, variant.options, variant.wrapper),
    })),
  );
  const rows = [['fault', ...variants.map(({ name }) => name)]];
  for (const [name, fault] of Object.entries(FAULTS)) {
    console.error(`  ${name}`);
    const outages = await alternate(
      options.trials,
      groups,
      ({ nodes, variant }) => outageMs(nodes, variant, fault),
      false,
    );
    rows.push([name, ...outages.map((times) => `${formatNumber(median(times))} ms (${formatSpread(times)})`)]);
  }
  return [
    `Failover: from the fault to the next acknowledged write, median and range of ${options.trials} trials`,
    rows,
  ];
};

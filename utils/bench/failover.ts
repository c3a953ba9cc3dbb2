import { setTimeout as sleep } from 'node:timers/promises';
import { findLeader, waitFor, waitForCluster } from '../../src/admin/waiting.js';
import type { LocalNode } from '../../src/local/local-node.js';
import { Client } from '../../src/net/client.js';
import { standaloneOf, startWithStandalonePorts } from './contenders.js';
import { totalOf } from './paired-ratio.js';
import { type Observation, PlainClient } from './plain-client.js';
import type { Scenario } from './scenario.js';
import { alternate, formatNumber, formatSpread, median } from './statistics.js';
import { OTHER_BUILD, type Variant, variantsOf } from './variants.js';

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

interface Trial {
  readonly outageMs: number;
  /** From a client on the standalone port of each node that was not the leader. */
  readonly observations: readonly Observation[];
}

/** Another build may be older than that port. */
const hasStandalonePorts = ({ name }: Variant) => name !== OTHER_BUILD;

async function runTrial(group: readonly LocalNode[], variant: Variant, fault: Fault): Promise<Trial> {
  await waitForCluster(group);
  const leader = await findLeader(group);
  let resumedAt: number | undefined;
  // What the old leader acknowledges after the fault was under way before it, and does not end the outage.
  const stopWriting = writeEverywhere(group, (node) => {
    if (node !== leader) resumedAt ??= performance.now();
  });
  const survivors = hasStandalonePorts(variant) ? group.filter((node) => node !== leader) : [];
  const clients = survivors.map((node) => new PlainClient(standaloneOf(node)));
  try {
    await sleep(STEADY_MS);
    if (resumedAt !== undefined) throw new Error('the leader changed with no fault; is the machine busy?');
    for (const client of clients) client.resetLongestWait();
    const faultAt = performance.now();
    await fault.inject(leader);
    const outageMs = (await waitFor(() => resumedAt, { what: 'a new leader to acknowledge a write' })) - faultAt;
    // The old leader comes back only after this, or it could end a wait that the survivors would not have ended.
    const observations = await Promise.all(clients.map((client) => client.finish()));
    await fault.heal?.(leader, variant);
    return { outageMs, observations };
  } finally {
    stopWriting();
    for (const client of clients) client.abort();
  }
}

const formatTimes = (times: readonly number[]) => `${formatNumber(median(times))} ms (${formatSpread(times)})`;

function describeClients(trials: readonly Trial[]): string[] {
  const pauses = trials.map(({ observations }) => Math.max(...observations.map((seen) => seen.longestWaitMs)));
  const all = trials.flatMap(({ observations }) => observations);
  const counts = (['sent', 'errors', 'doubled'] as const).map((name) => totalOf(all, (seen) => seen[name]));
  return [formatTimes(pauses), ...counts.map((count) => formatNumber(count))];
}

export const failover: Scenario = async (sandbox, options) => {
  const variants = variantsOf(options);
  const groups = await Promise.all(
    variants.map(async (variant) => ({
      variant,
      nodes: await (hasStandalonePorts(variant)
        ? startWithStandalonePorts(sandbox, variant.options)
        : sandbox.startGroup(3, variant.options, variant.wrapper)),
    })),
  );
  const groupRows = [['fault', ...variants.map(({ name }) => name)]];
  const clientRows = [['fault', 'server', 'pause', 'writes', 'errors', 'doubled']];
  for (const [name, fault] of Object.entries(FAULTS)) {
    console.error(`  ${name}`);
    const trials = await alternate(
      options.trials,
      groups,
      ({ nodes, variant }) => runTrial(nodes, variant, fault),
      false,
    );
    groupRows.push([name, ...trials.map((ofGroup) => formatTimes(ofGroup.map(({ outageMs }) => outageMs)))]);
    for (const [i, variant] of variants.entries()) {
      if (hasStandalonePorts(variant)) clientRows.push([name, variant.name, ...describeClients(trials[i]!)]);
    }
  }
  return [
    `Failover: from the fault to the next acknowledged write, median and range of ${options.trials} trials`,
    groupRows,
    "In the same trials, what clients of the survivors' standalone ports saw; the pause is the longer of the two",
    clientRows,
  ];
};

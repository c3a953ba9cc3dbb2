// A group whose nodes are far from each other, as they are in different zones. Its clients are next to the leader.
import { once } from 'node:events';
import { createHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { formGroup } from '../../src/admin/forming.js';
import { findLeader, leaderFirst } from '../../src/admin/waiting.js';
import { LOOPBACK } from '../../src/local/layout.js';
import { freePort } from '../../src/local/ports.js';
import { Client } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { startCommand } from './command-drivers.js';
import { type Entrant, pickRows, runRounds, type Work } from './comparison.js';
import { discard } from './contenders.js';
import { highestTerm } from './counters.js';
import type { RelayPlan } from './delay-relay.js';
import { perSecond } from './paired-ratio.js';
import type { Scenario } from './scenario.js';
import { formatFigure, formatNumber, median, timeMs } from './statistics.js';
import type { Driver } from './turns.js';
import { type Variant, variantsOf } from './variants.js';
import { keyName, loadKeys, SHAPES, type Shape } from './workload.js';

const OTHER_READERS = 10;
const PINGS = 21;

/** Gives, for each target, an address that reaches it with `delayMs` each way. */
export async function startRelay(sandbox: Sandbox, targets: readonly Address[], delayMs: number): Promise<Address[]> {
  const routes = await Promise.all(targets.map(async ({ port }) => ({ port: await freePort(), targetPort: port })));
  const workerData: RelayPlan = { delayMs, routes };
  const worker = new Worker(new URL('delay-relay.js', import.meta.url), { workerData });
  sandbox.defer(() => worker.terminate());
  await once(worker, 'message');
  return routes.map(({ port }) => ({ host: LOOPBACK, port }));
}

/** Each node announces its relay's address, so all that the nodes send each other is delayed. */
async function startDistantGroup(sandbox: Sandbox, { name, options, wrapper }: Variant, delayMs: number) {
  const group = await Promise.all([1, 2, 3].map(() => sandbox.planNode()));
  const relays = await startRelay(sandbox, group, delayMs);
  for (const [i, node] of group.entries()) node.options = { ...options, addr: formatAddress(relays[i]!) };
  await Promise.all(group.map((node) => node.start(wrapper)));
  await formGroup(relays);
  return { name, group, relays, nodes: () => leaderFirst(group) };
}

async function roundTripMs(relay: Address): Promise<number> {
  const client = new Client(relay);
  try {
    const times: number[] = [];
    while (times.length < PINGS) times.push(await timeMs(() => client.call('PING')));
    return median(times);
  } finally {
    client.close();
  }
}

/** Clients that never pause fall into step with the leader's rounds, so the one that is timed pauses at random. */
async function startAmongReaders(leader: Address, keyspace: number, delayMs: number): Promise<Driver> {
  const others = await startCommand(leader, 'GET', { connections: OTHER_READERS, pipeline: 1, keyspace });
  const client = new Client(leader);
  const latencies = createHistogram();
  return {
    latencies,
    leastOperations: others.leastOperations / OTHER_READERS,
    async run(wantsMore) {
      let [reads, isDone] = [0, false];
      const read = async () => {
        for (; wantsMore(reads); reads++) {
          await sleep(1 + 2 * delayMs * Math.random());
          latencies.record(Math.ceil(1000 * (await timeMs(() => client.call('GET', keyName(0))))));
        }
        isDone = true;
      };
      await Promise.all([others.run(() => !isDone), read()]);
      return reads;
    },
    async finish() {
      client.close();
      await others.finish();
    },
  };
}

function latencyOf({ driver: { latencies } }: Entrant): string {
  return `${formatFigure(latencies.percentile(50) / 1000)} ms (${formatFigure(latencies.percentile(99) / 1000)})`;
}

const rateOf = ({ turns }: Entrant) => `${formatNumber(perSecond(turns))} a second`;

function rowsFor(keyspace: number, delayMs: number): (Work & { figureOf(entrant: Entrant): string })[] {
  const shaped = (command: string, shape: Shape): Work => ({
    command,
    load: shape.replace('x', ' × '),
    share: SHAPES[shape].share,
    start: (leader) => startCommand(leader, command, { ...SHAPES[shape], keyspace }),
  });
  const start = (leader: Address) => startAmongReaders(leader, keyspace, delayMs);
  return [
    { ...shaped('GET', '1x1'), figureOf: latencyOf },
    { ...shaped('GET', '1x1'), load: `beside ${OTHER_READERS} readers`, start, figureOf: latencyOf },
    { ...shaped('SET', '1x1'), figureOf: latencyOf },
    { ...shaped('GET', '50x16'), figureOf: rateOf },
    { ...shaped('SET', '50x16'), figureOf: rateOf },
  ];
}

export const delay: Scenario = async (sandbox, options) => {
  const { delays = [1, 20], keyspace, rounds } = options;
  const variants = variantsOf(options);
  const rows = [['each way', 'command', 'load', ...variants.map(({ name }) => name)]];
  for (const delayMs of delays) {
    const works = pickRows(rowsFor(keyspace, delayMs), options);
    if (works.length === 0) throw new Error('--match fits no row; a row is named as in "GET 50x16"');
    const servers = await Promise.all(variants.map((variant) => startDistantGroup(sandbox, variant, delayMs)));
    const terms = () => Promise.all(servers.map(({ group }) => highestTerm(group)));
    const termsBefore = await terms();
    for (const { group } of servers) await loadKeys(await findLeader(group), keyspace);
    for (const work of works) {
      const entrants = await runRounds(sandbox, servers, work, { rounds, turnMs: options.pace.turnMs });
      rows.push([`${delayMs} ms`, work.command, work.load, ...entrants.map(work.figureOf)]);
      console.error(`  ${rows.at(-1)!.join(', ')}`);
    }
    // This comes last, since the relay's own code is slower until it has been compiled.
    const roundTrips: string[] = [];
    for (const { relays } of servers) roundTrips.push(`${formatNumber(await roundTripMs(relays[0]!), 2)} ms`);
    rows.push([`${delayMs} ms`, 'PING', 'through the relay', ...roundTrips]);
    rows.push([`${delayMs} ms`, 'elections', '', ...(await terms()).map((term, i) => `${term - termsBefore[i]!}`)]);
    await discard(servers.flatMap(({ group }) => group));
  }
  return [`Delay between nodes: ${rounds} rounds; a latency is the median, with the 99th percentile in brackets`, rows];
};

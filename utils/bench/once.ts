// What `ONCE` costs around the cheapest of writes. Each side has a group of its own, so that only one holds the tokens,
// and pays for them in its snapshots.
import { randomUUID } from 'node:crypto';
import type { Address } from '../../shardgroups/address.js';
import { leaderFirst } from '../../src/admin/waiting.js';
import { Client, readFields } from '../../src/net/client.js';
import { driverOf } from './command-drivers.js';
import { Comparison, type Work } from './comparison.js';
import { startShardraft } from './contenders.js';
import { type Load, RANDOM, SERIAL } from './load-generator.js';
import type { Scenario } from './scenario.js';
import { formatNumber } from './statistics.js';
import type { Driver } from './turns.js';
import { numbered, SHAPES } from './workload.js';

const PLAIN = 'plain';
const WRAPPED = 'ONCE';
const TARGETS = [{ command: 'INCR', server: WRAPPED, least: 0.6 }];
const COUNTERS_AT_ONCE = 10_000;

/** A UUID whose last group is different in every request. */
const freshToken = () => randomUUID().slice(0, -SERIAL.length) + SERIAL;

async function sumOfCounters(target: Address, count: number): Promise<number> {
  const client = new Client(target);
  let sum = 0;
  try {
    for (let first = 0; first < count; first += COUNTERS_AT_ONCE) {
      const length = Math.min(COUNTERS_AT_ONCE, count - first);
      const values = await client.pipeline(Array.from({ length }, (_, i) => ['GET', numbered('counter', first + i)]));
      for (const value of values) sum += Number(value);
    }
  } finally {
    client.close();
  }
  return sum;
}

/**
 * Sends `INCR` behind the words that `prefixOf` gives each client. A token that the server had seen would get its first
 * reply again, quickly and without counting, so the counters must rise by exactly the number of replies.
 */
export async function startCounting(
  target: Address,
  load: Omit<Load, 'stepsOf'>,
  prefixOf: () => string[],
): Promise<Driver> {
  const before = await sumOfCounters(target, load.keyspace);
  const stepsOf = () => [{ request: [...prefixOf(), 'INCR', `counter:${RANDOM}`] }];
  const driver = driverOf(target, { ...load, stepsOf });
  let replies = 0;
  return {
    ...driver,
    async run(wantsMore) {
      const operations = await driver.run(wantsMore);
      replies += operations;
      return operations;
    },
    async finish() {
      await driver.finish();
      const rise = (await sumOfCounters(target, load.keyspace)) - before;
      if (rise !== replies) throw new Error(`${replies} requests raised the counters by ${rise}`);
    },
  };
}

async function describeTokens(leader: Address, keyspace: number): Promise<string> {
  const info = await readFields(leader, ['INFO']);
  const [tokens, bytes] = [Number(info.shardraft_once_tokens), Number(info.shardraft_mem_once_tokens)];
  const held = `${formatNumber(tokens)} tokens, which take ${formatNumber(bytes / tokens)} bytes each`;
  return `The counters add up to ${formatNumber(await sumOfCounters(leader, keyspace))}, and the group holds ${held}.`;
}

export const once: Scenario = async (sandbox, { keyspace, pace }) => {
  const servers = await Promise.all(
    [PLAIN, WRAPPED].map(async (name) => {
      const group = await startShardraft(sandbox);
      return { name, nodes: () => leaderFirst(group) };
    }),
  );
  const comparison = new Comparison(sandbox, servers, pace);
  // The lightest load goes first, so that none pays for the snapshots of a heavier one's tokens.
  for (const shape of [SHAPES['1x1'], SHAPES['50x1'], SHAPES['50x16']]) {
    const start: Work['start'] = (leader, server) =>
      startCounting(leader, { ...shape, keyspace }, () => (server === WRAPPED ? ['ONCE', freshToken()] : []));
    const load = `${shape.connections} × ${shape.pipeline}`;
    await comparison.add({ command: 'INCR', load, share: shape.share, start });
  }
  const title = `ONCE with a fresh token each time, as a ratio to the plain command: ${comparison.describePace()}`;
  const [leader] = await servers[1]!.nodes();
  return [title, ...comparison.report(), await describeTokens(leader!, keyspace), ...comparison.judge(TARGETS)];
};

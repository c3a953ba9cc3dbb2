import { findLeader } from '../../src/admin/waiting.js';
import { type CollectionType, loadCollection, RANDOM_MEMBER } from './collections.js';
import { startShardraft } from './contenders.js';
import { runRedisBenchmark } from './redis-benchmark.js';
import type { Scenario } from './scenario.js';
import { alternate, formatNumber, formatRatio, medianRate } from './statistics.js';

export const DEFAULT_MEMBERS = 1_000_000;
const SIZE_RATIO = 10;
const LOAD = { connections: 50, pipeline: 16 };

/** Each command's arguments after the key. None changes the size of the collection. */
export const OPERATIONS: Record<
  CollectionType,
  Record<string, (key: string, middle: number) => (string | number)[]>
> = {
  hash: { HGET: () => [RANDOM_MEMBER], HSET: () => [RANDOM_MEMBER, '__rand_int__'] },
  list: {
    LINDEX: (_, middle) => [middle],
    LSET: (_, middle) => [middle, RANDOM_MEMBER],
    LMOVE: (key) => [key, 'LEFT', 'RIGHT'],
  },
  set: { SISMEMBER: () => [RANDOM_MEMBER], SRANDMEMBER: () => [] },
  zset: {
    ZRANK: () => [RANDOM_MEMBER],
    ZRANGE: (_, middle) => [middle, middle + 9],
    ZADD: () => ['__rand_int__', RANDOM_MEMBER],
  },
};

export const scaling: Scenario = async (sandbox, { rounds, requests, types, members = DEFAULT_MEMBERS }) => {
  const group = await startShardraft(sandbox);
  const sizes = [Math.ceil(members / SIZE_RATIO), members];
  const rows = [['type', 'command', ...sizes.map((size) => `µs at ${formatNumber(size)}`), 'ratio', 'ratio range']];
  for (const type of types) {
    const keyOf = (size: number) => `${type}:${size}`;
    for (const size of sizes) await loadCollection(await findLeader(group), type, keyOf(size), size);
    for (const [name, argumentsFor] of Object.entries(OPERATIONS[type])) {
      console.error(`  ${name}`);
      const results = await alternate(rounds, sizes, async (size) => {
        const command = [name, keyOf(size), ...argumentsFor(keyOf(size), Math.floor(size / 2))];
        return runRedisBenchmark(sandbox, await findLeader(group), { ...LOAD, command, requests, keyspace: size });
      });
      const times = results.map((runs) => formatNumber(1e6 / medianRate(runs), 2));
      rows.push([type, name, ...times, ...formatRatio(results[0]!, results[1]!)]);
    }
    await (await findLeader(group)).call('FLUSHALL');
  }
  return [`Scaling: time per operation by number of members, medians of ${rounds} rounds`, rows];
};

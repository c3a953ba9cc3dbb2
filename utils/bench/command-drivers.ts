// The single commands of the speed tables: their requests, which are those of `redis-benchmark`, and the data they need.
import type { Address } from '../../shardgroups/address.js';
import { callOnce } from '../../src/net/client.js';
import { type Load, LoadGenerator, RANDOM } from './load-generator.js';
import { COMPARE_AND_SET, LIST_KEY, SET_KEY, SET_MEMBER_RANGE, STREAM_KEY } from './prepared-run.js';
import type { Driver } from './turns.js';
import { keyName, load, loadKeys, VALUE, VALUE_BYTES } from './workload.js';

/** Of each client, in a turn. */
const LEAST_ROUND_TRIPS = 8;
/** A collection that grows is emptied once it has this many members. */
const MAX_MEMBERS = 500_000;
/** The least that `LPOP` finds at the start of each turn. */
const POPPED_MEMBERS = 100_000;
const PUSHED_AT_ONCE = 100;

export interface CommandLoad extends Omit<Load, 'stepsOf'> {
  readonly valueBytes?: number;
}

export function driverOf(target: Address, load: Load): Driver {
  const generator = new LoadGenerator(target, load);
  return {
    latencies: generator.latencies,
    leastOperations: LEAST_ROUND_TRIPS * load.connections * load.pipeline,
    run: (wantsMore) => generator.run(wantsMore),
    finish: async () => generator.close(),
  };
}

/** Each request must add a member to `key`, but for the few that `SADD` draws twice. */
function growing(target: Address, driver: Driver, counter: string, key: string): Driver {
  let added = 0;
  async function checkAndEmpty(): Promise<void> {
    const members = Number(await callOnce(target, [counter, key]));
    const least = counter === 'SCARD' ? Math.floor(0.99 * added) : added;
    if (members < least || members > added) throw new Error(`${added} requests left ${members} members in ${key}`);
    await callOnce(target, ['DEL', key]);
    added = 0;
  }
  return {
    ...driver,
    async prepare() {
      if (added >= MAX_MEMBERS) await checkAndEmpty();
      return undefined;
    },
    async run(wantsMore) {
      const operations = await driver.run(wantsMore);
      added += operations;
      return operations;
    },
    finish: () => driver.finish().then(checkAndEmpty),
  };
}

function popping(target: Address, driver: Driver, pipeline: number): Driver {
  return {
    ...driver,
    async prepare() {
      const missing = POPPED_MEMBERS - Number(await callOnce(target, ['LLEN', LIST_KEY]));
      const push = ['RPUSH', LIST_KEY, ...Array<Buffer>(PUSHED_AT_ONCE).fill(VALUE)];
      await load(target, Math.ceil(missing / PUSHED_AT_ONCE), () => push, 10);
      return POPPED_MEMBERS - pipeline;
    },
    async finish() {
      await driver.finish();
      await callOnce(target, ['DEL', LIST_KEY]);
    },
  };
}

/** `GET` needs its keys loaded: a null reply ends the run, as an error does. */
export async function startCommand(target: Address, command: string, load: CommandLoad): Promise<Driver> {
  const value = 'v'.repeat(load.valueBytes ?? VALUE_BYTES);
  const sending = (words: string[], keyspace = load.keyspace) =>
    driverOf(target, { ...load, keyspace, stepsOf: () => [{ request: [command, ...words] }] });
  const [key, member] = [`key:${RANDOM}`, `element:${RANDOM}`];
  switch (command) {
    case 'SET':
      return sending([key, value]);
    case 'GET':
      return sending([key]);
    case 'INCR':
      return sending([`counter:${RANDOM}`]);
    case 'HSET':
      return sending(['myhash', member, value]);
    case 'ZADD':
      return sending(['myzset', RANDOM, member]);
    case 'LPUSH':
      return growing(target, sending([LIST_KEY, value]), 'LLEN', LIST_KEY);
    case 'SADD':
      return growing(target, sending([SET_KEY, member], SET_MEMBER_RANGE), 'SCARD', SET_KEY);
    case 'XADD':
      return growing(target, sending([STREAM_KEY, '*', 'myfield', value]), 'XLEN', STREAM_KEY);
    case 'LPOP':
      return popping(target, sending([LIST_KEY]), load.pipeline);
    case 'EVALSHA': {
      const sha = String(await callOnce(target, ['SCRIPT', 'LOAD', COMPARE_AND_SET]));
      if ((await callOnce(target, ['EXISTS', keyName(0)])) === 0) await loadKeys(target, load.keyspace);
      return sending([sha, '1', key, value, value]);
    }
    default:
      throw new Error(`there is no load for ${command}`);
  }
}

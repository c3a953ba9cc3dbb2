// The commands by which two builds are compared, grouped by the data that they need.
import type { Address } from '../../shardgroups/address.js';
import { callOnce } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { batchOf, loadEach, type Request, sendBatches } from './batches.js';
import { COLLECTIONS, type CollectionType, loadCollection } from './collections.js';
import {
  MEDIUM_SIZES,
  MEDIUM_TYPES,
  type MediumType,
  mediumShape,
  SESSION,
  sessionFields,
  text,
} from './everyday-data.js';
import { runPrepared } from './prepared-run.js';
import { runRedisBenchmark, type Workload } from './redis-benchmark.js';
import { DEFAULT_MEMBERS, OPERATIONS } from './scaling.js';
import type { BenchOptions } from './scenario.js';
import { asRate, type Rate, timeMs } from './statistics.js';
import { loadKeys, numbered, SHAPES, type Shape, STRING_COMMANDS, TYPE_COMMANDS } from './workload.js';

const PIPELINED = SHAPES['50x16'];
/** The medium collections of one type and size have this many times `--keyspace` members in all. */
const MEDIUM_MEMBERS_PER_KEY = 4;

/** Is given the part of a run that counts, without what prepares it and cleans up after it. */
export type Meter = <T>(work: () => Promise<T>) => Promise<T>;

export interface SpeedCase {
  readonly command: string;
  readonly shape: Shape;
  run(target: Address, requests: number, meter: Meter): Promise<Rate>;
}

export interface Suite {
  readonly name: string;
  readonly cases: readonly SpeedCase[];
  load(target: Address): Promise<void>;
}

const below = (end: number) => Math.floor(Math.random() * end);

/** `redis-benchmark` draws all its numbers from one range, so it cannot pick a key and then one of that key's members. */
function drawn(command: string, draw: () => Request[]): SpeedCase {
  async function run(target: Address, requests: number, meter: Meter): Promise<Rate> {
    const batches = Array.from({ length: requests / PIPELINED.pipeline }, () => {
      const batch: Request[] = [];
      while (batch.length < PIPELINED.pipeline) batch.push(...draw());
      return batchOf(batch);
    });
    const elapsedMs = await meter(() => timeMs(() => sendBatches([target], batches.values(), PIPELINED.connections)));
    return asRate(requests, elapsedMs);
  }
  return { command, shape: '50x16', run };
}

/** A read that finds nothing would be quick for the wrong reason. */
function drawnRead(command: string, draw: () => string[]): SpeedCase {
  const reading = drawn(command, () => [[command, ...draw()]]);
  async function run(target: Address, requests: number, meter: Meter): Promise<Rate> {
    const request = [command, ...draw()];
    const reply = await callOnce(target, request);
    if (!reply || (Array.isArray(reply) && reply.length === 0)) throw new Error(`${request.join(' ')} found nothing`);
    return reading.run(target, requests, meter);
  }
  return { ...reading, run };
}

/** One member of one collection, drawn at random. */
interface Pick {
  readonly key: string;
  readonly member: string;
  readonly position: number;
  readonly size: number;
}

interface MediumCommands {
  /** The arguments after the key. */
  readonly reads: Record<string, (pick: Pick) => string[]>;
  /** Each changes the collection, and keeps its size. */
  readonly writes: Record<string, (pick: Pick) => Request[]>;
}

const anyText = (bytes: number) => text(below(2 ** 30), 0, bytes);
const SET_COMMANDS: MediumCommands = {
  reads: { SISMEMBER: ({ member }) => [member] },
  writes: {
    'SREM+SADD': ({ key, member }) => [
      ['SREM', key, member],
      ['SADD', key, member],
    ],
  },
};

const MEDIUM_COMMANDS: Record<keyof typeof MEDIUM_TYPES, MediumCommands> = {
  hash: {
    reads: { HGET: ({ member }) => [member] },
    writes: { HSET: ({ key, member }) => [['HSET', key, member, anyText(36 + below(9))]] },
  },
  set: SET_COMMANDS,
  ids: SET_COMMANDS,
  zset: {
    reads: { ZSCORE: ({ member }) => [member], ZRANGE: ({ position }) => [`${position}`, `${position + 9}`] },
    writes: { ZADD: ({ key, member }) => [['ZADD', key, `${below(1_000_000)}`, member]] },
  },
  list: {
    reads: { LINDEX: ({ position }) => [`${position}`] },
    writes: {
      'RPUSH+LPOP': ({ key, member }) => [
        ['RPUSH', key, member],
        ['LPOP', key],
      ],
    },
  },
  stream: {
    reads: { XRANGE: ({ member }) => [member, '+', 'COUNT', '1'] },
    writes: {
      XADD: ({ key, size }) => [['XADD', key, 'MAXLEN', `${size}`, '*', 'user', anyText(8), 'payload', anyText(200)]],
    },
  },
};

function mediumSuite(name: keyof typeof MEDIUM_TYPES, size: number, keyspace: number): Suite {
  const type: MediumType = MEDIUM_TYPES[name];
  const shape = mediumShape(type, size);
  const keys = Math.ceil((MEDIUM_MEMBERS_PER_KEY * keyspace) / size);
  const pick = (): Pick => {
    const [index, position] = [below(keys), below(size)];
    return { key: shape.keyAt(index), member: type.memberAt(index, position), position, size };
  };
  const { reads, writes } = MEDIUM_COMMANDS[name];
  // Reads go first, since a write to a stream trims away the entries that they ask for.
  const cases = [
    ...Object.entries(reads).map(([command, argumentsFor]) =>
      drawnRead(command, () => {
        const picked = pick();
        return [picked.key, ...argumentsFor(picked)];
      }),
    ),
    ...Object.entries(writes).map(([command, requestsFor]) => drawn(command, () => requestsFor(pick()))),
  ];
  return { name: `${name}-${size}`, cases, load: (target) => loadEach([target], shape.requestsFor, keys) };
}

function sessionSuite(keys: number): Suite {
  const anyKey = () => SESSION.keyAt(below(keys));
  const cases = [
    drawnRead('HGET', () => [anyKey(), 'data']),
    drawnRead('HGETALL', () => [anyKey()]),
    drawn('HSET', () => [['HSET', anyKey(), 'data', sessionFields(below(2 ** 30)).data]]),
  ];
  return { name: 'session', cases, load: (target) => loadEach([target], SESSION.requestsFor, keys) };
}

function smallStreamSuite(keys: number): Suite {
  const add = (index: number) => [['XADD', numbered('inbox', index), '*', 'text', anyText(60)]];
  const cases = [drawn('XADD', () => add(below(keys)))];
  return { name: 'small-streams', cases, load: (target) => loadEach([target], add, keys) };
}

export function speedSuites(sandbox: Sandbox, { keyspace, members = DEFAULT_MEMBERS }: BenchOptions): Suite[] {
  function benchmarked(command: Workload['command'], shape: Shape, range = keyspace): SpeedCase {
    return {
      command: typeof command === 'string' ? command : `${command[0]}`,
      shape,
      run: (target, requests, meter) =>
        runPrepared(sandbox, target, { ...SHAPES[shape], command, requests, keyspace: range }, (workload) =>
          meter(() => runRedisBenchmark(sandbox, target, workload)),
        ),
    };
  }
  const largeSuite = (type: CollectionType): Suite => ({
    name: `large-${type}`,
    cases: Object.entries(OPERATIONS[type]).map(([command, argumentsFor]) =>
      benchmarked([command, type, ...argumentsFor(type, Math.floor(members / 2))], '50x16', members),
    ),
    load: (target) => loadCollection(target, type, type, members),
  });
  const shapes = Object.keys(SHAPES) as Shape[];
  const mediumTypes = Object.keys(MEDIUM_TYPES) as (keyof typeof MEDIUM_TYPES)[];
  return [
    {
      name: 'strings',
      cases: STRING_COMMANDS.flatMap((command) => shapes.map((shape) => benchmarked(command, shape))),
      load: (target) => loadKeys(target, keyspace),
    },
    { name: 'types', cases: TYPE_COMMANDS.map((command) => benchmarked(command, '50x16')), load: async () => {} },
    ...(Object.keys(COLLECTIONS) as CollectionType[]).map(largeSuite),
    sessionSuite(keyspace),
    smallStreamSuite(keyspace),
    ...mediumTypes.flatMap((type) => MEDIUM_SIZES.map((size) => mediumSuite(type, size, keyspace))),
  ];
}

import type { Address } from '../../shardgroups/address.js';
import { keySlot, rangeAt } from '../../shardgroups/slots.js';
import { readTopology } from '../../src/admin/topology.js';
import { type Argument, Client, type ClientOptions, type Reply } from '../../src/net/client.js';

type Request = Argument[];

const KEYS_PER_BATCH = 500;
const FAR_DEADLINE_MS = 4_000_000_000_000;
/** One key in this many of each type is too large to be packed. */
const LARGE_EVERY = 200;
const LARGE_MEMBERS = 600;

interface Kind {
  write(key: Buffer, members: string[], i: number): Request[];
  read(key: Buffer): Request[];
  /** Makes the first reply independent of the server's encoding. */
  level?(reply: Reply[]): unknown;
}

const pairsOf = (items: Reply[]): Reply[][] => items.flatMap((item, i) => (i % 2 === 0 ? [[item, items[i + 1]!]] : []));
const sorted = (items: Reply[]): string[] => items.map(textOf).sort();
const wholeString: Kind['read'] = (key) => [['GET', key]];
const wholeSet = { read: (key: Buffer) => [['SMEMBERS', key]], level: sorted };
const wholeSortedSet = {
  read: (key: Buffer) => [['ZRANGE', key, 0, -1, 'WITHSCORES']],
  level: (reply: Reply[]) =>
    pairsOf(reply).map(([member, score]) => [member, Number(`${score}`.replace('inf', 'Infinity'))]),
};

const KINDS: readonly Kind[] = [
  { write: (key, members) => [['SET', key, members.join('\0é'.repeat(20))]], read: wholeString },
  { write: (key, _, i) => [['SET', key, i * (i % 3 === 0 ? -100_003 : 1)]], read: wholeString },
  { write: (key, members, i) => [['SETBIT', key, (i % 997) * members.length, 1]], read: wholeString },
  { write: (key, members) => [['PFADD', key, ...members]], read: wholeString },
  { write: (key, members, i) => [['RPUSH', key, ...members, i, '']], read: (key) => [['LRANGE', key, 0, -1]] },
  { write: (key, members) => [['SADD', key, ...members]], ...wholeSet },
  { write: (key, members, i) => [['SADD', key, ...members.map((_, n) => i * n - 7)]], ...wholeSet },
  {
    write: (key, members) => [['HSET', key, ...members.flatMap((member, n) => [member, n % 2 ? n : `${member}!`])]],
    read: (key) => [['HGETALL', key]],
    level: (reply) => sorted(pairsOf(reply)),
  },
  {
    write: (key, members, i) => [
      ['ZADD', key, '-inf', 'least', ...members.flatMap((member, n) => [i / (n + 3), member])],
    ],
    ...wholeSortedSet,
  },
  {
    write: (key, members, i) => [['GEOADD', key, ...members.flatMap((member, n) => [(i % 170) + 0.1, n / 10, member])]],
    ...wholeSortedSet,
  },
  {
    write: (key, members, i) => [
      ...members.map((member, n) => ['XADD', key, `${n + 1}-${i}`, `field${n % 2}`, member]),
      ['XADD', key, `9999-${i}`, 'last', i],
      ['XGROUP', 'CREATE', key, 'group', 0],
      ['XREADGROUP', 'GROUP', 'group', 'consumer', 'COUNT', 2, 'STREAMS', key, '>'],
      ['XDEL', key, `1-${i}`],
    ],
    read: (key) => [
      ['XRANGE', key, '-', '+'],
      ['XPENDING', key, 'group'],
    ],
  },
];

/** Names are binary, and have no hash tag. */
const keyOf = (i: number): Buffer => Buffer.from(`key:${i}${i % 5 === 0 ? '\0\xff\r\n' : ''}`, 'latin1');
const kindOf = (i: number): Kind => KINDS[i % KINDS.length]!;

function textOf(reply: unknown): string {
  if (reply instanceof Error) throw reply;
  if (Array.isArray(reply)) return `[${reply.map(textOf).join()}]`;
  return Buffer.isBuffer(reply) ? `${reply.length}:${reply.toString('latin1')}` : String(reply);
}

function writesOf(i: number): Request[] {
  const round = Math.floor(i / KINDS.length);
  const length = round % LARGE_EVERY === 1 ? LARGE_MEMBERS : 1 + (round % 6);
  const members = Array.from({ length }, (_, n) => `member ${n} of ${i}`);
  const expiry = round % 3 === 1 ? [['PEXPIREAT', keyOf(i), FAR_DEADLINE_MS + i]] : [];
  return [...kindOf(i).write(keyOf(i), members, i), ...expiry];
}

/** The masters of a cluster or the leaders of groups, as they are when it is opened, or else one server. */
class Servers {
  private constructor(private readonly shards: readonly { client: Client; has(slot: number): boolean }[]) {}

  static async with<T>(place: Place, use: (servers: Servers) => Promise<T>): Promise<T> {
    const connection = { ...place.connection, buffers: true, timeoutMs: 120_000 };
    const groups = place.isCluster ? await readTopology(place.address, place.connection ?? {}) : undefined;
    const shards = groups
      ?.filter(({ slots }) => slots.length > 0)
      .map(({ nodes, slots }) => ({
        client: new Client(nodes[0]!, connection),
        has: (slot: number) => !!rangeAt(slots, slot),
      })) ?? [{ client: new Client(place.address, connection), has: () => true }];
    try {
      return await use(new Servers(shards));
    } finally {
      for (const { client } of shards) client.close();
    }
  }

  /** The replies for each of the keys with these numbers. */
  async ask(numbers: readonly number[], requestsOf: (i: number) => Request[]): Promise<Map<number, Reply[]>> {
    const answers = new Map<number, Reply[]>();
    const slots = numbers.map(keyOf).map((key) => keySlot(key, 0, key.length));
    const asking = this.shards.map(async ({ client, has }) => {
      const own = numbers.filter((_, n) => has(slots[n]!));
      const requests = own.map(requestsOf);
      const replies = (await client.pipeline(requests.flat())).reverse();
      for (const [n, i] of own.entries())
        answers.set(
          i,
          requests[n]!.map(() => replies.pop()!),
        );
    });
    await Promise.all(asking);
    return answers;
  }

  async countKeys(): Promise<number> {
    const counts = await Promise.all(this.shards.map(({ client }) => client.call('DBSIZE')));
    return counts.reduce<number>((sum, count) => sum + Number(count), 0);
  }
}

export interface Place {
  readonly address: Address;
  readonly isCluster: boolean;
  readonly connection?: ClientOptions;
}

function* batches(count: number): Generator<number[]> {
  for (let start = 0; start < count; start += KEYS_PER_BATCH)
    yield Array.from({ length: Math.min(KEYS_PER_BATCH, count - start) }, (_, n) => start + n);
}

/** Stores `count` keys, of every type and encoding in turn. A third have a TTL. */
export function storeEveryType(place: Place, count: number): Promise<void> {
  return Servers.with(place, async (servers) => {
    for (const numbers of batches(count)) textOf([...(await servers.ask(numbers, writesOf)).values()]);
  });
}

function describeKey(i: number, [type, deadlineMs, first, ...rest]: Reply[]): string {
  const { level } = kindOf(i);
  return textOf([type, deadlineMs, level && Array.isArray(first) ? level(first) : first, rest]);
}

/** Reads the type, the deadline and the whole value of each of those keys from both, and throws at a difference. */
export function compareEveryType(original: Place, copy: Place, count: number): Promise<void> {
  const readsOf = (i: number): Request[] => [
    ['TYPE', keyOf(i)],
    ['PEXPIRETIME', keyOf(i)],
    ...kindOf(i).read(keyOf(i)),
  ];
  return Servers.with(original, (left) =>
    Servers.with(copy, async (right) => {
      const sizes = await Promise.all([left.countKeys(), right.countKeys()]);
      if (sizes[0] < count || sizes[0] !== sizes[1]) throw new Error(`there are ${sizes.join(' and ')} keys`);
      for (const numbers of batches(count)) {
        const sides = await Promise.all([left.ask(numbers, readsOf), right.ask(numbers, readsOf)]);
        for (const i of numbers) {
          const [expected, found] = sides.map((answers) => describeKey(i, answers.get(i)!));
          if (found !== expected)
            throw new Error(`key ${i} is ${found!.slice(0, 300)}, and not ${expected!.slice(0, 300)}`);
        }
      }
    }),
  );
}

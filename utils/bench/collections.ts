import type { Address } from '../../shardgroups/address.js';
import { type Argument, callOnce } from '../../src/net/client.js';
import { load, numbered } from './workload.js';

const MEMBERS_PER_REQUEST = 100;
const REQUESTS_PER_BATCH = 10;

const member = (index: number) => numbered('m', index);

interface Collection {
  readonly add: string;
  readonly count: string;
  argumentsFor(index: number): Argument[];
}

export const COLLECTIONS = {
  hash: { add: 'HSET', count: 'HLEN', argumentsFor: (index) => [member(index), index] },
  list: { add: 'RPUSH', count: 'LLEN', argumentsFor: (index) => [member(index)] },
  set: { add: 'SADD', count: 'SCARD', argumentsFor: (index) => [member(index)] },
  zset: { add: 'ZADD', count: 'ZCARD', argumentsFor: (index) => [index, member(index)] },
} satisfies Record<string, Collection>;

export type CollectionType = keyof typeof COLLECTIONS;

/** Stands for any member of a loaded collection in the arguments of `redis-benchmark`. */
export const RANDOM_MEMBER = 'm:__rand_int__';

/** Fills a key that does not exist yet. */
export async function loadCollection(
  target: Address,
  type: CollectionType,
  key: string,
  size: number,
  argumentsFor: Collection['argumentsFor'] = COLLECTIONS[type].argumentsFor,
): Promise<void> {
  const { add, count } = COLLECTIONS[type];
  const requestAt = (index: number) => {
    const first = index * MEMBERS_PER_REQUEST;
    const length = Math.min(MEMBERS_PER_REQUEST, size - first);
    return [add, key, ...Array.from({ length }, (_, i) => argumentsFor(first + i)).flat()];
  };
  await load(target, Math.ceil(size / MEMBERS_PER_REQUEST), requestAt, REQUESTS_PER_BATCH);
  const stored = await callOnce(target, [count, key]);
  if (stored !== size) throw new Error(`the ${type} ${key} holds ${stored} members, not ${size}`);
}

import type { Address } from '../../shardgroups/address.js';
import { type Argument, encodeCommand } from '../../src/net/client.js';
import { type Batch, sendBatches } from './batches.js';

export const VALUE_BYTES = 100;
export const VALUE = Buffer.alloc(VALUE_BYTES, 'v');
const LOAD_BATCH = 1000;
const LOAD_BATCH_BYTES = 1024 * 1024;

/** The number is written as `redis-benchmark` writes `__rand_int__`. */
export const numbered = (prefix: string, index: number) => `${prefix}:${`${index}`.padStart(12, '0')}`;

/** 16 bytes, and the same keys that `redis-benchmark -r` draws from. */
export const keyName = (index: number) => numbered('key', index);

export function loadKeys(target: Address, count: number, valueBytes = VALUE_BYTES): Promise<void> {
  const value = Buffer.alloc(valueBytes, 'v');
  const batchLength = Math.min(LOAD_BATCH, Math.ceil(LOAD_BATCH_BYTES / valueBytes));
  return load(target, count, (index) => ['SET', keyName(index), value], batchLength);
}

/** Sends `count` requests in batches of `length`, and fails if one is refused. */
export function load(target: Address, count: number, requestAt: (index: number) => Argument[], length = LOAD_BATCH) {
  function* batches(): Generator<Batch> {
    for (let first = 0; first < count; first += length) {
      const requests = Array.from({ length: Math.min(length, count - first) }, (_, i) => requestAt(first + i));
      yield { bytes: Buffer.concat(requests.map(encodeCommand)), requests: requests.length };
    }
  }
  return sendBatches([target], batches());
}

/** A slower shape sends fewer requests, so that all take a like time. */
export const SHAPES = {
  '50x16': { connections: 50, pipeline: 16, share: 1 },
  '500x1': { connections: 500, pipeline: 1, share: 1 / 5 },
  '50x1': { connections: 50, pipeline: 1, share: 1 / 5 },
  '1x1': { connections: 1, pipeline: 1, share: 1 / 50 },
};
export type Shape = keyof typeof SHAPES;

export const STRING_COMMANDS = ['SET', 'GET'];
export const TYPE_COMMANDS = ['HSET', 'LPUSH', 'LPOP', 'SADD', 'ZADD', 'XADD', 'INCR', 'EVALSHA'];

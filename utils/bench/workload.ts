import type { Address } from '../../shardgroups/address.js';
import { type Argument, Client } from '../../src/net/client.js';

export const VALUE_BYTES = 100;
export const VALUE = Buffer.alloc(VALUE_BYTES, 'v');
const LOAD_BATCH = 1000;
const LOAD_BATCH_BYTES = 1024 * 1024;
const LOAD_CONNECTIONS = 4;

/** The number is written as `redis-benchmark` writes `__rand_int__`. */
export const numbered = (prefix: string, index: number) => `${prefix}:${`${index}`.padStart(12, '0')}`;

/** 16 bytes, and the same keys that `redis-benchmark -r` draws from. */
export const keyName = (index: number) => numbered('key', index);

export function loadKeys(target: Address, count: number, valueBytes = VALUE_BYTES): Promise<void> {
  const value = Buffer.alloc(valueBytes, 'v');
  const batchLength = Math.min(LOAD_BATCH, Math.ceil(LOAD_BATCH_BYTES / valueBytes));
  return load(target, count, (index) => ['SET', keyName(index), value], batchLength);
}

/** Sends `count` requests from several connections, and fails if one is refused. */
export async function load(
  target: Address,
  count: number,
  requestAt: (index: number) => Argument[],
  batchLength = LOAD_BATCH,
): Promise<void> {
  let next = 0;
  const send = async (client: Client) => {
    while (next < count) {
      const batch = Array.from({ length: Math.min(batchLength, count - next) }, () => requestAt(next++));
      const refusal = (await client.pipeline(batch)).find((reply) => reply instanceof Error);
      if (refusal) throw new Error(`${target.host}:${target.port} answered ${batch[0]![0]} with ${refusal}`);
    }
  };
  const clients = Array.from({ length: LOAD_CONNECTIONS }, () => new Client(target));
  try {
    await Promise.all(clients.map(send));
  } finally {
    for (const client of clients) client.close();
  }
}

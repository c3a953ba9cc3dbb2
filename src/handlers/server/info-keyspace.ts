// `INFO keyspace`: a line for each database that has keys.
import { countKeys, type DatabaseCount } from '../../cluster/key-census.js';
import type { Fields } from '../info-fields.js';
import type { Readings } from './readings.js';

export function databaseFields(counts: readonly DatabaseCount[]): Fields {
  return Object.fromEntries(
    counts.map(({ database, keys, expires, averageTtlMs, subexpiry }) => [
      `db${database}`,
      `keys=${keys},expires=${expires},avg_ttl=${averageTtlMs},subexpiry=${subexpiry}`,
    ]),
  );
}

export function keyspaceFields({ lifecycle: { replica }, env }: Readings): Fields {
  return replica ? databaseFields(countKeys(replica, env.clock.wallMs())) : {};
}

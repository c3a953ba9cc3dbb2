// `INFO keyspace`: a line for each database that has keys.
import type { Store } from '../../keyspace/store.js';
import type { Fields } from '../info-fields.js';
import type { Readings } from './readings.js';

const MAX_SAMPLED_DEADLINES = 256;

/** An estimate, as in Redis. Even steps through the heap meet each of its levels in proportion to its keys. */
function averageTtlMs({ expiries }: Store, nowMs: number): number {
  const samples = Math.min(expiries.count, MAX_SAMPLED_DEADLINES);
  let averageMs = 0;
  for (let i = 0; i < samples; i++)
    averageMs += Math.max(0, expiries.deadlineAt(Math.floor(((i + 0.5) * expiries.count) / samples)) - nowMs) / samples;
  return Math.min(Math.round(averageMs), Number.MAX_SAFE_INTEGER);
}

export function keyspaceFields({ lifecycle, env }: Readings): Fields {
  const nowMs = env.clock.wallMs();
  const stores = lifecycle.replica?.state.keyspace.stores.filter(({ size }) => size > 0) ?? [];
  return Object.fromEntries(
    stores.map((store) => [
      `db${store.database}`,
      `keys=${store.size},expires=${store.expiries.count},avg_ttl=${averageTtlMs(store, nowMs)},subexpiry=${store.fieldExpiries.count}`,
    ]),
  );
}

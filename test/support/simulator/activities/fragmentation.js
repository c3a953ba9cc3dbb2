/*
 * Transactions that make and delete enough long records to fragment the arena, with short ones that stay in between.
 * Every replica then compacts, and must move those unharmed. No snapshot ever has to carry the long ones.
 */
import assert from 'node:assert/strict';

const LONG_RECORDS = 40;
const KEPT_EVERY = 5;

export function plan({ world, random, losesKeys }) {
  if (random.chance(0.9) || losesKeys) return undefined;
  let rounds = 0;

  async function fragment() {
    const prefix = `{${world.seed}}${rounds++}`;
    const leader = world.ownerOfKey(prefix)?.leader;
    if (!leader) return;
    const long = Array.from({ length: LONG_RECORDS }, (_, i) => `${prefix}long${i}`);
    const kept = long.filter((_, i) => i % KEPT_EVERY === 0).map((key) => `${key}kept`);
    const writes = long.flatMap((key, i) => [
      ['SETRANGE', key, random.integer(8000, 16_000), 'x'],
      ...(i % KEPT_EVERY === 0 ? [['SET', `${key}kept`, `${key}kept`]] : []),
    ]);
    const replies = await world.transact(leader, ...writes, ['DEL', ...long]);
    if (!Array.isArray(replies)) return;
    const values = await world.call(leader, 'MGET', ...kept);
    if (Array.isArray(values)) assert.deepEqual(values, kept, 'a compaction of the arena changed a value');
    if (leader.replica?.state.keyspace.storeOf(0).arena.compactedPages > 0) world.reach('arena compacted');
  }

  return { faults: [fragment] };
}

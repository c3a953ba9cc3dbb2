const KEYS = 40;

/**
 * Transactions that make and delete enough long records to fragment the arena, so that every replica compacts it and
 * moves the workload's records. No snapshot ever has to carry them.
 */
export function plan({ world, random, losesKeys }) {
  if (random.chance(0.9) || losesKeys === 'eviction') return undefined;

  async function fragment() {
    const keys = Array.from({ length: KEYS }, (_, i) => `{${world.seed}}fragment${i}`);
    const leader = world.ownerOfKey(keys[0])?.leader;
    if (!leader) return;
    const writes = keys.map((key) => ['SETRANGE', key, random.integer(8000, 16_000), 'x']);
    await world.transact(leader, ...writes, ['DEL', ...keys]);
    if (leader.member?.state.keyspace.store.arena.compactedPages > 0) world.reach('arena compacted');
  }

  return { faults: [fragment] };
}

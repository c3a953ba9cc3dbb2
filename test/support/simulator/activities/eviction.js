import { evictable } from '../../checking/key-loss.js';
import { ELECTION_MS } from '../world.js';

const MAX_BYTES = 40_000;
const CACHED_BYTES = 6000;
const HOUR_MS = 3_600_000;
const POLICIES = ['volatile-lru', 'volatile-lfu', 'volatile-random', 'volatile-ttl', 'allkeys-lru', 'allkeys-random'];

/** A cache that outgrows `maxmemory` beside the workload. A volatile policy must spare every key without a deadline. */
export function plan({ world, random, losesKeys }) {
  if (losesKeys !== 'eviction') return undefined;
  const policy = random.pick(POLICIES);
  let keys = 0;

  /** SETRANGE makes a long value from a short entry of the log. */
  async function fillCache(_, group) {
    for (let count = 0; count < 8; count++) {
      const key = `{${random.integer(0, 9999)}}cached${keys++}`;
      const leader = world.ownerOfKey(key)?.leader;
      if (leader) void world.transact(leader, ['SETRANGE', key, CACHED_BYTES, 'x'], ['PEXPIRE', key, HOUR_MS]);
    }
    await world.sleep(ELECTION_MS / 4);
    if (group.leader?.node.parts.stats.evictedKeys > 0) world.reach('key evicted');
  }

  const isSettled = ({ leader }) => {
    const { usedBytes, expiringCount } = leader?.replica.state.keyspace ?? {};
    return usedBytes <= MAX_BYTES || (policy.startsWith('volatile') && expiringCount === 0);
  };

  return {
    options: { maxmemory: `${MAX_BYTES}`, 'maxmemory-policy': policy },
    faults: [fillCache, fillCache],
    async check() {
      await world.until(() => world.groups.every(isSettled), 'a leader stays over maxmemory with keys to evict');
      if (policy.startsWith('volatile')) return;
      // A command on two keys may find one of them evicted, which their models cannot tell.
      world.workload.writeOff(({ model }) => model.hasSeveralKeys);
      for (const object of world.workload.objects) object.model = evictable(object.model);
    },
  };
}

import { PrefixCheck } from '../../checking/prefix-check.js';
import { ELECTION_MS } from '../world.js';

/** Readers on followers. A prefix is promised of one group's history, and a cluster proxy shows several at once. */
export function plan({ world, random, options, losesKeys }) {
  if (random.chance(0.7) || options['cluster-proxy'] === 'yes' || losesKeys) return undefined;
  return {
    startClients() {
      const keys = Array.from({ length: 4 }, (_, i) => `{${i}.${random.integer(0, 9999)}}sequence`);
      const addresses = () => world.machines.map(({ address }) => address);
      const check = new PrefixCheck(world.outside, random, keys, {
        addresses,
        timeoutMs: 2 * ELECTION_MS,
        maxThinkMs: 150,
      });
      return [{ stop: () => check.stop(), done: check.run(2) }];
    },
  };
}

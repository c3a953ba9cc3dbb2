/*
 * Clients in other databases, on keys with the very names that the main clients use in database 0. So they go through the
 * same moves, backups and proxies, and a write that lands in the wrong database breaks two histories.
 */
import { ELECTION_MS } from '../world.js';

export function plan({ world, random }) {
  if (!random.chance(0.3)) return undefined;
  return {
    startClients() {
      const pool = world.workload.addNamesakes(3, world.otherDatabases);
      return [false, true].map((isQuick) => {
        const habits = { timeoutMs: 4 * ELECTION_MS, maxThinkMs: isQuick ? 40 : ELECTION_MS };
        const client = world.clientOf(pool, random.fork(), `in databases ${Number(isQuick)}`, habits);
        return { stop: () => client.stop(), done: client.run() };
      });
    },
    beforeStorm() {
      world.otherDatabases = [1, 15];
    },
  };
}

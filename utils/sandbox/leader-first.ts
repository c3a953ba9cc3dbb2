import type { Address } from '../../shardgroups/address.js';
import { findLeader } from '../../src/admin/waiting.js';

export async function leaderFirst<Node extends Address>(nodes: readonly Node[]): Promise<Node[]> {
  const leader = await findLeader(nodes);
  return [leader, ...nodes.filter((node) => node !== leader)];
}

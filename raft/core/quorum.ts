import type { Membership, NodeId } from './membership.js';

/** The highest value that a majority of the voters have reached. */
export function quorumValue({ members }: Membership, valueAt: (id: NodeId) => number): number {
  const descending: number[] = [];
  for (const { id, voting } of members) {
    if (!voting) continue;
    const value = valueAt(id);
    let at = descending.length;
    for (; at > 0 && descending[at - 1]! < value; at--) descending[at] = descending[at - 1]!;
    descending[at] = value;
  }
  return descending[descending.length >> 1] ?? 0;
}

export function hasQuorum(membership: Membership, agrees: (id: NodeId) => boolean): boolean {
  return quorumValue(membership, (id) => (agrees(id) ? 1 : 0)) === 1;
}

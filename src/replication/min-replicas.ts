// `min-replicas-to-write`. It only turns writes away before they run. What makes one safe is still the majority.

import type { Settings } from '../../config/options.js';
import type { Raft } from '../../raft/core/raft.js';

export const NO_REPLICAS = 'NOREPLICAS Not enough good replicas to write.';

/** For a leader. As in Redis, a follower that is still being sent a snapshot does not count. */
export function lacksReplicas(core: Raft, { minReplicasToWrite, minReplicasMaxLagSeconds }: Settings): boolean {
  if (minReplicasToWrite === 0 || minReplicasMaxLagSeconds === 0) return false;
  const leader = core.leader!;
  const oldestMs = core.nowMs - minReplicasMaxLagSeconds * 1000;
  let count = 0;
  for (const { id } of core.log.membership.members) {
    const progress = id !== core.id && leader.reaches(id) ? leader.progressOf(id) : undefined;
    if (progress && progress.mode !== 'snapshot' && progress.heardAtMs >= oldestMs) count++;
  }
  return count < minReplicasToWrite;
}

// The counters of `INFO raft` that are there for tools written for RedisRaft, under its names.
import type { NodeId } from '../../../raft/core/membership.js';
import type { Clock } from '../../../raft/runtime/clock.js';
import { SNAPSHOT_NAME } from '../../../raft/storage/directory.js';
import type { Replica } from '../../replication/replica.js';
import type { Fields } from '../info-fields.js';
import type { Readings } from './readings.js';

const seconds = (ms: number | undefined): number => (ms === undefined ? -1 : Math.floor(ms / 1000));

/** The end of another member's line. */
export function dialsTo(id: NodeId, replica: Replica | undefined, clock: Clock): string {
  const { opened = 0, failed = 0, openedAtMs } = replica?.peers.dialsTo(id) ?? {};
  const ageMs = openedAtMs === undefined ? undefined : clock.monotonicMs() - openedAtMs;
  return `last_conn_secs=${seconds(ageMs)},conn_errors=${failed},conn_oks=${opened}`;
}

export function logFields(replica: Replica | undefined): Fields {
  const log = replica?.core.log;
  const { count = 0, totalMs = 0, maxMs = 0 } = replica?.raft.storage.syncs ?? {};
  return {
    raft_cache_entries: log ? log.lastIndex - log.firstCachedIndex + 1 : 0,
    raft_client_attached_entries: replica?.batcher.gate.awaitedEntries ?? 0,
    raft_fsync_count: count,
    raft_fsync_max_microseconds: Math.round(maxMs * 1000),
    raft_fsync_avg_microseconds: count && Math.round((totalMs * 1000) / count),
  };
}

export function snapshotFields(replica: Replica | undefined): Fields {
  const compactor = replica?.raft.compactor;
  return {
    raft_snapshot_filename: SNAPSHOT_NAME,
    raft_snapshot_last_term: replica?.core.log.termAt(replica.raft.storage.snapshot.index) ?? 0,
    raft_snapshot_time_secs: seconds(compactor?.lastDurationMs),
    raft_snapshot_in_progress_last_idx: compactor?.positionUnderWay?.index ?? -1,
    raft_snapshot_in_progress_last_term: compactor?.positionUnderWay?.term ?? -1,
  };
}

export function proxyFields({ stats, proxyRequestsInFlight }: Readings): Fields {
  return {
    raft_proxy_reqs: stats.proxyForwarded,
    raft_proxy_failed_reqs: stats.proxyUnsent,
    raft_proxy_failed_responses: stats.proxyUnanswered,
    raft_proxy_outstanding_reqs: proxyRequestsInFlight(),
  };
}

export function statsFields({ lifecycle: { replica }, clients }: Readings): Fields {
  let watching = 0;
  for (const { session } of clients.all) if (session.watch) watching++;
  return {
    raft_appendreq_received: replica?.traffic.appendsReceived ?? 0,
    raft_appendreq_with_entry_received: replica?.traffic.appendsWithEntriesReceived ?? 0,
    raft_snapshotreq_received: replica?.traffic.snapshotPartsReceived ?? 0,
    raft_exec_throttled: replica?.raft.applier.throttledTurns ?? 0,
    raft_num_sessions: watching,
  };
}

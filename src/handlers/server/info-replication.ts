// The sections of `INFO` on replication and persistence, which give Raft's state under Redis's names.
import { findMember } from '../../../raft/core/membership.js';
import { type Address, parseAddress } from '../../../shardgroups/address.js';
import { clusterIdOf } from '../../../shardgroups/group-record.js';
import type { Replica } from '../../replication/replica.js';
import type { Fields } from '../info-fields.js';
import type { Readings } from './readings.js';

interface FollowerView extends Address {
  /** How far it holds the log. */
  readonly index: number;
  readonly isSyncing: boolean;
  readonly silentSeconds: number;
}

/** A node without a group is a master, as an empty Redis is. */
export function isReplica(replica: Replica | undefined): boolean {
  return replica !== undefined && !replica.core.leader;
}

export function leaderAddress(replica: Replica): Address | undefined {
  return parseAddress(replica.otherLeaderAddress ?? '');
}

/** On the leader, the followers within reach. */
export function followersOf(replica: Replica | undefined): FollowerView[] {
  const leader = replica?.core.leader;
  if (!leader) return [];
  return replica.core.log.membership.members.flatMap(({ id, address }) => {
    const progress = leader.reaches(id) ? leader.progressOf(id) : undefined;
    if (!progress) return [];
    const silentSeconds = Math.floor(Math.max(0, replica.core.nowMs - progress.heardAtMs) / 1000);
    const isSyncing = progress.mode === 'snapshot';
    return [{ ...parseAddress(address)!, index: progress.matchIndex, isSyncing, silentSeconds }];
  });
}

function asFollower(replica: Replica): Fields {
  const { core, raft } = replica;
  const leader = leaderAddress(replica);
  const isSyncing = raft.isReceivingSnapshot;
  return {
    role: 'slave',
    master_host: leader?.host ?? '?',
    master_port: leader?.port ?? 0,
    master_link_status: leader && !isSyncing && replica.knowsTopology ? 'up' : 'down',
    master_last_io_seconds_ago: leader ? Math.floor(core.leaderSilentMs / 1000) : -1,
    master_sync_in_progress: Number(isSyncing),
    ...(isSyncing && { master_sync_read_bytes: raft.receivedSnapshotBytes }),
    slave_read_repl_offset: core.log.lastIndex,
    slave_repl_offset: raft.applier.index,
    slave_priority: findMember(core.log.membership, core.id)?.voting ? 100 : 0,
    slave_read_only: 1,
    connected_slaves: 0,
  };
}

function asLeader(replica: Replica | undefined): Fields {
  const followers = followersOf(replica).map(({ host, port, index, isSyncing, silentSeconds }, i) => [
    `slave${i}`,
    `ip=${host},port=${port},state=${isSyncing ? 'send_bulk' : 'online'},offset=${index},lag=${silentSeconds}`,
  ]);
  return { role: 'master', connected_slaves: followers.length, ...Object.fromEntries(followers) };
}

/** Offsets are log indexes, and the backlog is the log. */
export function logAsBacklog({ lifecycle: { replica } }: Readings): Fields {
  if (!replica) return { master_repl_offset: 0 };
  const { core, raft, identity } = replica;
  return {
    master_replid: clusterIdOf(identity.groupId, 0),
    master_repl_offset: raft.applier.index,
    repl_backlog_active: 1,
    repl_backlog_first_byte_offset: core.log.baseIndex + 1,
    repl_backlog_histlen: core.log.lastIndex - core.log.baseIndex,
    shardraft_repl_snapshots_sent: raft.sender.snapshotsSent,
    shardraft_repl_diskless_passes: raft.feeds.disklessPasses,
    shardraft_repl_read_index_rounds: raft.readIndex.roundsAsked,
  };
}

export function replicationInfo(node: Readings): Fields {
  const { replica } = node.lifecycle;
  return { ...(replica && isReplica(replica) ? asFollower(replica) : asLeader(replica)), ...logAsBacklog(node) };
}

/** A node whose disk fails exits, so one that answers has had no failed write. */
export function persistenceInfo({ lifecycle: { replica }, env }: Readings): Fields {
  if (!replica) return { loading: 0, aof_enabled: 1 };
  const { applier, compactor, storage } = replica.raft;
  const { log } = replica.core;
  const { lastDurationMs, startedAtMs } = compactor;
  const seconds = (ms: number | undefined): number => (ms === undefined ? -1 : Math.floor(ms / 1000));
  return {
    loading: Number(applier.isRestoring),
    async_loading: 0,
    rdb_changes_since_last_save: Math.max(0, applier.index - storage.snapshot.index),
    rdb_bgsave_in_progress: Number(compactor.isSnapshotting),
    rdb_last_save_time: seconds(compactor.savedAtWallMs),
    rdb_last_bgsave_status: 'ok',
    rdb_last_bgsave_time_sec: seconds(lastDurationMs),
    rdb_current_bgsave_time_sec: seconds(startedAtMs && env.clock.monotonicMs() - startedAtMs),
    rdb_saves: compactor.snapshotsCreated,
    aof_enabled: 1,
    aof_rewrite_in_progress: Number(compactor.owesCut),
    aof_rewrite_scheduled: 0,
    aof_last_bgrewrite_status: 'ok',
    aof_last_write_status: 'ok',
    aof_base_size: storage.snapshot.sizeBytes,
    aof_current_size: storage.snapshot.sizeBytes + log.bytesBetween(log.baseIndex, log.lastIndex),
    shardraft_aof_written_index: log.durableIndex,
    shardraft_aof_synced_index: log.syncedIndex,
  };
}

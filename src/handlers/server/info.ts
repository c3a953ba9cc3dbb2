import { NO_NODE } from '../../../raft/core/membership.js';
import { parseAddress } from '../../../shardgroups/address.js';
import { FEATURE_LEVEL } from '../../../shardgroups/feature-level.js';
import { utf8 } from '../../dispatch/command.js';
import { dataLimitBytes } from '../../keyspace/data-limits.js';
import { REDIS_VERSION } from '../../protocol/version.js';
import { type Fields, formatFields } from '../info-fields.js';
import { keyspaceFields } from './info-keyspace.js';
import * as redisRaft from './info-redisraft.js';
import { persistenceInfo, replicationInfo } from './info-replication.js';
import type { SectionChanges } from './info-standalone.js';
import { activity, clientActivity, commandStats, latencyStats, memoryDetails } from './info-statistics.js';
import { humanBytes } from './memory-use.js';
import type { Readings } from './readings.js';

function server({ run, env, config }: Readings): Fields {
  const uptimeSeconds = Math.floor((env.clock.monotonicMs() - run.startedAtMs) / 1000);
  return {
    redis_version: REDIS_VERSION,
    shardraft_version: run.process.version,
    redis_mode: 'cluster',
    os: run.process.os,
    arch_bits: 64,
    process_id: run.process.pid,
    run_id: run.id,
    tcp_port: env.settings.port || env.settings.tlsPort,
    ...(env.settings.standalonePort !== 0 && { shardraft_standalone_port: env.settings.standalonePort }),
    server_time_usec: Math.floor(env.clock.wallMs()) * 1000,
    uptime_in_seconds: uptimeSeconds,
    uptime_in_days: Math.floor(uptimeSeconds / 86_400),
    config_file: utf8(config.file ?? '').replace(/[\r\n]/g, ' '),
  };
}

function memory({ lifecycle: { group, replica }, env, clients }: Readings): Fields {
  const { catalog, keyspace } = replica?.state ?? {};
  const sizes = {
    used_memory: keyspace?.usedBytes ?? 0,
    used_memory_lua: group?.scripts.usedBytes.scripts ?? 0,
    used_memory_scripts: catalog?.scripts.bytes ?? 0,
    total_system_memory: env.memory.totalBytes,
    maxmemory: env.settings.maxmemory,
  };
  const fields = Object.entries(sizes).flatMap(([name, bytes]) => [
    [name, bytes],
    [`${name}_human`, humanBytes(bytes)],
  ]);
  return {
    ...Object.fromEntries(fields),
    maxmemory_policy: env.settings.maxmemoryPolicy,
    shardraft_mem_data_max: dataLimitBytes(env.settings, env.memory),
    shardraft_mem_data_heap: keyspace?.heapBytes ?? 0,
    shardraft_mem_data_heap_max: env.memory.dataHeapBytes,
    shardraft_frozen_values: keyspace?.sum(({ largeValues }) => largeValues.frozenCount) ?? 0,
    shardraft_thaws: keyspace?.context.thawCount ?? 0,
    shardraft_once_tokens: keyspace?.tokens.count ?? 0,
    shardraft_mem_once_tokens: keyspace?.tokens.usedBytes ?? 0,
    mem_clients_normal: clients.memory.usedBytes,
    shardraft_mem_clients_max: clients.memory.limitBytes === Infinity ? 0 : clients.memory.limitBytes,
    shardraft_mem_clients_heap: clients.memory.heapBytes,
    shardraft_mem_clients_heap_max: clients.memory.heapLimitBytes,
    used_memory_vm_functions: group?.scripts.usedBytes.functions ?? 0,
    number_of_cached_scripts: catalog?.scripts.size ?? 0,
    number_of_functions: catalog?.functions.size ?? 0,
    number_of_libraries: catalog?.libraries.size ?? 0,
  };
}

function raftGeneral({ lifecycle: { group, replica, phase }, env }: Readings): Fields {
  const core = replica?.core;
  const members = core?.log.membership.members ?? [];
  const others = members.filter(({ id }) => id !== core?.id);
  const nodes = others.map(({ id, voting, address }, i) => {
    const state = replica?.peers.isConnected(id) ? 'connected' : 'disconnected';
    const { host, port } = parseAddress(address)!;
    const link = `addr=${host},port=${port},${redisRaft.dialsTo(id, replica, env.clock)}`;
    return [`raft_node${i}`, `id=${id},state=${state},voting=${voting ? 'yes' : 'no'},${link}`];
  });
  return {
    raft_dbid: replica?.identity.groupId ?? '',
    raft_node_id: core?.id ?? env.settings.id,
    raft_state: replica ? (replica.raft.applier.isRestoring ? 'loading' : 'up') : phase,
    raft_role: core?.roleName ?? 'follower',
    raft_is_voting: members.some(({ id, voting }) => voting && id === core?.id) ? 'yes' : 'no',
    raft_voted_for: !core || core.votedFor === NO_NODE ? -1 : core.votedFor,
    raft_leader_id: !core || core.leaderId === NO_NODE ? -1 : core.leaderId,
    raft_current_term: core?.term ?? 0,
    raft_num_nodes: members.length,
    raft_num_voting_nodes: members.filter(({ voting }) => voting).length,
    raft_feature_level: replica?.state.featureLevel ?? 0,
    raft_feature_level_max: FEATURE_LEVEL,
    raft_hold_upgrade: env.settings.holdUpgrade ? 'yes' : 'no',
    raft_quorum_reads: env.settings.quorumReads,
    raft_lease_remaining_ms: Math.ceil(replica?.raft.leaseLeftMs ?? 0),
    raft_read_batches_by_lease: replica?.batcher.gate.readBatches.lease ?? 0,
    raft_read_batches_by_round: replica?.batcher.gate.readBatches.round ?? 0,
    raft_heartbeat_grace_ms: env.settings.heartbeatGraceMs,
    raft_stray_keys: group?.lostSlots.strayKeys ?? 0,
    ...(group?.outOfService && { raft_out_of_service: group.outOfService }),
    ...Object.fromEntries(nodes),
  };
}

function raftLog({ lifecycle: { replica } }: Readings): Fields {
  const log = replica?.core.log;
  return {
    raft_log_entries: log ? log.lastIndex - log.baseIndex : 0,
    raft_current_index: log?.lastIndex ?? 0,
    raft_commit_index: log?.commitIndex ?? 0,
    raft_last_applied_index: replica?.raft.applier.index ?? 0,
    raft_file_size: log?.bytesBetween(log.baseIndex, log.lastIndex) ?? 0,
    raft_cache_memory_size: log?.bytesBetween(log.firstCachedIndex - 1, log.lastIndex) ?? 0,
    ...redisRaft.logFields(replica),
  };
}

function raftSnapshot({ lifecycle: { replica } }: Readings): Fields {
  const raft = replica?.raft;
  return {
    raft_snapshot_last_idx: raft?.storage.snapshot.index ?? 0,
    raft_snapshot_size: raft?.storage.snapshot.sizeBytes ?? 0,
    raft_snapshot_in_progress: raft?.compactor.isSnapshotting ? 'yes' : 'no',
    raft_snapshots_created: raft?.compactor.snapshotsCreated ?? 0,
    raft_snapshots_received: raft?.snapshotsReceived ?? 0,
    ...redisRaft.snapshotFields(replica),
  };
}

function clientCounts({ clients, blockedClients, tracking, env }: Readings): Fields {
  return {
    connected_clients: clients.all.size,
    maxclients: env.settings.maxclients,
    blocked_clients: blockedClients(),
    tracking_clients: tracking.trackers.size,
  };
}

function counters({ stats, subscriptions, proxyConnections, lifecycle, tracking: { counts } }: Readings): Fields {
  const keptReplies = lifecycle.replica?.state.keptReplies;
  return {
    total_connections_received: stats.connectionsReceived,
    total_commands_processed: stats.commandsProcessed,
    total_net_input_bytes: stats.inputBytes,
    total_net_output_bytes: stats.outputBytes,
    rejected_connections: stats.connectionsRejected,
    expired_subkeys: stats.expiredFields,
    expired_keys: stats.expiredKeys,
    evicted_keys: stats.evictedKeys,
    shardraft_once_repeats: stats.repeatedReplies,
    evicted_clients: stats.evictedClients,
    keyspace_hits: stats.keyspaceHits,
    keyspace_misses: stats.keyspaceMisses,
    pubsub_channels: subscriptions.byName.channel.size,
    pubsub_patterns: subscriptions.byName.pattern.size,
    pubsubshard_channels: subscriptions.byName.shard.size,
    tracking_total_keys: counts.keys,
    tracking_total_items: counts.items,
    tracking_total_prefixes: counts.prefixes,
    total_error_replies: stats.errorReplies,
    shardraft_proxy_forwarded_requests: stats.proxyForwarded,
    shardraft_proxy_resent_requests: stats.proxyResent,
    shardraft_proxy_recovered_replies: stats.proxyRecovered,
    shardraft_kept_reply_sessions: keptReplies?.sessions.size ?? 0,
    shardraft_kept_reply_bytes: keptReplies?.bytes ?? 0,
    shardraft_proxy_connections: proxyConnections(),
  };
}

const ONLY_ON_REQUEST = ['Commandstats', 'Latencystats'];

const SECTIONS: Record<string, (node: Readings) => Fields> = {
  Server: server,
  Clients: (node) => ({ ...clientCounts(node), ...clientActivity(node) }),
  Memory: (node) => ({ ...memory(node), ...memoryDetails(node) }),
  Persistence: persistenceInfo,
  Stats: (node) => ({ ...counters(node), ...activity(node) }),
  Replication: replicationInfo,
  CPU({ run }) {
    const { system, user } = run.process.cpuSeconds();
    return { used_cpu_sys: system.toFixed(6), used_cpu_user: user.toFixed(6) };
  },
  Hotkeys: ({ keyLoads: { hotKeys } }) => ({ ...(hotKeys && { 'hotkeys-tracking-active': Number(hotKeys.isActive) }) }),
  Modules: () => ({}),
  Commandstats: commandStats,
  Errorstats: ({ stats }) =>
    Object.fromEntries(
      [...stats.errors.keys()].sort().map((code) => [`errorstat_${code}`, `count=${stats.errors.get(code)}`]),
    ),
  Latencystats: latencyStats,
  Cluster: () => ({ cluster_enabled: 1 }),
  Keyspace: keyspaceFields,
  raft_version: ({ run }) => ({ raft_version: run.process.version }),
  raft_general: raftGeneral,
  raft_log: raftLog,
  raft_snapshot: raftSnapshot,
  raft_clients: redisRaft.proxyFields,
  raft_stats: redisRaft.statsFields,
};

/** The titles of the sections that are named, in lower case. `raft` stands for all that start so. */
export function sectionsNamed(names: readonly string[]): string[] {
  const wantsAll = names.includes('all') || names.includes('everything');
  const wantsUsual = names.length === 0 || names.includes('default');
  return Object.keys(SECTIONS).filter(
    (title) =>
      wantsAll ||
      (wantsUsual && !ONLY_ON_REQUEST.includes(title)) ||
      names.includes(title.toLowerCase()) ||
      names.includes(title.split('_')[0]!),
  );
}

export function infoText(node: Readings, titles: readonly string[], changes: SectionChanges = {}): string {
  return titles
    .map((title) => {
      const fields = SECTIONS[title]!(node);
      return `# ${title}\r\n${formatFields(changes[title]?.(fields) ?? fields)}`;
    })
    .join('\r\n');
}

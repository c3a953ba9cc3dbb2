// The fields of `INFO` that tell how the node is used: its clients, its memory, its rates and its commands' times.
import type { SlowTally } from '../../commands/stats.js';
import type { Fields } from '../info-fields.js';
import { humanBytes, memoryUse, ratioOf } from './memory-use.js';
import type { Readings } from './readings.js';

const milliseconds = (us: number): string => (us / 1000).toFixed(2);

export function clientActivity({ clients, lifecycle, trends, followedKeys }: Readings): Fields {
  const all = [...clients.all];
  const { inputBytes, outputBytes } = trends.largestBuffers;
  const { watched, awaited } = followedKeys();
  return {
    cluster_connections: lifecycle.replica?.peers.openLinks().length ?? 0,
    client_recent_max_input_buffer: inputBytes,
    client_recent_max_output_buffer: outputBytes,
    pubsub_clients: all.filter(({ subscribed }) => subscribed).length,
    watching_clients: all.filter(({ session }) => session.watch ?? session.remoteWatch).length,
    clients_in_timeout_table: all.filter(({ block }) => block && block.deadlineMs < Infinity).length,
    total_watched_keys: watched,
    total_blocking_keys: awaited,
  };
}

export function memoryDetails(readings: Readings): Fields {
  const use = memoryUse(readings);
  const { usedBytes, peakBytes, allocatedBytes, residentBytes } = use;
  const engineBytes = use.scriptEngineBytes + use.functionEngineBytes;
  return {
    used_memory_rss: residentBytes,
    used_memory_rss_human: humanBytes(residentBytes),
    used_memory_peak: peakBytes,
    used_memory_peak_human: humanBytes(peakBytes),
    used_memory_peak_time: Math.floor(readings.trends.peakAtWallMs / 1000),
    used_memory_peak_perc: `${(100 * ratioOf(usedBytes, peakBytes)).toFixed(2)}%`,
    used_memory_dataset: usedBytes,
    used_memory_vm_eval: use.scriptEngineBytes,
    used_memory_scripts_eval: use.scriptBytes,
    used_memory_vm_total: engineBytes,
    used_memory_vm_total_human: humanBytes(engineBytes),
    allocator_allocated: usedBytes,
    allocator_active: allocatedBytes,
    allocator_frag_ratio: ratioOf(allocatedBytes, usedBytes).toFixed(2),
    allocator_frag_bytes: allocatedBytes - usedBytes,
    mem_fragmentation_ratio: ratioOf(residentBytes, usedBytes).toFixed(2),
    mem_fragmentation_bytes: residentBytes - usedBytes,
    mem_replication_backlog: use.logCacheBytes,
    mem_cluster_links: use.peerLinkBytes,
    mem_allocator: 'shardraft',
  };
}

export function activity({ stats, trends, denials, lifecycle }: Readings): Fields {
  const slow = [...stats.commands.values()].map((tally) => tally.slow);
  return {
    instantaneous_ops_per_sec: Math.round(trends.perSecond('commandsProcessed')),
    instantaneous_input_kbps: (trends.perSecond('inputBytes') / 1024).toFixed(2),
    instantaneous_output_kbps: (trends.perSecond('outputBytes') / 1024).toFixed(2),
    sync_full: lifecycle.replica?.raft.sender.snapshotsSent ?? 0,
    // A node never forks.
    latest_fork_usec: 0,
    total_forks: 0,
    eventloop_cycles: stats.turns,
    instantaneous_eventloop_cycles_per_sec: Math.round(trends.perSecond('turns')),
    slowlog_commands_count: slow.reduce((sum, { count }) => sum + count, 0),
    slowlog_commands_time_ms_max: milliseconds(Math.max(0, ...slow.map(({ longestUs }) => longestUs))),
    slowlog_commands_time_ms_sum: milliseconds(slow.reduce((sum, { durationUs }) => sum + durationUs, 0)),
    acl_access_denied_auth: denials.counts.auth,
    acl_access_denied_cmd: denials.counts.command,
    acl_access_denied_key: denials.counts.key,
    acl_access_denied_channel: denials.counts.channel,
  };
}

function slowCalls({ count, durationUs, longestUs }: SlowTally): string {
  if (count === 0) return '';
  return `,slowlog_count=${count},slowlog_time_ms_sum=${milliseconds(durationUs)},slowlog_time_ms_max=${milliseconds(longestUs)}`;
}

export function commandStats({ stats }: Readings): Fields {
  return Object.fromEntries(
    [...stats.commands].map(([name, { calls, durationUs, rejectedCalls, failedCalls, slow }]) => {
      const times = `usec=${Math.round(durationUs)},usec_per_call=${ratioOf(durationUs, calls).toFixed(2)}`;
      const errors = `rejected_calls=${rejectedCalls},failed_calls=${failedCalls}`;
      return [`cmdstat_${name}`, `calls=${calls},${times},${errors}${slowCalls(slow)}`];
    }),
  );
}

export function latencyStats({ stats, env }: Readings): Fields {
  const { latencyTracking, latencyPercentiles } = env.settings;
  const timed = [...stats.commands].filter(([, { histogram }]) => latencyTracking && histogram.total > 0);
  return Object.fromEntries(
    timed.map(([name, { histogram }]) => {
      const durations = histogram.percentilesUs(latencyPercentiles);
      const values = latencyPercentiles.map((percent, i) => `p${percent}=${durations[i]!.toFixed(3)}`);
      return [`latency_percentiles_usec_${name}`, values.join(',')];
    }),
  );
}

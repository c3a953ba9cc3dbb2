import { performance } from 'node:perf_hooks';
import { NO_NODE } from '../../raft/core/membership.js';
import { countSlots } from '../../shardgroups/slots.js';
import type { CommandTally } from '../commands/stats.js';
import { type NodeReport, nodeReports } from '../handlers/cluster/group-report.js';
import type { Readings } from '../handlers/server/readings.js';
import { dataLimitBytes } from '../keyspace/data-limits.js';
import type { Replica } from '../replication/replica.js';

/** A value, with those of the metric's labels. */
export type Sample = readonly [value: number, ...labels: string[]];

export interface Metric {
  /** A counter's ends in `_total`, and any other is a gauge. */
  readonly name: string;
  readonly help: string;
  readonly labels: readonly string[];
  read(node: Readings): number | readonly Sample[];
}

export const isCounter = ({ name }: Metric): boolean => name.endsWith('_total');

function metric(name: string, help: string, read: Metric['read'], ...labels: string[]): Metric {
  return { name: name.startsWith('process_') ? name : `shardraft_${name}`, help, read, labels };
}

/** It has no sample on a node without a group. */
const ofReplica =
  (read: (replica: Replica) => ReturnType<Metric['read']>): Metric['read'] =>
  ({ lifecycle: { replica } }) =>
    replica ? read(replica) : [];

const byCommand =
  (read: (tally: CommandTally) => number): Metric['read'] =>
  ({ stats }) =>
    [...stats.commands].map(([name, tally]) => [read(tally), name]);

const byFollower = (read: (report: NodeReport) => number): Metric['read'] =>
  ofReplica((replica) =>
    (replica.core.leader ? nodeReports(replica) : [])
      .filter(({ role }) => role !== 'leader')
      .map((report) => [read(report), report.address]),
  );

function reachableVoters(replica: Replica): ReturnType<Metric['read']> {
  const isVoting = ({ role }: NodeReport): boolean => role === 'leader' || role === 'follower';
  return replica.core.leader
    ? nodeReports(replica).filter((each) => isVoting(each) && each.health !== 'unreachable').length
    : [];
}

/** The table of metrics. `/metrics` and the reference in docs/reference/monitoring.md both come from it. */
// biome-ignore format: a table reads best with one metric a row
export const METRICS: readonly Metric[] = [
  metric('node_info', 'Always 1. The group is empty until the node has one.',
    ({ run, env, lifecycle }) => [[1, run.process.version, env.address, lifecycle.replica?.identity.groupId ?? '']], 'version', 'address', 'group'),
  metric('uptime_seconds', 'The time since the node started.', ({ env, run }) => (env.clock.monotonicMs() - run.startedAtMs) / 1000),

  metric('raft_is_leader', '1 if this node leads its group.', ofReplica(({ core }) => Number(core.leader !== undefined))),
  metric('raft_has_leader', '1 if this node knows a leader.', ofReplica(({ core }) => Number(core.leaderId !== NO_NODE))),
  metric('raft_term', 'The term, which rises with each election.', ofReplica(({ core }) => core.term)),
  metric('raft_voters', 'The voting members of the group.', ofReplica(({ core }) => core.log.membership.members.filter(({ voting }) => voting).length)),
  metric('raft_reachable_voters', 'On the leader: the voters that answer it, itself included.', ofReplica(reachableVoters)),
  metric('raft_follower_up', 'On the leader: 1 if the follower answers.', byFollower(({ health }) => Number(health !== 'unreachable')), 'follower'),
  metric('raft_follower_lag_entries', 'On the leader: the committed entries that the follower lacks.', byFollower(({ lagEntries }) => lagEntries), 'follower'),
  metric('raft_last_index', 'The last entry of the log.', ofReplica(({ core }) => core.log.lastIndex)),
  metric('raft_commit_index', 'The last entry that is known to be committed.', ofReplica(({ core }) => core.log.commitIndex)),
  metric('raft_applied_index', 'The last entry that is in the keyspace.', ofReplica(({ raft }) => raft.applier.index)),
  metric('raft_synced_index', "The last entry that is synced to this node's disk.", ofReplica(({ core }) => core.log.syncedIndex)),
  metric('raft_log_bytes', 'The size of the entries in the log.', ofReplica(({ core: { log } }) => log.bytesBetween(log.baseIndex, log.lastIndex))),
  metric('raft_held_reply_bytes', 'Replies that wait for a commit or a quorum.', ofReplica(({ batcher }) => batcher.gate.heldBytes)),
  metric('raft_lease_remaining_seconds', 'On the leader: how long its lease still holds. 0 without one.', ofReplica(({ raft }) => raft.leaseLeftMs / 1000)),
  metric('raft_read_batches_total', 'Batches of reads that this node ran as leader, by what confirmed them: `lease` or `round`.',
    ofReplica(({ batcher }) => Object.entries(batcher.gate.readBatches).map(([by, count]) => [count, by])), 'by'),
  metric('snapshot_bytes', 'The size of the latest snapshot.', ofReplica(({ raft }) => raft.storage.snapshot.sizeBytes)),
  metric('snapshots_created_total', 'Snapshots that this node has written.', ofReplica(({ raft }) => raft.compactor.snapshotsCreated)),
  metric('snapshots_received_total', 'Snapshots that a leader had to send this node.', ofReplica(({ raft }) => raft.snapshotsReceived)),

  metric('slots_owned', 'The slots of this group.', ofReplica(({ state }) => countSlots(state.topology.ownClaims))),
  metric('slots_assigned', 'The slots that any known group has, out of 16384.', ofReplica(({ state }) => countSlots(state.topology.ownedRanges()))),
  metric('slots_open', 'The slots that are moving key by key, in or out.', ofReplica(({ state }) => state.moves.open.size)),
  metric('moves', 'Running moves of slots, by `in` and `out`.', ofReplica(({ state: { moves } }) => [[moves.incoming.size, 'in'], [moves.outgoing.size, 'out']]), 'direction'),
  metric('groups', 'The known groups, this one included.', ofReplica(({ state }) => state.topology.linked.size + 1)),
  metric('unreachable_groups', 'Linked groups that have long not answered.', ofReplica(({ state }) => state.topology.unreachableIds.length)),

  metric('keys', 'The keys of this group.', ofReplica(({ state }) => state.keyspace.size)),
  metric('expiring_keys', 'The keys that have a deadline.', ofReplica(({ state }) => state.keyspace.expiringCount)),
  metric('once_tokens', 'The tokens of `ONCE` that this group holds.', ofReplica(({ state }) => state.keyspace.tokens.count)),
  metric('once_token_bytes', 'What those take with their replies. It is part of the next.', ofReplica(({ state }) => state.keyspace.tokens.usedBytes)),
  metric('memory_used_bytes', 'What keys and values take, which `maxmemory` limits.', ofReplica(({ state }) => state.keyspace.usedBytes)),
  metric('memory_max_bytes', '`maxmemory`, or 0 if it is not set.', ({ env }) => env.settings.maxmemory),
  metric('memory_limit_bytes', "The limit that holds for keys and values, from `maxmemory` and the machine's size.", ({ env }) => dataLimitBytes(env.settings, env.memory)),
  metric('memory_heap_bytes', 'The part of the keys and values that lies on the JavaScript heap.', ofReplica(({ state }) => state.keyspace.heapBytes)),
  metric('memory_heap_limit_bytes', 'The limit of that part.', ({ env }) => env.memory.dataHeapBytes),
  metric('keyspace_hits_total', 'Reads that found their key.', ({ stats }) => stats.keyspaceHits),
  metric('keyspace_misses_total', 'Reads that did not find their key.', ({ stats }) => stats.keyspaceMisses),
  metric('expired_keys_total', 'Keys that this node has expired.', ({ stats }) => stats.expiredKeys),
  metric('once_repeats_total', 'Resends that this node has answered with the first reply.', ({ stats }) => stats.repeatedReplies),
  metric('evicted_keys_total', 'Keys that this node has evicted.', ({ stats }) => stats.evictedKeys),

  metric('commands_total', 'Commands that ran.', byCommand(({ calls }) => calls), 'command'),
  metric('commands_seconds_total', 'The time that they ran for, without the wait for a commit.', byCommand(({ durationUs }) => durationUs / 1e6), 'command'),
  metric('commands_failed_total', 'Commands that ran and gave an error.', byCommand(({ failedCalls }) => failedCalls), 'command'),
  metric('commands_rejected_total', 'Commands that were refused or redirected.', byCommand(({ rejectedCalls }) => rejectedCalls), 'command'),
  metric('errors_total', 'Error replies, by their first word.', ({ stats }) => [...stats.errors].map(([code, count]) => [count, code]), 'code'),
  metric('slow_commands_total', 'Commands that entered the slow log.', ({ slowLog }) => slowLog.total),
  metric('proxy_forwarded_total', 'Requests that the proxy forwarded.', ({ stats }) => stats.proxyForwarded),
  metric('proxy_resent_total', 'Forwarded requests that were refused and sent again.', ({ stats }) => stats.proxyResent),
  metric('proxy_recovered_total', 'Replies that a broken connection lost, and that the group had kept.', ({ stats }) => stats.proxyRecovered),
  metric('kept_reply_bytes', 'The replies that this group keeps until proxies confirm them.', ofReplica(({ state }) => state.keptReplies.bytes)),

  metric('clients', 'Connected clients.', ({ clients }) => clients.all.size),
  metric('clients_max', '`maxclients`.', ({ env }) => env.settings.maxclients),
  metric('clients_blocked', 'Clients in a blocking command.', ({ blockedClients }) => blockedClients()),
  metric('clients_memory_bytes', 'What clients hold together, which `maxmemory-clients` limits.', ({ clients }) => clients.memory.usedBytes),
  metric('clients_memory_max_bytes', 'That limit, or 0 for none.', ({ clients: { memory } }) => (memory.limitBytes === Infinity ? 0 : memory.limitBytes)),
  metric('evicted_clients_total', 'Clients that were closed for the memory that they held.', ({ stats }) => stats.evictedClients),
  metric('connections_received_total', 'Connections to `port` and `tls-port`.', ({ stats }) => stats.connectionsReceived),
  metric('connections_rejected_total', 'Connections that were refused at `maxclients`.', ({ stats }) => stats.connectionsRejected),
  metric('client_input_bytes_total', 'Bytes read from clients.', ({ stats }) => stats.inputBytes),
  metric('client_output_bytes_total', 'Bytes sent to clients.', ({ stats }) => stats.outputBytes),

  metric('busy_seconds_total', 'The time for which the main thread has worked. At a rate of 1 the node is saturated.',
    () => performance.eventLoopUtilization().active / 1000),
  metric('process_cpu_seconds_total', 'The CPU time of all threads.', ({ run }) => run.process.cpuSeconds().user + run.process.cpuSeconds().system),
  metric('process_resident_memory_bytes', 'The resident size of the process.', ({ run }) => run.process.residentBytes()),
];

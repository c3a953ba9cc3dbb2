import { Config } from '../../config/config.js';
import { dataCommands } from '../commands/data-commands.js';
import { helpCommands } from '../commands/help.js';
import { introspectionCommands } from '../commands/introspection.js';
import type { AnyCommand } from '../commands/kinds.js';
import type { Stats } from '../commands/stats.js';
import { CommandTable } from '../commands/table.js';
import type { BlockedClients } from '../connection/blocked-clients.js';
import type { ClientMemory } from '../connection/client-memory.js';
import type { Clients } from '../connection/clients.js';
import type { LogWaits } from '../connection/log-waits.js';
import type { ProxySessions } from '../connection/proxy-sessions.js';
import type { Tracking } from '../connection/tracking/tracking.js';
import type { Watches } from '../connection/watches.js';
import type { Guard } from '../dispatch/admit/guard.js';
import { type Command, given } from '../dispatch/command.js';
import type { KeyLoads } from '../dispatch/observe/key-loads.js';
import type { LatencyMonitor } from '../dispatch/observe/latency-monitor.js';
import type { Monitors } from '../dispatch/observe/monitors.js';
import type { SlowLog } from '../dispatch/observe/slow-log.js';
import type { Router } from '../dispatch/router.js';
import type { LoginChecks } from '../proxy/login-checks.js';
import type { PubSub } from '../pubsub/pubsub.js';
import type { Subscriptions } from '../pubsub/subscriptions.js';
import type { Sentinel } from '../sentinel/sentinel.js';
import { messageCommands } from './between-nodes/messages.js';
import { betweenNodesCommands } from './between-nodes/peers.js';
import { proxyCommands } from './between-nodes/proxy.js';
import { proxySessionCommands } from './between-nodes/proxy-sessions.js';
import { trackingLinkCommands } from './between-nodes/tracking.js';
import { clusterCommands } from './cluster/cluster.js';
import { clusterScanCommands } from './cluster/clusterscan.js';
import { linkCommands } from './cluster/links.js';
import { shardgroupCommands } from './cluster/shardgroup.js';
import { slotStatsCommands } from './cluster/slot-stats.js';
import { asConfigured } from './configured-commands.js';
import { clientCommands } from './connection/client.js';
import { connectionCommands } from './connection/connection.js';
import { onceCommands } from './connection/once.js';
import { pubsubCommands } from './connection/pubsub.js';
import { transactionCommands } from './connection/transactions.js';
import { waitCommands } from './connection/waits.js';
import { clusterMembershipCommands } from './membership/cluster-membership.js';
import { failoverCommands } from './membership/failover.js';
import { raftCommands } from './membership/raft.js';
import { replicaOfCommands } from './membership/replicaof.js';
import { keyImportCommands } from './moves/key-import.js';
import { migrateCommands } from './moves/migrate.js';
import { slotClaimCommands } from './moves/slot-claims.js';
import { slotFlushingCommands } from './moves/slot-flushing.js';
import { slotImportCommands } from './moves/slot-imports.js';
import { slotMoveCommands } from './moves/slot-moves.js';
import { slotStateCommands } from './moves/slot-states.js';
import { strayKeyCommands } from './moves/stray-keys.js';
import { functionCommands } from './scripting/functions.js';
import { scriptCommands } from './scripting/scripts.js';
import { sentinelCommands } from './sentinel/sentinel.js';
import { aclCommands } from './server/acl.js';
import { backupCommands } from './server/backup.js';
import { configCommands } from './server/config.js';
import { diagnosticCommands } from './server/diagnostics.js';
import { hotKeyCommands } from './server/hot-keys.js';
import { latencyCommands } from './server/latency.js';
import { lolwutCommands } from './server/lolwut.js';
import { nodeMemoryCommands } from './server/memory.js';
import { moduleCommands } from './server/modules.js';
import { persistenceCommands } from './server/persistence.js';
import type { Readings } from './server/readings.js';
import { serverCommands } from './server/server.js';

/** The parts of a node that any family of commands needs, beyond the `NodeContext` that each has. */
interface AllParts {
  readonly config: Config;
  readonly guard: Guard;
  readonly proxySessions: ProxySessions;
  readonly router: Router;
  readonly clients: Clients;
  readonly memory: ClientMemory;
  readonly blocked: BlockedClients;
  readonly logWaits: LogWaits;
  readonly watches: Watches;
  readonly tracking: Tracking;
  readonly subscriptions: Subscriptions;
  readonly pubsub: PubSub;
  readonly stats: Stats;
  readonly slowLog: SlowLog;
  readonly monitors: Monitors;
  readonly latency: LatencyMonitor;
  readonly keyLoads: KeyLoads;
  readonly readings: Readings;
  readonly sentinel: Sentinel;
  readonly claimFor: LoginChecks['claimFor'];
  shutDown(transfersLeadership: boolean): void;
}

/** The one table of every command that a node takes. Each family is given only the parts that it uses. */
export function commandTable(parts: AllParts): CommandTable<Command> {
  const { config, guard, router, clients, memory, blocked, logWaits, watches, tracking } = parts;
  const { subscriptions, pubsub, stats, slowLog, monitors, readings, shutDown } = parts;
  const { latency, keyLoads, claimFor } = parts;
  const commands: readonly Command[] = [
    ...dataCommands,
    ...given({ clients, watches, memory, stats }, transactionCommands),
    ...given({ blocked, stats }, onceCommands),
    ...given({ router }, scriptCommands),
    ...given({ router }, functionCommands),
    ...given({ subscriptions, pubsub, memory, router }, pubsubCommands),
    ...given({ guard, subscriptions }, connectionCommands),
    ...given({ clients, blocked, logWaits, guard, tracking }, clientCommands),
    ...given({ readings, shutDown }, serverCommands),
    ...given({ slowLog, monitors }, diagnosticCommands),
    ...given({ latency, stats }, latencyCommands),
    ...given({ keyLoads, readings }, hotKeyCommands),
    ...given({ readings }, [...nodeMemoryCommands, ...lolwutCommands]),
    ...moduleCommands,
    ...persistenceCommands,
    ...given({ logWaits }, waitCommands),
    ...replicaOfCommands,
    ...given({ guard }, aclCommands),
    ...given({ config, stats, pubsub, claimFor }, configCommands),
    ...introspectionCommands,
    ...clusterCommands,
    ...given({ keyLoads }, slotStatsCommands),
    ...given({ router }, clusterScanCommands),
    ...linkCommands,
    ...failoverCommands,
    ...migrateCommands,
    ...slotImportCommands,
    ...slotFlushingCommands,
    ...slotMoveCommands,
    ...slotStateCommands,
    ...slotClaimCommands,
    ...clusterMembershipCommands,
    ...given({ stats }, keyImportCommands),
    ...strayKeyCommands,
    ...given({ router }, backupCommands),
    ...raftCommands,
    ...shardgroupCommands,
    ...betweenNodesCommands,
    ...given({ pubsub }, messageCommands),
    ...given({ guard }, proxyCommands),
    ...given({ sentinel: parts.sentinel }, sentinelCommands),
    ...given({ proxySessions: parts.proxySessions }, proxySessionCommands),
    ...given({ tracking, memory }, trackingLinkCommands),
  ];
  const configured = asConfigured([...commands, ...helpCommands(commands)], config.values);
  return new CommandTable<Command>(inOneShape(configured), config.values.turnedOffCommands);
}

/**
 * Gives the commands that are not data commands the same fields in the same order. With many shapes, a few `INFO`s or
 * `CONFIG`s would make V8 look up each field of every later command by its name.
 */
function inOneShape(commands: readonly Command[]): Command[] {
  const others = commands.filter(({ kind }) => kind !== 'data');
  const blank = Object.fromEntries(others.flatMap(Object.keys).map((field) => [field, undefined]));
  return commands.map((command) => (command.kind === 'data' ? command : { ...blank, ...command }));
}

/** The same table without a node behind it, for tools that read the commands' descriptions and run none. */
export const allCommands: CommandTable<AnyCommand> = commandTable({ config: Config.from({}) } as AllParts);

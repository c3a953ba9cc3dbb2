import { dataCommands } from '../data-commands.js';
import { helpCommands } from '../help.js';
import { introspectionCommands } from '../introspection.js';
import { CommandTable } from '../table.js';
import { aclCommands } from './acl.js';
import { backupCommands } from './backup.js';
import { betweenNodesCommands } from './between-nodes.js';
import type { Command } from './call.js';
import { clientCommands } from './client.js';
import { clusterCommands } from './cluster.js';
import { clusterMembershipCommands } from './cluster-membership.js';
import { configCommands } from './config.js';
import { connectionCommands } from './connection.js';
import { diagnosticCommands } from './diagnostics.js';
import { functionCommands } from './functions.js';
import { keyImportCommands } from './key-import.js';
import { migrateCommands } from './migrate.js';
import { persistenceCommands } from './persistence.js';
import { proxyCommands } from './proxy.js';
import { pubsubCommands } from './pubsub.js';
import { raftCommands } from './raft.js';
import { replicaOfCommands } from './replicaof.js';
import { scriptCommands } from './scripts.js';
import { serverCommands } from './server.js';
import { shardgroupCommands } from './shardgroup.js';
import { slotClaimCommands } from './slot-claims.js';
import { slotMoveCommands } from './slot-moves.js';
import { slotStateCommands } from './slot-states.js';
import { strayKeyCommands } from './stray-keys.js';
import { transactionCommands } from './transactions.js';
import { waitCommands } from './waits.js';

const commands: readonly Command[] = [
  ...dataCommands,
  ...transactionCommands,
  ...scriptCommands,
  ...functionCommands,
  ...pubsubCommands,
  ...connectionCommands,
  ...clientCommands,
  ...serverCommands,
  ...diagnosticCommands,
  ...persistenceCommands,
  ...waitCommands,
  ...replicaOfCommands,
  ...aclCommands,
  ...configCommands,
  ...introspectionCommands,
  ...clusterCommands,
  ...migrateCommands,
  ...slotMoveCommands,
  ...slotStateCommands,
  ...slotClaimCommands,
  ...clusterMembershipCommands,
  ...keyImportCommands,
  ...strayKeyCommands,
  ...backupCommands,
  ...raftCommands,
  ...shardgroupCommands,
  ...betweenNodesCommands,
  ...proxyCommands,
];

/** The one table of every command that a node takes. */
export const allCommands = new CommandTable<Command>([...commands, ...helpCommands(commands)]);

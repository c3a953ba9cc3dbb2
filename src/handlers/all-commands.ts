import { dataCommands } from '../commands/data-commands.js';
import { helpCommands } from '../commands/help.js';
import { introspectionCommands } from '../commands/introspection.js';
import { CommandTable } from '../commands/table.js';
import type { Command } from '../dispatch/command.js';
import { betweenNodesCommands } from './between-nodes/peers.js';
import { proxyCommands } from './between-nodes/proxy.js';
import { clusterCommands } from './cluster/cluster.js';
import { shardgroupCommands } from './cluster/shardgroup.js';
import { clientCommands } from './connection/client.js';
import { connectionCommands } from './connection/connection.js';
import { pubsubCommands } from './connection/pubsub.js';
import { transactionCommands } from './connection/transactions.js';
import { waitCommands } from './connection/waits.js';
import { clusterMembershipCommands } from './membership/cluster-membership.js';
import { raftCommands } from './membership/raft.js';
import { replicaOfCommands } from './membership/replicaof.js';
import { keyImportCommands } from './moves/key-import.js';
import { migrateCommands } from './moves/migrate.js';
import { slotClaimCommands } from './moves/slot-claims.js';
import { slotMoveCommands } from './moves/slot-moves.js';
import { slotStateCommands } from './moves/slot-states.js';
import { strayKeyCommands } from './moves/stray-keys.js';
import { functionCommands } from './scripting/functions.js';
import { scriptCommands } from './scripting/scripts.js';
import { aclCommands } from './server/acl.js';
import { backupCommands } from './server/backup.js';
import { configCommands } from './server/config.js';
import { diagnosticCommands } from './server/diagnostics.js';
import { persistenceCommands } from './server/persistence.js';
import { serverCommands } from './server/server.js';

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

import type { Command } from 'commander';
import { PASSWORD_VARIABLE } from '../../admin/connection-flags.js';
import { addAdminCommands } from './admin-commands.js';
import { addDataCommands } from './data-commands.js';

export function addClusterCommands(program: Command): void {
  const cluster = program.command('cluster').description('create, inspect and change a cluster of running nodes');
  addAdminCommands(cluster);
  addDataCommands(cluster);
  cluster.addHelpText(
    'after',
    `\nThe password may come from ${PASSWORD_VARIABLE}, which keeps it out of the list of processes.`,
  );
}

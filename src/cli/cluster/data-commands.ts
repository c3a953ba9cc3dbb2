import { type Command, Option } from 'commander';
import { integerBetween } from '../program.js';
import { addressArgument, subcommand } from './subcommand.js';

const REPLACE = ['--replace', 'go ahead although the target has keys, and overwrite those of the same name'] as const;

/** The subcommands that copy keys out of a cluster or into it. */
export function addDataCommands(cluster: Command): void {
  subcommand(cluster, 'backup', 'copy every group of a running cluster into a new directory', [
    '127.0.0.1:5101 backups/monday',
  ])
    .argument('<node>', 'any node of the cluster', addressArgument)
    .argument('<directory>', 'where the backup goes')
    .option('--dry-run', 'list the groups and their files, and write nothing')
    .action(async (node, dir, flags) => (await import('../../admin/data/backup.js')).backupCommand(node, dir, flags));

  subcommand(cluster, 'restore', 'load a backup into a cluster of any shape', [
    '127.0.0.1:5101 backups/monday --dry-run',
    '127.0.0.1:5101 backups/monday --users',
  ])
    .argument('<node>', 'any node of the target cluster', addressArgument)
    .argument('<directory>', 'the backup')
    .option(...REPLACE)
    .option('--users', "also restore the ACL users, last; this may change the caller's own password and rights")
    .option('--dry-run', 'verify the backup and the target, and change nothing')
    .action(async (node, dir, flags) => (await import('../../admin/data/restore.js')).restoreCommand(node, dir, flags));

  const ofRedis = (flags: string, description: string): Option => new Option(flags, description).conflicts('rdb');
  subcommand(cluster, 'import', "copy the keys of a running Redis, a Redis Cluster or Redis's files into a cluster", [
    '127.0.0.1:5101 --from 127.0.0.1:6379',
    '127.0.0.1:5101 --rdb dump.rdb --dry-run',
    '127.0.0.1:5101 --rdb appendonlydir',
  ])
    .argument('<node>', 'any node of the target cluster', addressArgument)
    .option(...REPLACE)
    .option('--skip-unsupported', 'go ahead without what cannot be carried, which is listed either way')
    .option('--work-dir <directory>', "where the converted data waits (default: the system's temporary directory)")
    .option('--dry-run', 'read and check the whole source, and change nothing')
    .optionsGroup('Source:')
    .option(
      '--rdb <path>',
      'an RDB or append-only file, gzipped or not, an appendonlydir, or - for standard input; repeat it for each master of a cluster',
      (path, paths: string[] = []) => [...paths, path],
    )
    .addOption(
      ofRedis('--from <host:port>', 'a running Redis, or any node of a Redis Cluster').argParser(addressArgument),
    )
    .option(
      '--database <number>',
      'copy this database alone, into database 0 (default: each into its own)',
      integerBetween(0, 2 ** 31 - 1),
    )
    .addOption(ofRedis('--scan', 'read with SCAN and DUMP, where SYNC is not allowed'))
    .addOption(ofRedis('--from-user <name>', "the source's ACL user"))
    .addOption(ofRedis('--from-password <password>', 'its password (env: SHARDRAFT_FROM_PASSWORD)'))
    .addOption(ofRedis('--from-tls', 'connect to the source with TLS'))
    .addOption(ofRedis('--from-cacert <file>', "the authority that signed the source's certificates"))
    .addOption(ofRedis('--from-cert <file>', 'a client certificate for the source'))
    .addOption(ofRedis('--from-key <file>', 'its private key'))
    .action(async (node, flags) =>
      (await import('../../admin/data/import.js')).importCommand(node, {
        fromPassword: process.env.SHARDRAFT_FROM_PASSWORD,
        ...flags,
      }),
    );
}

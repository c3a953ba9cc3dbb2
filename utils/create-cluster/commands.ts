import { spawnSync } from 'node:child_process';
import { existsSync, rmSync, truncateSync } from 'node:fs';
import { Command } from 'commander';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { formGroup } from '../../src/admin/forming.js';
import { callOnce, type Reply, ReplyError } from '../../src/net/client.js';
import { type Daemon, stopDaemons } from './daemon.js';
import { daemonsIn, GROUP_DEFAULTS, GroupFolder } from './group-folder.js';
import { watchInfo } from './watch.js';

const SETTINGS_HELP = `
An optional config.sh in the current directory may set:
  HOST                the address to bind and to announce (${GROUP_DEFAULTS.HOST})
  PORT                node N listens on PORT + N (${GROUP_DEFAULTS.PORT})
  NODES               how many nodes (${GROUP_DEFAULTS.NODES})
  LOGLEVEL            debug, verbose, notice or warning (${GROUP_DEFAULTS.LOGLEVEL})
  SHARDING            yes or no (${GROUP_DEFAULTS.SHARDING})
  ADDITIONAL_OPTIONS  more server flags, such as "--raft.log-fsync no"

Example:
  ./create-cluster start && ./create-cluster create
  ./create-cluster call-instance 1 set greeting hello`;

function formatReply(reply: Reply): string {
  return Array.isArray(reply) ? reply.map(formatReply).join('\n') : `${reply ?? ''}`;
}

async function call(nodes: readonly Address[], args: readonly string[]): Promise<void> {
  for (const node of nodes) {
    try {
      console.log(formatReply(await callOnce(node, args)));
    } catch (error) {
      console.error(`${error instanceof ReplyError ? `${formatAddress(node)}: ` : ''}${(error as Error).message}`);
      process.exitCode = 1;
    }
  }
}

function tail(daemons: readonly Daemon[]): void {
  const logs = daemons.map(({ logPath }) => logPath).filter(existsSync);
  if (logs.length === 0) throw new Error("there is no log yet; run 'start' first");
  const { error, status } = spawnSync('tail', ['-f', ...logs], { stdio: 'inherit' });
  if (error) throw error;
  process.exitCode = status ?? 0;
}

function cleanLog({ pid, logPath }: Daemon): void {
  // A running node would go on writing to a file that was removed.
  if (pid !== undefined && existsSync(logPath)) truncateSync(logPath);
  else rmSync(logPath, { force: true });
}

/** The commands of `create-cluster`, for the group in `dir`. */
export function groupProgram(dir: string): Command {
  const program = new Command('create-cluster')
    .description('Runs one Raft group on this machine, with its data and logs in the current directory.')
    .enablePositionalOptions()
    .addHelpText('after', SETTINGS_HELP);
  const command = (usage: string, about: string) => program.command(usage).description(about);
  const withGroup = (usage: string, about: string, run: (group: GroupFolder, args: string[]) => Promise<void> | void) =>
    command(usage, about)
      .passThroughOptions(usage.includes('...'))
      .action(function () {
        return run(new GroupFolder(dir), this.args);
      });

  withGroup('start', 'start the nodes, and wait until they are ready', (group) => group.start());
  withGroup('create', 'make one group of the nodes, and wait until all vote', async (group) => {
    group.assertRunning();
    await formGroup(group.nodes);
    console.log(`The group is ready: ${group.nodes.map(formatAddress).join(' ')}`);
  });
  command('stop', 'stop the nodes, and keep their data').action(() => stopDaemons(daemonsIn(dir)));
  withGroup('watch [n]', 'show INFO raft of node n (1) every second', (group, [n]) =>
    watchInfo([group.node(n ?? '1')], 'raft'),
  );
  withGroup('tail [n]', 'follow the log of node n (1)', (group, [n]) => tail([group.daemon(group.node(n ?? '1'))]));
  command('tailall', 'follow every log').action(() => tail(daemonsIn(dir)));
  command('clean', 'stop the nodes, and remove their data and logs').action(async () => {
    await stopDaemons(daemonsIn(dir));
    for (const daemon of daemonsIn(dir)) daemon.removeFiles();
  });
  command('clean-logs', 'remove the logs').action(() => daemonsIn(dir).forEach(cleanLog));
  withGroup('call <command...>', 'send a command to every node', (group, args) => call(group.nodes, args));
  withGroup('call-instance <n> <command...>', 'send a command to node n', (group, [n, ...args]) =>
    call([group.node(n!)], args),
  );
  withGroup('start-instance <n>', 'start node n', (group, [n]) => group.launch([group.node(n!)]));
  withGroup('stop-instance <n>', 'stop node n', (group, [n]) => group.daemon(group.node(n!)).stop());
  return program;
}

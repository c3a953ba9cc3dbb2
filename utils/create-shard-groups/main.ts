import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { formatAddress } from '../../shardgroups/address.js';
import { formCluster } from '../../src/admin/forming.js';
import { formatTable } from '../../src/admin/printing/table.js';
import { runProgram } from '../../src/cli/program.js';
import { DEFAULT_BASE_PORT, groupBasePort, PORTS_PER_GROUP, slotConfigOf } from '../../src/local/layout.js';
import { groupProgram } from '../create-cluster/commands.js';
import { stopDaemons } from '../create-cluster/daemon.js';
import { completeAll, daemonsIn, GroupFolder } from '../create-cluster/group-folder.js';
import { ShellConfig, shellQuote } from '../create-cluster/shell-config.js';
import { watchInfo } from '../create-cluster/watch.js';

const DEFAULTS = { NUM_GROUPS: '3', BASE_PORT: `${DEFAULT_BASE_PORT}`, ADDITIONAL_OPTIONS: '' };
const MAX_GROUPS = 100;

const SETTINGS_HELP = `
An optional config.sh in the current directory may set, for 'setup':
  NUM_GROUPS          how many groups of three nodes (${DEFAULTS.NUM_GROUPS})
  BASE_PORT           node N of group G listens on BASE_PORT + 100 G + N (${DEFAULTS.BASE_PORT})
  ADDITIONAL_OPTIONS  more server flags, such as "--raft.log-fsync no"

Example:
  ./create-shard-groups setup && ./create-shard-groups start && ./create-shard-groups create
  ./create-shard-groups group 2 call-instance 1 cluster nodes`;

const folderOf = (group: number | string) => resolve(`shard-group-${group}`);

function existingFolders(): string[] {
  const numbers = readdirSync('.').flatMap((name) => /^shard-group-(\d+)$/.exec(name)?.[1] ?? []);
  return numbers.sort((a, b) => Number(a) - Number(b)).map(folderOf);
}

function groups(): GroupFolder[] {
  const folders = existingFolders();
  if (folders.length === 0) throw new Error("there are no groups here; run 'setup' first");
  return folders.map((folder) => new GroupFolder(folder));
}

function setup(): void {
  const config = new ShellConfig(process.cwd(), DEFAULTS);
  const count = config.integer('NUM_GROUPS', 1, MAX_GROUPS);
  const basePort = config.integer('BASE_PORT', 0, 65536 - PORTS_PER_GROUP * (count + 1));
  const plans = Array.from({ length: count }, (_, i) => ({
    folder: folderOf(i + 1),
    port: groupBasePort(basePort, i + 1),
    slots: slotConfigOf(i + 1, count),
  }));

  // Slots and addresses are fixed once a group has data, and new ones would be ignored or cut its members off.
  const old = existingFolders();
  const isKept = ({ folder, port }: (typeof plans)[number]) =>
    old.includes(folder) && readFileSync(join(folder, 'config.sh'), 'utf8').includes(`PORT=${port}\n`);
  if (old.some((folder) => daemonsIn(folder).length > 0) && (old.length !== count || !plans.every(isKept))) {
    throw new Error("the groups here have data from another NUM_GROUPS or BASE_PORT; run 'clean' first");
  }
  for (const folder of old.slice(count)) rmSync(folder, { recursive: true });

  for (const { folder, port, slots } of plans) {
    const options = `--raft.slot-config ${slots} ${config.text('ADDITIONAL_OPTIONS')}`.trim();
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, 'config.sh'), `PORT=${port}\nSHARDING=yes\nADDITIONAL_OPTIONS=${shellQuote(options)}\n`);
  }
  console.log(
    formatTable([['group', 'first port', 'slots'], ...plans.map(({ port, slots }, i) => [i + 1, port + 1, slots])]),
  );
}

async function create(): Promise<void> {
  const all = groups();
  for (const group of all) group.assertRunning();
  await formCluster(all.map(({ nodes }) => nodes));
  console.log(`The cluster is ready: ${all.map(({ nodes }) => formatAddress(nodes[0]!)).join(' ')}`);
}

function stop(): Promise<void> {
  return stopDaemons(existingFolders().flatMap(daemonsIn));
}

async function clean(): Promise<void> {
  await stop();
  for (const folder of existingFolders()) rmSync(folder, { recursive: true });
}

async function runInGroup(group: string, args: string[]): Promise<void> {
  if (!/^\d+$/.test(group) || !existsSync(folderOf(group))) {
    throw new Error(`there is no group '${group}': 'setup' has made ${existingFolders().length}`);
  }
  await groupProgram(folderOf(group)).parseAsync(args, { from: 'user' });
}

const program = new Command('create-shard-groups')
  .description('Runs several linked groups on this machine, with their data and logs in the current directory.')
  .enablePositionalOptions()
  .addHelpText('after', SETTINGS_HELP);
const command = (usage: string, about: string) => program.command(usage).description(about);

command('setup', 'write shard-group-<n>/config.sh, with the slots split evenly').action(setup);
command('start', 'start every node, and wait until they are ready').action(() =>
  completeAll(groups().map((group) => group.start())),
);
command('create', 'form and link the groups, and wait until every slot is served').action(create);
command('stop', 'stop every node, and keep its data').action(stop);
command('clean', 'stop every node, and remove the groups with their data and logs').action(clean);
command('watch', 'show the state of each group every second').action(() =>
  watchInfo(
    groups().map(({ nodes }) => nodes[0]!),
    'raft_general',
  ),
);
command('group <n> <command...>', 'run a create-cluster command in group n').passThroughOptions().action(runInGroup);

await runProgram(program);

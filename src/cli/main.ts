#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { OPTIONS } from '../../config/options.js';
import { formatTable } from '../admin/printing/table.js';
import { DEFAULT_BASE_PORT } from '../local/layout.js';
import { addClusterCommands } from './cluster/commands.js';
import { integerBetween, runProgram } from './program.js';

const { version, description } = JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'));

function serverOptionsHelp(): string {
  const rows = Object.values(OPTIONS).map((option) => [`  --${option.name}`, option.default || '""']);
  return `
Node options and their defaults. Flags beat the file, and "raft." may be left out.
docs/reference/configuration.md describes each.
${formatTable(rows)}

Example:
  shardraft server --port 5001 --dir node-1
  redis-cli -p 5001 raft.cluster init`;
}

const program = new Command('shardraft').description(description).version(version).enablePositionalOptions();

// Each command is loaded when it runs, so that `--help` and `dev` do not pay for loading the server.
program
  .command('server')
  .description('run one node')
  .usage('[config-file] [--NAME VALUE]...')
  .argument('[args...]')
  .allowUnknownOption()
  .addHelpText('after', serverOptionsHelp)
  .action(async (args: string[]) => (await import('./server-command.js')).serverCommand(args));

program
  .command('dev')
  .description('run a local cluster of three groups of three nodes, until Ctrl-C')
  .option('--dir <path>', 'where data and logs stay between runs', 'shardraft-dev')
  .option(
    '--base-port <port>',
    'node N of group G listens on this + 100 G + N; its HTTP, standalone and Sentinel ports are 50, 60 and 80 higher',
    integerBetween(1, 65000),
    DEFAULT_BASE_PORT,
  )
  .option('--no-sharding', 'run one group, whose commands may mix slots as in one Redis')
  .action(async ({ dir, basePort, sharding }) =>
    (await import('./dev-command.js')).devCommand(dir, basePort, sharding),
  );

program
  .command('recover')
  .description('make a stopped node the only member of a group that has lost its majority for good')
  .usage('[config-file] --dir DIR [--NAME VALUE]... [--meet HOST:PORT] --accept-data-loss')
  .argument('[args...]')
  .option('--meet <host:port>', 'a node of another group, to be asked before this one serves')
  .option('--accept-data-loss', 'go ahead, although acknowledged writes may be lost', false)
  .allowUnknownOption()
  .action(async (args: string[], { acceptDataLoss, meet }) =>
    (await import('./recover-command.js')).recoverCommand(args, acceptDataLoss, meet),
  );

addClusterCommands(program);

await runProgram(program);

import { spawnSync } from 'node:child_process';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { resolve } from 'node:path';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { addressArgument } from '../../src/cli/cluster/subcommand.js';
import { integerBetween, runProgram } from '../../src/cli/program.js';
import type { NodeOptions } from '../../src/local/local-node.js';
import { callOnce } from '../../src/net/client.js';
import { Sandbox } from '../sandbox/sandbox.js';
import { isInstalled } from '../sandbox/tools.js';
import { attach } from './attach.js';
import { backup } from './backup.js';
import { bigCollection } from './big-collection.js';
import { builds } from './builds.js';
import { CLIFF_TYPES, cliffs } from './cliffs.js';
import { COLLECTIONS } from './collections.js';
import { BASELINE_PROGRAM } from './contenders.js';
import { delay } from './delay.js';
import { disk } from './disk.js';
import { DATA_SHAPES, EXPIRING_SHAPES } from './everyday-data.js';
import { failover } from './failover.js';
import { growth } from './growth.js';
import { idle } from './idle.js';
import { manyHashes } from './many-hashes.js';
import { markdownTable } from './markdown-table.js';
import { hashMemory, memory } from './memory.js';
import { move } from './move.js';
import { once } from './once.js';
import { proxy } from './proxy.js';
import { realWork } from './real-work.js';
import { recovery } from './recovery.js';
import { replayThreads } from './replay-threads.js';
import { RESTART_SOURCES, restart } from './restart.js';
import { scaling } from './scaling.js';
import type { BenchOptions } from './scenario.js';
import { shapes } from './shapes.js';
import { stability } from './stability.js';
import { stalls } from './stalls.js';
import { standalone } from './standalone.js';
import { sublogRecovery, sublogs } from './sublogs.js';
import { summary, throughput, types, values } from './throughput.js';
import { cliOf } from './variants.js';
import { SHAPES, STRING_COMMANDS, TYPE_COMMANDS } from './workload.js';

const SCENARIOS = {
  throughput: { run: throughput, needs: ['redis-server'] },
  summary: { run: summary, needs: ['redis-server'] },
  values: { run: values, needs: ['redis-server'] },
  'real-work': { run: realWork, needs: ['redis-server'] },
  delay: { run: delay, needs: [] },
  proxy: { run: proxy, needs: ['redis-benchmark'] },
  standalone: { run: standalone, needs: [] },
  once: { run: once, needs: [] },
  memory: { run: memory, needs: ['redis-server'] },
  growth: { run: growth, needs: ['redis-benchmark'] },
  stalls: { run: stalls, needs: ['redis-benchmark'] },
  disk: { run: disk, needs: ['redis-benchmark'] },
  idle: { run: idle, needs: [] },
  failover: { run: failover, needs: [] },
  recovery: { run: recovery, needs: [] },
  move: { run: move, needs: ['redis-server', 'redis-cli'] },
  backup: { run: backup, needs: ['redis-server'] },
  stability: { run: stability, needs: ['redis-benchmark'] },
  attach: { run: attach, needs: ['redis-benchmark'] },
  types: { run: types, needs: ['redis-server'] },
  'hash-memory': { run: hashMemory, needs: ['redis-server'] },
  scaling: { run: scaling, needs: ['redis-benchmark'] },
  restart: { run: restart, needs: ['redis-server'] },
  sublogs: { run: sublogs, needs: ['redis-benchmark'] },
  'sublog-recovery': { run: sublogRecovery, needs: [] },
  'replay-threads': { run: replayThreads, needs: [] },
  'big-collection': { run: bigCollection, needs: [] },
  shapes: { run: shapes, needs: ['redis-server'] },
  'many-hashes': { run: manyHashes, needs: [] },
  cliffs: { run: cliffs, needs: [] },
  builds: { run: builds, needs: ['redis-benchmark'] },
};

type Name = keyof typeof SCENARIOS;

const needsOf = (name: Name): readonly string[] => SCENARIOS[name].needs;

/** The scenarios in which servers take short turns beside the baseline. */
const COMPARISONS: readonly Name[] = ['summary', 'throughput', 'values', 'types', 'real-work'];
const TAKE_BASELINE: readonly Name[] = [...COMPARISONS, 'shapes'];
const TURNS = { rounds: 40, ms: 200 };

/** A flag that none of the chosen scenarios would heed is refused. */
const FLAG_OWNERS: { readonly [Flag in keyof BenchOptions]?: readonly Name[] } = {
  peer: ['throughput'],
  chart: ['summary', 'throughput'],
  baseline: TAKE_BASELINE,
  also: [...COMPARISONS, 'delay', 'failover'],
  against: [...COMPARISONS, 'delay', 'failover', 'builds'],
  match: [...COMPARISONS, 'standalone', 'delay', 'builds'],
  delays: ['delay'],
  nodes: ['shapes', 'builds'],
};

/** Reads a list with commas, in any letter case. */
function someOf(choices: readonly string[]): (text: string) => string[] {
  return (text) =>
    text.split(',').map((word) => {
      const choice = choices.find((name) => name.toLowerCase() === word.toLowerCase());
      if (!choice) throw new InvalidArgumentError(`Expected some of ${choices.join(',')}.`);
      return choice;
    });
}

function pattern(text: string): RegExp {
  try {
    return new RegExp(text, 'i');
  } catch (error) {
    throw new InvalidArgumentError(`${(error as Error).message}.`);
  }
}

/** Reads `name=value` pairs with commas, and adds them to those of the flag's earlier uses. */
function nodeOptions(text: string, earlier: readonly NodeOptions[] = []): NodeOptions[] {
  const pairs = text.split(',').map((pair) => /^([\w.-]+)=(.*)$/.exec(pair)?.slice(1));
  if (pairs.includes(undefined)) throw new InvalidArgumentError('Expected options such as quorum-reads=lease.');
  return [...earlier, Object.fromEntries(pairs as string[][])];
}

/** A server runs in a directory of its own, where a relative path would mean something else. */
const programPath = (text: string) => (text.includes('/') ? resolve(text) : text);

/** Such as "Valkey 9.0.0". */
function versionOf(program: string): string | undefined {
  const { stdout } = spawnSync(program, ['--version'], { encoding: 'utf8' });
  return /^(\w+) server v=(\S+)/i
    .exec(stdout ?? '')
    ?.slice(1)
    .join(' ');
}

function describeMachine(baseline: string | undefined): string {
  const hardware = `${availableParallelism()} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `${hardware}, Node ${process.versions.node}${baseline ? `, ${baseline}` : ''}`;
}

async function check(names: readonly Name[], options: BenchOptions): Promise<void> {
  for (const [flag, owners] of Object.entries(FLAG_OWNERS)) {
    if (options[flag as keyof BenchOptions] !== undefined && !names.some((name) => owners.includes(name))) {
      throw new Error(`--${flag} belongs to these scenarios: ${owners.join(', ')}`);
    }
  }
  if (options.baseline !== undefined) {
    const other = names.find((name) => !TAKE_BASELINE.includes(name) && needsOf(name).includes(BASELINE_PROGRAM));
    if (other) throw new Error(`${other} cannot run with --baseline`);
    if (!versionOf(options.baseline)) throw new Error(`${options.baseline} is not a program like redis-server`);
  }
  const needs = names.flatMap(needsOf);
  const missing = needs.find((program) => !(program === BASELINE_PROGRAM && options.baseline) && !isInstalled(program));
  if (missing) throw new Error(`${missing} is not on the PATH; on Debian, install redis-server and redis-tools`);
  if (options.against !== undefined) cliOf(options.against);
  else if (names.includes('builds')) throw new Error('builds needs --against, the directory of another built checkout');
  if (options.peer) await callOnce(options.peer, ['PING']);
}

async function bench(names: Name[], flags: Omit<BenchOptions, 'pace'>, command: Command): Promise<void> {
  const given = (name: 'rounds' | 'runMs' | 'requests') =>
    command.getOptionValueSource(name) === 'default' ? undefined : flags[name];
  const requests = given('requests');
  const rounds = given('rounds') ?? (requests === undefined ? TURNS.rounds : flags.rounds);
  const options = { ...flags, pace: { rounds, turnMs: given('runMs') ?? TURNS.ms, requests } };
  await check(names, options);
  console.log(describeMachine(versionOf(options.baseline ?? BASELINE_PROGRAM)));
  for (const name of names) {
    console.error(`\nRunning ${name}`);
    const sandbox = new Sandbox(options.dir);
    try {
      const report = await SCENARIOS[name].run(sandbox, options);
      for (const part of report) console.log(`\n${typeof part === 'string' ? part : markdownTable(part)}`);
    } catch (error) {
      sandbox.keepFiles = true;
      console.error(`The nodes' data and logs are left in ${sandbox.dir}`);
      throw error;
    } finally {
      await sandbox.close();
    }
  }
}

const count = integerBetween(1, 1e9);

await runProgram(
  new Command('bench')
    .description('Measures a group of three nodes at default settings. docs/reference/performance.md gives the method.')
    .addArgument(new Argument('[scenarios...]').choices(Object.keys(SCENARIOS)).default(['throughput']))
    .option('--rounds <n>', `rounds; a comparison has ${TURNS.rounds} unless this or --requests is given`, count, 5)
    .option(
      '--requests <n>',
      'proxy, scaling, stability, sublogs: requests in a pipelined run; if given, also in a turn of a comparison',
      integerBetween(1000, 1e9),
      500_000,
    )
    .option(
      '--keyspace <n>',
      'throughput, proxy, standalone, once, types, builds: how many keys or members to draw from',
      count,
      100_000,
    )
    .option(
      '--commands <list>',
      'throughput, proxy, types: only these, such as SET,LPOP',
      someOf([...STRING_COMMANDS, ...TYPE_COMMANDS]),
    )
    .option(
      '--shapes <list>',
      'throughput, proxy, types: clients and pipeline, of 50x16,500x1,50x1,1x1',
      someOf(Object.keys(SHAPES)),
    )
    .option(
      '--peer <host:port>',
      'throughput: also measure this server, overwriting its keys key:000000000000 and up',
      addressArgument,
    )
    .option('--chart <path>', 'summary, throughput: draw the ratios into this SVG file')
    .option('--keys <n>', 'stability, attach, restart: how many keys to load', count, 5_000_000)
    .option(
      '--many-keys <n>',
      'memory, growth, stalls, many-hashes: how many keys to load',
      integerBetween(1000, 1e9),
      10_000_000,
    )
    .option('--hashes <n>', 'hash-memory: how many hashes to load', count, 1_000_000)
    .option(
      '--members <n>',
      'scaling and builds, big-collection, recovery: the size (default: 1000000, 10000000, 500000)',
      integerBetween(1000, 1e9),
    )
    .option(
      '--types <list>',
      'scaling, big-collection: only these',
      someOf(Object.keys(COLLECTIONS)),
      Object.keys(COLLECTIONS),
    )
    .option('--group-keys <n>', 'move, backup, disk: how many keys the source has', count, 1_000_000)
    .option('--sources <list>', 'restart: from log, snapshot or both', someOf(RESTART_SOURCES), RESTART_SOURCES)
    .option('--log-megabytes <n>', 'sublog-recovery, replay-threads: the size of the log to recover', count, 256)
    .option('--delays <list>', 'delay: milliseconds each way between nodes (default: 1,20)', (text) =>
      text.split(',').map(integerBetween(1, 100)),
    )
    .option('--trials <n>', 'failover: trials of each fault', count, 10)
    .option('--seconds <n>', 'stability, disk, idle: the least time to run', integerBetween(1, 86_400), 60)
    .option(
      '--data <list>',
      'shapes: only these',
      someOf(Object.keys({ ...DATA_SHAPES, ...EXPIRING_SHAPES })),
      Object.keys(DATA_SHAPES),
    )
    .option('--max-keys <n>', 'shapes: the most keys of a shape', count, 1_000_000)
    .option('--max-megabytes <n>', "shapes: the most of Redis's memory that a shape fills", count, 1024)
    .option('--max-members <n>', 'shapes: the most members of a medium shape, in all its keys', count, 25_000_000)
    .option(
      '--rest-seconds <n>',
      'shapes: for how long memory must not have fallen; many-hashes: the pause after each phase',
      integerBetween(1, 600),
      10,
    )
    .option('--nodes <n>', 'shapes, builds: the nodes of a group (default: 1, 3)', integerBetween(1, 5))
    .option('--cliff-keys <n>', 'cliffs: how many keys to load', integerBetween(1000, 1e9), 800_000)
    .option('--cliff-types <list>', 'cliffs: only these', someOf(Object.keys(CLIFF_TYPES)), Object.keys(CLIFF_TYPES))
    .option(
      '--baseline <program>',
      'comparisons, shapes: the server to compare with, such as valkey-server',
      programPath,
    )
    .option(
      '--also <options>',
      'comparisons, delay, failover: add a group with these options, such as quorum-reads=lease',
      nodeOptions,
    )
    .option('--against <path>', 'comparisons, delay, failover, builds: the directory of another built checkout')
    .option(
      '--match <pattern>',
      'comparisons, standalone, delay, builds: only the rows that fit, such as "^SET 50x16|GET 1x1"',
      pattern,
    )
    .option(
      '--run-ms <n>',
      `builds: about how long each run lasts; comparisons: each turn, ${TURNS.ms} unless given`,
      integerBetween(10, 10_000),
      300,
    )
    .option('--dir <path>', 'where the servers keep their data during the run; use a real disk', '.')
    .addHelpText(
      'after',
      `\nThe comparisons are ${COMPARISONS.join(', ')}.\nstandalone and once take --rounds, --requests and --run-ms as they do.\n\nExample:\n  npm run bench -- summary --match "^SET 50x16" --rounds 20`,
    )
    .action(bench),
);

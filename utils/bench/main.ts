import { spawnSync } from 'node:child_process';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { formatTable } from '../../src/admin/printing/table.js';
import { addressArgument } from '../../src/cli/cluster/subcommand.js';
import { integerBetween, runProgram } from '../../src/cli/program.js';
import { callOnce } from '../../src/net/client.js';
import { Sandbox } from '../sandbox/sandbox.js';
import { isInstalled } from '../sandbox/tools.js';
import { attach } from './attach.js';
import { backup } from './backup.js';
import { bigCollection } from './big-collection.js';
import { builds, cliOf } from './builds.js';
import { CLIFF_TYPES, cliffs } from './cliffs.js';
import { COLLECTIONS } from './collections.js';
import { disk } from './disk.js';
import { DATA_SHAPES } from './everyday-data.js';
import { failover } from './failover.js';
import { growth } from './growth.js';
import { idle } from './idle.js';
import { manyHashes } from './many-hashes.js';
import { hashMemory, memory } from './memory.js';
import { move } from './move.js';
import { proxy } from './proxy.js';
import { recovery } from './recovery.js';
import { replayThreads } from './replay-threads.js';
import { RESTART_SOURCES, restart } from './restart.js';
import { scaling } from './scaling.js';
import type { BenchOptions } from './scenario.js';
import { shapes } from './shapes.js';
import { stability } from './stability.js';
import { stalls } from './stalls.js';
import { sublogRecovery, sublogs } from './sublogs.js';
import { throughput, types, values } from './throughput.js';
import { SHAPES, STRING_COMMANDS, TYPE_COMMANDS } from './workload.js';

const SCENARIOS = {
  throughput: { run: throughput, needs: ['redis-server', 'redis-benchmark'] },
  values: { run: values, needs: ['redis-server', 'redis-benchmark'] },
  proxy: { run: proxy, needs: ['redis-benchmark'] },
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
  types: { run: types, needs: ['redis-server', 'redis-benchmark'] },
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

function describeMachine(): string {
  const redis = /v=(\S+)/.exec(spawnSync('redis-server', ['--version'], { encoding: 'utf8' }).stdout ?? '')?.[1];
  const hardware = `${availableParallelism()} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `${hardware}, Node ${process.versions.node}${redis ? `, Redis ${redis}` : ''}`;
}

async function bench(names: (keyof typeof SCENARIOS)[], options: BenchOptions): Promise<void> {
  const missing = names.flatMap((name) => SCENARIOS[name].needs).find((program) => !isInstalled(program));
  if (missing) throw new Error(`${missing} is not on the PATH; on Debian, install redis-server and redis-tools`);
  if (options.peer) {
    if (!names.includes('throughput')) throw new Error('--peer belongs to the throughput scenario');
    await callOnce(options.peer, ['PING']);
  }
  if (options.chart && !names.includes('throughput')) throw new Error('--chart belongs to the throughput scenario');
  if (names.includes('builds') !== (options.against !== undefined)) {
    throw new Error('the builds scenario and --against, the directory of another built checkout, go together');
  }
  if (options.against !== undefined) cliOf(options.against);
  if (options.match && !names.includes('builds')) throw new Error('--match belongs to the builds scenario');
  if (options.nodes && !names.includes('shapes') && !names.includes('builds')) {
    throw new Error('--nodes belongs to the shapes and builds scenarios');
  }
  console.log(describeMachine());
  for (const name of names) {
    console.error(`\nRunning ${name}`);
    const sandbox = new Sandbox(options.dir);
    try {
      const report = await SCENARIOS[name].run(sandbox, options);
      console.log(['', ...report.map((part) => (typeof part === 'string' ? part : formatTable(part)))].join('\n'));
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
    .option('--rounds <n>', 'throughput, proxy, types, scaling, restart, sublogs and others: rounds', count, 5)
    .option(
      '--requests <n>',
      'throughput, proxy, types, scaling, stability, sublogs: requests in a pipelined run',
      integerBetween(1000, 1e9),
      500_000,
    )
    .option('--keyspace <n>', 'throughput, proxy, types, builds: how many keys or members to draw from', count, 100_000)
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
    .option('--chart <path>', 'throughput: draw the ratios into this SVG file')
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
    .option('--trials <n>', 'failover: trials of each fault', count, 10)
    .option('--seconds <n>', 'stability, disk, idle: the least time to run', integerBetween(1, 86_400), 60)
    .option('--data <list>', 'shapes: only these', someOf(Object.keys(DATA_SHAPES)), Object.keys(DATA_SHAPES))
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
    .option('--against <path>', 'builds: the directory of the other built checkout')
    .option('--match <pattern>', 'builds: only the rows that fit, such as "session|hash-200 HGET"', pattern)
    .option('--run-ms <n>', 'builds: about how long each run lasts', integerBetween(10, 10_000), 300)
    .option('--dir <path>', 'where the servers keep their data during the run; use a real disk', '.')
    .addHelpText('after', '\nExample:\n  npm run bench -- throughput failover --rounds 3')
    .action(bench),
);

import { availableParallelism } from 'node:os';
import { Command } from 'commander';
import { wholeNumber } from '../runner/whole-number.js';
import { forkSimulator } from './child-processes.js';
import { RARE_PATHS } from './rare-paths.js';
import { reportOn } from './seed-report.js';

const PROGRESS_EVERY_SEEDS = 250;

const options = new Command('npm run simulate --')
  .description('Runs whole nodes on a simulated clock, network and disk, under faults that a seed decides.')
  .option('--seed <n>', 'the first seed', wholeNumber, 1)
  .option('--count <n>', 'how many seeds to run', wholeNumber, 1)
  .option('--jobs <n>', 'how many seeds to run at once', wholeNumber, availableParallelism())
  .option('--lease', 'run every seed with quorum-reads lease, and not only one in three')
  .option('--trace', 'print every fault and log line, of one seed after another')
  .option('--keep-going', 'go on after a seed has failed')
  .parse()
  .opts();

// The child processes inherit it.
if (options.lease) process.env.SIMULATE_LEASES = '1';

const reached = new Map(RARE_PATHS.map((path) => [path, 0]));
const totals = { passed: 0, failed: 0, ok: 0, refused: 0, unknown: 0 };
let nextSeed = options.seed;

function tally({ paths, counts, failure, lastLines }) {
  for (const path of paths) reached.set(path, reached.get(path) + 1);
  if (failure) {
    totals.failed++;
    if (!options.trace && !options.keepGoing) console.log(lastLines.join('\n'));
    console.log(failure);
    return;
  }
  totals.ok += counts.ok;
  totals.refused += counts.failed;
  totals.unknown += counts.unknown;
  if (++totals.passed % PROGRESS_EVERY_SEEDS === 0) console.log(`${totals.passed} seeds have passed`);
}

async function work(run) {
  while (nextSeed < options.seed + options.count && (options.keepGoing || totals.failed === 0))
    tally(await run(nextSeed++));
}

async function workInChild() {
  const child = forkSimulator(new URL('seed-worker.js', import.meta.url));
  let running;
  child.on('message', (report) => running.resolve(report));
  child.on('close', () => running?.reject(new Error(`the process that ran seed ${running.seed} has died`)));
  await work(
    (seed) =>
      new Promise((resolve, reject) => {
        running = { seed, resolve, reject };
        child.send(seed);
      }),
  );
  child.disconnect();
}

if (options.trace || options.count === 1) await work((seed) => reportOn(seed, options.trace && console.log));
else await Promise.all(Array.from({ length: Math.min(options.jobs, options.count) }, workInChild));

console.log('\nseeds that reached each rare path');
for (const [path, seeds] of reached) console.log(`${`${seeds}`.padStart(7)}  ${path}`);
console.log(`\noperations: ${totals.ok} done, ${totals.refused} refused, ${totals.unknown} of unknown outcome`);
console.log(`seeds: ${totals.passed} passed, ${totals.failed} failed`);
process.exitCode = totals.failed > 0 ? 1 : 0;

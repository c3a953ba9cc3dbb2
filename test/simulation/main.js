import { Command, InvalidArgumentError } from 'commander';
import { RARE_PATHS } from './rare-paths.js';
import { simulate } from './simulation.js';

const SHOWN_LINES = 40;
const PROGRESS_EVERY_SEEDS = 250;

function count(text) {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Expected a whole number.');
  return Number(text);
}

const options = new Command('npm run simulate --')
  .description('Runs whole nodes on a simulated clock, network and disk, under faults that a seed decides.')
  .option('--seed <n>', 'the first seed', count, 1)
  .option('--count <n>', 'how many seeds to run', count, 1)
  .option('--trace', 'print every fault and log line')
  .option('--keep-going', 'go on after a seed has failed')
  .parse()
  .opts();

const reached = new Map(RARE_PATHS.map((path) => [path, 0]));
const totals = { passed: 0, failed: 0, ok: 0, refused: 0, unknown: 0 };
for (let seed = options.seed; seed < options.seed + options.count; seed++) {
  const { world, counts, error } = await simulate(seed, options.trace ? console.log : undefined);
  for (const path of world.reached.keys()) reached.set(path, reached.get(path) + 1);
  if (error) {
    totals.failed++;
    if (!options.trace && !options.keepGoing) console.log(world.lines.slice(-SHOWN_LINES).join('\n'));
    console.log(`seed ${seed} failed: ${error.message}\nreplay it: npm run simulate -- --seed ${seed} --trace`);
    if (!options.keepGoing) break;
    continue;
  }
  totals.ok += counts.ok;
  totals.refused += counts.failed;
  totals.unknown += counts.unknown;
  if (++totals.passed % PROGRESS_EVERY_SEEDS === 0) console.log(`${totals.passed} seeds have passed`);
}

console.log('\nseeds that reached each rare path');
for (const [path, seeds] of reached) console.log(`${`${seeds}`.padStart(7)}  ${path}`);
console.log(`\noperations: ${totals.ok} done, ${totals.refused} refused, ${totals.unknown} of unknown outcome`);
console.log(`seeds: ${totals.passed} passed, ${totals.failed} failed`);
process.exitCode = totals.failed > 0 ? 1 : 0;

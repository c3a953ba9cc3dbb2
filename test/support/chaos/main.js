import { randomInt } from 'node:crypto';
import { Command, InvalidArgumentError, Option } from 'commander';
import { integerBetween } from '#src/cli/program.js';
import { runChaos } from './chaos.js';
import { PROXIES } from './cluster.js';
import { FAULTS } from './faults.js';
import { MOVE_FAULTS } from './move-faults.js';

const MAX_SEED = 2 ** 32 - 1;
const ALL_FAULTS = { ...FAULTS, ...MOVE_FAULTS };
const FAULT_NAMES = Object.keys(ALL_FAULTS).join(', ');

function faultNames(text) {
  const names = text.split(',');
  const unknown = names.find((name) => !Object.hasOwn(ALL_FAULTS, name));
  if (unknown !== undefined) throw new InvalidArgumentError(`'${unknown}' is not one of ${FAULT_NAMES}.`);
  return names;
}

const program = new Command('npm run chaos --')
  .description('Runs clients against a real cluster under faults, and checks that what they saw is linearizable.')
  .option('--seconds <n>', 'how long faults strike; healing and checks come on top', integerBetween(1, 86_400), 60)
  .option('--seed <n>', 'seeds the choices, though not the timing (default: random)', integerBetween(0, MAX_SEED))
  .option('--groups <n>', 'how many shardgroups, of three nodes at first', integerBetween(1, 9), 2)
  .option('--clients <n>', 'how many clients', integerBetween(1, 64), 9)
  .option('--faults <a,b>', `which of ${FAULT_NAMES} (default: all)`, faultNames)
  .addOption(new Option('--proxy <kind>', 'which nodes forward').choices(Object.keys(PROXIES)).default('mixed'))
  .option('--lease', 'read under quorum-reads lease')
  .option('--trace', 'print each fault as it strikes')
  .parse();
const options = program.opts();

const { seconds, groups, clients, proxy, lease, seed = randomInt(MAX_SEED) } = options;
const possible = Object.keys(groups > 1 ? ALL_FAULTS : FAULTS);
const names = options.faults ?? possible;
const impossible = names.find((name) => !possible.includes(name));
if (impossible) program.error(`error: ${impossible} needs --groups 2 or more`);
const flags = `--seed ${seed} --seconds ${seconds} --groups ${groups} --clients ${clients} --proxy ${proxy}`;
console.log(`chaos with ${flags}${lease ? ' --lease' : ''}`);
const { counts, faultCounts, checkedObjects, error, dir } = await runChaos({
  seconds,
  seed,
  groups,
  clients,
  proxy,
  lease,
  faults: Object.fromEntries(names.map((name) => [name, ALL_FAULTS[name]])),
  onProgress: console.log,
  onNote: options.trace ? console.log : undefined,
});

console.log(`\nfaults: ${names.map((name) => `${faultCounts[name] ?? 0} ${name}`).join(', ')}`);
console.log(`operations: ${counts.ok} done, ${counts.failed} refused, ${counts.unknown} of unknown outcome`);
if (error) console.log(`\nfailed: ${error.message}\n\nfailure.txt, timeline.txt and the nodes' logs are in ${dir}`);
else console.log(`passed: ${checkedObjects} histories are linearizable, and replicas hold the same data`);
// After a failure, a check that was under way may still be waiting for the nodes.
process.stdout.write('', () => process.exit(error ? 1 : 0));

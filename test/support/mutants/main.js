import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Command, Option } from 'commander';
import { wholeNumber } from '../runner/whole-number.js';
import { forkSimulator } from '../simulator/child-processes.js';
import { simulate } from '../simulator/simulation.js';
import { BUGS, editedSources } from './catalog.js';

const MAX_CHECK_CHARACTERS = 110;

const options = new Command('npm run mutants --')
  .description('Plants one bug at a time in the built code, and fails unless the random simulator catches each.')
  .addOption(new Option('--only <name...>', 'plant only these bugs').choices([...BUGS.keys()]))
  .option('--seed <n>', 'the first seed', wholeNumber, 1)
  .option('--count <n>', 'how many seeds a bug may survive', wholeNumber, 500)
  .option('--jobs <n>', 'how many bugs to hunt at once', wholeNumber, availableParallelism())
  .parse()
  .opts();

/** Resolves to `{ seed, check }`, and rejects with the reason why the bug does not count as caught. */
async function catchBug(name) {
  editedSources(BUGS.get(name));
  const hunter = forkSimulator(new URL('hunt.js', import.meta.url), [options.seed, options.count], {
    execArgv: ['--import', new URL('plant.js', import.meta.url).href],
    env: { ...process.env, MUTANT: name },
  });
  let found;
  hunter.on('message', (message) => {
    found = message;
  });
  await once(hunter, 'close');
  if (!found) throw new Error('its process crashed, which is not a check');
  if (!found.check) throw new Error(`it survived ${options.count} seeds`);
  const { error } = await simulate(found.seed);
  if (error) throw new Error(`seed ${found.seed} fails without the bug too: ${error.message.split('\n')[0]}`);
  return found;
}

const names = options.only ?? [...BUGS.keys()];
const width = Math.max(...names.map(({ length }) => length));
const waiting = [...names];
let caught = 0;

async function work() {
  for (let name = waiting.shift(); name; name = waiting.shift()) {
    try {
      const { seed, check } = await catchBug(name);
      caught++;
      console.log(`${name.padEnd(width)}  seed ${`${seed}`.padEnd(4)} ${check.slice(0, MAX_CHECK_CHARACTERS)}`);
    } catch (error) {
      console.log(`${name.padEnd(width)}  NOT CAUGHT: ${error.message}`);
    }
  }
}

await Promise.all(Array.from({ length: options.jobs }, work));
console.log(`\nbugs: ${caught} caught, ${names.length - caught} not caught`);
process.exitCode = caught < names.length ? 1 : 0;

import { Argument, Command } from 'commander';
import { formatTable } from '#src/admin/printing/table.js';
import { integerBetween, runProgram } from '#src/cli/program.js';
import { Sandbox } from '../nodes/processes.js';
import { FRAMEWORKS, missingPackages } from './catalog.js';
import { runTrial } from './trial.js';

const NAMES = Object.keys(FRAMEWORKS);

async function tryFrameworks(chosen, { kills, swap, freeze, timeout }) {
  const names = [...new Set(chosen)];
  const missing = missingPackages(names);
  if (missing.length > 0) throw new Error(`install Debian's ${missing.join(' and ')} first`);
  const sandbox = new Sandbox();
  const reports = await runTrial(sandbox, {
    names,
    kills,
    swap,
    freeze,
    timeoutMs: 1000 * timeout,
    onProgress: console.log,
  });
  const rows = reports.map(({ name, acknowledged, runs, problems }) => [name, acknowledged, runs, problems.length]);
  console.log(`\n${formatTable([['framework', 'acknowledged', 'runs', 'problems'], ...rows])}`);
  const problems = reports.flatMap(({ name, problems }) => problems.map((problem) => `\n${name}: ${problem}`));
  for (const problem of problems) console.log(problem);
  sandbox.keepFiles = problems.length > 0;
  await sandbox.close();
  if (sandbox.keepFiles) throw new Error(`failed; the nodes' logs are in ${sandbox.dir}`);
}

await runProgram(
  new Command('npm run frameworks --')
    .description('Runs frameworks through the deaths of a leader, and checks that each job runs once, with no error.')
    .addArgument(new Argument('[frameworks...]', 'which ones').choices(NAMES).default(NAMES, 'all'))
    .option('--kills <n>', 'how often the leader is killed', integerBetween(0, 100), 10)
    .option('--swap', 'put each worker on the node that its producer would have, and the other way round')
    .option('--freeze', 'have the leader fall silent, as in a power cut, and kill it only after the failover')
    .option('--timeout <seconds>', 'how long a framework may make no progress', integerBetween(1, 3600), 60)
    .action(tryFrameworks),
);

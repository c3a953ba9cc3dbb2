// Compares the speed of this build with that of another, command by command, in alternating rounds.
import { findLeader, leaderFirst } from '../../src/admin/waiting.js';
import { CLI_PATH } from '../../src/local/launch.js';
import type { LocalNode } from '../../src/local/local-node.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { discard, KEEP_LOG, NODE_OPTIONS } from './contenders.js';
import { cpuSecondsDuring, waitForReplay } from './counters.js';
import type { BenchOptions, Scenario } from './scenario.js';
import { type SpeedCase, speedSuites } from './speed-suites.js';
import {
  alternate,
  formatNumber,
  formatRatio,
  formatSpread,
  median,
  medianRate,
  type Rate,
  ratiosOf,
} from './statistics.js';
import { cliOf, wrapperFor } from './variants.js';
import { SHAPES } from './workload.js';

/** A command is marked if it has less than this share of the other build's speed. */
const LEAST_SPEED = 0.9;
/** Noise alone makes a few commands look slower, so those get this many times the rounds on top. */
const DOUBT_ROUNDS_FACTOR = 2;
/** A guess at the pipelined rate, which sizes the first run of each command. */
const FIRST_REQUESTS_PER_MS = 40;

interface Run extends Rate {
  /** CPU time for each command, of all the nodes together. */
  readonly micros: number;
  readonly leaderMicros: number;
}

function startGroup(sandbox: Sandbox, cliPath: string, size: number): Promise<LocalNode[]> {
  // A snapshot lasts for several runs, and would slow those of both builds at random.
  return sandbox.startGroup(size, { ...NODE_OPTIONS, ...KEEP_LOG }, wrapperFor(cliPath));
}

async function runOnce(group: readonly LocalNode[], { run }: SpeedCase, requests: number): Promise<Run> {
  const nodes = await leaderFirst(group);
  let seconds: number[] = [];
  const { perSecond } = await run(nodes[0]!, requests, async (work) => {
    let result!: Awaited<ReturnType<typeof work>>;
    await waitForReplay(nodes);
    seconds = await cpuSecondsDuring(nodes, async () => {
      result = await work();
      await waitForReplay(nodes);
    });
    return result;
  });
  const micros = seconds.map((used) => (1e6 * used) / requests);
  return { perSecond, micros: micros.reduce((sum, used) => sum + used), leaderMicros: micros[0]! };
}

/** Both builds get the same number of requests, for which the slower needs about `runMs`. */
async function compare(groups: readonly LocalNode[][], speedCase: SpeedCase, { rounds, runMs }: BenchOptions) {
  const { connections, pipeline, share } = SHAPES[speedCase.shape];
  const inFlight = connections * pipeline;
  const requestsAt = (perMs: number) => Math.ceil((perMs * runMs) / inFlight) * inFlight;
  const leastWarmUp = requestsAt(FIRST_REQUESTS_PER_MS * share);
  let requests = 0;
  // The first pass runs code that is not compiled yet, so a second corrects it. They are the warm-up as well.
  for (let pass = 0; pass < 2; pass++) {
    const rates: number[] = [];
    for (const group of groups)
      rates.push((await runOnce(group, speedCase, Math.max(leastWarmUp, requests))).perSecond);
    requests = requestsAt(Math.min(...rates) / 1000);
  }
  const measure = async (count: number) =>
    (await alternate(count, groups, (group) => runOnce(group, speedCase, requests), false)) as [Run[], Run[]];
  const [ours, theirs] = await measure(rounds);
  if (signsOfSlowing(ours, theirs).length > 0) {
    const [moreOfOurs, moreOfTheirs] = await measure(DOUBT_ROUNDS_FACTOR * rounds);
    ours.push(...moreOfOurs);
    theirs.push(...moreOfTheirs);
  }
  return { ours, theirs };
}

function cpuRatiosOf(ours: readonly Run[], theirs: readonly Run[]): number[] {
  return ours.map(({ micros }, round) => micros / theirs[round]!.micros);
}

function signsOfSlowing(ours: readonly Run[], theirs: readonly Run[]): string[] {
  return [
    ...(median(ratiosOf(ours, theirs)) < LEAST_SPEED ? ['rate'] : []),
    ...(1 / median(cpuRatiosOf(ours, theirs)) < LEAST_SPEED ? ['CPU'] : []),
  ];
}

function describe(ours: readonly Run[], theirs: readonly Run[]): string[] {
  const pair = (figureOf: (runs: readonly Run[]) => number, decimals: number) =>
    [ours, theirs].map((runs) => formatNumber(figureOf(runs), decimals)).join(' / ');
  const cpuRatios = cpuRatiosOf(ours, theirs);
  return [
    `${ours.length}`,
    pair(medianRate, 0),
    ...formatRatio(ours, theirs),
    pair((runs) => median(runs.map(({ leaderMicros }) => leaderMicros)), 2),
    pair((runs) => median(runs.map(({ micros }) => micros)), 2),
    `${formatNumber(median(cpuRatios), 2)}×`,
    formatSpread(cpuRatios, 2),
  ];
}

export const builds: Scenario = async (sandbox, options) => {
  const { against, match, nodes = 3 } = options;
  const cliPaths = [CLI_PATH, cliOf(against!)];
  // biome-ignore format: a table's head
  const rows = [['data', 'command', 'load', 'rounds', 'requests/s', 'ratio', 'range', 'leader µs', 'all nodes µs', 'ratio', 'range', 'a tenth slower by']];
  let slower = 0;
  for (const suite of speedSuites(sandbox, options)) {
    const labelOf = ({ command, shape }: SpeedCase) => [suite.name, command, shape];
    const cases = suite.cases.filter((speedCase) => match?.test(labelOf(speedCase).join(' ')) ?? true);
    if (cases.length === 0) continue;
    console.error(`  ${suite.name}`);
    const groups = await Promise.all(cliPaths.map((cliPath) => startGroup(sandbox, cliPath, nodes)));
    await Promise.all(groups.map(async (group) => suite.load(await findLeader(group))));
    for (const speedCase of cases) {
      const { ours, theirs } = await compare(groups, speedCase, options);
      const signs = signsOfSlowing(ours, theirs);
      if (signs.length > 0) slower++;
      rows.push([...labelOf(speedCase), ...describe(ours, theirs), signs.join(', ')]);
      console.error(`    ${rows.at(-1)!.slice(1).join('  ')}`);
    }
    await discard(groups.flat());
  }
  if (rows.length === 1) throw new Error('--match fits no row; a row is named as in "hash-200 HGET 50x16"');
  return [
    `Builds: this one / ${against}, groups of ${nodes}, medians of the rounds`,
    rows,
    `${slower} of ${rows.length - 1} are more than a tenth slower`,
  ];
};

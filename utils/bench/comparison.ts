// Runs the same work on the baseline and its rivals, in turns, and makes a table of the figures.
import { availableParallelism } from 'node:os';
import type { Address } from '../../shardgroups/address.js';
import { leaderFirst } from '../../src/admin/waiting.js';
import type { Client } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { startBaseline } from './contenders.js';
import { formatPaired, formatVerdict, type PairedRatio, pairedRatio, perSecond, totalOf } from './paired-ratio.js';
import type { BenchOptions, Pace, Report } from './scenario.js';
import { formatFigure, formatNumber, formatSpread } from './statistics.js';
import { type Driver, settle, type Turn, type TurnLength, takeTurn } from './turns.js';
import { OTHER_BUILD, variantsOf } from './variants.js';

/** V8 is still compiling after thousands of commands: a lone client's first 2,000 cost several times what later ones do. */
const WARM_UP_OPERATIONS = 20_000;
/** Of the time that a server is measured for. */
const WARM_UP_SHARE = { least: 1 / 5, most: 1 };
/** A row with long turns ends early, once it has had this many rounds, and has taken this many times its planned time. */
const EARLY_END = { rounds: 10, factor: 1.5 };
const PERCENTILES = [50, 99, 99.9];

/** One row of a table. */
export interface Work {
  readonly command: string;
  readonly load: string;
  /** Of `--requests`, for a turn. */
  readonly share: number;
  /** `server` is the name of the one whose leader that is. */
  start(leader: Address, server: string): Promise<Driver>;
}

export interface Result {
  readonly command: string;
  readonly load: string;
  /** To the baseline, by the name of the server. */
  readonly ratios: ReadonlyMap<string, PairedRatio>;
}

/** The least ratio to the baseline that a server should reach with a command. */
export interface Target {
  readonly command: string;
  readonly server: string;
  readonly least: number;
}

interface Server {
  readonly name: string;
  /** The one that takes requests comes first. */
  nodes(): Promise<Address[]>;
}

export interface Entrant {
  readonly name: string;
  readonly nodes: readonly Client[];
  readonly driver: Driver;
  readonly turns: Turn[];
}

/** The order rotates, and reverses after each full rotation, so that nobody always follows the same rival. */
export function orderOf<T>(entrants: readonly T[], round: number): T[] {
  const first = round % entrants.length;
  const rotated = [...entrants.slice(first), ...entrants.slice(0, first)];
  return Math.floor(round / entrants.length) % 2 === 0 ? rotated : rotated.reverse();
}

/** `--match` sees a row as "SET 50x16" or "SET 4KB,50x1". */
export function pickRows<Row extends Pick<Work, 'command' | 'load'>>(
  rows: readonly Row[],
  { match }: BenchOptions,
): Row[] {
  const nameOf = ({ command, load }: Row) => `${command} ${load.replaceAll(' ', '').replace('×', 'x')}`;
  return rows.filter((row) => match?.test(nameOf(row)) ?? true);
}

async function warmUp({ nodes, driver }: Entrant, length: TurnLength, plannedMs: number): Promise<void> {
  let [operations, share] = [0, 0];
  while (share < (operations < WARM_UP_OPERATIONS ? WARM_UP_SHARE.most : WARM_UP_SHARE.least)) {
    const turn = await takeTurn(nodes, driver, length);
    operations += turn.operations;
    share += turn.elapsedMs / plannedMs;
  }
  driver.latencies.reset();
}

/** Gives each server's turns at `work`, one for each round. */
export async function runRounds(
  sandbox: Sandbox,
  servers: readonly Server[],
  { start, share }: Work,
  pace: Pace,
): Promise<Entrant[]> {
  const { rounds, requests, turnMs } = pace;
  const length = requests === undefined ? { ms: turnMs } : { operations: Math.ceil(requests * share) };
  const entrants: Entrant[] = [];
  for (const server of servers) {
    const addresses = await server.nodes();
    const nodes = addresses.map((address) => sandbox.connect(address));
    entrants.push({ name: server.name, nodes, driver: await start(addresses[0]!, server.name), turns: [] });
  }
  for (const { nodes } of entrants) await settle(nodes);
  const plannedMs = rounds * turnMs;
  for (const entrant of entrants) await warmUp(entrant, length, plannedMs);
  for (let round = 0; round < rounds; round++) {
    for (const { nodes, driver, turns } of orderOf(entrants, round)) turns.push(await takeTurn(nodes, driver, length));
    const meanMs = totalOf(entrants, ({ turns }) => totalOf(turns, (turn) => turn.elapsedMs)) / entrants.length;
    if ('ms' in length && round + 1 >= EARLY_END.rounds && meanMs > EARLY_END.factor * plannedMs) break;
  }
  for (const { nodes, driver } of entrants) {
    await driver.finish();
    for (const node of nodes) node.close();
  }
  return entrants;
}

function costsOf({ turns, driver }: Entrant): string[] {
  const operations = totalOf(turns, (turn) => turn.operations);
  const micros = (['leaderUserMs', 'leaderKernelMs', 'followerMs', 'clientMs'] as const).map(
    (name) => (1000 * totalOf(turns, (turn) => turn[name])) / operations,
  );
  return [
    ...PERCENTILES.map((percent) => formatFigure(driver.latencies.percentile(percent) / 1000)),
    ...micros.map(formatFigure),
    `${totalOf(turns, (turn) => turn.snapshots)}`,
  ];
}

export class Comparison {
  readonly results: Result[] = [];
  private readonly rows: string[][];
  /** For each row. */
  private readonly strayShares: number[] = [];

  /** The first of `servers` is the baseline. */
  constructor(
    private readonly sandbox: Sandbox,
    private readonly servers: readonly Server[],
    private readonly pace: Pace,
  ) {
    const toOther = servers.some(({ name }) => name === OTHER_BUILD) ? [`to ${OTHER_BUILD}`] : [];
    // biome-ignore format: a table's head
    this.rows = [['command', 'load', 'server', 'a second', 'ratio', 'median', ...toOther, 'p50 ms', 'p99', 'p99.9', 'leader user µs', 'kernel', 'follower', 'client', 'snapshots']];
  }

  static async start(sandbox: Sandbox, options: BenchOptions, peer?: Address): Promise<Comparison> {
    const starting = variantsOf(options).map(async ({ name, options, wrapper }) => {
      const group = await sandbox.startGroup(3, options, wrapper);
      return { name, nodes: () => leaderFirst(group) };
    });
    const [baseline, ...groups] = await Promise.all([
      startBaseline(sandbox, { program: options.baseline }),
      ...starting,
    ]);
    const servers = [
      { name: 'baseline', nodes: async () => [baseline, ...baseline.replicas] },
      ...groups,
      ...(peer ? [{ name: 'peer', nodes: async () => [peer] }] : []),
    ];
    return new Comparison(sandbox, servers, options.pace);
  }

  describePace(): string {
    const { rounds, requests, turnMs } = this.pace;
    const turn = requests === undefined ? `${turnMs} ms` : `up to ${formatNumber(requests)} requests`;
    return `${rounds} rounds with turns of ${turn}`;
  }

  /** The table, and how far it can be trusted. */
  report(): Report {
    const percents = this.strayShares.map((share) => 100 * share);
    return [
      this.rows,
      `Other processes and the kernel's threads took ${formatSpread(percents)}% of the machine, by row.`,
    ];
  }

  /** A line for each target whose row was run. */
  judge(targets: readonly Target[]): string[] {
    return targets.flatMap(({ command, server, least }) =>
      this.results
        .filter((result) => result.command === command)
        .map(({ load, ratios }) => `${command} ${load}, ${server}: ${formatVerdict(ratios.get(server)!, least)}`),
    );
  }

  async prepare(work: (leader: Address) => Promise<unknown>): Promise<void> {
    for (const { nodes } of this.servers) await work((await nodes())[0]!);
  }

  async add(work: Work): Promise<void> {
    const { command, load } = work;
    const entrants = await runRounds(this.sandbox, this.servers, work, this.pace);
    const [baseline] = entrants as [Entrant];
    const other = entrants.find(({ name }) => name === OTHER_BUILD);
    const ratios = new Map(entrants.slice(1).map(({ name, turns }) => [name, pairedRatio(turns, baseline.turns)]));
    for (const entrant of entrants) {
      const { name, turns } = entrant;
      const ratio = ratios.get(name);
      const toBaseline = ratio ? [formatPaired(ratio), `${formatNumber(ratio.median, 2)}×`] : ['', ''];
      const toOther = other ? [ratio && entrant !== other ? formatPaired(pairedRatio(turns, other.turns)) : ''] : [];
      this.rows.push([
        command,
        load,
        name,
        formatNumber(perSecond(turns)),
        ...toBaseline,
        ...toOther,
        ...costsOf(entrant),
      ]);
    }
    const all = entrants.flatMap(({ turns }) => turns);
    const machineMs = availableParallelism() * totalOf(all, (turn) => turn.elapsedMs);
    this.strayShares.push(
      Math.max(
        0,
        totalOf(all, (turn) => turn.strayMs),
      ) / machineMs,
    );
    this.results.push({ command, load, ratios });
    console.error(
      `  ${command} ${load}: ${[...ratios].map(([name, ratio]) => `${name} ${formatPaired(ratio)}`).join(', ')}`,
    );
  }
}

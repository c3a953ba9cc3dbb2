// Runs the same work on the baseline and its rivals, in turns, and makes a table of the figures.
import type { Address } from '../../shardgroups/address.js';
import { leaderFirst } from '../../src/admin/waiting.js';
import type { Client } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { startBaseline } from './contenders.js';
import { formatPaired, type PairedRatio, pairedRatio, perSecond, totalOf } from './paired-ratio.js';
import type { BenchOptions, Pace } from './scenario.js';
import { formatFigure, formatNumber } from './statistics.js';
import { type Driver, settle, type Turn, takeTurn } from './turns.js';
import { OTHER_BUILD, variantsOf } from './variants.js';

/** Rounds that are not counted, as a share of those that are. V8 needs about a second for code that is new to it. */
const WARM_UP_SHARE = 1 / 8;
const LEAST_WARM_UP_ROUNDS = 4;
const PERCENTILES = [50, 99, 99.9];

/** One row of a table. */
export interface Work {
  readonly command: string;
  readonly load: string;
  /** Of `--requests`, for a turn. */
  readonly share: number;
  start(leader: Address): Promise<Driver>;
}

export interface Result {
  readonly command: string;
  readonly load: string;
  /** To the baseline, by the name of the server. */
  readonly ratios: ReadonlyMap<string, PairedRatio>;
}

interface Server {
  readonly name: string;
  /** The one that takes requests comes first. */
  nodes(): Promise<Address[]>;
}

interface Entrant {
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
  readonly rows: string[][];

  private constructor(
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

  async prepare(work: (leader: Address) => Promise<unknown>): Promise<void> {
    for (const { nodes } of this.servers) await work((await nodes())[0]!);
  }

  async add(work: Work): Promise<void> {
    const { command, load } = work;
    const entrants = await this.measure(work);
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
    this.results.push({ command, load, ratios });
    console.error(
      `  ${command} ${load}: ${[...ratios].map(([name, ratio]) => `${name} ${formatPaired(ratio)}`).join(', ')}`,
    );
  }

  private async measure({ start, share }: Work): Promise<Entrant[]> {
    const { rounds, requests, turnMs } = this.pace;
    const length = requests === undefined ? { ms: turnMs } : { operations: Math.ceil(requests * share) };
    const entrants: Entrant[] = [];
    for (const server of this.servers) {
      const addresses = await server.nodes();
      const nodes = addresses.map((address) => this.sandbox.connect(address));
      entrants.push({ name: server.name, nodes, driver: await start(addresses[0]!), turns: [] });
    }
    for (const { nodes } of entrants) await settle(nodes);
    const warmUpRounds = Math.max(Math.min(rounds, LEAST_WARM_UP_ROUNDS), Math.round(rounds * WARM_UP_SHARE));
    for (let round = 0; round < warmUpRounds; round++) {
      for (const { nodes, driver } of entrants) await takeTurn(nodes, driver, length);
    }
    for (const { driver } of entrants) driver.latencies.reset();
    for (let round = 0; round < rounds; round++) {
      for (const { nodes, driver, turns } of orderOf(entrants, round))
        turns.push(await takeTurn(nodes, driver, length));
    }
    for (const { nodes, driver } of entrants) {
      await driver.finish();
      for (const node of nodes) node.close();
    }
    return entrants;
  }
}

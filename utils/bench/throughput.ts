import { writeFile } from 'node:fs/promises';
import type { Address } from '../../shardgroups/address.js';
import { leaderFirst } from '../../src/admin/waiting.js';
import { callOnce } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { type Bar, drawRatios } from './chart.js';
import { startBaseline, startShardraft } from './contenders.js';
import { cpuSeconds } from './counters.js';
import { runPrepared } from './prepared-run.js';
import type { Measurement, Workload } from './redis-benchmark.js';
import type { BenchOptions, Scenario } from './scenario.js';
import { alternate, formatNumber, formatRatio, median, medianRate, ratiosOf } from './statistics.js';
import { describeSyncRate } from './sync-rate.js';
import { loadKeys, SHAPES, type Shape, STRING_COMMANDS, TYPE_COMMANDS, VALUE_BYTES } from './workload.js';

const LARGE_VALUES = {
  '4 KB': { valueBytes: 4096, connections: 50, keyspace: 10_000, share: 1 / 10 },
  '1 MB': { valueBytes: 2 ** 20, connections: 10, keyspace: 40, share: 1 / 2000 },
};

interface Server {
  readonly name: string;
  /** The one that takes requests comes first. */
  nodes(): Promise<Address[]>;
}

interface Run extends Measurement {
  readonly leaderMicros: number;
  /** The mean of the followers, if they are known. */
  readonly followerMicros: number;
}

/** Runs workloads on the baseline and its rivals in turn, and gathers the figures. */
class Comparison {
  readonly bars: Bar[] = [];
  // biome-ignore format: a table's head
  readonly rows = [['command', 'load', 'server', 'requests/s', 'ratio', 'ratio range', 'p50 ms', 'p99', 'p99.9', 'leader µs', 'follower µs']];

  private constructor(
    private readonly sandbox: Sandbox,
    private readonly servers: readonly Server[],
    private readonly rounds: number,
  ) {}

  static async start(sandbox: Sandbox, rounds: number, peer?: Address): Promise<Comparison> {
    const [group, baseline] = await Promise.all([startShardraft(sandbox), startBaseline(sandbox)]);
    const servers = [
      { name: 'baseline', nodes: async () => [baseline, ...baseline.replicas] },
      { name: 'shardraft', nodes: () => leaderFirst(group) },
      ...(peer ? [{ name: 'peer', nodes: async () => [peer] }] : []),
    ];
    return new Comparison(sandbox, servers, rounds);
  }

  async prepare(work: (leader: Address) => Promise<unknown>): Promise<void> {
    for (const { nodes } of this.servers) await work((await nodes())[0]!);
  }

  async add(load: string, workload: Workload & { command: string }): Promise<void> {
    const { command } = workload;
    console.error(`  ${command} ${load}`);
    const results = await alternate(this.rounds, this.servers, async ({ nodes }) => this.run(await nodes(), workload));
    for (const [i, runs] of results.entries()) {
      const figures = (['p50Ms', 'p99Ms', 'p999Ms', 'leaderMicros', 'followerMicros'] as const)
        .map((name) => median(runs.map((run) => run[name])))
        .map((value) => (Number.isNaN(value) ? '' : formatNumber(value, value < 10 ? 2 : 0)));
      const ratio = i === 0 ? ['', ''] : formatRatio(runs, results[0]!);
      this.rows.push([command, load, this.servers[i]!.name, formatNumber(medianRate(runs)), ...ratio, ...figures]);
    }
    this.bars.push({ label: `${command} ${load}`, ratios: ratiosOf(results[1]!, results[0]!) });
  }

  async addShapes(options: BenchOptions, offered: readonly string[], usualShapes: readonly Shape[]): Promise<void> {
    const { requests, keyspace, shapes = usualShapes } = options;
    for (const command of pickedOf(offered, options)) {
      for (const { connections, pipeline, share } of shapes.map((name) => SHAPES[name])) {
        const workload = { command, connections, pipeline, keyspace, requests: Math.ceil(requests * share) };
        await this.add(`${connections}×${pipeline}`, workload);
      }
    }
  }

  private async run(nodes: readonly Address[], workload: Workload): Promise<Run> {
    const before = await Promise.all(nodes.map(cpuSeconds));
    const measurement = await runPrepared(this.sandbox, nodes[0]!, workload);
    const after = await Promise.all(nodes.map(cpuSeconds));
    const [leaderMicros, ...others] = after.map((seconds, i) => (1e6 * (seconds - before[i]!)) / workload.requests);
    const followerMicros = others.reduce((sum, micros) => sum + micros, 0) / others.length;
    return { ...measurement, leaderMicros: leaderMicros!, followerMicros };
  }
}

function pickedOf(offered: readonly string[], { commands }: BenchOptions): string[] {
  const picked = offered.filter((command) => commands?.includes(command) ?? true);
  if (picked.length === 0) throw new Error(`--commands names none of ${offered.join(', ')}`);
  return picked;
}

function describeSizes({ rounds, keyspace }: BenchOptions): string {
  return `medians of ${rounds} rounds, ${formatNumber(keyspace)} keys, values of ${VALUE_BYTES} bytes`;
}

export const throughput: Scenario = async (sandbox, options) => {
  const syncRate = await describeSyncRate(sandbox.dir, options.requests);
  const comparison = await Comparison.start(sandbox, options.rounds, options.peer);
  await comparison.prepare((leader) => loadKeys(leader, options.keyspace));
  await comparison.addShapes(options, STRING_COMMANDS, Object.keys(SHAPES) as Shape[]);
  if (options.chart) await writeFile(options.chart, drawRatios(comparison.bars));
  return [`Throughput: ${describeSizes(options)}`, comparison.rows, syncRate];
};

/** Here and in `values` a peer is left out: the user has agreed to lose its keys `key:…` only. */
export const types: Scenario = async (sandbox, options) => {
  const comparison = await Comparison.start(sandbox, options.rounds);
  await comparison.addShapes(options, TYPE_COMMANDS, ['50x16']);
  return [`Data types: ${describeSizes(options)}`, comparison.rows];
};

export const values: Scenario = async (sandbox, options) => {
  const comparison = await Comparison.start(sandbox, options.rounds);
  for (const [size, { share, ...shape }] of Object.entries(LARGE_VALUES)) {
    await comparison.prepare(async (leader) => {
      await callOnce(leader, ['FLUSHALL']);
      await loadKeys(leader, shape.keyspace, shape.valueBytes);
    });
    for (const command of pickedOf(STRING_COMMANDS, options)) {
      const requests = Math.max(shape.connections, Math.ceil(options.requests * share));
      await comparison.add(`${size}, ${shape.connections}×1`, { ...shape, command, pipeline: 1, requests });
    }
  }
  return [`Large values: medians of ${options.rounds} rounds`, comparison.rows];
};

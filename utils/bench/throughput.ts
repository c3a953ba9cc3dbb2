import { writeFile } from 'node:fs/promises';
import { callOnce } from '../../src/net/client.js';
import { drawRatios } from './chart.js';
import { type CommandLoad, startCommand } from './command-drivers.js';
import { Comparison, pickRows, type Work } from './comparison.js';
import { formatPaired } from './paired-ratio.js';
import type { BenchOptions, Scenario } from './scenario.js';
import { formatNumber } from './statistics.js';
import { describeSyncRate } from './sync-rate.js';
import { loadKeys, SHAPES, type Shape, STRING_COMMANDS, TYPE_COMMANDS, VALUE_BYTES } from './workload.js';

const LARGE_VALUES = {
  '4 KB': { valueBytes: 4096, connections: 50, pipeline: 1, keyspace: 10_000, share: 1 / 10 },
  '1 MB': { valueBytes: 2 ** 20, connections: 10, pipeline: 1, keyspace: 40, share: 1 / 2000 },
};
const ALL_SHAPES = Object.keys(SHAPES) as Shape[];

/** Rows that work on the same data. */
interface RowGroup {
  /** What is loaded first, if anything. */
  readonly keys?: { readonly keyspace: number; readonly valueBytes?: number };
  readonly rows: readonly Work[];
}

function workOf(command: string, load: CommandLoad & { share: number }, prefix = ''): Work {
  return {
    command,
    load: `${prefix}${load.connections} × ${load.pipeline}`,
    share: load.share,
    start: (leader) => startCommand(leader, command, load),
  };
}

function shaped(commands: readonly string[], usual: readonly Shape[], { keyspace, shapes = usual }: BenchOptions) {
  return commands.flatMap((command) => shapes.map((shape) => workOf(command, { ...SHAPES[shape], keyspace })));
}

function largeValues(commands: readonly string[]): RowGroup[] {
  return Object.entries(LARGE_VALUES).map(([size, load]) => ({
    keys: load,
    rows: commands.map((command) => workOf(command, load, `${size}, `)),
  }));
}

async function compare(start: () => Promise<Comparison>, groups: readonly RowGroup[], options: BenchOptions) {
  const isPicked = ({ command }: Work) => options.commands?.includes(command) ?? true;
  const picked = groups
    .map(({ keys, rows }) => ({ keys, rows: pickRows(rows.filter(isPicked), options) }))
    .filter(({ rows }) => rows.length > 0);
  if (picked.length === 0) throw new Error('--commands and --match leave no row; a row is named as in "SET 50x16"');
  const comparison = await start();
  for (const [i, { keys, rows }] of picked.entries()) {
    await comparison.prepare(async (leader) => {
      if (i > 0) await callOnce(leader, ['FLUSHALL']);
      if (keys) await loadKeys(leader, keys.keyspace, keys.valueBytes);
    });
    for (const row of rows) await comparison.add(row);
  }
  return comparison;
}

function describeSizes(comparison: Comparison, { keyspace }: BenchOptions): string {
  return `${comparison.describePace()}, ${formatNumber(keyspace)} keys, values of ${VALUE_BYTES} bytes`;
}

/** Only here is a peer measured, and nothing is flushed: the user has agreed to lose its keys `key:…` only. */
export const throughput: Scenario = async (sandbox, options) => {
  const syncRate = await describeSyncRate(sandbox.dir, options.requests);
  const strings = { keys: options, rows: shaped(STRING_COMMANDS, ALL_SHAPES, options) };
  const comparison = await compare(() => Comparison.start(sandbox, options, options.peer), [strings], options);
  if (options.chart) await writeFile(options.chart, drawRatios(comparison.results));
  return [`Throughput: ${describeSizes(comparison, options)}`, ...comparison.report(), syncRate];
};

export const types: Scenario = async (sandbox, options) => {
  const rows = shaped(TYPE_COMMANDS, ['50x16'], options);
  const comparison = await compare(() => Comparison.start(sandbox, options), [{ rows }], options);
  return [`Data types: ${describeSizes(comparison, options)}`, ...comparison.report()];
};

export const values: Scenario = async (sandbox, options) => {
  const comparison = await compare(() => Comparison.start(sandbox, options), largeValues(STRING_COMMANDS), options);
  return [`Large values: ${comparison.describePace()}`, ...comparison.report()];
};

/** The rows of the three scenarios above by which speed is judged, with their ratios side by side. */
export const summary: Scenario = async (sandbox, options) => {
  const strings = [...shaped(['SET'], ALL_SHAPES, options), ...shaped(['GET'], ['50x16', '50x1', '1x1'], options)];
  const groups = [
    { keys: options, rows: strings },
    { rows: shaped(['HSET', 'LPUSH', 'XADD', 'INCR', 'EVALSHA'], ['50x16'], options) },
    ...largeValues(['SET']),
  ];
  const comparison = await compare(() => Comparison.start(sandbox, options), groups, options);
  const { results } = comparison;
  if (options.chart) await writeFile(options.chart, drawRatios(results));
  const ratios = [
    ['command', 'load', ...results[0]!.ratios.keys()],
    ...results.map(({ command, load, ratios }) => [command, load, ...[...ratios.values()].map(formatPaired)]),
  ];
  return [`Summary: ${describeSizes(comparison, options)}`, ratios, ...comparison.report()];
};

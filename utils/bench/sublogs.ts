import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { LocalNode } from '../../src/local/local-node.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { discard, KEEP_LOG, NODE_OPTIONS, timeStart } from './contenders.js';
import { runAndSettle } from './redis-benchmark.js';
import type { BenchOptions, Scenario } from './scenario.js';
import { alternate, asRate, formatNumber, formatRatio, MIB, medianRate } from './statistics.js';
import { keyName, load, VALUE_BYTES } from './workload.js';

const SUBLOG_COUNTS = [1, 4, 16];
const TASK_COUNTS = [1, 16];
const LARGE_BYTES = 64 * 1024;
/** What RESP adds to the value of a `SET`, with its key. */
const SET_OVERHEAD_BYTES = 44;
/** Few enough that replay is not about finding memory for large values. */
const RECOVERY_KEYS = 1000;

/** Node runs disk work on 4 threads unless told otherwise, which would cap the syncs that are under way. */
const withThreads = (sublogCount: number) => ['env', `UV_THREADPOOL_SIZE=${Math.max(4, sublogCount)}`];

function startGroup(sandbox: Sandbox, size: number, sublogCount: number, more = {}): Promise<LocalNode[]> {
  const options = { ...NODE_OPTIONS, ...more, 'aof-physical-sublog-count': sublogCount };
  return sandbox.startGroup(size, options, withThreads(sublogCount));
}

export const sublogs: Scenario = async (sandbox, { rounds, requests, keyspace }) => {
  const large = ['SET', 'large:__rand_int__', 'v'.repeat(LARGE_BYTES)];
  const workloads = {
    [`${VALUE_BYTES} B, 50×16`]: { command: 'SET', connections: 50, pipeline: 16, requests, keyspace },
    [`${VALUE_BYTES} B, 1×1`]: { command: 'SET', connections: 1, pipeline: 1, requests: requests / 200, keyspace },
    '64 KB, 50×1': { command: large, connections: 50, pipeline: 1, requests: requests / 200, keyspace: 1000 },
  };
  const groups: LocalNode[][] = [];
  for (const count of SUBLOG_COUNTS) groups.push(await startGroup(sandbox, 3, count));
  const rows: string[][] = [];
  for (const [name, workload] of Object.entries(workloads)) {
    console.error(`  writing ${name}`);
    const whole = { ...workload, requests: Math.ceil(workload.requests) };
    const results = await alternate(rounds, groups, (group) => runAndSettle(sandbox, group, whole));
    for (const [i, runs] of results.entries()) {
      rows.push([name, `${SUBLOG_COUNTS[i]}`, formatNumber(medianRate(runs)), ...formatRatio(runs, results[0]!)]);
    }
  }
  await discard(groups.flat());
  return ['Writes to a group of three', [['SET', 'sublogs', 'per second', 'to 1 sublog', 'range'], ...rows]];
};

/** Has the kernel forget its copy of these files, and of no others. */
function evictFromCache(dir: string): void {
  for (const file of readdirSync(dir, { recursive: true, encoding: 'utf8' })) {
    if (file.endsWith('.ldb')) execFileSync('dd', [`if=${join(dir, file)}`, 'iflag=nocache', 'count=0', 'status=none']);
  }
}

async function recoveryRows(sandbox: Sandbox, options: BenchOptions, valueBytes: number): Promise<string[][]> {
  const { rounds, logMegabytes } = options;
  const [node] = (await startGroup(sandbox, 1, 1, KEEP_LOG)) as [LocalNode];
  const value = Buffer.alloc(valueBytes, 'v');
  const sets = Math.ceil((logMegabytes * MIB) / (valueBytes + SET_OVERHEAD_BYTES));
  const batchLength = Math.min(1000, Math.ceil(MIB / valueBytes));
  await load(node, sets, (index) => ['SET', keyName(index % RECOVERY_KEYS), value], batchLength);
  const rows: string[][] = [];
  for (const count of SUBLOG_COUNTS) {
    // The round that warms up also rewrites the log to this count, so every row replays the same entries.
    const results = await alternate(rounds, TASK_COUNTS, async (tasks) => {
      await node.kill();
      evictFromCache(node.dir);
      node.options = { ...node.options, 'aof-physical-sublog-count': count, 'aof-replay-task-count': tasks };
      return asRate(1, await timeStart(node, Math.min(sets, RECOVERY_KEYS), withThreads(count)));
    });
    const seconds = results.map((runs) => formatNumber(1 / medianRate(runs), 2));
    rows.push([formatNumber(valueBytes), `${count}`, ...seconds, ...formatRatio(results.at(-1)!, results[0]!)]);
    console.error(`  ${rows.at(-1)!.join('  ')}`);
  }
  await discard([node]);
  return rows;
}

export const sublogRecovery: Scenario = async (sandbox, options) => {
  const rows = [['value bytes', 'sublogs', ...TASK_COUNTS.map((tasks) => `tasks: ${tasks}`), 'speed-up', 'range']];
  for (const valueBytes of [LARGE_BYTES, VALUE_BYTES]) rows.push(...(await recoveryRows(sandbox, options, valueBytes)));
  return [`Seconds to recover ${options.logMegabytes} MiB of log that is not in the page cache`, rows];
};

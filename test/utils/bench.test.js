import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runRedisBenchmark } from '#utils/bench/redis-benchmark.js';
import { median } from '#utils/bench/statistics.js';
import { useSandbox } from '../support/cluster.js';
import { requireTools } from '../support/tools.js';

const BENCH = fileURLToPath(import.meta.resolve('#utils/bench/main.js'));

describe('the benchmark', () => {
  const sandbox = useSandbox();

  it('takes medians by value', () => {
    assert.equal(median([100, 9, 20]), 20);
    assert.equal(median([100, 9, 20, 10]), 15);
  });

  it('does not count error replies as throughput', async function () {
    requireTools(this, 'redis-benchmark');
    const workload = { command: 'SET', connections: 1, pipeline: 1, requests: 100, keyspace: 10 };
    await assert.rejects(runRedisBenchmark(sandbox(), await sandbox().startNode(), workload), /NOCLUSTER/);
  });

  it('compares with the baseline at a tiny size, and leaves only its chart', async function () {
    requireTools(this, 'redis-server', 'redis-benchmark');
    const sizes = [
      '--rounds',
      1,
      '--requests',
      10_000,
      '--keyspace',
      100,
      '--shapes',
      '50x16,1x1',
      '--chart',
      'chart.svg',
    ];
    const { code, stdout, stderr } = await sandbox().spawn(process.execPath, [BENCH, ...sizes]).finished;
    assert.equal(code, 0, stderr);
    assert.equal(stdout.match(/^[SG]ET +\d+×\d+ +shardraft +[\d,]+ +[\d.]+× +\S+( +[\d,.]+){5}$/gm).length, 4);
    assert.deepEqual(readdirSync(sandbox().dir), ['chart.svg']);
    assert.equal(readFileSync(join(sandbox().dir, 'chart.svg'), 'utf8').match(/>[SG]ET \d+×\d+</g).length, 4);
  });

  it('runs only the commands that are picked', async function () {
    requireTools(this, 'redis-server', 'redis-benchmark');
    const args = ['types', '--commands', 'lpop', '--rounds', 1, '--requests', 10_000];
    const { code, stdout, stderr } = await sandbox().spawn(process.execPath, [BENCH, ...args]).finished;
    assert.equal(code, 0, stderr);
    assert.deepEqual(stdout.match(/^\w+(?= +50×16 +shardraft)/gm), ['LPOP']);
  });
});

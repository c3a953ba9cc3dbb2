import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { batchOf, sendBatches } from '#utils/bench/batches.js';
import { startCommand } from '#utils/bench/command-drivers.js';
import { startRedis } from '#utils/bench/contenders.js';
import { startRelay } from '#utils/bench/delay.js';
import { DATA_SHAPES } from '#utils/bench/everyday-data.js';
import { startCounting } from '#utils/bench/once.js';
import { PlainClient } from '#utils/bench/plain-client.js';
import { startLocks } from '#utils/bench/real-work.js';
import { runRedisBenchmark } from '#utils/bench/redis-benchmark.js';
import { timeMs } from '#utils/bench/statistics.js';
import { callOnce, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireTools, skipOutsideCi } from '../../support/runner/requirements.js';

const BENCH = fileURLToPath(import.meta.resolve('#utils/bench/main.js'));
/** In cluster mode, Redis would take no write in its first two seconds. */
const PLAIN_REDIS = { 'cluster-enabled': 'no', appendonly: 'no' };

describe('the benchmark', () => {
  const sandbox = useSandbox();

  const run = (...args) => sandbox().spawn(process.execPath, [BENCH, ...args]).finished;

  async function outputOf(...args) {
    const { code, stdout, stderr } = await run(...args);
    assert.equal(code, 0, stderr);
    return stdout;
  }

  /** The cells of the table rows whose first cell fits `pattern`. */
  const rowsOf = (output, pattern) =>
    output
      .split('\n')
      .map((line) =>
        line
          .split('|')
          .slice(1, -1)
          .map((cell) => cell.trim()),
      )
      .filter(([first]) => pattern.test(first));

  it('does not count error replies as throughput', async function () {
    requireTools(this, 'redis-benchmark');
    const workload = { command: 'SET', connections: 1, pipeline: 1, requests: 100, keyspace: 10 };
    await assert.rejects(runRedisBenchmark(sandbox(), await sandbox().startNode(), workload), /NOCLUSTER/);
  });

  it('compares groups with the baseline at a tiny size, and leaves only its chart', async function () {
    requireTools(this, 'redis-server');
    const sizes = ['--rounds', 2, '--requests', 2000, '--run-ms', 10, '--keyspace', 100, '--match', '50x16|GET 1x1'];
    const output = await outputOf(...sizes, '--also', 'log-max-file-size=64kb', '--chart', 'chart.svg');
    const rows = rowsOf(output, /^[SG]ET$/).filter(([, , server]) => server !== 'baseline');
    assert.equal(rows.length, 6);
    for (const row of rows) assert.match(row.slice(3).join(' '), /^[\d,]+ [\d.]+× ± [\d.]+ [\d.]+×( [\d,.]+){8}$/);
    const snapshotsOf = (name) => Number(rows.find(([, , server]) => server === name).at(-1));
    assert.equal(snapshotsOf('shardraft'), 0);
    assert.ok(snapshotsOf('log-max-file-size 64kb') > 0, output);
    assert.deepEqual(readdirSync(sandbox().dir), ['chart.svg']);
    const chart = readFileSync(join(sandbox().dir, 'chart.svg'), 'utf8');
    assert.equal(chart.match(/>[SG]ET \d+ × \d+</g).length, 3);
    assert.match(chart, />log-max-file-size 64kb</);
  });

  it('counts what the server ran, and ends at a null, an error or a lock that is held', async function () {
    requireTools(this, 'redis-server');
    const redis = await startRedis(sandbox(), PLAIN_REDIS);
    const load = { connections: 3, pipeline: 4, keyspace: 1 };
    async function runOnce(starting) {
      const driver = await starting;
      return driver.run((begun) => begun < 100).finally(() => driver.finish());
    }
    assert.equal(await runOnce(startCommand(redis, 'INCR', load)), 100);
    assert.equal(await callOnce(redis, ['GET', 'counter:000000000000']), '100');
    await assert.rejects(runOnce(startCommand(redis, 'GET', load)), /answered \$-1/);
    await callOnce(redis, ['LPUSH', 'key:000000000000', 'member']);
    await assert.rejects(runOnce(startCommand(redis, 'GET', load)), /answered -WRONGTYPE/);
    assert.equal(await runOnce(startLocks(redis, 2)), 100);
    await callOnce(redis, ['SET', 'lock:1', 'of another']);
    await assert.rejects(runOnce(startLocks(redis, 2)), /answered \$-1/);
  });

  it('sets the standalone ports against the cluster port, and judges each by its target', async () => {
    const sizes = ['--rounds', 2, '--requests', 1000, '--run-ms', 10, '--keyspace', 100];
    const output = await outputOf('standalone', '--match', 'SET', ...sizes);
    assert.match(output, /^SET 50 × 16, leader's standalone port: [\d.]+× ± [\d.]+ \w+ the target of 0.95×/m);
    assert.match(output, /^SET 50 × 16, follower's standalone port: [\d.]+× ± [\d.]+ \w+ the target of 0.70×/m);
  });

  it('gives each ONCE a fresh token, and ends if the counters show that one was not', async () => {
    const output = await outputOf('once', '--rounds', 2, '--requests', 1000, '--run-ms', 10, '--keyspace', 1);
    assert.match(output, /^INCR 50 × 16, ONCE: [\d.]+× ± [\d.]+ \w+ the target of 0.60×/m);
    assert.match(output, /add up to ([\d,]+), and the group holds \1 tokens, which take \d+ bytes each/);
    const [node] = await sandbox().startGroup(1);
    const driver = await startCounting(node, { connections: 2, pipeline: 4, keyspace: 1 }, () => ['ONCE', 'same']);
    await driver.run((begun) => begun < 40);
    await assert.rejects(driver.finish(), /40 requests raised the counters by 1$/);
  });

  it("has a failover's plain client tell errors, doubled writes and lost ones", async () => {
    const [node] = await sandbox().startGroup(1);
    async function observe(meddle) {
      await node.call('FLUSHALL');
      const client = new PlainClient(node);
      sandbox().defer(() => client.abort());
      await meddle(await waitFor(() => node.call('RANDOMKEY')));
      const { errors, doubled } = await client.finish();
      return [errors, doubled];
    }
    assert.deepEqual(await observe((key) => node.call('INCRBY', key, 3)), [0, 3]);
    await assert.rejects(
      observe((key) => node.call('DECR', key)),
      /were acknowledged, and \d+ applied/,
    );
    const [errors, doubled] = await observe(async () => {
      await node.call('CONFIG', 'SET', 'maxmemory', 1);
      await waitFor(async () => (await node.call('INFO', 'errorstats')).includes('errorstat_OOM'));
    });
    assert.deepEqual([errors > 0, doubled], [true, 0]);
  });

  it('completes jobs of BullMQ beside the baseline that it is given', async function () {
    requireTools(this, 'redis-server');
    const [program, marker] = ['server', 'starts'].map((name) => join(sandbox().dir, name));
    writeFileSync(program, `#!/bin/sh\necho "$1" >> '${marker}'\nexec redis-server "$@"\n`, { mode: 0o755 });
    const sizes = ['--match', 'BullMQ', '--rounds', 1, '--requests', 1000, '--run-ms', 10];
    const output = await outputOf('real-work', '--baseline', './server', ...sizes);
    assert.match(rowsOf(output, /^BullMQ$/)[1].join(' '), /^BullMQ 50 jobs shardraft [\d,]+ [\d.]+×/);
    assert.equal(readFileSync(marker, 'utf8').match(/--bind/g).length, 3);
  });

  it('holds bytes in the relay for its delay each way, and keeps them in order', async function () {
    requireTools(this, 'redis-server');
    const [relay] = await startRelay(sandbox(), [await startRedis(sandbox())], 5);
    const client = sandbox().connect(relay);
    const text = Array.from({ length: 100_000 }, (_, i) => i).join();
    assert.equal(await client.call('ECHO', text), text);
    assert.ok((await timeMs(() => client.call('PING'))) > 9.8);
  });

  it('delays what nodes send each other', async () => {
    const output = await outputOf(
      'delay',
      '--delays',
      5,
      '--match',
      'SET 1x1',
      '--rounds',
      1,
      '--run-ms',
      10,
      '--keyspace',
      10,
    );
    const [, , , latency] = rowsOf(output, /^5 ms$/).find(([, command]) => command === 'SET');
    assert.ok(Number.parseFloat(latency.replaceAll(',', '')) > 9.8, output);
  });

  it('refuses a flag that its scenarios would not heed, and one that makes no sense', async () => {
    for (const [args, message] of [
      [['idle', '--also', 'a=b'], /--also belongs to these scenarios: summary/],
      [['--also', 'lease'], /Expected options such as/],
      [['--baseline', './missing'], /missing is not a program like redis-server/],
    ]) {
      const { code, stderr } = await run(...args);
      assert.notEqual(code, 0);
      assert.match(stderr, message);
    }
  });

  it('runs only the commands that are picked', async function () {
    requireTools(this, 'redis-server');
    const args = ['types', '--commands', 'lpop', '--rounds', 1, '--run-ms', 10];
    const { code, stdout, stderr } = await sandbox().spawn(process.execPath, [BENCH, ...args]).finished;
    assert.equal(code, 0, stderr);
    assert.deepEqual(
      rowsOf(stdout, /^[A-Z]+$/).map(([command]) => command),
      ['LPOP', 'LPOP'],
    );
  });

  it('ends a load at an error reply, but not at a value that looks like one', async () => {
    const [node] = await sandbox().startGroup(1);
    const send = (...requests) => sendBatches([node], [batchOf(requests)].values(), 2);
    await send(['SET', 'key', '-'.repeat(300_000)], ['GET', 'key']);
    await assert.rejects(send(['GET', 'key'], ['LPOP', 'key'], ['GET', 'key']), /answered -WRONGTYPE/);
  });

  it('gives each everyday shape its stated number of members, and each key its own', async function () {
    requireTools(this, 'redis-server');
    const redis = await startRedis(sandbox(), PLAIN_REDIS);
    const counters = { hash: 'HLEN', set: 'SCARD', zset: 'ZCARD', list: 'LLEN', stream: 'XLEN' };
    for (const [name, { description, keyAt, requestsFor }] of Object.entries(DATA_SHAPES)) {
      const keys = [keyAt(0), keyAt(999_999)];
      await sendBatches([redis], [batchOf([...requestsFor(0), ...requestsFor(999_999)])].values(), 1);
      for (const key of keys) {
        const members = await callOnce(redis, [counters[await callOnce(redis, ['TYPE', key])], key]);
        assert.equal(members, Number.parseInt(/\d+/.exec(description), 10), name);
      }
      assert.notDeepEqual(await callOnce(redis, ['DUMP', keys[0]]), await callOnce(redis, ['DUMP', keys[1]]), name);
    }
    assert.equal((await callOnce(redis, ['XPENDING', DATA_SHAPES.inbox.keyAt(0), 'workers']))[0], 1);
  });

  it('measures shapes up to the limit on keys, memory or members, whichever comes first', async function () {
    requireTools(this, 'redis-server');
    const sizes = ['--max-keys', 1000, '--max-megabytes', 1, '--max-members', 20_000, '--rest-seconds', 1];
    const output = await outputOf('shapes', '--data', 'session,list-200,ids-200', ...sizes);
    const [session, list, ids] = rowsOf(output, /^(session|list-200|ids-200)$/);
    assert.equal(ids[2], '100');
    assert.deepEqual(output.match(/(?<=--max-members cut )\S+/g), ['ids-200']);
    assert.deepEqual([session[2], session[6], list[6]], ['1,000', '0.75×', '1.00×']);
    const listBytes = Number(list[2]) * Number(list[9].replaceAll(',', ''));
    assert.ok(listBytes > 0.8 * 2 ** 20 && listBytes < 1.4 * 2 ** 20, output);
  });

  it('takes many hashes through a snapshot, a restart and a failover', async function () {
    if (process.platform !== 'linux') skipOutsideCi(this, "Linux's /proc");
    const output = await outputOf('many-hashes', '--many-keys', 1000, '--rest-seconds', 1);
    const [failover] = rowsOf(output, /^the leader is killed/);
    assert.ok(Number(failover[2]) >= 1, output);
    assert.equal(output.match(/ \d+ \/ \d+ \/ \d+ /g).length, 5);
    assert.ok(Number(/Every node holds ([\d,]+) keys/.exec(output)[1].replaceAll(',', '')) > 1000, output);
  });

  it('sets the cost of members past the listpack threshold against that of members at it', async () => {
    const output = await outputOf('cliffs', '--cliff-types', 'zset', '--cliff-keys', 1000, '--rounds', 1);
    const [at, past] = rowsOf(output, /^zset$/).map((row) => row.join(' '));
    assert.match(at, /^zset 64( +[\d.]+){4} *$/);
    assert.match(past, /^zset 65( +[\d.]+ +[\d.]+×){4} zset, 64$/);
  });

  it('compares with the build in another directory', async function () {
    requireTools(this, 'redis-benchmark');
    const cliDir = join(sandbox().dir, 'other/dist/src/cli');
    const [marker, cli] = [join(sandbox().dir, 'starts'), import.meta.resolve('#src/cli/main.js')];
    mkdirSync(cliDir, { recursive: true });
    const program = `require('node:fs').appendFileSync(${JSON.stringify(marker)}, 'x'); import(${JSON.stringify(cli)});`;
    writeFileSync(join(cliDir, 'main.js'), program);
    const sizes = ['--nodes', 1, '--rounds', 1, '--run-ms', 50, '--keyspace', 500];
    const output = await outputOf('builds', '--against', 'other', '--match', 'types LPOP|^hash-200 ', ...sizes);
    const rows = rowsOf(output, /^(types|hash-200)$/);
    assert.deepEqual(
      rows.map(([, command]) => command),
      ['LPOP', 'HGET', 'HSET'],
    );
    for (const row of rows) assert.match(`${row[5]} ${row[9]}`, /^[\d.]+× [\d.]+×$/);
    assert.equal(readFileSync(marker, 'utf8'), 'xx');
  });

  it('says what is missing from a directory that holds no build', async () => {
    const { code, stderr } = await run('builds', '--against', '.');
    assert.equal(code, 1);
    assert.match(stderr, /dist\/src\/cli\/main\.js is missing/);
  });
});

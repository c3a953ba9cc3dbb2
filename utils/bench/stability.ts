import { setTimeout as sleep } from 'node:timers/promises';
import { findLeader } from '../../src/admin/waiting.js';
import { callOnce } from '../../src/net/client.js';
import { snapshotAndAddNode, startShardraft } from './contenders.js';
import { ELECTION_WATCH_MS, highestTerm, total } from './counters.js';
import { type Measurement, runRedisBenchmark } from './redis-benchmark.js';
import type { Scenario } from './scenario.js';
import { formatNumber, median, timeMs } from './statistics.js';
import { loadKeys } from './workload.js';

/** Two runs overlap, so that the load has no gap when one ends. */
const OVERLAPPING_RUNS = 2;
const CONNECTIONS = 50;

export const stability: Scenario = async (sandbox, { keys, requests, seconds }) => {
  const group = await startShardraft(sandbox);
  const firstTerm = await highestTerm(group);
  console.error('  loading');
  await loadKeys(await findLeader(group), keys);
  const snapshotsBefore = await total(group, 'raft_snapshots_created');

  const workload = {
    command: 'SET',
    connections: CONNECTIONS / OVERLAPPING_RUNS,
    pipeline: 16,
    requests,
    keyspace: keys,
  } as const;
  const runs: Measurement[] = [];
  const failures: string[] = [];
  let saturating = true;
  const saturate = async () => {
    while (saturating) {
      await runRedisBenchmark(sandbox, await findLeader(group), workload).then(
        (run) => runs.push(run),
        (error: Error) => failures.push(error.message),
      );
    }
  };
  const startedAt = performance.now();
  const disturbed = Promise.all([snapshotAndAddNode(sandbox, group), sleep(1000 * seconds)]).finally(() => {
    saturating = false;
  });
  const [[{ catchUpMs }]] = await Promise.all([disturbed, ...Array.from({ length: OVERLAPPING_RUNS }, saturate)]);
  const elapsedSeconds = (performance.now() - startedAt) / 1000;

  const leader = await findLeader(group);
  const flushMs = await timeMs(() => callOnce(leader, ['FLUSHALL']));
  await sleep(ELECTION_WATCH_MS);

  const rows = [
    ['elections, loading and FLUSHALL included', (await highestTerm(group)) - firstTerm],
    ['runs that an error ended', `${failures.length}${failures.length > 0 ? ` (${failures[0]})` : ''}`],
    ['snapshots taken under load', (await total(group, 'raft_snapshots_created')) - snapshotsBefore],
    ['snapshots received', await total(group, 'raft_snapshots_received')],
    ['new node voting after, s', formatNumber(catchUpMs / 1000, 1)],
    ['SET/s', formatNumber((runs.length * requests) / elapsedSeconds)],
    ['median p99, ms', formatNumber(median(runs.map(({ p99Ms }) => p99Ms)), 1)],
    ['slowest reply, ms', formatNumber(Math.max(...runs.map(({ maxMs }) => maxMs)), 1)],
    ['FLUSHALL, ms', formatNumber(flushMs, 1)],
  ];
  return [`Stability: ${formatNumber(keys)} keys, saturated for ${formatNumber(elapsedSeconds)} s`, rows];
};

// What programs do with a store that loses nothing: they take locks, and they queue jobs.
import { randomUUID } from 'node:crypto';
import { createHistogram } from 'node:perf_hooks';
import type { Address } from '../../shardgroups/address.js';
import { callOnce } from '../../src/net/client.js';
import { driverOf } from './command-drivers.js';
import { Comparison, pickRows, type Work } from './comparison.js';
import type { Scenario } from './scenario.js';
import type { Driver } from './turns.js';
import { VALUE } from './workload.js';

const LOCK_MS = 60_000;
const RELEASE = `if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end
return 0`;
const JOBS_IN_FLIGHT = 50;
const JOB_TIMEOUT_MS = 60_000;
const QUEUE = { name: 'jobs', prefix: '{bench}' };

/** Each client has a lock of its own, so every attempt must get it, and every release must delete it. */
export async function startLocks(target: Address, connections: number): Promise<Driver> {
  const sha = String(await callOnce(target, ['SCRIPT', 'LOAD', RELEASE]));
  const stepsOf = (client: number) => {
    const [key, token] = [`lock:${client}`, randomUUID()];
    return [
      { request: ['SET', key, token, 'NX', 'PX', `${LOCK_MS}`], reply: '+OK\r\n' },
      { request: ['EVALSHA', sha, '1', key, token], reply: ':1\r\n' },
    ];
  };
  return driverOf(target, { connections, pipeline: 1, keyspace: 1, stepsOf });
}

/** One queue and one worker. An operation lasts from `add` until the server has recorded the job as completed. */
async function startJobs({ host, port }: Address): Promise<Driver> {
  // They take a while to load, which the other scenarios need not wait for.
  const [{ Queue, Worker }, { Redis }] = await Promise.all([import('bullmq'), import('ioredis')]);
  const connection = new Redis({ host, port, maxRetriesPerRequest: null, retryStrategy: () => null });
  const options = { connection, prefix: QUEUE.prefix };
  const queue = new Queue(QUEUE.name, { ...options, defaultJobOptions: { removeOnComplete: true } });
  const worker = new Worker(QUEUE.name, async (job) => job.data.number, { ...options, concurrency: JOBS_IN_FLIGHT });
  const latencies = createHistogram();
  /** By the job's number. */
  const waiting = new Map<number, (error?: Error) => void>();
  let added = 0;
  let failure: Error | undefined;
  const fail = (error: Error) => {
    failure ??= error;
    for (const end of waiting.values()) end(failure);
  };
  connection.on('error', fail);
  queue.on('error', fail);
  worker.on('error', fail).on('failed', (_, error) => fail(error));
  worker.on('completed', (_, number) => {
    const end = waiting.get(number);
    if (end) end();
    else fail(new Error(`job ${number} was completed twice, or never added`));
  });

  async function runJob(): Promise<void> {
    if (failure) throw failure;
    const [number, startedAt] = [++added, performance.now()];
    const timer = setTimeout(() => fail(new Error(`job ${number} took over ${JOB_TIMEOUT_MS} ms`)), JOB_TIMEOUT_MS);
    const completed = new Promise<void>((resolve, reject) => {
      waiting.set(number, (error) => {
        waiting.delete(number);
        clearTimeout(timer);
        if (error) reject(error);
        else resolve();
      });
    });
    await Promise.all([queue.add('job', { number, text: `${VALUE}` }).catch(fail), completed]);
    latencies.record(Math.ceil(1000 * (performance.now() - startedAt)));
  }

  async function check(): Promise<void> {
    if (failure) throw failure;
    const left = await queue.getJobCountByTypes('waiting', 'active', 'delayed', 'failed');
    const ids = Number(await connection.get(queue.toKey('id')));
    if (left > 0 || ids !== added) throw new Error(`of ${added} jobs, the server saw ${ids}, and still has ${left}`);
    await Promise.all([worker.close(), queue.close()]);
  }

  return {
    latencies,
    leastOperations: 4 * JOBS_IN_FLIGHT,
    async run(wantsMore) {
      const before = added;
      const produce = async () => {
        while (wantsMore(added - before)) await runJob();
      };
      await Promise.all(Array.from({ length: JOBS_IN_FLIGHT }, produce));
      return added - before;
    },
    finish: () => check().finally(() => connection.disconnect()),
  };
}

const ROWS: readonly Work[] = [
  { command: 'lock', load: '1 × 1', share: 1 / 100, start: (leader) => startLocks(leader, 1) },
  { command: 'lock', load: '50 × 1', share: 1 / 10, start: (leader) => startLocks(leader, 50) },
  { command: 'BullMQ', load: `${JOBS_IN_FLIGHT} jobs`, share: 1 / 100, start: startJobs },
];

export const realWork: Scenario = async (sandbox, options) => {
  const rows = pickRows(ROWS, options);
  if (rows.length === 0) throw new Error('--match fits no row; a row is named as in "lock 50x1"');
  const comparison = await Comparison.start(sandbox, options);
  for (const row of rows) await comparison.add(row);
  const title = `Real work: locks taken and released, and jobs added and completed; ${comparison.describePace()}`;
  return [title, ...comparison.report()];
};

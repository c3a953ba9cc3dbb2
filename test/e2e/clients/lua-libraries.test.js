import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { FlowProducer, Queue, QueueEvents, Worker } from 'bullmq';
import { Cluster } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import Redlock from 'redlock';
import { leaderFirst } from '#src/admin/waiting.js';
import { findLeader, keyInGroup, slotOf, useSandbox, waitFor, waitForCluster } from '../../support/nodes/processes.js';
import { moveSlots } from '../../support/nodes/slot-moves.js';
import { setElectionTimeout } from '../../support/nodes/timeouts.js';

const JOBS = 10_000;
const BATCH = 50;

describe('programs built on Lua and streams, against three groups', () => {
  const sandbox = useSandbox({ shared: true });
  let groups;
  let closers;

  before(async () => {
    groups = await sandbox().startCluster();
  });
  beforeEach(() => {
    closers = [];
  });
  afterEach(async () => {
    for (const close of closers.reverse()) await close();
  });

  function connect() {
    const client = new Cluster(groups.map(([{ host, port }]) => ({ host, port }))).on('error', () => {});
    closers.push(() => client.disconnect());
    return client;
  }

  function closing(part) {
    closers.push(() => part.close(true));
    return part.on('error', () => {});
  }

  async function restartLeader(group) {
    const leader = await findLeader(group);
    await leader.kill();
    await leader.start();
    await waitForCluster(groups.flat());
  }

  function startExample(name, ...args) {
    const path = fileURLToPath(new URL(`../../../examples/${name}.js`, import.meta.url));
    return sandbox().spawn(process.execPath, [path, ...args]);
  }

  for (const [name, output] of Object.entries({
    lock: /token (\d+), and stalls\n.*token (?!\1:)\d+: written\n.*wakes up: refused\n$/,
    'job-queue':
      /^a worker takes "resize", and dies\n(?=.*done: resize)(?=.*done: upload)(?=.*done: notify)(done: \w+\n){3}$/s,
    'rate-limiter': /^(request \d: allowed\n){3}(request \d: refused, retry in \d+ s\n){2}$/,
    transfer:
      /opened; Ada has 150, and Bob 0\n(.* paid; Ada has 120, and Bob 30\n){2}.* declined; Ada has 120, and Bob 30\n100 payments .* Ada has 20, and Bob 130\n$/,
  })) {
    it(`runs examples/${name}.js, twice`, async () => {
      for (const [{ port }] of groups.slice(0, 2)) {
        const { code, stdout, stderr } = await startExample(name, port).finished;
        assert.equal(code, 0, stderr);
        assert.match(stdout, output);
      }
    });
  }

  it('has examples/transfer.js make each payment once, although its leader dies', async () => {
    const [leader, ...followers] = await leaderFirst(groups[Math.floor((groups.length * slotOf('bank')) / 16_384)]);
    await leader.call('DEL', '{bank}:bob');
    const { child, finished } = startExample('transfer', groups[0][0].port, 3000);
    const whileItRuns = (condition) => waitFor(() => child.exitCode !== null || condition());
    await whileItRuns(async () => Number(await leader.call('GET', '{bank}:bob')) > 30);
    // The followers find the last payments in their sockets, and so commit what the leader has never answered.
    for (const follower of followers) follower.pause();
    await whileItRuns(async () => {
      const info = await leader.info('raft');
      return Number(info.raft_current_index) > Number(info.raft_commit_index);
    });
    await leader.kill();
    for (const follower of followers) follower.resume();
    const { code, stdout, stderr } = await finished;
    await leader.start();
    await waitForCluster(groups.flat());
    assert.equal(code, 0, stderr);
    assert.match(stdout, /\n3000 payments of 1 are made; Ada has 20, and Bob 3030\n$/);
  });

  it('keeps a lock of redlock through a failover, and lets one holder in at a time', async () => {
    const redis = connect();
    const resource = keyInGroup(1, 3, 'lock');
    const lock = await new Redlock([redis], { retryCount: 0 }).lock(resource, 600_000);
    await restartLeader(groups[1]);
    await assert.rejects(new Redlock([connect()], { retryCount: 0 }).lock(resource, 1000), { name: 'LockError' });
    await redis.get(resource);
    await (await lock.extend(600_000)).unlock();

    const patient = new Redlock([redis], { retryCount: -1, retryDelay: 10, retryJitter: 10 });
    const increment = async () => {
      const held = await patient.lock(resource, 600_000);
      await redis.set('guarded', Number(await redis.get('guarded')) + 1);
      await held.unlock();
    };
    await Promise.all(Array.from({ length: 20 }, increment));
    assert.equal(await redis.get('guarded'), '20');
  });

  it('lets rate-limiter-flexible admit exactly its points, and remembers them through a failover', async () => {
    const limiter = new RateLimiterRedis({ storeClient: connect(), keyPrefix: 'limit', points: 25, duration: 600 });
    const users = [0, 1, 2].map((group) => keyInGroup(group, 3, 'limit:user').slice('limit:'.length));
    for (const user of users) {
      const outcomes = await Promise.allSettled(Array.from({ length: 40 }, () => limiter.consume(user)));
      assert.equal(outcomes.filter(({ status }) => status === 'fulfilled').length, 25);
    }
    await restartLeader(groups[2]);
    assert.equal((await limiter.get(users[2])).consumedPoints, 40);
    await assert.rejects(limiter.consume(users[2]), { remainingPoints: 0 });
    await limiter.delete(users[2]);
    assert.equal((await limiter.consume(users[2])).remainingPoints, 24);
  });

  it("runs BullMQ's priorities, delays, retries, flows, schedulers and events", async () => {
    const options = { connection: connect(), prefix: '{features}' };
    const queue = closing(new Queue('work', options));
    const events = closing(new QueueEvents('work', { ...options, lastEventId: '0-0' }));
    const seen = [];
    const jobs = [
      await queue.add('low', {}, { priority: 9 }),
      await queue.add('high', {}, { priority: 1 }),
      await queue.add('flaky', { text: 'é\0"' }, { attempts: 3, backoff: 10, delay: 100 }),
    ];
    const children = [1, 2].map((n) => ({ name: 'child', queueName: 'work', data: { n }, opts: { priority: 20 } }));
    jobs.push((await closing(new FlowProducer(options)).add({ name: 'parent', queueName: 'work', children })).job);
    await queue.upsertJobScheduler('clock', { every: 50, limit: 2 }, { name: 'tick' });
    const process = async (job) => {
      seen.push(job.name);
      if (job.name === 'flaky' && job.attemptsMade < 2) throw new Error('not yet');
      return job.name === 'parent'
        ? Object.values(await job.getChildrenValues())
            .map(({ n }) => n)
            .sort()
        : job.data;
    };
    closing(new Worker('work', process, options));
    const results = await Promise.all(jobs.map((job) => job.waitUntilFinished(events)));
    assert.deepEqual(results, [{}, {}, { text: 'é\0"' }, [1, 2]]);
    assert.ok(seen.indexOf('high') < seen.indexOf('low'));
    await waitFor(async () => (await queue.getCompletedCount()) === 8, { what: 'both ticks' });
    assert.equal(seen.filter((name) => name === 'flaky').length, 3);
    await queue.obliterate({ force: true });
    assert.equal(await queue.getCompletedCount(), 0);
  });

  it("has BullMQ complete 10,000 jobs while leaders are killed and the queue's slot moves", async () => {
    const tag = keyInGroup(0, 3, 'jobs');
    const options = { connection: connect(), prefix: `{${tag}}` };
    const queue = closing(new Queue('work', options));
    const processed = new Set();
    // A job whose reply is lost with its leader stays locked, until the check for stalled jobs gives it out again.
    const recovery = {
      concurrency: 50,
      lockDuration: 3000,
      stalledInterval: 1000,
      maxStalledCount: 100,
      runRetryDelay: 100,
    };
    for (let i = 0; i < 2; i++)
      closing(
        new Worker('work', async ({ id }) => void processed.add(id), {
          ...options,
          ...recovery,
          connection: connect(),
        }),
      );

    let acknowledged = 0;
    const add = async (n) => {
      await waitFor(() => queue.add('job', { n }, { jobId: `job-${n}` }), { what: 'the queue to take a job' });
      acknowledged++;
    };
    const produce = async (count) => {
      for (const end = acknowledged + count; acknowledged < end; )
        await Promise.all(Array.from({ length: BATCH }, (_, i) => add(acknowledged + i)));
    };
    const move = async (from, to) => moveSlots(await findLeader(from), await findLeader(to), slotOf(tag));
    const faults = [
      () => restartLeader(groups[0]),
      () => move(groups[0], groups[1]),
      () => restartLeader(groups[1]),
      () => move(groups[1], groups[2]),
      () => restartLeader(groups[2]),
    ];
    for (const fault of faults) {
      const due = acknowledged + 10 * BATCH;
      await Promise.all([produce(JOBS / faults.length), waitFor(() => acknowledged >= due).then(fault)]);
    }
    await waitFor(async () => (await queue.getCompletedCount()) === JOBS, { what: 'every job' });
    assert.equal(processed.size, JOBS);
    assert.deepEqual(await queue.getJobCounts('wait', 'active', 'failed'), { wait: 0, active: 0, failed: 0 });
  });

  it('stops a script that outlasts four election timeouts, and has no election', async () => {
    const leader = await findLeader(groups[0]);
    const key = keyInGroup(0, 3, 'endless');
    const terms = () => Promise.all(groups[0].map(async (node) => (await node.info('raft')).raft_current_term));
    const before = await terms();
    await setElectionTimeout(groups[0], 4000);
    await leader.call('CONFIG', 'SET', 'lua-time-limit', 4 * 4000);
    await assert.rejects(leader.call('EVAL', 'redis.call("set", KEYS[1], 1) while true do end', 1, key), /time limit/);
    assert.equal(await leader.call('INCR', key), 1);
    assert.deepEqual(await terms(), before);
  });
});

import assert from 'node:assert/strict';
import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { parseReply, plain } from '../../support/nodes/data-node.js';
import { findLeader, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { compareScript, FAMILIES, LISTING_FAMILIES } from '../../support/redis/differential-scripts.js';
import { SET_ENCODING_OPTION } from '../../support/redis/known-differences.js';
import { connectRaw, useReferenceRedis } from '../../support/redis/reference-redis.js';

const SCRIPTS_PER_FAMILY = 8;

describe('a group of three beside redis-server', () => {
  const askRedis = useReferenceRedis();
  const sandbox = useSandbox({ shared: true });
  let leader;
  let followers;
  let askLeader;
  let scriptCount = 0;

  before(async () => {
    const group = await sandbox().startGroup(3, { sharding: 'yes', 'election-timeout': 10_000 });
    leader = await findLeader(group);
    followers = group.filter((node) => node !== leader);
    askLeader = await connectRaw(sandbox(), leader);
    await askRedis([['CONFIG', 'SET', ...SET_ENCODING_OPTION]]);
  });

  const askBoth = (requests) => Promise.all([askLeader(requests), askRedis(requests)]);

  /** Frees the generators' key names, and keeps their values for the snapshot. */
  async function setKeysAside() {
    const keys = plain(parseReply((await askRedis([['KEYS', '{t}*']]))[0]));
    const [ours, theirs] = await askBoth(keys.map((key) => ['RENAME', key, `${scriptCount}:${key}`]));
    assert.deepEqual(ours, theirs);
    scriptCount++;
  }

  function assertSameDigests() {
    return waitFor(async () => {
      const [digest, ...others] = await Promise.all([leader, ...followers].map((node) => node.call('DEBUG', 'DIGEST')));
      assert.deepEqual(others, [digest, digest]);
      return digest;
    });
  }

  for (const [subject, [arbitrary, comparable]] of Object.entries(FAMILIES)) {
    it(`agrees on ${subject}, in both protocols, in transactions and in scripts`, async function () {
      const options = fuzzOptions(SCRIPTS_PER_FAMILY);
      this.timeout(this.timeout() + 2000 * options.numRuns);
      for (const [i, requests] of fc.sample(arbitrary, { ...options, unbiased: true }).entries()) {
        const [protocol, hasTransactions, packsLittle] = [2 + (i & 1), i & 2, i & 4];
        await askBoth([['HELLO', protocol], ...(subject in LISTING_FAMILIES ? [['FLUSHALL']] : [])]);
        // The followers keep the defaults, and so hold the same data in other forms.
        const limits = [
          'list-max-listpack-size',
          packsLittle ? 1 : -2,
          'zset-max-listpack-entries',
          packsLittle ? 3 : 128,
          'stream-node-max-entries',
          packsLittle ? 2 : 100,
        ];
        await leader.call('CONFIG', 'SET', ...limits);
        try {
          await compareScript([askLeader, askRedis], requests, comparable, { protocol, hasTransactions });
        } catch (error) {
          error.message = `FUZZ_SEED=${options.seed}, script ${i}: ${error.message}`;
          throw error;
        }
        await setKeysAside();
        await assertSameDigests();
      }
    });
  }

  it('then has one digest on the leader, a follower and a node restarted from a snapshot', async () => {
    const [[ours], [theirs]] = await askBoth([['DBSIZE']]);
    assert.equal(ours, theirs);
    assert.notEqual(ours, ':0\r\n');
    const digest = await assertSameDigests();
    const [restarted] = followers;
    const { raft_last_applied_index } = await restarted.info('raft');
    await restarted.call('RAFT.DEBUG', 'COMPACT');
    await restarted.kill();
    await restarted.start();
    assert.equal(await assertSameDigests(), digest);
    assert.equal((await restarted.info('raft')).raft_snapshot_last_idx, raft_last_applied_index);
  });
});

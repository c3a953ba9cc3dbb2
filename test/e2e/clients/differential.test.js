import assert from 'node:assert/strict';
import fc from 'fast-check';
import { bitmapRequests, hyperLogLogRequests } from '../../support/generators/bit-requests.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import * as hashesAndSets from '../../support/generators/hash-set-requests.js';
import { listRequests, sortPatternRequests, sortRequests } from '../../support/generators/list-requests.js';
import {
  conditionalRequests,
  floatRequests,
  globRequests,
  lcsRequests,
  stringRequests,
} from '../../support/generators/requests.js';
import { geoRequests, sortedSetRequests } from '../../support/generators/sorted-set-requests.js';
import { streamRequests } from '../../support/generators/stream-requests.js';
import { parseReply, plain } from '../../support/nodes/data-node.js';
import { findLeader, useSandbox, waitFor } from '../../support/nodes/processes.js';
import {
  checksOf,
  comparableHashOrSet,
  comparablePair,
  comparableSortedSet,
  roundDistance,
  withoutUnsureEncodings,
} from '../../support/redis/comparable-replies.js';
import { comparableStream } from '../../support/redis/comparable-stream-replies.js';
import { SET_ENCODING_OPTION, withKnownDifferences } from '../../support/redis/known-differences.js';
import { connectRaw, useReferenceRedis } from '../../support/redis/reference-redis.js';

const BATCH_LENGTH = 5;
const SCRIPTS_PER_FAMILY = 8;

const eachSide =
  (comparable, option) =>
  (args, ...replies) =>
    replies.map((reply) => comparable(args, reply, option));
const unordered = (requests) => [requests.map(withoutUnsureEncodings), eachSide(comparableHashOrSet, false)];

/** Those that list every key come first, and start from an empty keyspace. What the others leave piles up. */
const LISTING_FAMILIES = {
  'glob patterns': [globRequests, comparablePair],
  'strings and keys': [stringRequests, comparablePair],
};
const FAMILIES = {
  ...LISTING_FAMILIES,
  'conditions and bounds': [conditionalRequests, comparablePair],
  'float arithmetic': [floatRequests, comparablePair],
  'common subsequences': [lcsRequests, comparablePair],
  bitmaps: [bitmapRequests, comparablePair],
  HyperLogLogs: [hyperLogLogRequests, comparablePair],
  lists: [listRequests, comparablePair],
  sorting: [sortRequests, comparablePair],
  'sorting by patterns': [sortPatternRequests, comparablePair],
  'small hashes': [hashesAndSets.orderedHashRequests, eachSide(comparableHashOrSet, true)],
  'sets of integers': [hashesAndSets.intsetRequests, eachSide(comparableHashOrSet, true)],
  hashes: unordered(hashesAndSets.hashRequests),
  sets: unordered(hashesAndSets.setRequests),
  'hashes and sets at once': unordered(hashesAndSets.mixedRequests),
  'sorted sets': [sortedSetRequests, eachSide(comparableSortedSet)],
  positions: [geoRequests, eachSide(comparableSortedSet, roundDistance)],
  streams: [streamRequests, eachSide(comparableStream)],
};

/** A blocking pop stays with the push before it, so that an aborted transaction cannot leave it waiting. */
function batchesOf(requests) {
  const batches = [[]];
  for (const args of requests) {
    if (batches.at(-1).length >= BATCH_LENGTH && !/^B[LRZ]/.test(args[0])) batches.push([]);
    batches.at(-1).push(args);
  }
  return batches;
}

/** Gives the reply to each request. For a transaction that did not run, those are the replies to queueing it. */
async function transact(ask, requests) {
  const [opened, ...queued] = await ask([['MULTI'], ...requests, ['EXEC']]);
  const result = queued.pop();
  assert.equal(opened, '+OK\r\n');
  if (result.startsWith('-')) return { replies: queued, refusal: result };
  assert.deepEqual(queued, Array(requests.length).fill('+QUEUED\r\n'));
  const ends = [result.indexOf('\n') + 1, ...parseReply(result).value.map(({ end }) => end)];
  assert.equal(ends.length, requests.length + 1);
  return { replies: requests.map((_, i) => result.slice(ends[i], ends[i + 1])) };
}

const pipeline = async (ask, requests) => ({ replies: await ask(requests) });

/** Each request goes through a script, and its reply through Lua's values and back. */
function scripted(protocol) {
  const code = `redis.setresp(${protocol}) return redis.pcall(unpack(ARGV))`;
  // A script here neither flushes nor leaves its slot, and a Lua table keeps no set's order.
  const isDirect = ([name, key]) => /^(FLUSH|COMMAND)/.test(name) || (name === 'SET' && !`${key}`.startsWith('{t}'));
  return (ask, requests) =>
    pipeline(
      ask,
      requests.map((args) => (isDirect(args) ? args : ['EVAL', code, 1, '{t}', ...args])),
    );
}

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

  async function assertSameReplies(send, requests, comparable) {
    const ours = await send(askLeader, requests);
    if (ours.refusal) return assert.deepEqual({ requests, ...ours }, { requests, ...(await send(askRedis, requests)) });
    const checks = requests.flatMap((args, i) => checksOf(args, ours.replies[i]));
    const theirs = await send(
      askRedis,
      checks.map(([args]) => args),
    );
    assert.equal(theirs.refusal, undefined);
    for (const [i, [args, reply]] of checks.entries()) {
      if (reply === undefined) continue;
      const [actual, expected] = comparable(args, reply, withKnownDifferences(args, reply, theirs.replies[i]));
      assert.deepEqual({ [args.join(' ')]: actual }, { [args.join(' ')]: expected });
    }
  }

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
          for (const [n, batch] of (hasTransactions ? batchesOf(requests) : [requests]).entries()) {
            const send = hasTransactions ? [transact, scripted(protocol), transact, pipeline][n % 4] : pipeline;
            await assertSameReplies(send, batch, comparable);
          }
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

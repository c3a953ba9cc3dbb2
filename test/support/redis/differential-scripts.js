// Generated requests for every family of data commands, and the ways of sending them to two servers to compare the replies.
import assert from 'node:assert/strict';
import { bitmapRequests, hyperLogLogRequests } from '../generators/bit-requests.js';
import * as hashesAndSets from '../generators/hash-set-requests.js';
import { listRequests, sortPatternRequests, sortRequests } from '../generators/list-requests.js';
import {
  conditionalRequests,
  floatRequests,
  globRequests,
  lcsRequests,
  stringRequests,
} from '../generators/requests.js';
import { geoRequests, sortedSetRequests } from '../generators/sorted-set-requests.js';
import { streamRequests } from '../generators/stream-requests.js';
import { parseReply } from '../nodes/data-node.js';
import {
  checksOf,
  comparableHashOrSet,
  comparablePair,
  comparableSortedSet,
  roundDistance,
  withoutUnsureEncodings,
} from './comparable-replies.js';
import { comparableStream } from './comparable-stream-replies.js';
import { withKnownDifferences } from './known-differences.js';

const BATCH_LENGTH = 5;

const eachSide =
  (comparable, option) =>
  (args, ...replies) =>
    replies.map((reply) => comparable(args, reply, option));
const unordered = (requests) => [requests.map(withoutUnsureEncodings), eachSide(comparableHashOrSet, false)];

/** Those that list every key come first, and start from an empty keyspace. What the others leave piles up. */
export const LISTING_FAMILIES = {
  'glob patterns': [globRequests, comparablePair],
  'strings and keys': [stringRequests, comparablePair],
};
export const FAMILIES = {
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

async function assertSameReplies([askOurs, askRedis], send, requests, comparable) {
  const ours = await send(askOurs, requests);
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

/** `sides` ask our server and Redis. With `hasTransactions`, the requests go by turns in transactions, scripts and pipelines. */
export async function compareScript(sides, requests, comparable, { protocol, hasTransactions }) {
  for (const [n, batch] of (hasTransactions ? batchesOf(requests) : [requests]).entries()) {
    const send = hasTransactions ? [transact, scripted(protocol), transact, pipeline][n % 4] : pipeline;
    await assertSameReplies(sides, send, batch, comparable);
  }
}

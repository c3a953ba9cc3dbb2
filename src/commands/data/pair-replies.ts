import type { Pair, Pairs } from '../../keyspace/collections/pair.js';
import { sampleDistinct } from '../../keyspace/collections/sample.js';
import type { KeyRef } from '../../keyspace/key-ref.js';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import type { Call } from '../call.js';
import { matchesGlob } from '../patterns.js';
import { expectSteps } from './expected-steps.js';
import { checkRepeatedPicks } from './pick-counts.js';
import { readCursor, readScanOptions } from './scan-arguments.js';

// The parts of commands that are the same for hashes and for sets.

/** Announces work on `count` pairs of the usual length. */
export function expectPairs(call: Call, pairs: Pairs, count = pairs.size): void {
  expectSteps(call, count);
  if (count > 0) call.expectBytes(Math.min(MAX_MESSAGE_BYTES, (pairs.pairBytes / pairs.size) * count));
}

export function replyPairKey(reply: ReplyWriter, pair: Pair): void {
  reply.bulk(pair.bytes, pair.keyStart, pair.keyEnd);
}

export function replyPairValue(reply: ReplyWriter, pair: Pair): void {
  reply.bulk(pair.bytes, pair.valueStart, pair.valueEnd);
}

export function replyMembers(call: Call, members: Pairs): void {
  expectPairs(call, members);
  call.reply.set(members.size);
  members.forEach((pair) => {
    replyPairKey(call.reply, pair);
  });
}

export function replyRandomKey({ reply, keyspace }: Call, pairs: Pairs): void {
  if (pairs.size === 0) reply.nil();
  else replyPairKey(reply, pairs.random(keyspace.random));
}

/** Up to `count` distinct pairs, or exactly `-count` that may repeat. */
export function replyRandomPairs(call: Call, pairs: Pairs, count: number, withValues: boolean): void {
  const { reply, keyspace, store } = call;
  const total = count < 0 && pairs.size > 0 ? -count : Math.min(Math.abs(count), pairs.size);
  if (count < 0) checkRepeatedPicks(total);
  const nests = withValues && reply.protocol === 3;
  const visit = (pair: Pair) => {
    if (nests) reply.array(2);
    replyPairKey(reply, pair);
    if (withValues) replyPairValue(reply, pair);
  };
  expectPairs(call, pairs, total);
  reply.array(withValues && !nests ? 2 * total : total);
  if (count > 1) sampleDistinct(pairs, total, keyspace.random, store.hasher, visit);
  else for (let i = 0; i < total; i++) visit(pairs.random(keyspace.random));
}

/** `HSCAN` or `SSCAN`. As in Redis, the options of a key that does not exist are not read. */
export function scanPairs(call: Call, type: number, pairsOf: (keyRef: KeyRef) => Pairs, hasValues: boolean): void {
  const { argv, reply } = call;
  let withValues = hasValues;
  let cursor = readCursor(argv, 2);
  const keyRef = call.expectType(call.forRead(1), type);
  const found: Pair[] = [];
  if (keyRef.exists) {
    const { count, pattern, omitsValues } = readScanOptions(argv, 3, false, hasValues);
    if (omitsValues) withValues = false;
    const pairs = pairsOf(keyRef);
    expectPairs(call, pairs, Math.min(count, pairs.size));
    cursor = pairs.scan(cursor, count, (pair) => {
      if (matchesGlob(call, pattern, pair.bytes, pair.keyStart, pair.keyEnd)) found.push({ ...pair });
    });
  }
  reply.array(2);
  reply.bulkText(keyRef.exists ? String(cursor) : '0');
  reply.array(withValues ? 2 * found.length : found.length);
  for (const pair of found) {
    replyPairKey(reply, pair);
    if (withValues) replyPairValue(reply, pair);
  }
}

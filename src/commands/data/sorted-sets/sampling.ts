import { LargeSortedSet } from '../../../keyspace/sorted-sets/large-sorted-set.js';
import type { MemberVisitor } from '../../../keyspace/sorted-sets/order.js';
import { formatDouble } from '../../../protocol/double.js';
import type { ReplyValue } from '../../../protocol/reply-writer.js';
import type { Call } from '../../call.js';
import { family } from '../../definition.js';
import { matchesGlob } from '../../patterns.js';
import { expectSteps } from '../expected-steps.js';
import { readsKey } from '../key-flags.js';
import { checkRepeatedPicks, readPicks } from '../pick-counts.js';
import { readCursor, readScanOptions } from '../scan-arguments.js';
import { beginMembers, layoutFor, replyRanks, sortedSetAt } from './lookups-and-replies.js';

function randomBelow({ keyspace }: Call, limit: number): number {
  return Math.floor(keyspace.random() * limit);
}

function randomMember(call: Call): void {
  const set = sortedSetAt(call, 1);
  const rank = randomBelow(call, set.size);
  if (set.size === 0) call.reply.nil();
  else set.visit(rank, rank + 1, false, (bytes, start, end) => call.reply.bulk(bytes, start, end));
}

function randomMembers(call: Call): void {
  const { count: wanted, withValues: withScores } = readPicks(call.argv, 'withscores');
  const set = sortedSetAt(call, 1);
  const { size } = set;
  const layout = layoutFor(call, withScores);
  if (wanted >= size || size === 0) {
    replyRanks(call, set, { from: 0, to: size }, true, layout);
    return;
  }
  checkRepeatedPicks(-wanted);
  const count = Math.abs(wanted);
  const write = beginMembers(call, count, layout);
  // The first steps of a Fisher-Yates shuffle, with only the ranks that have moved written down.
  const moved = new Map<number, number>();
  for (let i = 0; i < count; i++) {
    const place = wanted < 0 ? randomBelow(call, size) : i + randomBelow(call, size - i);
    const rank = moved.get(place) ?? place;
    if (wanted > 0) moved.set(place, moved.get(i) ?? i);
    set.visit(rank, rank + 1, false, write);
  }
}

function zscan(call: Call): void {
  const { argv, reply } = call;
  const cursor = readCursor(argv, 2);
  const set = sortedSetAt(call, 1);
  const found: ReplyValue[] = [];
  let next = 0;
  if (set.size > 0) {
    const { count, pattern } = readScanOptions(argv, 3);
    expectSteps(call, Math.min(count, set.size));
    const gather: MemberVisitor = (bytes, start, end, score) => {
      call.expectBytes(end - start);
      if (matchesGlob(call, pattern, bytes, start, end)) found.push(bytes.subarray(start, end), formatDouble(score));
    };
    if (set instanceof LargeSortedSet) next = set.scan(cursor, count, gather);
    else set.visit(0, set.size, false, gather);
  }
  reply.value([String(next), found]);
}

const SAMPLES = { ...readsKey, tips: ['nondeterministic_output'] } as const;

export const sortedSetSamplingCommands = family('sorted-set', [
  {
    ...SAMPLES,
    name: 'zrandmember',
    arity: -2,
    summary: 'Returns random members of a sorted set.',
    run: (call) => (call.argv.count === 2 ? randomMember(call) : randomMembers(call)),
  },
  { ...SAMPLES, name: 'zscan', arity: -3, summary: 'Walks the members of a sorted set, a few at a time.', run: zscan },
]);

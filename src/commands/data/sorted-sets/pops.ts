import type { KeyRef } from '../../../keyspace/key-ref.js';
import { SORTED_SET } from '../../../keyspace/record.js';
import { readSortedSet } from '../../../keyspace/sorted-sets/sorted-set-value.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import { integerAtLeast } from '../../arguments.js';
import { timeoutAt } from '../../blocking.js';
import type { Call } from '../../call.js';
import { everyKey, family } from '../../definition.js';
import { takesFromKey } from '../key-flags.js';
import { multiPops } from '../multi-pop.js';
import { type Layout, layoutFor, removeAndNotify, replyRanks } from './lookups-and-replies.js';
import type { Ranks } from './ranges.js';

type End = 'min' | 'max';

function endAt(argv: Argv, index: number): End {
  if (argv.is(index, 'min')) return 'min';
  if (argv.is(index, 'max')) return 'max';
  throw new CommandError(SYNTAX_ERROR);
}

/** Without a layout, a member and its score join the array that is open. Returns how many it took. */
function take(call: Call, keyRef: KeyRef, end: End, count: number, layout: Layout | undefined): number {
  const set = readSortedSet(keyRef);
  const taken = Math.min(count, set.size);
  const ranks: Ranks = end === 'min' ? { from: 0, to: taken } : { from: set.size - taken, to: set.size };
  if (layout) replyRanks(call, set, ranks, end === 'max', layout);
  else {
    set.visit(ranks.from, ranks.to, false, (bytes, from, to, score) => {
      call.expectBytes(to - from);
      call.reply.bulk(bytes, from, to);
      call.reply.double(score);
    });
  }
  removeAndNotify(call, keyRef, ranks, end === 'min' ? 'zpopmin' : 'zpopmax');
  return taken;
}

function zpop(call: Call, end: End): void {
  const { argv } = call;
  if (argv.count > 3) throw new CommandError(SYNTAX_ERROR);
  const hasCount = argv.count === 3;
  const count = hasCount ? integerAtLeast(argv, 2, 0, 'ERR value is out of range, must be positive') : 1;
  take(call, call.expectType(call.forWrite(1), SORTED_SET), end, count, hasCount ? layoutFor(call, true) : 'flat');
}

/** Pops from the first of the keys that exists, and names it. Without a timeout it does not block. */
function popFirst(call: Call, firstKey: number, keyCount: number, end: End, count?: number, timeoutMs?: number): void {
  const { reply } = call;
  for (let i = firstKey; i < firstKey + keyCount; i++) {
    const keyRef = call.expectType(call.forWrite(i), SORTED_SET);
    if (!keyRef.exists) continue;
    reply.array(count === undefined ? 3 : 2);
    reply.bulk(keyRef.key, keyRef.keyStart, keyRef.keyEnd);
    const taken = take(call, keyRef, end, count ?? 1, count === undefined ? undefined : 'pairs');
    call.logInstead(end === 'min' ? 'ZPOPMIN' : 'ZPOPMAX', keyRef, 1)?.text(taken);
    return;
  }
  if (timeoutMs === undefined || !call.block({ firstKey, keyCount, type: SORTED_SET, timeoutMs })) reply.nilArray();
}

function bzpop(call: Call, end: End): void {
  const { argv } = call;
  popFirst(call, 1, argv.count - 2, end, undefined, timeoutAt(argv, argv.count - 1));
}

function commandsFor(end: End, scores: string) {
  return family('sorted-set', [
    {
      ...takesFromKey,
      name: `zpop${end}`,
      arity: -2,
      summary: `Takes the members with the ${scores} scores.`,
      run: (call) => zpop(call, end),
    },
    {
      name: `bzpop${end}`,
      arity: -3,
      flags: ['write', 'blocking', 'fast'],
      keys: [{ ...everyKey(1, 'RW', 'access', 'delete'), last: -2 }],
      summary: `Takes the member with the ${scores} score from the first sorted set that exists, or waits for one.`,
      run: (call) => bzpop(call, end),
    },
  ]);
}

export const sortedSetPopCommands = [
  ...commandsFor('min', 'lowest'),
  ...commandsFor('max', 'highest'),
  ...family('sorted-set', multiPops('zmpop', 'sorted set', endAt, popFirst)),
];

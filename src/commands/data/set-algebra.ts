import type { Pair, Pairs } from '../../keyspace/collections/pair.js';
import { type KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { SET } from '../../keyspace/record.js';
import { SetBuilder, setMembers } from '../../keyspace/set-value.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { integerAtLeast } from '../arguments.js';
import type { Call } from '../call.js';
import { countedKeys, everyKey, family, keyAt } from '../definition.js';
import { readCollections } from './held-values.js';
import { expectPairs, replyMembers } from './pair-replies.js';
import { deleteIfExists } from './removal.js';
import { notifyReplaced, typeBefore } from './replacement.js';

/** `SINTERCARD` looks at this many members between two looks at its limit. */
const MEMBERS_PER_ROUND = 256;

type Operation = (call: Call, sets: Pairs[], result: SetBuilder) => void;

const setOf = (call: Call, keyRef: KeyRef) => setMembers(call.expectType(keyRef, SET));
const isIn = (set: Pairs, { bytes, keyStart, keyEnd }: Pair) => set.has(bytes, keyStart, keyEnd);
const add = (result: SetBuilder, { bytes, keyStart, keyEnd }: Pair) => result.add(bytes, keyStart, keyEnd);

/** Lookups may be too many for one notice, so it is renewed as they go. */
function expectLookups(call: Call, { keyStart, keyEnd }: Pair, sets: readonly Pairs[]): void {
  call.expectBytes(sets.length * (keyEnd - keyStart));
}

function smallestFirst(sets: Pairs[]): [Pairs, ...Pairs[]] {
  return [...new Set(sets)].sort((a, b) => a.size - b.size) as [Pairs, ...Pairs[]];
}

const union: Operation = (call, sets, result) => {
  for (const set of new Set(sets)) {
    expectPairs(call, set);
    set.forEach((pair) => {
      add(result, pair);
    });
  }
};

const intersection: Operation = (call, sets, result) => {
  const [smallest, ...others] = smallestFirst(sets);
  expectPairs(call, smallest, smallest.size * (1 + others.length));
  smallest.forEach((pair) => {
    expectLookups(call, pair, others);
    if (others.every((other) => isIn(other, pair))) add(result, pair);
  });
};

/** Looks each member up in the other sets, or copies the first and deletes theirs: whichever takes fewer steps. */
const difference: Operation = (call, sets, result) => {
  const first = sets[0]!;
  const others = [...new Set(sets.slice(1))];
  if (others.includes(first)) return;
  const lookups = first.size * others.length;
  if (lookups <= others.reduce((sum, other) => sum + other.size, first.size)) {
    expectPairs(call, first, first.size + lookups);
    first.forEach((pair) => {
      expectLookups(call, pair, others);
      if (!others.some((other) => isIn(other, pair))) add(result, pair);
    });
    return;
  }
  union(call, [first], result);
  for (const other of others) {
    expectPairs(call, other);
    other.forEach(({ bytes, keyStart, keyEnd }) => {
      result.delete(bytes, keyStart, keyEnd);
    });
  }
};

function compute(call: Call, operation: Operation, firstKey: number): SetBuilder {
  const result = new SetBuilder(call.store, call.settings);
  operation(call, readCollections(call, firstKey, call.argv.count, setOf), result);
  return result;
}

function storeResult(call: Call, event: string, result: SetBuilder): void {
  const target = call.forWrite(1);
  if (result.size > 0) {
    const oldType = typeBefore(target);
    result.put(target, NO_DEADLINE);
    notifyReplaced(call, target, oldType);
    call.notify('s', event, target);
  } else deleteIfExists(call, target);
  call.reply.integer(result.size);
}

function sintercard(call: Call): void {
  const { argv } = call;
  const keysEnd = 2 + integerAtLeast(argv, 1, 1, 'ERR numkeys should be greater than 0');
  if (keysEnd > argv.count) throw new CommandError("ERR Number of keys can't be greater than number of args");
  let limit = Number.POSITIVE_INFINITY;
  for (let i = keysEnd; i < argv.count; i += 2) {
    if (!argv.is(i, 'limit') || i + 1 === argv.count) throw new CommandError(SYNTAX_ERROR);
    limit = integerAtLeast(argv, i + 1, 0, "ERR LIMIT can't be negative") || Number.POSITIVE_INFINITY;
  }
  const [smallest, ...others] = smallestFirst(readCollections(call, 2, keysEnd, setOf));
  let count = 0;
  let cursor = 0;
  do {
    expectPairs(call, smallest, Math.min(smallest.size, MEMBERS_PER_ROUND) * (1 + others.length));
    cursor = smallest.scan(cursor, MEMBERS_PER_ROUND, (pair) => {
      if (count < limit && others.every((other) => isIn(other, pair))) count++;
    });
  } while (cursor !== 0 && count < limit);
  call.reply.integer(count);
}

/** The command that answers with the result, and the one that stores it. */
function commandsFor(name: string, operation: Operation, outcome: string) {
  const sources = everyKey(1, 'RO', 'access');
  return family('set', [
    {
      name,
      arity: -2,
      flags: ['readonly'],
      keys: [sources],
      tips: ['nondeterministic_output_order'],
      summary: `Lists ${outcome}.`,
      run: (call) => replyMembers(call, compute(call, operation, 1).members()),
    },
    {
      name: `${name}store`,
      amplifies: true,
      arity: -3,
      flags: ['write', 'denyoom'],
      keys: [keyAt(1, 'OW', 'update'), { ...sources, first: 2 }],
      summary: `Stores ${outcome}.`,
      run: (call) => storeResult(call, `${name}store`, compute(call, operation, 2)),
    },
  ]);
}

export const setAlgebraCommands = [
  ...commandsFor('sunion', union, 'the members that are in any of the sets'),
  ...commandsFor('sinter', intersection, 'the members that are in all of the sets'),
  ...commandsFor('sdiff', difference, 'the members of the first set that are in none of the others'),
  ...family('set', [
    {
      name: 'sintercard',
      arity: -3,
      flags: ['readonly'],
      keys: [countedKeys(1, 'RO', 'access')],
      summary: 'Counts the members that are in all of the sets, up to a limit.',
      run: sintercard,
    },
  ]),
];

import type { PairVisitor } from '../../../keyspace/collections/pair.js';
import type { KeyRef } from '../../../keyspace/key-ref.js';
import { SET, SORTED_SET } from '../../../keyspace/record.js';
import { setMembers } from '../../../keyspace/set-value.js';
import { LargeSortedSet } from '../../../keyspace/sorted-sets/large-sorted-set.js';
import type { MemberVisitor } from '../../../keyspace/sorted-sets/order.js';
import { readSortedSet } from '../../../keyspace/sorted-sets/sorted-set-value.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import { integerAtLeast } from '../../arguments.js';
import type { Call } from '../../call.js';
import { countedKeys, family, keyAt } from '../../definition.js';
import { expectSteps } from '../expected-steps.js';
import { readCollections } from '../held-values.js';
import { mustLogResult } from '../logged-results.js';
import { layoutFor, replyRanks, storeAndLogResult, storeResult } from './lookups-and-replies.js';
import { doubleAt } from './scores.js';

type Operation = 'union' | 'inter' | 'diff';
type Output = 'reply' | 'store' | 'count';
type Aggregate = (total: number, score: number) => number;

/** A sorted set, or a set, whose members all score 1. */
interface Operand {
  readonly size: number;
  weight: number;
  scoreOf(bytes: Buffer, start: number, end: number): number;
  /** Stops soon after `isDone` says so. */
  forEach(visitor: MemberVisitor, isDone?: () => boolean): void;
}

interface Request {
  readonly operands: Operand[];
  aggregate: Aggregate;
  /** Even if a later option overrides it, a node of the first release would refuse the request. */
  namesCount?: true;
  withScores: boolean;
  limit: number;
}

const MEMBERS_PER_BATCH = 512;

/** Where infinities cancel, or meet a weight of 0, the score is 0. */
const zeroIfNaN = (score: number) => (Number.isNaN(score) ? 0 : score);
const sum: Aggregate = (total, score) => zeroIfNaN(total + score);
/** Like `sum`, with every score taken as 1. So it adds up the weights of the operands that have the member. */
const count: Aggregate = (total, weight) => sum(total, weight);
const AGGREGATES = new Map<string, Aggregate>([
  ['sum', sum],
  ['count', count],
  ['min', (total, score) => (Number.isNaN(score) ? total : Math.min(total, score))],
  ['max', (total, score) => (Number.isNaN(score) ? total : Math.max(total, score))],
]);

function setOperand(keyRef: KeyRef): Operand {
  const members = setMembers(keyRef);
  return {
    size: members.size,
    weight: 1,
    scoreOf: (bytes, start, end) => (members.has(bytes, start, end) ? 1 : Number.NaN),
    forEach(visitor, isDone) {
      const visit: PairVisitor = ({ bytes, keyStart, keyEnd }) => visitor(bytes, keyStart, keyEnd, 1);
      let cursor = 0;
      do cursor = members.scan(cursor, MEMBERS_PER_BATCH, visit);
      while (cursor !== 0 && !isDone?.());
    },
  };
}

function operandOf(call: Call, keyRef: KeyRef): Operand {
  if (keyRef.exists && keyRef.type === SET) return setOperand(keyRef);
  const set = readSortedSet(call.expectType(keyRef, SORTED_SET));
  return {
    size: set.size,
    weight: 1,
    scoreOf: (bytes, start, end) => set.scoreOf(bytes, start, end),
    forEach(visitor, isDone) {
      for (let from = 0; from < set.size && !isDone?.(); from += MEMBERS_PER_BATCH) {
        set.visit(from, Math.min(set.size, from + MEMBERS_PER_BATCH), false, visitor);
      }
    },
  };
}

function parseRequest(call: Call, operation: Operation, output: Output): Request {
  const { argv } = call;
  const firstKey = output === 'store' ? 3 : 2;
  const keyCount = argv.integer(firstKey - 1);
  if (keyCount < 1) throw new CommandError(`ERR at least 1 input key is needed for '${argv.keyword(0)}' command`);
  if (firstKey + keyCount > argv.count) throw new CommandError(SYNTAX_ERROR);
  // Copies, because a key that is named twice may have two weights.
  const operands = readCollections(call, firstKey, firstKey + keyCount, operandOf).map((operand) => ({ ...operand }));
  const request: Request = { operands, aggregate: sum, withScores: false, limit: 0 };
  const weighs = operation !== 'diff' && output !== 'count';
  for (let i = firstKey + keyCount; i < argv.count; i++) {
    const left = argv.count - i - 1;
    const aggregate = weighs && left > 0 && argv.is(i, 'aggregate') && AGGREGATES.get(argv.keyword(i + 1));
    if (aggregate) {
      request.aggregate = aggregate;
      if (aggregate === count) request.namesCount = true;
      i++;
    } else if (weighs && left >= keyCount && argv.is(i, 'weights')) {
      for (const operand of operands) operand.weight = doubleAt(argv, ++i, 'ERR weight value is not a float');
    } else if (output === 'reply' && argv.is(i, 'withscores')) request.withScores = true;
    else if (output === 'count' && left > 0 && argv.is(i, 'limit')) {
      request.limit = integerAtLeast(argv, ++i, 0, "ERR LIMIT can't be negative");
    } else throw new CommandError(SYNTAX_ERROR);
  }
  // Scores are added from the smallest operand up, as in Redis. That order decides how a sum is rounded.
  if (operation !== 'diff') operands.sort((a, b) => a.size - b.size);
  return request;
}

function weigh(aggregate: Aggregate, score: number, { weight }: Operand): number {
  return aggregate === count ? weight : score * weight;
}

function totalSize(operands: readonly Operand[]): number {
  return operands.reduce((total, { size }) => total + size, 0);
}

function union(call: Call, { operands, aggregate }: Request, result: LargeSortedSet): void {
  expectSteps(call, 2 * totalSize(operands));
  for (const operand of operands) {
    operand.forEach((bytes, start, end, score) => {
      call.expectBytes(3 * (end - start));
      call.store.expectGrowth(result);
      const weighted = zeroIfNaN(weigh(aggregate, score, operand));
      const total = result.scoreOf(bytes, start, end);
      result.move(bytes, start, end, total, Number.isNaN(total) ? weighted : aggregate(total, weighted));
    });
  }
}

function intersect(call: Call, { operands, aggregate }: Request, emit: MemberVisitor, isDone?: () => boolean): void {
  const [smallest, ...others] = operands as [Operand, ...Operand[]];
  if (!isDone) expectSteps(call, smallest.size * operands.length);
  smallest.forEach((bytes, start, end, score) => {
    call.expectBytes(operands.length * (end - start));
    let total = zeroIfNaN(weigh(aggregate, score, smallest));
    for (const other of others) {
      const there = other.scoreOf(bytes, start, end);
      if (Number.isNaN(there)) return;
      total = aggregate(total, weigh(aggregate, there, other));
    }
    emit(bytes, start, end, total);
  }, isDone);
}

function difference(call: Call, { operands }: Request, result: LargeSortedSet): void {
  const [first, ...others] = operands as [Operand, ...Operand[]];
  const lookups = first.size * others.length;
  // Against many small operands, it is cheaper to gather them than to ask each about every member.
  let excluded: readonly Pick<Operand, 'scoreOf'>[] = others;
  if (lookups > 4 * totalSize(operands)) {
    const gathered = new LargeSortedSet(call.store.hasher);
    union(call, { operands: others, aggregate: (total) => total, withScores: false, limit: 0 }, gathered);
    excluded = [gathered];
  }
  expectSteps(call, first.size * (1 + excluded.length));
  first.forEach((bytes, start, end, score) => {
    call.expectBytes(operands.length * (end - start));
    call.store.expectGrowth(result);
    if (excluded.every((other) => Number.isNaN(other.scoreOf(bytes, start, end)))) result.add(bytes, start, end, score);
  });
}

function combine(call: Call, operation: Operation, output: 'reply' | 'store'): void {
  const request = parseRequest(call, operation, output);
  const result = new LargeSortedSet(call.store.hasher);
  if (operation === 'union') union(call, request, result);
  else if (operation === 'diff') difference(call, request, result);
  else {
    intersect(call, request, (bytes, start, end, score) => {
      call.store.expectGrowth(result);
      result.add(bytes, start, end, score);
    });
  }
  const store = request.namesCount && mustLogResult(call) ? storeAndLogResult : storeResult;
  if (output === 'store') store(call, call.forWrite(1), result, `z${operation}store`);
  else replyRanks(call, result, { from: 0, to: result.size }, false, layoutFor(call, request.withScores));
}

function zintercard(call: Call): void {
  const request = parseRequest(call, 'inter', 'count');
  const limit = request.limit || Number.POSITIVE_INFINITY;
  let shared = 0;
  // A limit may end the search early, so its work is announced batch by batch.
  const isDone = () => {
    expectSteps(call, Math.min(MEMBERS_PER_BATCH, request.operands[0]!.size) * request.operands.length);
    return shared >= limit;
  };
  intersect(call, request, () => shared++, request.limit > 0 ? isDone : undefined);
  call.reply.integer(Math.min(shared, limit));
}

function commandsFor(operation: Operation, noun: string) {
  return family('sorted-set', [
    {
      name: `z${operation}`,
      arity: -3,
      flags: ['readonly'],
      keys: [countedKeys(1, 'RO', 'access')],
      summary: `Returns the ${noun} of sorted sets.`,
      run: (call) => combine(call, operation, 'reply'),
    },
    {
      name: `z${operation}store`,
      amplifies: true,
      logsResult: operation !== 'diff',
      arity: -4,
      flags: ['write', 'denyoom'],
      keys: [keyAt(1, 'OW', 'update'), countedKeys(2, 'RO', 'access')],
      summary: `Stores the ${noun} of sorted sets.`,
      run: (call) => combine(call, operation, 'store'),
    },
  ]);
}

export const sortedSetAlgebraCommands = [
  ...commandsFor('union', 'union'),
  ...commandsFor('inter', 'intersection'),
  ...commandsFor('diff', 'difference'),
  ...family('sorted-set', [
    {
      name: 'zintercard',
      arity: -3,
      flags: ['readonly'],
      keys: [countedKeys(1, 'RO', 'access')],
      summary: 'Counts the members that sorted sets share.',
      run: zintercard,
    },
  ]),
];

import { combineInto } from '../../keyspace/bit-string.js';
import { NO_DEADLINE } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { setStringBytes, stringLength, stringPieces } from '../../keyspace/string-value.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { Call } from '../call.js';
import { everyKey, family, keyAt } from '../definition.js';
import { mustLogResult } from './logged-results.js';
import { deleteIfExists } from './removal.js';
import { notifyReplaced, typeBefore } from './replacement.js';

const TARGET = 2;
const FIRST_SOURCE = 3;

interface Operation {
  /** Fills in `result`, which has zeros for the length of the longest source. */
  compute(call: Call, result: Buffer, shortestBytes: number): void;
  readonly sources?: 'one' | 'several';
  /** The first release cannot replay it. */
  readonly isNew?: true;
}

/** Combines the sources from argument `first` on into the result. */
function fold(call: Call, result: Buffer, operator: 'and' | 'or' | 'xor', first = FIRST_SOURCE): void {
  for (let i = first; i < call.argv.count; i++) {
    const source = call.peek(i);
    call.expectBytes(stringLength(source));
    combineInto(result, operator, source);
  }
}

/** An operation on the first source and the union of the others, byte by byte. */
function againstOthers(combine: (first: number, others: number) => number): Operation {
  const compute = (call: Call, result: Buffer): void => {
    fold(call, result, 'or', FIRST_SOURCE + 1);
    call.expectBytes(4 * result.length);
    const source = call.peek(FIRST_SOURCE);
    let at = 0;
    for (const piece of stringPieces(source, 0, stringLength(source))) {
      for (let i = 0; i < piece.length; i++, at++) result[at] = combine(piece[i]!, result[at]!);
    }
    for (; at < result.length; at++) result[at] = combine(0, result[at]!);
  };
  return { compute, sources: 'several', isNew: true };
}

/** The bits that exactly one source has. */
function exactlyOne(call: Call, result: Buffer): void {
  const seen = Buffer.alloc(result.length);
  for (let index = FIRST_SOURCE; index < call.argv.count; index++) {
    const source = call.peek(index);
    call.expectBytes(4 * stringLength(source));
    let at = 0;
    for (const piece of stringPieces(source, 0, stringLength(source))) {
      for (let i = 0; i < piece.length; i++, at++) {
        result[at] = (result[at]! & ~piece[i]!) | (piece[i]! & ~seen[at]!);
        seen[at]! |= piece[i]!;
      }
    }
  }
}

const OPERATIONS = new Map<string, Operation>([
  ['and', { compute: (call, result, shortestBytes) => fold(call, result.fill(0xff, 0, shortestBytes), 'and') }],
  ['or', { compute: (call, result) => fold(call, result, 'or') }],
  ['xor', { compute: (call, result) => fold(call, result, 'xor') }],
  ['not', { compute: (call, result) => fold(call, result.fill(0xff), 'xor'), sources: 'one' }],
  ['diff', againstOthers((first, others) => first & ~others)],
  ['diff1', againstOthers((first, others) => ~first & others)],
  ['andor', againstOthers((first, others) => first & others)],
  ['one', { compute: exactlyOne, isNew: true }],
]);

function readOperation({ argv }: Call): Operation {
  const name = argv.keyword(1);
  const operation = OPERATIONS.get(name);
  if (!operation) throw new CommandError(SYNTAX_ERROR);
  const hasOneSource = argv.count === FIRST_SOURCE + 1;
  if (operation.sources !== (hasOneSource ? 'several' : 'one')) return operation;
  const wanted = hasOneSource ? 'at least two source keys' : 'a single source key';
  throw new CommandError(`ERR BITOP ${name.toUpperCase()} must be called with ${wanted}.`);
}

function bitop(call: Call): void {
  const operation = readOperation(call);
  let longest = 0;
  let shortest = Number.POSITIVE_INFINITY;
  for (let i = FIRST_SOURCE; i < call.argv.count; i++) {
    const length = stringLength(call.expectType(call.forRead(i), STRING));
    longest = Math.max(longest, length);
    shortest = Math.min(shortest, length);
  }
  call.expectBytes(longest);
  const result = Buffer.alloc(longest);
  operation.compute(call, result, shortest);
  const target = call.forWrite(TARGET);
  const logsResult = operation.isNew && mustLogResult(call);
  if (longest > 0) {
    const oldType = typeBefore(target);
    setStringBytes(call.store, target, result, NO_DEADLINE, true);
    notifyReplaced(call, target, oldType);
    call.notify('$', 'set', target);
    if (logsResult) call.logInstead('SET', target, 1)?.bytes(result, 0, longest);
  } else {
    if (logsResult && target.exists) call.logInstead('DEL', target, 0);
    deleteIfExists(call, target);
  }
  call.reply.integer(longest);
}

export const bitOperationCommands = family('bitmap', [
  {
    name: 'bitop',
    amplifies: true,
    logsResult: true,
    arity: -4,
    flags: ['write', 'denyoom'],
    keys: [keyAt(TARGET, 'OW', 'update'), { ...everyKey(1, 'RO', 'access'), first: FIRST_SOURCE }],
    summary: 'Stores the AND, OR, XOR, DIFF, DIFF1, ANDOR or ONE of strings, or the NOT of one.',
    run: bitop,
  },
]);

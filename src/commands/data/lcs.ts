import { STRING } from '../../keyspace/record.js';
import { stringBytes, stringLength } from '../../keyspace/string-value.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { ReplyValue } from '../../protocol/reply-writer.js';
import type { Call } from '../call.js';
import { family, keyAt } from '../definition.js';

/** Redis's table has cells of this size, and must fit in `proto-max-bulk-len`. The same rule bounds our time. */
const CELL_BYTES = 4;

/** A stretch that both strings share. */
interface Match {
  aStart: number;
  bStart: number;
  length: number;
}

/** The stretches of a longest common subsequence, last first. Ties are broken as Redis breaks them. */
function findMatches(a: Buffer, b: Buffer): Match[] {
  if (a.length === 0 || b.length === 0) return [];
  // One row of lengths is enough, with one bit for each pair of bytes: whether to drop a's byte rather than b's.
  const row = new Int32Array(b.length);
  const dropsA = new Uint8Array(Math.ceil((a.length * b.length) / 8));
  for (let i = 0, cell = 0; i < a.length; i++) {
    const byte = a[i];
    for (let j = 0, left = 0, diagonal = 0; j < b.length; j++, cell++) {
      const above = row[j]!;
      if (byte === b[j]) {
        left = diagonal + 1;
      } else if (above > left) {
        left = above;
        dropsA[cell >>> 3]! |= 1 << (cell & 7);
      }
      row[j] = left;
      diagonal = above;
    }
  }
  const matches: Match[] = [];
  for (let i = a.length - 1, j = b.length - 1; i >= 0 && j >= 0; ) {
    const cell = i * b.length + j;
    if (a[i] === b[j]) {
      let length = 0;
      for (; i >= 0 && j >= 0 && a[i] === b[j]; i--, j--) length++;
      matches.push({ aStart: i + 1, bStart: j + 1, length });
    } else if (dropsA[cell >>> 3]! & (1 << (cell & 7))) i--;
    else j--;
  }
  return matches;
}

function readOptions(argv: Argv) {
  const options = { lengthOnly: false, positions: false, withLengths: false, minLength: 0 };
  for (let i = 3; i < argv.count; i++) {
    if (argv.is(i, 'len')) options.lengthOnly = true;
    else if (argv.is(i, 'idx')) options.positions = true;
    else if (argv.is(i, 'withmatchlen')) options.withLengths = true;
    else if (argv.is(i, 'minmatchlen') && i + 1 < argv.count) options.minLength = argv.integer(++i);
    else throw new CommandError(SYNTAX_ERROR);
  }
  if (options.lengthOnly && options.positions) {
    throw new CommandError('ERR If you want both the length and indexes, please just use IDX.');
  }
  return options;
}

function positionsOf({ aStart, bStart, length }: Match, withLength: boolean): ReplyValue {
  const ranges = [aStart, bStart].map((start) => [start, start + length - 1]);
  return withLength ? [...ranges, length] : ranges;
}

function lcs(call: Call): void {
  const { reply } = call;
  const first = call.forRead(1);
  const second = call.forRead(2, call.otherKeyRef);
  if ([first, second].some((keyRef) => keyRef.exists && keyRef.type !== STRING)) {
    throw new CommandError('ERR The specified keys must contain string values');
  }
  const options = readOptions(call.argv);
  if ((stringLength(first) + 1) * (stringLength(second) + 1) * CELL_BYTES > call.maxStringBytes) {
    throw new CommandError('ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len');
  }
  call.expectBytes(stringLength(first) * stringLength(second));
  const a = stringBytes(first);
  const matches = findMatches(a, stringBytes(second));
  const totalLength = matches.reduce((sum, { length }) => sum + length, 0);
  if (options.positions) {
    const longEnough = matches.filter(({ length }) => length >= options.minLength);
    reply.map(2);
    reply.bulkText('matches');
    reply.value(longEnough.map((match) => positionsOf(match, options.withLengths)));
    reply.bulkText('len');
  }
  if (options.positions || options.lengthOnly) {
    reply.integer(totalLength);
  } else {
    const pieces = matches.reverse().map(({ aStart, length }) => a.subarray(aStart, aStart + length));
    reply.bulkPieces(totalLength, pieces);
  }
}

export const lcsCommands = family('string', [
  {
    name: 'lcs',
    arity: -3,
    flags: ['readonly'],
    keys: [{ ...keyAt(1, 'RO', 'access'), last: 2 }],
    summary: 'Finds a longest subsequence that two strings share.',
    run: lcs,
  },
]);

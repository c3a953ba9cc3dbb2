import { SORTED_SET } from '../../../keyspace/record.js';
import { LargeSortedSet } from '../../../keyspace/sorted-sets/large-sorted-set.js';
import { readSortedSet } from '../../../keyspace/sorted-sets/sorted-set-value.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import type { Call } from '../../call.js';
import { family, keyAt } from '../../definition.js';
import { deletesMembers, readsKey, readsKeyFast } from '../key-flags.js';
import {
  expectRanks,
  layoutFor,
  removeAndNotify,
  replyRanks,
  sortedSetAt,
  storeResult,
} from './lookups-and-replies.js';
import { limitRanks, type Range, type RangeKind, rangeAt } from './ranges.js';

/** What a command's name has settled, so that no option may. */
interface Form {
  readonly kind?: RangeKind;
  readonly reverse?: boolean;
  readonly stores?: true;
}

interface Query {
  readonly range: Range;
  readonly reverse: boolean;
  readonly withScores: boolean;
}

function parseQuery(argv: Argv, form: Form): Query {
  const rangeIndex = form.stores ? 3 : 2;
  let { kind, reverse } = form;
  let withScores = false;
  let offset = 0;
  let count = -1;
  for (let i = rangeIndex + 2; i < argv.count; i++) {
    if (!form.stores && argv.is(i, 'withscores')) withScores = true;
    else if (argv.is(i, 'limit') && i + 2 < argv.count) {
      offset = argv.integer(++i);
      count = argv.integer(++i);
    } else if (reverse === undefined && argv.is(i, 'rev')) reverse = true;
    else if (!kind && argv.is(i, 'bylex')) kind = 'lex';
    else if (!kind && argv.is(i, 'byscore')) kind = 'score';
    else throw new CommandError(SYNTAX_ERROR);
  }
  kind ??= 'rank';
  reverse ??= false;
  if (kind === 'rank' && count !== -1) {
    throw new CommandError(`${SYNTAX_ERROR}, LIMIT is only supported in combination with either BYSCORE or BYLEX`);
  }
  if (kind === 'lex' && withScores)
    throw new CommandError(`${SYNTAX_ERROR}, WITHSCORES not supported in combination with BYLEX`);
  const whole = rangeAt(argv, rangeIndex, kind, reverse);
  const range: Range = kind === 'rank' ? whole : (order) => limitRanks(whole(order), offset, count, reverse);
  return { range, reverse, withScores };
}

function zrangestore(call: Call): void {
  const { range } = parseQuery(call.argv, { stores: true });
  const source = sortedSetAt(call, 2);
  const { from, to } = range(source);
  expectRanks(call, source, { from, to });
  const members = new LargeSortedSet(call.store.hasher);
  source.visit(from, to, false, (bytes, start, end, score) => {
    call.store.expectGrowth(members);
    members.move(bytes, start, end, Number.NaN, score);
  });
  storeResult(call, call.forWrite(1), members, 'zrangestore');
}

function listing(name: string, form: Form, summary: string) {
  const run = (call: Call) => {
    const { range, reverse, withScores } = parseQuery(call.argv, form);
    const set = sortedSetAt(call, 1);
    replyRanks(call, set, range(set), reverse, layoutFor(call, withScores));
  };
  return { ...readsKey, name, arity: -4, summary, run } as const;
}

function counting(name: string, kind: RangeKind, summary: string) {
  const run = (call: Call) => {
    const { from, to } = rangeAt(call.argv, 2, kind)(sortedSetAt(call, 1));
    call.reply.integer(to - from);
  };
  return { ...readsKeyFast, name, arity: 4, summary, run } as const;
}

function removing(kind: RangeKind, summary: string) {
  const name = `zremrangeby${kind}`;
  const run = (call: Call) => {
    const range = rangeAt(call.argv, 2, kind);
    const keyRef = call.expectType(call.forWrite(1), SORTED_SET);
    const ranks = range(readSortedSet(keyRef));
    removeAndNotify(call, keyRef, ranks, name);
    call.reply.integer(ranks.to - ranks.from);
  };
  return { ...deletesMembers, name, arity: 4, summary, run } as const;
}

export const sortedSetRangeCommands = family('sorted-set', [
  listing('zrange', {}, 'Returns a range of a sorted set, by rank, score or bytes.'),
  listing('zrevrange', { kind: 'rank', reverse: true }, 'Returns a range of ranks, counted from the highest score.'),
  listing('zrangebyscore', { kind: 'score', reverse: false }, 'Returns the members between two scores.'),
  listing(
    'zrevrangebyscore',
    { kind: 'score', reverse: true },
    'Returns the members between two scores, highest first.',
  ),
  listing('zrangebylex', { kind: 'lex', reverse: false }, 'Returns the members between two strings.'),
  listing('zrevrangebylex', { kind: 'lex', reverse: true }, 'Returns the members between two strings, last first.'),
  counting('zcount', 'score', 'Counts the members between two scores.'),
  counting('zlexcount', 'lex', 'Counts the members between two strings.'),
  removing('rank', 'Removes a range of ranks from a sorted set.'),
  removing('score', 'Removes the members between two scores.'),
  removing('lex', 'Removes the members between two strings.'),
  {
    name: 'zrangestore',
    amplifies: true,
    arity: -5,
    flags: ['write', 'denyoom'],
    keys: [keyAt(1, 'OW', 'update'), keyAt(2, 'RO', 'access')],
    summary: 'Stores a range of a sorted set under another key.',
    run: zrangestore,
  },
]);

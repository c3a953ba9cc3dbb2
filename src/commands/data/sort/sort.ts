import { type KeyRef, NO_DEADLINE } from '../../../keyspace/key-ref.js';
import { ListCursor, listLength } from '../../../keyspace/lists/list-reading.js';
import { storeList } from '../../../keyspace/lists/list-writing.js';
import { LIST, SET, SORTED_SET } from '../../../keyspace/record.js';
import { setMembers, setSize } from '../../../keyspace/set-value.js';
import { readSortedSet } from '../../../keyspace/sorted-sets/sorted-set-value.js';
import type { Argv } from '../../../protocol/argv.js';
import { NO_BYTES } from '../../../protocol/bytes.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import type { Call } from '../../call.js';
import { family, keyAt, unknownKey } from '../../definition.js';
import { expectLoggedMembers } from '../logged-results.js';
import { deleteIfExists } from '../removal.js';
import { notifyReplaced, typeBefore } from '../replacement.js';
import { MemberTable } from './member-table.js';
import { namesOtherKeys, PatternReader } from './patterns.js';

/** Sorting and answering take about this many steps of work for each member. */
const STEPS_PER_MEMBER = 3;
const BYTES_PER_STEP = 64;
/** Each is a few objects on the heap. */
const MAX_GET_PATTERNS = 1024;

class SortOptions {
  descending = false;
  byBytes = false;
  keepsOrder = false;
  offset = 0;
  /** Negative for no limit. */
  limit = -1;
  storeIndex: number | undefined;
  byPattern: Buffer | undefined;
  getPatterns: Buffer[] = [];
}

function readOptions(argv: Argv, mayStore: boolean, patterns: PatternReader): SortOptions {
  const options = new SortOptions();
  for (let i = 2; i < argv.count; i++) {
    const following = argv.count - i - 1;
    if (argv.is(i, 'asc')) options.descending = false;
    else if (argv.is(i, 'desc')) options.descending = true;
    else if (argv.is(i, 'alpha')) options.byBytes = true;
    else if (following === 0) throw new CommandError(SYNTAX_ERROR);
    else if (argv.is(i, 'store') && mayStore) options.storeIndex = ++i;
    else if (argv.is(i, 'get')) {
      if (options.getPatterns.length === MAX_GET_PATTERNS)
        throw new CommandError(`ERR SORT takes at most ${MAX_GET_PATTERNS} GET patterns`);
      patterns.admit('GET', argv.bytes(++i));
      options.getPatterns.push(argv.bytes(i));
    } else if (argv.is(i, 'by') && namesOtherKeys(argv.bytes(i + 1))) {
      options.byPattern = argv.bytes(++i);
      patterns.admit('BY', options.byPattern);
    } else if (argv.is(i, 'by')) {
      options.keepsOrder = true;
      i++;
    } else if (argv.is(i, 'limit') && following >= 2) {
      options.offset = Math.max(0, argv.integer(++i));
      options.limit = argv.integer(++i);
    } else throw new CommandError(SYNTAX_ERROR);
  }
  return options;
}

/** For the check of a user's rights. As in Redis, any `GET` counts, and a `BY` that sorts. */
function findPattern(argv: Argv): { position: number; error: string } | undefined {
  for (let i = 2; i + 1 < argv.count; i++) {
    if (argv.is(i, 'get') || (argv.is(i, 'by') && namesOtherKeys(argv.bytes(i + 1)))) {
      const option = argv.keyword(i).toUpperCase();
      return { position: i + 1, error: `ERR ${option} option of SORT denied due to insufficient ACL permissions.` };
    }
    if (argv.is(i, 'limit')) i += 2;
    else if (argv.is(i, 'by') || argv.is(i, 'store')) i++;
  }
  return undefined;
}

/** For routing, which comes before the options are checked. */
function findStoreKey(argv: Argv): number | undefined {
  let position: number | undefined;
  for (let i = 2; i + 1 < argv.count; i++) {
    if (argv.is(i, 'store')) position = ++i;
    else if (argv.is(i, 'limit')) i += 2;
    else if (argv.is(i, 'by') || argv.is(i, 'get')) i++;
  }
  return position;
}

function sizeOf(keyRef: KeyRef, type: number): number {
  if (type === SET) return setSize(keyRef);
  return type === SORTED_SET ? readSortedSet(keyRef).size : listLength(keyRef);
}

/** Copies `count` members, after skipping `skipped` at the start or, in reverse, at the end. A set gives all of its. */
function gather(call: Call, keyRef: KeyRef, skipped: number, count: number, reverse: boolean): MemberTable {
  const table = new MemberTable(count);
  if (count === 0) return table;
  call.expectWork(count);
  const add = (bytes: Buffer, start: number, end: number) => {
    call.expectBytes(end - start);
    table.add(bytes, start, end);
  };
  const first = reverse ? sizeOf(keyRef, keyRef.type) - skipped - count : skipped;
  if (keyRef.type === SET) {
    setMembers(keyRef).forEach(({ bytes, keyStart, keyEnd }) => {
      add(bytes, keyStart, keyEnd);
    });
  } else if (keyRef.type === SORTED_SET) {
    readSortedSet(keyRef).visit(first, first + count, reverse, add);
  } else {
    const cursor = reverse ? new ListCursor(keyRef, first + count - 1, 'head') : new ListCursor(keyRef, first, 'tail');
    for (let i = 0; i < count; i++) {
      cursor.next();
      add(cursor.bytes, cursor.start, cursor.end);
    }
  }
  return table;
}

/** `count` of a table's members, from `first` on. */
interface Selection {
  readonly table: MemberTable;
  readonly first: number;
  readonly count: number;
}

function select(call: Call, options: SortOptions, patterns: PatternReader): Selection {
  const { descending, keepsOrder, offset, limit, byPattern } = options;
  const keyRef = call.forRead(1);
  const type = keyRef.exists && (keyRef.type === SET || keyRef.type === SORTED_SET) ? keyRef.type : LIST;
  const size = sizeOf(call.expectType(keyRef, type), type);
  const count = Math.max(0, Math.min(size - offset, limit < 0 ? size : limit));
  const isInOrder = keepsOrder && type !== SET;
  const table = isInOrder ? gather(call, keyRef, offset, count, descending) : gather(call, keyRef, 0, size, false);
  const weights = byPattern && !keepsOrder ? patterns.read([byPattern], table.members(), size) : table;
  const dataBytes = table.dataBytes + (weights === table ? 0 : weights.dataBytes);
  call.expectWork(STEPS_PER_MEMBER * table.size + dataBytes / BYTES_PER_STEP);
  if (isInOrder) return { table, first: 0, count };
  // A set's order differs between replicas, so it must not reach a stored list.
  if (!keepsOrder || options.storeIndex !== undefined) table.sort(keepsOrder || options.byBytes, descending, weights);
  return { table, first: offset, count };
}

function replyMembers({ reply }: Call, { table, first, count }: Selection): void {
  reply.array(count);
  for (const member of table.members(first, count)) {
    if (member === NO_BYTES) reply.nil();
    else reply.bulk(member);
  }
}

function storeMembers(call: Call, target: KeyRef, { table, first, count }: Selection): void {
  if (count > 0) {
    const oldType = typeBefore(target);
    storeList(call.store, target, table.members(first, count), call.settings.listMaxListpackSize, NO_DEADLINE);
    notifyReplaced(call, target, oldType);
    call.notify('l', 'sortstore', target);
  } else deleteIfExists(call, target);
  call.reply.integer(count);
}

/** What a pattern names may be in another slot, which the target of a slot move lacks. So the log gets the list itself. */
function storeAndLogMembers(call: Call, target: KeyRef, selection: Selection): void {
  const { table, first, count } = selection;
  expectLoggedMembers(call, count, table.dataBytes);
  const existed = target.exists;
  storeMembers(call, target, selection);
  if (existed) call.logInstead('DEL', target, 0);
  if (count === 0) return;
  const effect = call.logInstead('RPUSH', target, count);
  for (const member of table.members(first, count)) effect?.bytes(member, 0, member.length);
}

function sort(call: Call, mayStore: boolean): void {
  const patterns = new PatternReader(call);
  const options = readOptions(call.argv, mayStore, patterns);
  const { getPatterns, byPattern, storeIndex } = options;
  let selection = select(call, options, patterns);
  if (getPatterns.length > 0) {
    const { first, count } = selection;
    const table = patterns.read(getPatterns, selection.table.members(first, count), count);
    call.expectWork(table.size + table.dataBytes / BYTES_PER_STEP);
    selection = { table, first: 0, count: table.size };
  }
  if (storeIndex === undefined) replyMembers(call, selection);
  else if (byPattern || getPatterns.length > 0) storeAndLogMembers(call, call.forWrite(storeIndex), selection);
  else storeMembers(call, call.forWrite(storeIndex), selection);
}

const sorting = { arity: -2, readsAnyKey: findPattern, categories: ['set', 'sortedset', 'list', 'dangerous'] } as const;
/** The second stands for the keys of `BY` and `GET`. */
const READ_KEYS = [keyAt(1, 'RO', 'access'), unknownKey(undefined, 'RO', 'access')];

export const sortCommands = family('generic', [
  {
    ...sorting,
    name: 'sort',
    amplifies: true,
    logsResult: true,
    flags: ['write', 'denyoom'],
    keys: [...READ_KEYS, unknownKey(findStoreKey, 'OW', 'update')],
    summary: 'Sorts the members of a list, a set or a sorted set, and returns or stores them.',
    run: (call) => sort(call, true),
  },
  {
    ...sorting,
    name: 'sort_ro',
    flags: ['readonly'],
    keys: READ_KEYS,
    summary: 'Sorts the members of a list, a set or a sorted set, and returns them.',
    run: (call) => sort(call, false),
  },
]);

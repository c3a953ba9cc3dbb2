import { type KeyRef, NO_DEADLINE } from '../../../keyspace/key-ref.js';
import { ListCursor, listLength } from '../../../keyspace/lists/list-reading.js';
import { storeList } from '../../../keyspace/lists/list-writing.js';
import { LIST, SET, SORTED_SET } from '../../../keyspace/record.js';
import { setMembers, setSize } from '../../../keyspace/set-value.js';
import { readSortedSet } from '../../../keyspace/sorted-sets/sorted-set-value.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import type { Call } from '../../call.js';
import { family, keyAt, unknownKey } from '../../definition.js';
import { deleteIfExists } from '../removal.js';
import { MemberTable } from './member-table.js';

/** Sorting and answering take about this many steps of work for each member. */
const STEPS_PER_MEMBER = 3;
const BYTES_PER_STEP = 64;

class SortOptions {
  descending = false;
  byBytes = false;
  keepsOrder = false;
  offset = 0;
  /** Negative for no limit. */
  limit = -1;
  storeIndex: number | undefined;
}

/** As in Redis, a pattern ends at a zero byte. */
function namesOtherKeys(pattern: Buffer): boolean {
  const star = pattern.indexOf('*');
  return star >= 0 && !pattern.subarray(0, star).includes(0);
}

function readOptions(argv: Argv, mayStore: boolean): SortOptions {
  const options = new SortOptions();
  for (let i = 2; i < argv.count; i++) {
    const following = argv.count - i - 1;
    if (argv.is(i, 'asc')) options.descending = false;
    else if (argv.is(i, 'desc')) options.descending = true;
    else if (argv.is(i, 'alpha')) options.byBytes = true;
    else if (following === 0) throw new CommandError(SYNTAX_ERROR);
    else if (argv.is(i, 'store') && mayStore) options.storeIndex = ++i;
    else if (argv.is(i, 'get')) throw new CommandError('ERR GET option of SORT denied in Cluster mode.');
    else if (argv.is(i, 'by')) {
      if (namesOtherKeys(argv.bytes(++i))) throw new CommandError('ERR BY option of SORT denied in Cluster mode.');
      options.keepsOrder = true;
    } else if (argv.is(i, 'limit') && following >= 2) {
      options.offset = Math.max(0, argv.integer(++i));
      options.limit = argv.integer(++i);
    } else throw new CommandError(SYNTAX_ERROR);
  }
  return options;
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
  call.expectWork(STEPS_PER_MEMBER * count + table.dataBytes / BYTES_PER_STEP);
  return table;
}

function select(call: Call, options: SortOptions): { count: number; members: Iterable<Buffer> } {
  const { descending, keepsOrder, offset, limit } = options;
  const keyRef = call.forRead(1);
  const type = keyRef.exists && (keyRef.type === SET || keyRef.type === SORTED_SET) ? keyRef.type : LIST;
  const size = sizeOf(call.expectType(keyRef, type), type);
  const count = Math.max(0, Math.min(size - offset, limit < 0 ? size : limit));
  if (keepsOrder && type !== SET)
    return { count, members: gather(call, keyRef, offset, count, descending).members(0, count) };
  const table = gather(call, keyRef, 0, size, false);
  // A set's order differs between replicas, so it must not reach a stored list.
  if (!keepsOrder || options.storeIndex !== undefined) table.sort(keepsOrder || options.byBytes, descending);
  return { count, members: table.members(offset, count) };
}

function sort(call: Call, mayStore: boolean): void {
  const { reply, store } = call;
  const options = readOptions(call.argv, mayStore);
  const { count, members } = select(call, options);
  if (options.storeIndex === undefined) {
    reply.array(count);
    for (const member of members) reply.bulk(member);
    return;
  }
  const target = call.forWrite(options.storeIndex);
  if (count > 0) {
    storeList(store, target, members, call.settings.listMaxListpackSize, NO_DEADLINE);
    call.notify('l', 'sortstore', target);
  } else deleteIfExists(call, target);
  reply.integer(count);
}

const sorting = { arity: -2, categories: ['set', 'sortedset', 'list', 'dangerous'] } as const;
/** The second stands for the keys of `BY` and `GET`, which Redis lists even where it refuses them. */
const READ_KEYS = [keyAt(1, 'RO', 'access'), unknownKey(undefined, 'RO', 'access')];

export const sortCommands = family('generic', [
  {
    ...sorting,
    name: 'sort',
    amplifies: true,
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

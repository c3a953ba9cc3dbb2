import { DATABASES_LEVEL, MAX_DATABASES, OTHER_DATABASE } from '../../../shardgroups/databases.js';
import { SLOT_COUNT } from '../../../shardgroups/slots.js';
import { digestValue } from '../../keyspace/digest.js';
import { slotRefs } from '../../keyspace/scan.js';
import type { Store } from '../../keyspace/store.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { Int64 } from '../../protocol/int64.js';
import { int64At } from '../arguments.js';
import type { Call } from '../call.js';
import { everyKey, family } from '../definition.js';
import { replyKeys } from './key-listing.js';

const DIGESTED_BYTES_PER_STEP = 16;

const isInt32 = (value: Int64): boolean => value >= -(2 ** 31) && value < 2 ** 31;

/** Redis reads the number of a database as a C `int`. */
function int32At(argv: Argv, position: number): number {
  const value = argv.integer(position);
  if (isInt32(value)) return value;
  throw new CommandError('ERR value is out of range, value must between -2147483648 and 2147483647');
}

/** The number of one of the first `count` databases. */
export function databaseAt(argv: Argv, position: number, count: number): number {
  const database = int32At(argv, position);
  if (database < 0 || database >= count) throw new CommandError('ERR DB index is out of range');
  return database;
}

/** For a command that names another database than the selected one. Replay goes by the leader's `databases`. */
export function storeAt(call: Call, position: number): Store {
  const database = databaseAt(call.argv, position, call.mode === 'replay' ? MAX_DATABASES : call.settings.databases);
  if (database !== 0) call.requireFeatureLevel(OTHER_DATABASE, DATABASES_LEVEL);
  return call.keyspace.storeOf(database);
}

/** `SYNC` and `ASYNC` come to the same: the keys are gone at once, and their memory is freed in the background. */
function flush({ argv, keyspace, reply }: Call, database?: number): void {
  if (argv.count > 2 || (argv.count === 2 && !argv.is(1, 'sync') && !argv.is(1, 'async'))) {
    throw new CommandError(SYNTAX_ERROR);
  }
  keyspace.flush(database);
  reply.ok();
}

function swap(call: Call): void {
  if (call.mode !== 'replay' && !call.hasEverySlot())
    throw new CommandError('ERR SWAPDB is not allowed in cluster mode; it needs one shardgroup with sharding no');
  for (const [position, which] of [
    [1, 'first'],
    [2, 'second'],
  ] as const) {
    const error = `ERR invalid ${which} DB index`;
    if (!isInt32(int64At(call.argv, position, error))) throw new CommandError(error);
  }
  const [first, second] = [storeAt(call, 1), storeAt(call, 2)];
  if (first !== second) call.keyspace.swap(first.database, second.database);
  call.reply.ok();
}

function countKeysInSlot({ argv, store, reply }: Call): void {
  const slot = argv.integer(2);
  if (slot < 0 || slot >= SLOT_COUNT) throw new CommandError('ERR Invalid slot');
  reply.integer(store.countVisible(slot));
}

/** Overdue keys are listed, as they are counted: tools move a slot by listing its keys until none is left. */
function getKeysInSlot(call: Call): void {
  const slot = call.argv.integer(2);
  const maxCount = call.argv.integer(3);
  if (slot < 0 || slot >= SLOT_COUNT || maxCount < 0) throw new CommandError('ERR Invalid slot or number of keys');
  replyKeys(call, slotRefs(call.store, slot, Math.min(maxCount, call.store.countVisible(slot))));
}

function digestValues(call: Call): void {
  call.reply.array(call.argv.count - 2);
  for (let i = 2; i < call.argv.count; i++) {
    const keyRef = call.peek(i);
    // A short member costs a hash of its own, so a collection takes far longer than a string of its size.
    if (keyRef.exists) call.expectWork(call.store.usedBytesOf(keyRef) / DIGESTED_BYTES_PER_STEP);
    call.reply.simple(digestValue(keyRef));
  }
}

const flushing = {
  arity: -1,
  flags: ['write'],
  categories: ['keyspace', 'dangerous'],
  tips: ['request_policy:all_shards', 'response_policy:all_succeeded'],
} as const;

export const databaseCommands = [
  ...family('server', [
    {
      name: 'dbsize',
      arity: 1,
      flags: ['readonly', 'fast'],
      categories: ['keyspace'],
      tips: ['request_policy:all_shards', 'response_policy:agg_sum'],
      summary: "Counts this shardgroup's keys in the selected database.",
      run: ({ reply, store }) => reply.integer(store.size),
    },
    {
      ...flushing,
      name: 'flushall',
      summary: "Deletes this shardgroup's keys in every database.",
      run: (call) => flush(call),
    },
    {
      ...flushing,
      name: 'flushdb',
      summary: "Deletes this shardgroup's keys in the selected database.",
      run: (call) => flush(call, call.store.database),
    },
    {
      name: 'swapdb',
      arity: 3,
      flags: ['write', 'fast'],
      categories: ['keyspace', 'dangerous'],
      summary: 'Exchanges the keys of two databases. It needs `sharding no`.',
      run: swap,
    },
    {
      name: 'debug|digest',
      arity: 2,
      flags: ['admin', 'noscript', 'stale'],
      anyNode: true,
      summary: "Returns a digest of this node's keys, values and deadlines, which is equal on equal replicas.",
      run(call) {
        call.expectWork(call.keyspace.size);
        call.expectBytes(call.keyspace.usedBytes);
        call.reply.simple(call.keyspace.digest());
      },
    },
    {
      name: 'debug|digest-value',
      arity: -2,
      flags: ['readonly', 'admin', 'noscript'],
      keys: [{ ...everyKey(1, 'RO', 'access'), first: 2 }],
      summary: "Returns a digest of each key's value, which is equal for equal values whatever their encoding.",
      run: digestValues,
    },
  ]),
  ...family('cluster', [
    {
      name: 'cluster|countkeysinslot',
      arity: 3,
      flags: ['stale'],
      anyNode: true,
      summary: 'Counts the keys that this node holds in a slot of the selected database.',
      run: countKeysInSlot,
    },
    {
      name: 'cluster|getkeysinslot',
      arity: 4,
      flags: ['stale'],
      tips: ['nondeterministic_output'],
      anyNode: true,
      summary: 'Lists up to a given number of the keys that this node holds in a slot of the selected database.',
      run: getKeysInSlot,
    },
  ]),
];

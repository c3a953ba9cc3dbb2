import { SLOT_COUNT } from '../../../shardgroups/slots.js';
import { digestValue } from '../../keyspace/digest.js';
import { slotRefs } from '../../keyspace/scan.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { Call } from '../call.js';
import { everyKey, family } from '../definition.js';
import { replyKeys } from './key-listing.js';

const DIGESTED_BYTES_PER_STEP = 16;

/** `SYNC` and `ASYNC` come to the same: the keys are gone at once, and their memory is freed in the background. */
function flush({ argv, keyspace, reply }: Call): void {
  if (argv.count > 2 || (argv.count === 2 && !argv.is(1, 'sync') && !argv.is(1, 'async'))) {
    throw new CommandError(SYNTAX_ERROR);
  }
  keyspace.flush();
  reply.ok();
}

function countKeysInSlot({ argv, keyspace, reply }: Call): void {
  const slot = argv.integer(2);
  if (slot < 0 || slot >= SLOT_COUNT) throw new CommandError('ERR Invalid slot');
  reply.integer(keyspace.countVisible(slot));
}

/** Overdue keys are listed, as they are counted: tools move a slot by listing its keys until none is left. */
function getKeysInSlot(call: Call): void {
  const slot = call.argv.integer(2);
  const maxCount = call.argv.integer(3);
  if (slot < 0 || slot >= SLOT_COUNT || maxCount < 0) throw new CommandError('ERR Invalid slot or number of keys');
  replyKeys(call, slotRefs(call.store, slot, Math.min(maxCount, call.keyspace.countVisible(slot))));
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
  run: flush,
} as const;

export const databaseCommands = [
  ...family('server', [
    {
      name: 'dbsize',
      arity: 1,
      flags: ['readonly', 'fast'],
      categories: ['keyspace'],
      tips: ['request_policy:all_shards', 'response_policy:agg_sum'],
      summary: "Counts this shardgroup's keys.",
      run: ({ reply, keyspace }) => reply.integer(keyspace.size),
    },
    { ...flushing, name: 'flushall', summary: "Deletes all of this shardgroup's keys." },
    { ...flushing, name: 'flushdb', summary: 'Does what FLUSHALL does, since there is one database.' },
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
      summary: 'Counts the keys that this node holds in a slot.',
      run: countKeysInSlot,
    },
    {
      name: 'cluster|getkeysinslot',
      arity: 4,
      flags: ['stale'],
      tips: ['nondeterministic_output'],
      anyNode: true,
      summary: 'Lists up to a given number of the keys that this node holds in a slot.',
      run: getKeysInSlot,
    },
  ]),
];

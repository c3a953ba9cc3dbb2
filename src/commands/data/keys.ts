import { VALUE_TYPES } from '../../keyspace/value-types.js';
import type { Argv } from '../../protocol/argv.js';
import { equalBytes } from '../../protocol/bytes.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { Call } from '../call.js';
import { everyKey, family, keyAt } from '../definition.js';
import { measuresKey } from './key-flags.js';
import { deleteKey } from './removal.js';

/** Redis has these even in cluster mode, and words its refusal of them differently. */
const REDIS_DATABASES = 16;

function del(call: Call): void {
  let deleted = 0;
  for (let i = 1; i < call.argv.count; i++) {
    const keyRef = call.forWrite(i);
    if (!keyRef.exists) continue;
    deleteKey(call, keyRef);
    deleted++;
  }
  call.reply.integer(deleted);
}

function type(call: Call): void {
  const keyRef = call.inspect(1);
  call.reply.simple(keyRef.exists ? VALUE_TYPES.get(keyRef.type)!.name : 'none');
}

function namesOneKeyTwice(argv: Argv): boolean {
  const length = argv.length(1);
  return length === argv.length(2) && equalBytes(argv.buffer, argv.start(1), argv.buffer, argv.start(2), length);
}

/** False if nothing was renamed. */
function rename(call: Call, replaces: boolean): boolean {
  const source = call.forWrite(1);
  if (!source.exists) throw new CommandError('ERR no such key');
  if (namesOneKeyTwice(call.argv)) return false;
  const target = call.forWrite(2, call.otherKeyRef);
  if (target.exists && !replaces) return false;
  // A key that is replaced counts as new.
  if (target.exists) call.store.delete(target);
  call.store.rename(source, target);
  call.notify('g', 'rename_from', source);
  call.notify('g', 'rename_to', target);
  return true;
}

function copy(call: Call): void {
  const { argv } = call;
  let replaces = false;
  let database = 0;
  for (let i = 3; i < argv.count; i++) {
    if (argv.is(i, 'replace')) replaces = true;
    else if (argv.is(i, 'db') && i + 1 < argv.count) database = readDatabase(argv, ++i);
    else throw new CommandError(SYNTAX_ERROR);
  }
  if (database !== 0) throw new CommandError('ERR Copying to another database is not allowed in cluster mode');
  if (namesOneKeyTwice(argv)) throw new CommandError('ERR source and destination objects are the same');
  const source = call.forRead(1);
  const copies = source.exists && (!call.forWrite(2, call.otherKeyRef).exists || replaces);
  if (copies) {
    if (call.otherKeyRef.exists) call.store.delete(call.otherKeyRef);
    call.store.copy(source, call.otherKeyRef);
    call.notify('g', 'copy_to', call.otherKeyRef);
  }
  call.reply.integer(copies ? 1 : 0);
}

/** Redis reads the number of a database as a C `int`. */
export function int32At(argv: Argv, position: number): number {
  const value = argv.integer(position);
  if (value === (value | 0)) return value;
  throw new CommandError('ERR value is out of range, value must between -2147483648 and 2147483647');
}

function readDatabase(argv: Argv, position: number): number {
  const index = int32At(argv, position);
  if (index < 0 || index >= REDIS_DATABASES) throw new CommandError('ERR DB index is out of range');
  return index;
}

const summedOverShards = { arity: -2, tips: ['request_policy:multi_shard', 'response_policy:agg_sum'] } as const;
const deleting = { ...summedOverShards, keys: [everyKey(1, 'RM', 'delete')], run: del } as const;

function counting(name: string, asUse: boolean, summary: string) {
  const run = (call: Call) => {
    let count = 0;
    for (let i = 1; i < call.argv.count; i++) if ((asUse ? call.forRead(i) : call.inspect(i)).exists) count++;
    call.reply.integer(count);
  };
  return { ...summedOverShards, name, flags: ['readonly', 'fast'], keys: [everyKey(1, 'RO')], summary, run } as const;
}

export const keyCommands = family('generic', [
  { ...deleting, name: 'del', flags: ['write'], summary: 'Deletes keys.' },
  { ...deleting, name: 'unlink', flags: ['write', 'fast'], summary: 'Deletes keys, as DEL does.' },
  counting('exists', false, 'Counts the given keys that exist.'),
  counting('touch', true, 'Marks keys as just used, and counts those that exist.'),
  { ...measuresKey, name: 'type', arity: 2, summary: "Names the type of a key's value.", run: type },
  {
    name: 'rename',
    growsSlowly: true,
    arity: 3,
    flags: ['write'],
    keys: [keyAt(1, 'RW', 'access', 'delete'), keyAt(2, 'OW', 'update')],
    summary: 'Gives a key another name, replacing any key of that name.',
    run(call) {
      rename(call, true);
      call.reply.ok();
    },
  },
  {
    name: 'renamenx',
    growsSlowly: true,
    arity: 3,
    flags: ['write', 'fast'],
    keys: [keyAt(1, 'RW', 'access', 'delete'), keyAt(2, 'OW', 'insert')],
    summary: 'Gives a key another name, unless that name is taken.',
    run: (call) => call.reply.integer(rename(call, false) ? 1 : 0),
  },
  {
    name: 'copy',
    amplifies: true,
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: [keyAt(1, 'RO', 'access'), keyAt(2, 'OW', 'update')],
    summary: "Copies a key's value and time to live to another key.",
    run: copy,
  },
  {
    name: 'move',
    arity: 3,
    flags: ['write', 'fast'],
    keys: [keyAt(1, 'RW', 'access', 'update')],
    summary: 'Is refused, since a cluster has only database 0.',
    run: ({ reply }) => reply.error('ERR MOVE is not allowed in cluster mode'),
  },
]);

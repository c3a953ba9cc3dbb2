import { VALUE_TYPES } from '../../keyspace/value-types.js';
import type { Argv } from '../../protocol/argv.js';
import { equalBytes } from '../../protocol/bytes.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { Call } from '../call.js';
import { type CommandInfo, everyKey, family, keyAt } from '../definition.js';
import { hasTrait } from '../traits.js';
import { storeAt } from './database.js';
import { measuresKey } from './key-flags.js';
import { deleteKey } from './removal.js';
import { notifyReplaced, typeBefore } from './replacement.js';

const SAME_OBJECT = 'ERR source and destination objects are the same';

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
  const oldType = typeBefore(target);
  // A key that is replaced counts as new.
  if (target.exists) call.store.delete(target);
  call.store.rename(source, target);
  call.notify('g', 'rename_from', source);
  call.notify('g', 'rename_to', target);
  notifyReplaced(call, target, oldType);
  return true;
}

function copy(call: Call): void {
  const { argv } = call;
  let replaces = false;
  let { store } = call;
  for (let i = 3; i < argv.count; i++) {
    if (argv.is(i, 'replace')) replaces = true;
    else if (argv.is(i, 'db') && i + 1 < argv.count) store = storeAt(call, ++i);
    else throw new CommandError(SYNTAX_ERROR);
  }
  if (store === call.store && namesOneKeyTwice(argv)) throw new CommandError(SAME_OBJECT);
  const source = call.forRead(1);
  const copies = source.exists && (!call.forWrite(2, call.otherKeyRef, store).exists || replaces);
  if (copies) {
    const oldType = typeBefore(call.otherKeyRef);
    if (call.otherKeyRef.exists) store.delete(call.otherKeyRef);
    store.copy(source, call.otherKeyRef);
    call.notify('g', 'copy_to', call.otherKeyRef);
    notifyReplaced(call, call.otherKeyRef, oldType);
  }
  call.reply.integer(copies ? 1 : 0);
}

function move(call: Call): void {
  const store = storeAt(call, 2);
  if (store === call.store) throw new CommandError(SAME_OBJECT);
  const source = call.forWrite(1);
  const target = call.otherKeyRef;
  const moves = source.exists && !call.forWrite(1, target, store).exists;
  if (moves) {
    store.rename(source, target, call.store);
    call.notify('g', 'move_from', source);
    call.notify('g', 'move_to', target);
  }
  call.reply.integer(moves ? 1 : 0);
}

/** Whether a request for `MOVE` or `COPY` may touch a key of another database than this one. */
export function leavesDatabase(command: CommandInfo, argv: Argv, database: number): boolean {
  if (hasTrait(command, 'moves-between-databases')) return true;
  for (let i = 3; hasTrait(command, 'copies-between-databases') && i + 1 < argv.count; i++)
    if (argv.is(i, 'db') && !argv.is(i + 1, String(database))) return true;
  return false;
}

const summedOverShards = { arity: -2, tips: ['request_policy:multi_shard', 'response_policy:agg_sum'] } as const;
const deleting = { ...summedOverShards, keys: [everyKey(1, 'RM', 'delete')], run: del } as const;

function counting(name: string, asUse: boolean, summary: string) {
  const run = (call: Call) => {
    let count = 0;
    call.marksUse = asUse;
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
    traits: ['copies-between-databases'],
    amplifies: true,
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: [keyAt(1, 'RO', 'access'), keyAt(2, 'OW', 'update')],
    summary: "Copies a key's value and time to live to another key.",
    run: copy,
  },
  {
    name: 'move',
    traits: ['moves-between-databases'],
    growsSlowly: true,
    arity: 3,
    flags: ['write', 'fast'],
    keys: [keyAt(1, 'RW', 'access', 'update')],
    summary: 'Moves a key to another database, unless its name is taken there.',
    run: move,
  },
]);

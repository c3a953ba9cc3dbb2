import { MAX_COUNTER } from '../../../raft/codec/codec.js';
import { MAX_TRANSFERRED_KEYS } from '../../../shardgroups/moves/records.js';
import {
  ALL_SLOTS,
  joinRanges,
  keySlot,
  SLOT_COUNT,
  type SlotRange,
  withoutRanges,
} from '../../../shardgroups/slots.js';
import { BACKUP_HOLD } from '../../cluster/backups/backups.js';
import { dumpRestoreCommands } from '../../commands/data/dump-restore.js';
import { readCursor } from '../../commands/data/scan-arguments.js';
import { EffectWriter } from '../../commands/effects.js';
import { Executor } from '../../commands/executor.js';
import type { DataStats } from '../../commands/settings.js';
import type { RoutedCall, RoutedCommand } from '../../dispatch/command.js';
import type { Ref } from '../../keyspace/arena.js';
import { Keyspace } from '../../keyspace/keyspace.js';
import { keysAt, saveKeys } from '../../keyspace/loose-keys.js';
import { scan } from '../../keyspace/scan.js';
import { Argv } from '../../protocol/argv.js';
import { CommandError, wrongArity } from '../../protocol/errors.js';
import { ReplyWriter } from '../../protocol/reply-writer.js';
import { onLeader, READS_ON_LEADER, WRITES_ON_LEADER } from '../administration.js';
import { boundedAt, movedKeyAt } from '../arguments.js';
import { migrationKeyAt } from '../cluster/group-arguments.js';

/*
 * `RAFT.SCAN` and `RAFT.IMPORT`, with which an outside program can list the keys of slots and bring them to a group
 * that is importing them.
 */

const FIRST_KEY = 3;
type Parts = { stats: DataStats };

const RESTORE = dumpRestoreCommands.find(({ name }) => name === 'restore')!;

function slotOf(key: Buffer): number {
  return keySlot(key, 0, key.length);
}

/** A list such as `0-99,200`. */
function slotListAt(argv: Argv, position: number): SlotRange[] {
  const parts = argv.text(position).split(',', SLOT_COUNT + 1);
  return parts.map((part) => {
    const [, first, last = first] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(part) ?? [];
    const [start, end] = [Number(first), Number(last)];
    if (!(start <= end && end < SLOT_COUNT) || parts.length > SLOT_COUNT)
      throw new CommandError("ERR couldn't parse slots");
    return { start, end };
  });
}

function scanSlots({ argv, client, replica, node, reply }: RoutedCall): void {
  const store = replica.state.keyspace.storeOf(client.session.database);
  const cursor = readCursor(argv, 1);
  const unwanted = withoutRanges(ALL_SLOTS, slotListAt(argv, 2));
  const refs: Ref[] = [];
  const next = scan(store, cursor, node.env.settings.scanSize, refs, joinRanges([...unwanted, ...store.access.hidden]));
  replica.state.executor.expectWork(refs.length);
  const keys = keysAt(store, refs).filter((key) => replica.batcher.typeOf(store.database, key) !== undefined);
  reply.value([String(next), keys.map((key) => [key, slotOf(key)])]);
}

/** Restores the values in a keyspace of their own, so that a bad one is found before any key has changed. */
function restoredChunk({ argv, client, replica, node, parts }: RoutedCall<Parts>, keys: readonly Buffer[]): Buffer {
  const { random, settings, clock } = node.env;
  const trial = new Keyspace(random);
  const executor = new Executor(trial, settings, parts.stats, (ms) => replica.raft.expectStall(ms));
  executor.featureLevel = () => replica.state.featureLevel;
  executor.select(client.session.database);
  const [reply, effects] = [new ReplyWriter(), new EffectWriter()];
  for (let i = FIRST_KEY; i < argv.count; i += 2) {
    const request = Argv.of(['RESTORE', argv.bytes(i), '0', argv.bytes(i + 1), 'REPLACE']);
    executor.leadAdmitted(RESTORE, request, reply, clock.wallMs(), effects);
    const answer = reply.take().toString('latin1');
    if (answer.startsWith('-')) throw new CommandError(answer.slice(1).trimEnd());
  }
  replica.state.executor.expectBytes(2 * trial.usedBytes);
  return saveKeys(trial.storeOf(client.session.database), keys);
}

function importKeys(call: RoutedCall<Parts>): void {
  const { argv, group, replica, reply } = call;
  const { batcher, state, identity } = replica;
  const count = (argv.count - FIRST_KEY) / 2;
  if (!Number.isInteger(count)) throw wrongArity('raft.import');
  if (count > MAX_TRANSFERRED_KEYS)
    throw new CommandError(`ERR RAFT.IMPORT takes ${MAX_TRANSFERRED_KEYS} keys at most`);
  const term = boundedAt(argv, 1, 0, MAX_COUNTER, 'term');
  const migrationKey = migrationKeyAt(argv, 2);
  const named = Array.from({ length: count }, (_, i) => movedKeyAt(argv, FIRST_KEY + 2 * i));
  const keys = [...new Map(named.map((key) => [key.toString('latin1'), key])).values()];
  const slot = slotOf(keys[0]!);
  if (keys.some((key) => slotOf(key) !== slot))
    throw new CommandError("CROSSSLOT Keys in request don't hash to the same slot");
  const open = state.moves.open.get(slot);
  if (open?.state !== 'importing') throw new CommandError('ERR not an importing slot');
  if (open.migrationKey !== migrationKey) throw new CommandError('ERR invalid migration_session_key');
  if (term < open.importTerm) throw new CommandError('ERR invalid term');
  if (state.moves.isLocked(slot, keys)) throw new CommandError('TRYAGAIN One of the keys is being migrated already');
  if (group.backups.isHolding) throw new CommandError(`TRYAGAIN Keys cannot arrive while ${BACKUP_HOLD}`);
  state.executor.expectWork(count);
  const chunk = restoredChunk(call, keys);
  const oom = batcher.makeRoom(chunk.length);
  if (oom) throw new CommandError(oom);
  if (term > open.importTerm) batcher.change({ type: 'moves', patch: { open: [{ ...open, importTerm: term }] } });
  const transfer = { attempt: 0, targetId: identity.groupId, slot, database: call.client.session.database, keys };
  batcher.change({ type: 'keys-in', transfer }, chunk);
  reply.ok();
}

export const keyImportCommands: readonly RoutedCommand<Parts>[] = [
  {
    ...READS_ON_LEADER,
    name: 'raft.scan',
    arity: 3,
    summary: 'Iterates over the keys of some slots, and gives each with its slot.',
    need: onLeader('read', true),
    run: scanSlots,
  },
  {
    ...WRITES_ON_LEADER,
    name: 'raft.import',
    traits: ['needs-cluster-login'],
    arity: -(FIRST_KEY + 2),
    flags: ['write', 'denyoom', 'admin', 'noscript', 'no_multi'],
    summary: 'Stores keys of an importing slot from what DUMP gave, all or none.',
    run: importKeys,
  },
];

import type { SlotRange } from '../../../shardgroups/slots.js';
import { ClaimEdit } from '../../cluster/moves/claim-edit.js';
import { everyKey, requireFeatureLevel } from '../../commands/definition.js';
import { commandSlot, keysOf } from '../../commands/key-positions.js';
import { type Client, WATCH_HEAP_BYTES } from '../../connection/client.js';
import { Transaction } from '../../connection/transaction.js';
import { Watch } from '../../connection/watches.js';
import type { NodeServices } from '../../dispatch/command.js';
import { type Command, nodeFamily, type RoutedCall, type RoutedCommand } from '../../dispatch/command.js';
import type { Access } from '../../dispatch/router.js';
import type { LocalGroup } from '../../group/local-group.js';
import { claimBytes } from '../../memory/name-table.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';

const FLAGS = ['noscript', 'loading', 'stale', 'fast', 'allow_busy'] as const;

const RULES_CHANGED =
  'NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. This command is no longer allowed for the following reason: no permission to ';
const NO_LONGER = {
  command: 'execute the command or subcommand',
  key: 'touch the specified keys',
  channel: 'access one of the channels used as arguments',
};

export function discardedBecause(error: string): string {
  return `EXECABORT Transaction discarded because of: ${error.replace(/^ERR /, '')}`;
}

/** Writes one reply, which is the error if the command refuses. */
export function runPart(command: RoutedCommand, call: RoutedCall): void {
  const { reply } = call;
  const start = reply.length;
  try {
    if (command.featureLevel) requireFeatureLevel(command, call.group.replica.state.featureLevel);
    command.run(call);
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    reply.truncate(start);
    reply.error(error.message);
  }
}

/** A transaction cannot wait in the middle, so the slots that it takes are reserved before it starts. */
function hasReserved(transaction: Transaction, group: LocalGroup, node: NodeServices): boolean {
  if (transaction.reservation) return transaction.reservation !== 'pending';
  if (!transaction.commands.some((command) => command.kind === 'node' && command.slotsToReserve)) return true;
  const ranges: SlotRange[][] = [];
  transaction.forEach((command, argv) => {
    try {
      if (command.kind === 'node' && command.slotsToReserve) ranges.push(command.slotsToReserve(argv, node));
    } catch (error) {
      // The command is refused in its turn.
      if (!(error instanceof CommandError)) throw error;
    }
  });
  transaction.reservation = 'pending';
  group.reservations.reserve(ranges.flat()).then((reservation) => {
    transaction.reservation = reservation;
    node.env.turns.wake();
  }, node.env.fail);
  return false;
}

/** The whole transaction joins one batch, and so is one log entry at most, with one fate. */
function exec(call: RoutedCall): void {
  const { client, group, node, reply, runNode } = call;
  const { batcher } = group.replica;
  const { watch } = client.session;
  const transaction = client.session.transaction!;
  const oom = transaction.needsMemory ? batcher.makeRoom(transaction.sizeBytes) : undefined;
  const isAborted = watch !== undefined && !node.watches.holds(group.replica, watch);
  client.session.endTransaction();
  if (oom) throw new CommandError(discardedBecause(oom));
  if (isAborted) {
    reply.nilArray();
    return;
  }
  group.replica.state.executor.expectWork(transaction.length);
  const replyStart = reply.length;
  reply.array(transaction.length);
  let edit: ClaimEdit | undefined;
  const reservation = transaction.reservation === 'pending' ? undefined : transaction.reservation;
  const scope = { group, claims: () => (edit ??= new ClaimEdit(group, reservation)) };
  const runOne = (command: Command, argv: Argv): void => {
    if (batcher.isOverfull) return;
    client.lastCommand = command.name;
    const denial = node.guard.check(client, command, argv, 'multi');
    if (denial) {
      reply.error(`${RULES_CHANGED}${NO_LONGER[denial.reason]}`);
      node.observer.onInnerRefused(command, reply);
      return;
    }
    const startMs = node.observer.beginInner(client, command, argv);
    if (command.kind === 'data') batcher.runAdmitted(command, argv, reply);
    else if (command.kind === 'routed') runPart(command, { ...call, argv, isInTransaction: true });
    else if (!command.runInTransaction) runNode(command, argv, reply);
    else runNode({ ...command, run: () => reply.raw(command.runInTransaction!(scope, argv, node)) }, argv, reply);
    node.observer.endInner(client, command, argv, reply, startMs);
  };
  const isUndoable = transaction.isWorthUndoing(
    group.replica.state.limits.roomBelowCeiling(group.replica.state.keyspace.store),
  );
  const { actionCount } = client.outbox;
  if (isUndoable) batcher.beginUndoable();
  group.scripts.asTransaction(() => transaction.forEach(runOne));
  reservation?.release();
  if (batcher.isOverfull) {
    reply.truncate(replyStart);
    reply.error(batcher.overfullError);
  }
  if (isUndoable && batcher.isOverfull) {
    node.env.noteRarePath('oversized transaction taken back');
    client.outbox.dropActionsFrom(actionCount);
  }
  if (isUndoable) batcher.endUndoable(batcher.isOverfull);
  client.lastCommand = 'exec';
  node.stats.commandsProcessed += transaction.length;
}

const execCommand: RoutedCommand = {
  kind: 'routed',
  name: 'exec',
  arity: 1,
  flags: ['noscript', 'loading', 'stale', 'skip_slowlog'],
  group: 'transactions',
  summary: 'Runs the queued commands as one log entry, unless a watched key has changed.',
  need({ node, client: { session } }) {
    const { transaction } = session;
    if (!transaction) return 'ERR EXEC without MULTI';
    if (transaction.shortage !== undefined) return discardedBecause(transaction.shortage);
    if (transaction.isDoomed) return 'EXECABORT Transaction discarded because of previous errors.';
    const { slot, writes, isWide } = transaction;
    const isLocal = session.readsFromFollower && !writes && !isWide;
    let access: Access = isLocal ? 'replica-read' : writes ? 'write' : 'read';
    if (!transaction.touchesData && !session.watch) access = 'own-copy';
    const isPrepared = (group: LocalGroup): boolean => hasReserved(transaction, group, node);
    return { slot, access, writes, spansSlots: isWide, isPrepared, keys: () => transaction.keys() };
  },
  onRefused({ session }: Client) {
    if (session.transaction) session.endTransaction();
  },
  run: exec,
};

/** A client may have sent its `EXEC` already. So a `WATCH` that is refused fails that, as a write to its key would. */
function watchKeys({ argv, client, group, node, reply }: RoutedCall): void {
  let bytes = WATCH_HEAP_BYTES;
  for (let i = 1; i < argv.count; i++) bytes += claimBytes(argv.length(i));
  const refusal = node.clients.memory.refusalFor(client, { bytes, heapBytes: WATCH_HEAP_BYTES });
  client.session.watch ??= new Watch(node.watches, group.replica.core.term);
  try {
    if (refusal !== undefined) throw new CommandError(refusal);
    node.watches.add(group.replica, client.session.watch, argv);
  } catch (error) {
    client.session.watch.release();
    throw error;
  }
  reply.ok();
}

const watchCommand: RoutedCommand = {
  kind: 'routed',
  name: 'watch',
  arity: -2,
  flags: FLAGS,
  keys: [everyKey(1, 'RO')],
  group: 'transactions',
  summary: 'Makes the next EXEC fail if one of the keys changes or expires, or the leader changes.',
  need({ argv, client: { session } }) {
    if (session.transaction) return 'ERR WATCH inside MULTI is not allowed';
    const access = session.readsFromFollower ? 'replica-read' : 'read';
    return { slot: commandSlot(watchCommand, argv), access, writes: false, keys: () => keysOf(watchCommand, argv) };
  },
  run: watchKeys,
};

export const transactionCommands: readonly Command[] = [
  execCommand,
  watchCommand,
  ...nodeFamily({ group: 'transactions', flags: FLAGS }, [
    {
      name: 'multi',
      arity: 1,
      controlsTransaction: true,
      summary: 'Starts a transaction.',
      run({ client: { session }, reply }) {
        if (session.transaction) throw new CommandError('ERR MULTI calls can not be nested');
        session.transaction = new Transaction();
        reply.ok();
      },
    },
    {
      name: 'discard',
      arity: 1,
      controlsTransaction: true,
      summary: 'Drops the queued commands, and the watched keys.',
      run({ client: { session }, reply }) {
        if (!session.transaction) throw new CommandError('ERR DISCARD without MULTI');
        session.endTransaction();
        reply.ok();
      },
    },
    {
      name: 'unwatch',
      arity: 1,
      summary: 'Forgets the watched keys.',
      run({ client: { session }, reply }) {
        session.unwatch();
        reply.ok();
      },
    },
  ]),
];

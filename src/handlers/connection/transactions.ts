import type { SlotRange } from '../../../shardgroups/slots.js';
import { ClaimEdit } from '../../cluster/moves/claim-edit.js';
import { everyKey } from '../../commands/definition.js';
import { commandSlot } from '../../commands/key-positions.js';
import type { AnyCommand } from '../../commands/kinds.js';
import type { Stats } from '../../commands/stats.js';
import { type Client, WATCH_HEAP_BYTES } from '../../connection/client.js';
import type { ClientMemory } from '../../connection/client-memory.js';
import type { Clients } from '../../connection/clients.js';
import { discardedBecause, Transaction } from '../../connection/transaction.js';
import { Watch, type Watches } from '../../connection/watches.js';
import {
  type Access,
  type Command,
  type NodeCommand,
  type NodeContext,
  nodeFamily,
  type RoutedCall,
  type RoutedCommand,
} from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import { claimBytes } from '../../memory/name-table.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { tokenUse, withToken } from './token-use.js';
import { repeatsTransaction } from './transaction-token.js';

type Parts = { clients: Clients; watches: Watches; memory: ClientMemory; stats: Stats };

const FLAGS = ['noscript', 'loading', 'stale', 'fast', 'allow_busy'] as const;

const RULES_CHANGED =
  'NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. This command is no longer allowed for the following reason: no permission to ';
const NO_LONGER = {
  command: 'execute the command or subcommand',
  key: 'touch the specified keys',
  channel: 'access one of the channels used as arguments',
};

/** A transaction cannot wait in the middle, so the slots that it takes are reserved before it starts. */
function hasReserved(transaction: Transaction, group: LocalGroup, node: NodeContext): boolean {
  if (transaction.reservation) return transaction.reservation !== 'pending';
  const reserverOf = (command: AnyCommand) => (command as NodeCommand).slotsToReserve;
  if (!transaction.commands.some(reserverOf)) return true;
  const ranges: SlotRange[][] = [];
  transaction.forEach((command, argv) => {
    try {
      ranges.push(reserverOf(command)?.(argv, node) ?? []);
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

/**
 * A transaction that is refused has changed nothing, and its client may send it again. So a `SELECT` within it holds only
 * if its replies leave, and the client's later commands wait to learn which database they are for.
 */
function keepSelectionIfCommitted({ client, replica: { batcher }, parts }: RoutedCall<Parts>, earlier: number): void {
  if (client.session.database === earlier || client.fromProxy) return;
  const ticket = batcher.ticket();
  const onVerdict = (): void => {
    if (ticket.verdict !== 'open') client.session.database = earlier;
    client.setBusy(false);
    parts.clients.schedule(client);
  };
  client.setBusy(true);
  batcher.gate.watch(ticket, { onVerdict }, 0);
}

/** The whole transaction joins one batch, and so is one log entry at most, with one fate. */
function exec(call: RoutedCall<Parts>): void {
  const { client, group, replica, node, parts, reply, inner } = call;
  const { batcher, state } = replica;
  const { watch, database } = client.session;
  const transaction = client.session.transaction!;
  // The first run may have broken the watch, and a reply that is known needs no memory.
  if (transaction.token && repeatsTransaction(call, transaction, transaction.token)) {
    keepSelectionIfCommitted(call, database);
    return;
  }
  const oom = transaction.needsMemory ? batcher.makeRoom(transaction.sizeBytes) : undefined;
  const isAborted = watch !== undefined && !parts.watches.holds(replica, watch);
  client.session.endTransaction();
  if (oom) throw new CommandError(discardedBecause(oom));
  if (isAborted) {
    reply.nilArray();
    return;
  }
  state.executor.expectWork(transaction.length);
  const replyStart = reply.length;
  reply.array(transaction.length);
  let edit: ClaimEdit | undefined;
  const reservation = transaction.reservation === 'pending' ? undefined : transaction.reservation;
  const scope = { group, claims: () => (edit ??= new ClaimEdit(group, reservation)) };
  const runOne = (queued: AnyCommand, argv: Argv): void => {
    if (batcher.isOverfull) return;
    // A transaction knows a command only by its description, but what was queued is the table's own row.
    const command = queued as Command;
    client.info.lastCommand = command.name;
    const denial = inner.denialOf(client, command, argv, 'multi');
    if (denial) {
      reply.error(`${RULES_CHANGED}${NO_LONGER[denial.reason]}`);
      inner.noteRefused(command, reply);
    } else if (command.kind === 'node' && command.runInTransaction) {
      const run = (): void => reply.raw(command.runInTransaction!(scope, argv, node));
      inner.runInner(call, { ...command, run }, argv, reply);
    } else inner.runInner(call, command, argv, reply);
  };
  const isUndoable = transaction.isWorthUndoing(state.limits.roomBelowCeiling(state.keyspace));
  const { actionCount } = client.outbox;
  if (isUndoable) batcher.beginUndoable();
  group.scripts.asTransaction(() => transaction.forEach(runOne));
  reservation?.release();
  if (batcher.isOverfull) {
    reply.truncate(replyStart);
    reply.error(batcher.overfullError);
    client.session.database = database;
  }
  keepSelectionIfCommitted(call, database);
  if (isUndoable && batcher.isOverfull) {
    node.env.noteRarePath('oversized transaction taken back');
    client.outbox.dropActionsFrom(actionCount);
  }
  const isKept = !batcher.isOverfull;
  if (isUndoable) batcher.endUndoable(!isKept);
  if (transaction.token && isKept) tokenUse.keep(call);
  client.info.lastCommand = 'exec';
  parts.stats.commandsProcessed += transaction.length;
}

const execCommand: RoutedCommand<Parts> = {
  kind: 'routed',
  name: 'exec',
  traits: ['runs-transaction', 'wraps-forwarded'],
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
    const leavesDatabase = (): boolean => transaction.leavesDatabase(session.database);
    const need = { slot, access, spansSlots: isWide, isPrepared, keys: () => transaction.keys(), leavesDatabase };
    return transaction.token ? withToken(need, node, transaction.token) : need;
  },
  onRefused({ session }: Client) {
    if (session.transaction) session.endTransaction();
  },
  run: exec,
};

/** A client may have sent its `EXEC` already. So a `WATCH` that is refused fails that, as a write to its key would. */
function watchKeys({ argv, client, replica, parts, reply }: RoutedCall<Parts>): void {
  let bytes = WATCH_HEAP_BYTES;
  for (let i = 1; i < argv.count; i++) bytes += claimBytes(argv.length(i));
  const refusal = parts.memory.refusalFor(client, { bytes, heapBytes: WATCH_HEAP_BYTES });
  client.session.watch ??= new Watch(parts.watches, replica.core.term);
  try {
    if (refusal !== undefined) throw new CommandError(refusal);
    parts.watches.add(replica, client.session.watch, client.session.database, argv);
  } catch (error) {
    client.session.watch.release();
    throw error;
  }
  reply.ok();
}

const watchCommand: RoutedCommand<Parts> = {
  kind: 'routed',
  name: 'watch',
  traits: ['watches'],
  arity: -2,
  flags: FLAGS,
  keys: [everyKey(1, 'RO')],
  group: 'transactions',
  summary: 'Makes the next EXEC fail if one of the keys changes or expires, or the leader changes.',
  need({ argv, client: { session } }) {
    if (session.transaction) return 'ERR WATCH inside MULTI is not allowed';
    const access = session.readsFromFollower ? 'replica-read' : 'read';
    return { slot: commandSlot(watchCommand, argv), access };
  },
  run: watchKeys,
};

export const transactionCommands: readonly Command<Parts>[] = [
  execCommand,
  watchCommand,
  ...nodeFamily({ group: 'transactions', flags: FLAGS }, [
    {
      name: 'multi',
      traits: ['independent', 'wraps-forwarded', 'needs-no-login'],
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
      traits: ['portable', 'wraps-forwarded', 'needs-no-login'],
      arity: 1,
      summary: 'Forgets the watched keys.',
      run({ client: { session }, reply }) {
        session.unwatch();
        reply.ok();
      },
    },
  ]),
];

// What `EXEC` does first for a transaction that starts with `ONCE token`.

import { databaseAt } from '../../commands/data/database.js';
import { requireFeatureLevel } from '../../commands/definition.js';
import { CROSS_SLOT, firstKeySlot, NO_KEYS } from '../../commands/key-positions.js';
import type { Stats } from '../../commands/stats.js';
import { hasTrait } from '../../commands/traits.js';
import { discardedBecause, type Transaction } from '../../connection/transaction.js';
import type { Command, RoutedCall } from '../../dispatch/command.js';
import type { Argv } from '../../protocol/argv.js';
import { viewOf } from '../../protocol/bytes.js';
import { CommandError } from '../../protocol/errors.js';
import { tokenUse } from './token-use.js';

function firstSlotOf(transaction: Transaction): number {
  let slot = transaction.slot === CROSS_SLOT ? NO_KEYS : transaction.slot;
  if (transaction.slot === CROSS_SLOT)
    transaction.forEach((command, argv) => {
      if (slot === NO_KEYS) slot = firstKeySlot(command, argv);
    });
  return slot;
}

/** Undefined if the `SELECT` is going to fail. */
function selectedBy({ client, inner, node }: RoutedCall, command: Command, argv: Argv): number | undefined {
  try {
    return inner.denialOf(client, command, argv, 'multi')
      ? undefined
      : databaseAt(argv, 1, node.env.settings.databases);
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    return undefined;
  }
}

/** Makes the fingerprint, in which each command has the database that it runs in. Returns the one that is left selected. */
function addCommands(call: RoutedCall, transaction: Transaction): number {
  let { database } = call.client.session;
  call.replica.state.executor.expectWork(transaction.length);
  call.replica.state.executor.expectBytes(transaction.sizeBytes);
  transaction.forEach((command, argv) => {
    if (hasTrait(command, 'takes-token')) return;
    if (hasTrait(command, 'selects-database')) database = selectedBy(call, command as Command, argv) ?? database;
    tokenUse.fingerprint.add(database, command, argv, 0);
  });
  // One command alone has another reply than a transaction of it.
  tokenUse.fingerprint.low ^= 1;
  return database;
}

/** If the token is known, this ends the transaction with its first reply, or with an error. Otherwise it is to run. */
export function repeatsTransaction(
  call: RoutedCall<{ stats: Stats }>,
  transaction: Transaction,
  token: Buffer,
): boolean {
  const { session } = call.client;
  try {
    requireFeatureLevel(transaction.commands[0]!, call.replica.state.featureLevel);
    tokenUse.begin(call, firstSlotOf(transaction), { buffer: token, view: viewOf(token) }, 0, token.length);
  } catch (error) {
    session.endTransaction();
    throw error instanceof CommandError ? new CommandError(discardedBecause(error.message)) : error;
  }
  const database = addCommands(call, transaction);
  let isNew = false;
  try {
    isNew = !tokenUse.repeats(call);
  } finally {
    if (!isNew) session.endTransaction();
  }
  // The reply says that its `SELECT` has succeeded.
  if (!isNew) session.database = database;
  return !isNew;
}

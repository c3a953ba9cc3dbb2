// What the command table says about forwarding a command.

import type { AnyCommand } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Transaction } from '../connection/transaction.js';
import type { Watch } from '../connection/watches.js';

/** Whether it changes users, scripts or libraries. */
export function changesDefinitions(command: AnyCommand): boolean {
  return hasTrait(command, 'changes-users') || hasTrait(command, 'changes-scripts');
}

export function isForEveryGroup(command: AnyCommand): boolean {
  if (command.kind === 'node') return hasTrait(command, 'for-each-leader') || changesDefinitions(command);
  return command.tips?.includes('request_policy:all_shards') === true && !hasTrait(command, 'for-one-node');
}

/** Whether it does the same on any connection. Others would see or change the proxy's own. */
export function isPortable(command: AnyCommand): boolean {
  if (command.group === 'scripting') return !hasTrait(command, 'per-connection');
  return command.kind === 'data' || hasTrait(command, 'portable');
}

/** Whether a command that the gate has refused can be taken again. A watch on this node is used up by then. */
export function canBeTakenAgain(command: AnyCommand, transaction?: Transaction, watch?: Watch): boolean {
  return transaction ? !watch && transaction.commands.every(isPortable) : !hasTrait(command, 'watches');
}

/** Whether running it twice can be told from running it once. */
export function hasEffect(command: AnyCommand): boolean {
  const { kind, flags, group } = command;
  if (kind === 'node') return hasTrait(command, 'publishes') || group === 'scripting';
  return kind === 'data' ? flags.includes('write') : !flags.includes('readonly');
}

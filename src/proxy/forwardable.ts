// What the command table says about forwarding a command.

import type { AnyCommand } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Client } from '../connection/client.js';

/** Whether it changes users, scripts or libraries. */
export function changesDefinitions(command: AnyCommand): boolean {
  return hasTrait(command, 'changes-users') || hasTrait(command, 'changes-scripts');
}

export function isForEveryGroup(command: AnyCommand): boolean {
  if (command.kind === 'node') return hasTrait(command, 'for-each-leader') || changesDefinitions(command);
  return command.tips?.includes('request_policy:all_shards') === true && !hasTrait(command, 'for-one-node');
}

export function coversCluster(command: AnyCommand): boolean {
  return hasTrait(command, 'scans-slots') || isForEveryGroup(command);
}

/** Whether it does the same on any connection. Others would see or change the proxy's own. */
export function isPortable(command: AnyCommand): boolean {
  if (command.group === 'scripting') return !hasTrait(command, 'per-connection');
  return command.kind === 'data' || hasTrait(command, 'portable');
}

/** Whether it can be forwarded in a transaction. For a standalone port every node counts the same subscribers. */
export function goesAlong({ isStandalone }: Client, command: AnyCommand): boolean {
  return isPortable(command) || (isStandalone && command.group === 'pubsub');
}

/** Whether a command that is about to run here can be taken again if the gate refuses it. A watch is used up by then. */
export function canBeTakenAgain(client: Client, command: AnyCommand): boolean {
  const { transaction, watch } = client.session;
  if (!transaction) return !hasTrait(command, 'watches');
  return !watch && transaction.commands.every((queued) => goesAlong(client, queued));
}

/** Whether running it twice can be told from running it once. */
export function hasEffect(command: AnyCommand): boolean {
  const { kind, flags, group } = command;
  if (kind === 'node') return hasTrait(command, 'publishes') || group === 'scripting';
  return kind === 'data' ? flags.includes('write') : !flags.includes('readonly');
}

// The three kinds of command, as far as the table describes them. dispatch/command.ts adds how the last two are run.
import type { CommandInfo, DataCommand } from './definition.js';

/** A command about the connection, the node or the cluster. */
export interface NodeCommandInfo extends CommandInfo {
  readonly kind: 'node';
  /** Only other nodes send it, and it starts with their credentials. */
  readonly forPeers?: boolean;
  /** It runs at once between `MULTI` and `EXEC`, instead of being queued. */
  readonly controlsTransaction?: boolean;
  /** A subscriber may send it in RESP2. */
  readonly suitsSubscribers?: boolean;
  /** It is there if the command changes replicated state, and may do so in a transaction. */
  readonly runInTransaction?: unknown;
}

/** A command that needs both its connection and the keyspace. It is routed and gated as a data command is. */
export interface RoutedCommandInfo extends CommandInfo {
  readonly kind: 'routed';
  /** It is queued between `MULTI` and `EXEC`. */
  readonly isQueued?: boolean;
  /** It can write, although Redis's flags do not say so. */
  readonly mayWrite?: boolean;
}

export type AnyCommand = DataCommand | NodeCommandInfo | RoutedCommandInfo;

export function isForPeers(command: AnyCommand | undefined): boolean {
  return command?.kind === 'node' && command.forPeers === true;
}

export function canWrite(command: AnyCommand): boolean {
  return command.flags.includes('write') || (command.kind === 'routed' && command.mayWrite === true);
}

/** Whether it runs at once between `MULTI` and `EXEC`. */
export function skipsQueue(command: AnyCommand): boolean {
  return command.kind === 'routed'
    ? !command.isQueued
    : command.kind === 'node' && command.controlsTransaction === true;
}

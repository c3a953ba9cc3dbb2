import type { Config } from '../../config/config.js';
import type { SlotRange } from '../../shardgroups/slots.js';
import type { ClaimEdit } from '../cluster/moves/claim-edit.js';
import type { CommandInfo, DataCommand } from '../commands/definition.js';
import type { TableCall } from '../commands/introspection.js';
import type { Stats } from '../commands/stats.js';
import type { CommandTable } from '../commands/table.js';
import type { BlockedClients } from '../connection/blocked-clients.js';
import type { Client } from '../connection/client.js';
import type { Clients } from '../connection/clients.js';
import type { LogWaits } from '../connection/log-waits.js';
import type { Watches } from '../connection/watches.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { LocalGroup } from '../group/local-group.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { ProcessFacts } from '../net/host.js';
import type { Argv } from '../protocol/argv.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import type { ClientProxy } from '../proxy/proxy.js';
import type { Broadcaster } from '../pubsub/broadcaster.js';
import type { Subscriptions } from '../pubsub/subscriptions.js';
import type { Replica } from '../replication/replica.js';
import type { Guard } from './admit/guard.js';
import type { Observer } from './observe/observer.js';
import type { Access, Router } from './router.js';

export interface NodeServices {
  readonly commands: CommandTable<Command>;
  readonly config: Config;
  readonly lifecycle: GroupLifecycle;
  readonly guard: Guard;
  readonly router: Router;
  readonly proxy: ClientProxy;
  readonly clients: Clients;
  readonly blocked: BlockedClients;
  readonly logWaits: LogWaits;
  readonly watches: Watches;
  readonly subscriptions: Subscriptions;
  readonly broadcaster: Broadcaster;
  readonly stats: Stats;
  readonly observer: Observer;
  readonly env: NodeEnvironment;
  readonly run: { readonly id: string; readonly startedAtMs: number; readonly process: ProcessFacts };
  shutDown(handsOver: boolean): void;
  isStopping(): boolean;
}

export interface NodeCall extends TableCall {
  readonly node: NodeServices;
  readonly client: Client;
  /** A script counts as one. */
  readonly isInTransaction: boolean;
  readonly isInScript: boolean;
  /** Answers with these bytes when they come, in place of a reply now. The client's next requests wait. */
  later(reply: Promise<Buffer>): void;
}

/** Work for the leader. It resolves to the reply, which is the same in both protocols. */
export type LeaderAction = (group: LocalGroup) => Promise<Buffer>;

/**
 * A command about the connection, the node or the cluster. Its reply skips the gate, so it may tell of replicated
 * state only as a hint, or through `Replica.asLeader`.
 */
export interface NodeCommand extends CommandInfo {
  readonly kind: 'node';
  /** Only other nodes send it, and it starts with their credentials. */
  readonly forPeers?: boolean;
  /** It runs at once between `MULTI` and `EXEC`, instead of being queued. */
  readonly controlsTransaction?: boolean;
  /** A subscriber may send it in RESP2. */
  readonly suitsSubscribers?: boolean;
  /** For a command that followers forward: checks the arguments, and says what the leader is to do. */
  readonly plan?: (argv: Argv, node: NodeServices) => LeaderAction;
  /** For one that changes replicated state: what `EXEC` runs instead, on the leader. It returns the reply. */
  readonly runInTransaction?: (scope: TransactionScope, argv: Argv, node: NodeServices) => Buffer;
  /** For one that takes slots: those that `EXEC` must reserve before it runs. */
  readonly slotsToReserve?: (argv: Argv, node: NodeServices) => SlotRange[];
  run(call: NodeCall): void;
}

export interface RoutedCall extends Pick<NodeCall, 'node' | 'argv' | 'reply' | 'client'> {
  readonly group: LocalGroup;
  readonly replica: Replica;
  /** The slot that it was routed by, which in a transaction is that of the whole. */
  readonly slot: number;
  readonly isInTransaction: boolean;
  runNode(command: NodeCommand, argv: Argv, reply: ReplyWriter): void;
}

/** What the commands of one transaction share. */
interface TransactionScope {
  readonly group: LocalGroup;
  claims(): ClaimEdit;
}

interface Need {
  readonly slot: number;
  readonly access: Access;
  readonly writes: boolean;
  /** It has no keys, and answers by itself for a slot that is moving key by key. */
  readonly isAboutSlot?: true;
  /** It reads or deletes keys of any slot, so a fence on any keys holds it. */
  readonly spansSlots?: boolean;
  /** Called once it could run here. Until it returns true the request stays parked, and it is called again. */
  isPrepared?(group: LocalGroup): boolean;
  keys(): Buffer[];
}

/** A command that needs both its connection and the keyspace. It is routed and gated as a data command is. */
export interface RoutedCommand extends CommandInfo {
  readonly kind: 'routed';
  /** It is queued between `MULTI` and `EXEC`. */
  readonly isQueued?: boolean;
  /** It can write, although Redis's flags do not say so. */
  readonly mayWrite?: boolean;
  /** Where it must run, or the error that refuses it, or the reply if it needs no group. */
  need(call: Pick<RoutedCall, 'node' | 'argv' | 'reply' | 'client'>): Need | string | Buffer;
  onRefused?(client: Client): void;
  run(call: RoutedCall): void;
}

export type Command = DataCommand | NodeCommand | RoutedCommand;

export function canWrite(command: Command): boolean {
  return command.flags.includes('write') || (command.kind === 'routed' && command.mayWrite === true);
}

/** Whether it runs at once between `MULTI` and `EXEC`. */
export function skipsQueue(command: Command): boolean {
  return command.kind === 'routed'
    ? !command.isQueued
    : command.kind === 'node' && command.controlsTransaction === true;
}

type Shared = Pick<NodeCommand, 'group' | 'flags'> & Partial<NodeCommand>;

/** Commands that have `shared` in common, unless they say otherwise. */
export function nodeFamily(
  shared: Shared,
  commands: readonly (Pick<NodeCommand, 'name' | 'arity' | 'summary' | 'run'> & Partial<NodeCommand>)[],
): NodeCommand[] {
  return commands.map((command) => ({ kind: 'node', ...shared, ...command }));
}

export const OK = Buffer.from('+OK\r\n');

export function rendered(write: (reply: ReplyWriter) => void): Buffer {
  const reply = new ReplyWriter();
  write(reply);
  return reply.take();
}

/** Replies are bytes, one to a character. This turns text that may go beyond Latin-1 into those of its UTF-8. */
export function utf8(text: string): string {
  return Buffer.from(text).toString('latin1');
}

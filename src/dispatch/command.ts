import type { SlotRange } from '../../shardgroups/slots.js';
import type { DenialEntry } from '../acl/denial-log.js';
import type { Denial } from '../acl/rights.js';
import type { ClaimEdit } from '../cluster/moves/claim-edit.js';
import type { Wait } from '../commands/blocking.js';
import type { DataCommand } from '../commands/definition.js';
import type { NodeCommandInfo, RoutedCommandInfo } from '../commands/kinds.js';
import type { CommandTable } from '../commands/table.js';
import type { Client } from '../connection/client.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { LocalGroup } from '../group/local-group.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Argv } from '../protocol/argv.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import type { Replica } from '../replication/replica.js';

/** What every node command and routed command is given. */
export interface NodeContext {
  readonly env: NodeEnvironment;
  readonly lifecycle: GroupLifecycle;
  readonly commands: CommandTable<Command>;
}

interface BaseCall<Parts> {
  readonly node: NodeContext;
  /** The other parts of the node that this family of commands has asked for. See `given`. */
  readonly parts: Parts;
  readonly client: Client;
  readonly argv: Argv;
  readonly reply: ReplyWriter;
  /** A script counts as one for the node commands that it calls. */
  readonly isInTransaction: boolean;
}

export interface NodeCall<Parts = unknown> extends BaseCall<Parts> {
  readonly commands: CommandTable<Command>;
  readonly isInScript: boolean;
  /** Answers with these bytes when they come, in place of a reply now. The client's next requests wait. */
  later(reply: Promise<Buffer>): void;
  /** As `Guard.confirmRight`, for this request. */
  confirmRight(): Promise<void> | undefined;
}

/** Work for the leader. It resolves to the reply, which is the same in both protocols. */
export type LeaderAction = (group: LocalGroup) => Promise<Buffer>;

/** Its reply skips the gate, so it may tell of replicated state only as a hint, or through `Batcher.asLeader`. */
export interface NodeCommand<Parts = unknown> extends NodeCommandInfo {
  readonly parts?: unknown;
  /** For a command that followers forward: checks the arguments, and says what the leader is to do. */
  readonly plan?: (argv: Argv, node: NodeContext) => LeaderAction;
  /** For one that changes replicated state: what `EXEC` runs instead, on the leader. It returns the reply. */
  readonly runInTransaction?: (scope: TransactionScope, argv: Argv, node: NodeContext) => Buffer;
  /** For one that takes slots: those that `EXEC` must reserve before it runs. */
  readonly slotsToReserve?: (argv: Argv, node: NodeContext) => SlotRange[];
  readonly run: (call: NodeCall<Parts>) => void;
}

/** What the commands of one transaction share. */
interface TransactionScope {
  readonly group: LocalGroup;
  claims(): ClaimEdit;
}

export interface RoutedCall<Parts = unknown> extends BaseCall<Parts> {
  readonly group: LocalGroup;
  readonly replica: Replica;
  /** The slot that it was routed by, which in a transaction is that of the whole. */
  readonly slot: number;
  readonly inner: InnerRunner;
  /** The table's row for the request. */
  readonly command: RoutedCommandInfo;
  /** Set instead of a reply, if the command that it wraps has blocked. */
  wait: Wait | undefined;
}

/** For the commands within a transaction or a script. */
export interface InnerRunner {
  /** Logs the denial that it returns. */
  denialOf(client: Client, command: Command, argv: Argv, context: DenialEntry['context']): Denial | undefined;
  runNode(client: Client, command: NodeCommand, argv: Argv, reply: ReplyWriter, isInTransaction: boolean): void;
  runInner(outer: RoutedCall, command: Command, argv: Argv, reply: ReplyWriter): void;
  /** For the command within `ONCE`, which runs as if it had been sent alone. */
  runWrapped(outer: RoutedCall, command: SlotCommand, argv: Argv): Wait | undefined;
  /** For one that was answered with an error instead of being run. */
  noteRefused(command: Command | undefined, reply: ReplyWriter): void;
}

/** `own-copy` is about this node's data, however far behind. `replica-read` is a read after `READONLY`. */
export type Access = 'own-copy' | 'replica-read' | 'read' | 'write';

/** What the router must know of a request. */
export interface Need {
  readonly slot: number;
  readonly access: Access;
  /** It reads or deletes keys of any slot, so a fence on any keys holds it. */
  readonly spansSlots?: boolean;
  /** It has no keys, and answers by itself for a slot that is moving key by key. */
  readonly isAboutSlot?: true;
  /** Called once it could run here. Until it returns true the request stays parked, and it is called again. */
  isPrepared?(group: LocalGroup): boolean;
  /** In place of the keys that the table finds in the request. */
  keys?(): Buffer[];
  /** Whether it may touch another database than the selected one, if the request itself does not show that. */
  leavesDatabase?(): boolean;
  /** The key of its token, which the source of a slot that moves key by key must not have. */
  readonly tokenKey?: Buffer;
  /** Its token may be among those that have yet to come home from a migration that was called off. */
  readonly awaitsTokens?: boolean;
}

export interface RoutedCommand<Parts = unknown> extends RoutedCommandInfo {
  readonly parts?: unknown;
  /** Where it must run, or the error that refuses it, or the reply if it needs no group. */
  need(call: Pick<RoutedCall, 'node' | 'argv' | 'reply' | 'client' | 'command'>): Need | string | Buffer;
  onRefused?(client: Client): void;
  readonly run: (call: RoutedCall<Parts>) => void;
}

/** One that is routed and gated. */
export type SlotCommand = DataCommand | RoutedCommand;

export type Command<Parts = unknown> = DataCommand | NodeCommand<Parts> | RoutedCommand<Parts>;

/** Hands a family of commands the parts of the node that it needs. They come back to it as `call.parts`. */
export function given<Parts>(parts: NoInfer<Parts>, commands: readonly Command<Parts>[]): Command[] {
  return commands.map((command) => ({ ...command, parts }) as Command);
}

/** Commands that have `shared` in common, unless they say otherwise. */
export function nodeFamily<Parts = unknown>(
  shared: Pick<NodeCommandInfo, 'group' | 'flags'> & Partial<Omit<NodeCommandInfo, 'runInTransaction'>>,
  commands: readonly NoInfer<
    Pick<NodeCommand<Parts>, 'name' | 'arity' | 'summary' | 'run'> & Partial<NodeCommand<Parts>>
  >[],
): NodeCommand<Parts>[] {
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

import { invariant } from '../../raft/core/invariant.js';
import type { DenialEntry } from '../acl/denial-log.js';
import { CLUSTER_LOGIN } from '../acl/login.js';
import { NO_AUTH, refusalFor } from '../acl/refusals.js';
import type { Denial } from '../acl/rights.js';
import type { Wait } from '../commands/blocking.js';
import { requireFeatureLevel } from '../commands/definition.js';
import type { AnyCommand } from '../commands/kinds.js';
import type { Client } from '../connection/client.js';
import type { Clients } from '../connection/clients.js';
import { asStandaloneError, refusalShownTo } from '../connection/standalone-errors.js';
import type { Tracking } from '../connection/tracking/tracking.js';
import { checkCredentials } from '../net/credentials.js';
import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { Guard } from './admit/guard.js';
import type {
  Command,
  InnerRunner,
  NodeCommand,
  NodeContext,
  RoutedCall,
  RoutedCommand,
  SlotCommand,
} from './command.js';
import type { Observer } from './observe/observer.js';

/** The last step of the path: calls a command's own code, and turns what it throws into its reply. */
export class Runner implements InnerRunner {
  constructor(
    private readonly node: NodeContext,
    private readonly clients: Clients,
    private readonly tracking: Tracking,
    private readonly guard: Guard,
    private readonly observer: Observer,
    private readonly reply: ReplyWriter,
  ) {}

  runNode(client: Client, command: NodeCommand, argv: Argv, reply: ReplyWriter, isInTransaction: boolean): void {
    const { node } = this;
    const start = reply.length;
    try {
      if (command.forPeers) this.logInPeer(client, argv);
      if (command.featureLevel) requireFeatureLevel(command, node.lifecycle.requireReplica().state.featureLevel);
      command.run({
        node,
        parts: command.parts,
        commands: node.commands,
        argv,
        reply,
        client,
        isInTransaction,
        isInScript: reply !== this.reply,
        later: (work) => this.finishLater(client, command, work),
        confirmRight: () => this.guard.confirmRight(client, command, argv),
      });
    } catch (error) {
      reply.truncate(start);
      const text = this.errorText(error);
      reply.error(refusalShownTo(client, text));
    }
  }

  runRouted(
    client: Client,
    command: RoutedCommand,
    argv: Argv,
    slot: number,
    isInTransaction: boolean,
  ): Wait | undefined {
    const { node, reply } = this;
    const group = node.lifecycle.group!;
    const { replica } = group;
    const start = reply.length;
    try {
      if (command.featureLevel) requireFeatureLevel(command, replica.state.featureLevel);
      const call: RoutedCall = {
        node,
        parts: command.parts,
        argv,
        reply,
        client,
        isInTransaction,
        group,
        replica,
        slot,
        inner: this,
        command,
        wait: undefined,
      };
      command.run(call);
      return call.wait;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      reply.truncate(start);
      reply.error(error.message);
      return undefined;
    }
  }

  runWrapped({ client, replica, slot }: RoutedCall, command: SlotCommand, argv: Argv): Wait | undefined {
    if (command.kind === 'routed') return this.runRouted(client, command, argv, slot, false);
    const { block, session } = client;
    const { database, tracker, noTouch } = session;
    replica.state.executor.marksUse = !noTouch;
    if (tracker) this.tracking.beforeCommand(tracker, command);
    const wait = replica.batcher.run(
      database,
      command,
      argv,
      this.reply,
      block?.end ? 'timed-out' : 'allowed',
      block?.wait,
    );
    if (tracker) this.tracking.afterCommand(tracker, command, argv);
    return wait;
  }

  runInner({ client, replica, slot }: RoutedCall, command: Command, argv: Argv, reply: ReplyWriter): void {
    const startMs = this.observer.beginInner(client, command, argv);
    if (command.kind === 'data') {
      const { database, tracker, noTouch } = client.session;
      replica.state.executor.marksUse = !noTouch;
      if (tracker) this.tracking.beforeCommand(tracker, command);
      replica.batcher.runAdmitted(database, command, argv, reply);
      if (tracker) this.tracking.afterCommand(tracker, command, argv);
    } else if (command.kind === 'routed') this.runRouted(client, command, argv, slot, true);
    else this.runNode(client, command, argv, reply, true);
    this.observer.endInner(client, command, argv, reply, startMs);
  }

  runLeftBehind(client: Client, command: AnyCommand, argv: Argv): Buffer {
    const { reply, observer } = this;
    invariant(reply.length === 0, 'no request is being served when a forwarded transaction is answered');
    reply.protocol = client.protocol;
    const denial = client.session.login && this.denialOf(client, command as NodeCommand, argv, 'multi');
    if (denial || !client.session.login) {
      reply.error(denial ? refusalFor(denial, command) : NO_AUTH);
      observer.onInnerRefused(command, reply);
    } else {
      observer.onRun(client, command, argv, undefined);
      const startMs = observer.beginInner(client, command, argv);
      this.runNode(client, command as NodeCommand, argv, reply, true);
      observer.endInner(client, command, argv, reply, startMs);
    }
    const bytes = reply.take();
    // It may have left something to be done when its reply leaves.
    client.outbox.collect();
    return bytes;
  }

  denialOf(client: Client, command: Command, argv: Argv, context: DenialEntry['context']): Denial | undefined {
    return this.guard.check(client, command, argv, context);
  }

  noteRefused(command: Command | undefined, reply: ReplyWriter): void {
    this.observer.onInnerRefused(command, reply);
  }

  private logInPeer(client: Client, argv: Argv): void {
    try {
      checkCredentials(argv, this.node.env.settings);
    } catch (error) {
      // A refusal may answer a command that otherwise has no reply, so none may follow it.
      client.closeAfterReplies();
      throw error;
    }
    // On a proxy's connection the login is that of its client, whose commands may follow.
    if (!client.fromProxy) client.session.login = CLUSTER_LOGIN;
    this.clients.admitPeer(client);
  }

  private finishLater(client: Client, command: Command, work: Promise<Buffer>): void {
    const { reply } = this;
    const isSilent = client.session.replies !== 'on';
    client.setBusy(true);
    const finish = (write: () => void): void => {
      if (!isSilent) write();
      client.setBusy(false);
      client.view.forgetRound();
      client.outbox.collect();
      client.flush();
      if (!client.isClosing) this.clients.schedule(client);
    };
    work.then(
      (bytes) => finish(() => reply.raw(bytes)),
      (error: unknown) => {
        const text = this.errorText(error);
        this.observer.onLateError(command, text);
        const shown = client.isStandalone ? asStandaloneError(text) : text;
        finish(() => (shown === undefined ? client.closeAfterReplies() : reply.error(shown)));
      },
    );
  }

  /** Node commands change no replicated state outside `asLeader`, so a bug in one need not stop the node. */
  private errorText(error: unknown): string {
    if (error instanceof CommandError) return error.message;
    this.node.env.logger.error(`a command failed: ${error instanceof Error ? error.stack : error}`);
    return "ERR Internal error; see the node's log";
  }
}

import { CLUSTER_LOGIN } from '../acl/login.js';
import { bringsKey, openSlotRefusal } from '../cluster/moves/open-slots.js';
import { UNBLOCKED } from '../commands/blocking.js';
import { type DataCommand, requireFeatureLevel } from '../commands/definition.js';
import { commandSlot, keysOf, NO_KEYS } from '../commands/key-positions.js';
import { costOfWait } from '../connection/blocked-clients.js';
import type { Client } from '../connection/client.js';
import type { Transaction } from '../connection/transaction.js';
import type { LocalGroup } from '../group/local-group.js';
import { runPart } from '../handlers/connection/transactions.js';
import { checkCredentials } from '../net/credentials.js';
import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import {
  type Command,
  canWrite,
  type NodeCall,
  type NodeCommand,
  type NodeServices,
  type RoutedCall,
  type RoutedCommand,
  skipsQueue,
} from './command.js';
import { type Access, type Route, SERVE, WAIT } from './router.js';

/** `done`: it has its reply. `parked`: nothing happened, and it is tried again. `blocked`: it waits for a key. */
export type Outcome = 'done' | 'parked' | 'blocked';

/** One request becomes one entry, and so does one transaction, whatever `client-query-buffer-limit` allows. */
export const MAX_QUERY_BUFFER_BYTES = 2 ** 30;

function accessOf({ session }: Client, command: Command): Access {
  if (canWrite(command)) return 'write';
  if (command.kind === 'data' && command.anyNode) return 'own-copy';
  return session.readsFromFollower ? 'replica-read' : 'read';
}

/** Runs one command of any kind, and puts each reply that saw replicated state behind the gate. */
export class CommandRunner {
  private hiddenKeysBefore = 0;

  constructor(
    private readonly services: NodeServices,
    private readonly reply: ReplyWriter,
  ) {}

  run(client: Client, command: Command, argv: Argv): Outcome {
    const { transaction } = client.session;
    if (transaction && !skipsQueue(command)) return this.queue(client, transaction, command, argv);
    if (command.kind === 'data') return this.runData(client, command, argv);
    if (command.kind === 'routed') return this.runRouted(client, command, argv);
    this.services.observer.onRun(client, command, argv, undefined);
    this.runNode(client, command, argv, this.reply, false);
    return 'done';
  }

  private runData(client: Client, command: DataCommand, argv: Argv): Outcome {
    const { router, lifecycle, blocked, observer, clients } = this.services;
    if (client.block?.end === 'error') return this.refuse(UNBLOCKED);
    const slot = commandSlot(command, argv);
    if (command.flags.includes('asking')) client.session.asking = 'now';
    const access = accessOf(client, command);
    const route = router.route(client, slot, access, slot < 0);
    if (route !== SERVE) return route !== WAIT && this.leavesToProxy(client, access) ? 'blocked' : this.turnAway(route);

    const group = lifecycle.group!;
    const { batcher } = group.replica;
    const keys = group.replica.state.moves.isOpen(slot) ? keysOf(command, argv) : undefined;
    const keyRoute = keys ? router.routeKeys(client, group, slot, keys, bringsKey(command)) : SERVE;
    if (keyRoute !== SERVE) return this.turnAway(keyRoute);
    const start = this.beginGated(client, group);
    const isHere = !keys || this.checkOpenSlot(group, slot, keys, command.flags.includes('write'));
    if (isHere) observer.onRun(client, command, argv, batcher.ticket());
    const wait = isHere
      ? batcher.run(command, argv, this.reply, client.block?.end ? 'timed-out' : 'allowed', client.block?.wait)
      : undefined;
    // Clients wait on the leader only. A follower that is cut off would keep a reader waiting for ever.
    const mustWaitElsewhere = wait !== undefined && !group.replica.raft.workingLeader;
    if ((mustWaitElsewhere || this.hasHiddenKey(group, access)) && this.leavesToProxy(client, access)) {
      this.reply.truncate(start);
      return 'blocked';
    }
    let refusal = mustWaitElsewhere ? router.redirect(slot) : undefined;
    if (wait && !blocked.has(client)) refusal ??= clients.memory.refusalFor(client, costOfWait(argv, wait));
    if (refusal !== undefined) this.reply.error(refusal);
    this.endGated(client, group, start, slot, access);
    if (!wait || refusal !== undefined) return 'done';
    blocked.add(group.replica, client, argv, wait);
    return 'blocked';
  }

  private runRouted(client: Client, command: RoutedCommand, argv: Argv): Outcome {
    const { services: node, reply } = this;
    const { router, lifecycle, observer } = node;
    const need = command.need({ node, argv, reply, client });
    if (Buffer.isBuffer(need) || typeof need === 'string') observer.onRun(client, command, argv, undefined);
    if (Buffer.isBuffer(need)) {
      reply.raw(need);
      return 'done';
    }
    if (typeof need === 'string') return this.turnRoutedAway(client, command, need);
    const { slot, access } = need;
    const route = router.route(client, slot, access, need.spansSlots);
    if (route !== SERVE && route !== WAIT && command.isQueued && this.leavesToProxy(client, access)) return 'blocked';
    if (route !== SERVE) return this.turnRoutedAway(client, command, route);

    const group = lifecycle.group!;
    if (need.isPrepared && !need.isPrepared(group)) return 'parked';
    const keys = group.replica.state.moves.isOpen(slot) ? need.keys() : undefined;
    const keyRoute = keys ? router.routeKeys(client, group, slot, keys, false) : SERVE;
    if (keyRoute !== SERVE) return this.turnRoutedAway(client, command, keyRoute);
    const start = this.beginGated(client, group);
    const runNode: RoutedCall['runNode'] = (inner, innerArgv, out) => this.runNode(client, inner, innerArgv, out, true);
    if (!keys || need.isAboutSlot || this.checkOpenSlot(group, slot, keys, need.writes)) {
      observer.onRun(client, command, argv, group.replica.batcher.ticket());
      const { replica } = group;
      runPart(command, { node, argv, reply, client, group, replica, slot, runNode, isInTransaction: false });
    } else command.onRefused?.(client);
    if (command.isQueued && this.hasHiddenKey(group, access) && this.leavesToProxy(client, access)) {
      reply.truncate(start);
      return 'blocked';
    }
    this.endGated(client, group, start, slot, access);
    return 'done';
  }

  private turnRoutedAway(client: Client, command: RoutedCommand, route: Route): Outcome {
    if (route !== WAIT) command.onRefused?.(client);
    return this.turnAway(route);
  }

  /** Returns whether the command may run, and has answered if it may not. */
  private checkOpenSlot(group: LocalGroup, slot: number, keys: readonly Buffer[], writes: boolean): boolean {
    const error = openSlotRefusal(
      group.replica,
      slot,
      keys,
      writes && this.services.env.settings.migratingWrites === 'refuse',
      this.services.env.noteRarePath,
    );
    if (error !== undefined) this.reply.error(error);
    return error === undefined;
  }

  private beginGated({ outbox }: Client, { replica: { batcher, state } }: LocalGroup): number {
    this.hiddenKeysBefore = state.executor.hiddenKeys;
    return outbox.beginGated(batcher.gate, batcher.ticket());
  }

  private endGated(client: Client, group: LocalGroup, start: number, slot: number, access: Access): void {
    const { router } = this.services;
    if (this.hasHiddenKey(group, access)) {
      this.reply.truncate(start);
      this.reply.error(router.redirect(slot));
    }
    if (group.replica.batcher.isOverfull) {
      // The batch is about to be refused, and its other commands are sent again. This one must not be.
      this.reply.truncate(start);
      this.reply.error(group.replica.batcher.overfullError);
    } else client.outbox.endGated(start, slot);
    client.heldSinceMs = undefined;
    group.replica.batcher.sealIfFull();
  }

  /** Only the leader can say that a key has expired: by its clock the key may live on, and even lose its deadline. */
  private hasHiddenKey({ replica: { state } }: LocalGroup, access: Access): boolean {
    return state.executor.hiddenKeys !== this.hiddenKeysBefore && this.services.router.mustBeFresh(access);
  }

  /** Has a read that this node's copy cannot answer placed again, once, if a proxy can then forward it. */
  private leavesToProxy(client: Client, access: Access): boolean {
    if (access !== 'replica-read' || !this.services.proxy.isOn || client.needsLeader) return false;
    client.needsLeader = true;
    this.services.clients.schedule(client);
    return true;
  }

  private turnAway(route: Route): Outcome {
    return route === WAIT ? 'parked' : this.refuse(String(route));
  }

  /** As in Redis, a command that could not run now dooms the transaction at once. */
  private queue(client: Client, transaction: Transaction, command: Command, argv: Argv): Outcome {
    const { router, lifecycle, proxy, env, clients } = this.services;
    const slot = commandSlot(command, argv);
    // Behind a proxy only EXEC is routed, since only then is it known where the transaction runs.
    const isProxied = client.relay !== undefined || proxy.isOn;
    const route = slot === NO_KEYS || isProxied ? SERVE : router.route(client, slot, accessOf(client, command));
    if (route === WAIT) return 'parked';
    try {
      if (route !== SERVE) throw new CommandError(route);
      if (command.flags.includes('no_multi')) throw new CommandError('ERR Command not allowed inside a transaction');
      if (command.flags.includes('denyoom') && !isProxied) lifecycle.group?.replica.state.executor.refuseIfFull();
      const cost = transaction.costOfQueueing(command, argv);
      const shortage = transaction.shortage ?? (cost && clients.memory.refusalFor(client, cost));
      if (shortage !== undefined) {
        if (transaction.shortage === undefined) transaction.abandon(shortage);
        throw new CommandError(shortage);
      }
      transaction.queue(
        command,
        argv,
        slot,
        Math.min(env.settings.clientQueryBufferLimitBytes, MAX_QUERY_BUFFER_BYTES),
      );
      this.reply.simple('QUEUED');
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      transaction.isDoomed = true;
      this.reply.error(error.message);
    }
    return 'done';
  }

  private runNode(
    client: Client,
    command: NodeCommand,
    argv: Argv,
    reply: ReplyWriter,
    isInTransaction: boolean,
  ): void {
    const { services } = this;
    const start = reply.length;
    const later: NodeCall['later'] = (work) => this.finishLater(client, command, work);
    try {
      if (command.forPeers) {
        // A refusal may answer a command that otherwise has no reply, so none may follow it.
        client.isClosing = true;
        checkCredentials(argv, services.env.settings);
        client.isClosing = false;
        // On a proxy's connection the login is that of its client, whose commands may follow.
        if (!client.relay) client.session.login = CLUSTER_LOGIN;
        services.clients.admitPeer(client);
      }
      if (command.featureLevel)
        requireFeatureLevel(command, services.lifecycle.requireGroup().replica.state.featureLevel);
      const { commands } = services;
      const isInScript = reply !== this.reply;
      command.run({ node: services, commands, argv, reply, client, later, isInTransaction, isInScript });
    } catch (error) {
      reply.truncate(start);
      reply.error(this.errorText(error));
    }
  }

  private refuse(error: string): Outcome {
    this.reply.error(error);
    return 'done';
  }

  private finishLater(client: Client, command: Command, work: Promise<Buffer>): void {
    const { reply } = this;
    const isSilent = client.session.replies !== 'on';
    client.isBusy = true;
    const finish = (write: () => void): void => {
      if (!isSilent) write();
      client.isBusy = false;
      client.forgetReadRound();
      client.outbox.collect();
      client.flush();
      if (!client.isClosing) this.services.clients.schedule(client);
    };
    work.then(
      (bytes) => finish(() => reply.raw(bytes)),
      (error: unknown) => {
        const text = this.errorText(error);
        this.services.observer.onLateError(command, text);
        finish(() => reply.error(text));
      },
    );
  }

  /** Node commands change no replicated state outside `asLeader`, so a bug in one need not stop the node. */
  private errorText(error: unknown): string {
    if (error instanceof CommandError) return error.message;
    this.services.env.logger.error(`a command failed: ${error instanceof Error ? error.stack : error}`);
    return "ERR Internal error; see the node's log";
  }
}

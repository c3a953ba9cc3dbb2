import { commandSlot, NO_KEYS } from '../commands/key-positions.js';
import { hasTrait } from '../commands/traits.js';
import type { Client } from '../connection/client.js';
import type { ClientMemory } from '../connection/client-memory.js';
import { maxRequestBytes } from '../connection/inbox.js';
import { type Route, SERVE, WAIT } from '../connection/outcome.js';
import type { Transaction } from '../connection/transaction.js';
import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { Command, NodeContext } from './command.js';
import { accessOf, type Router } from './router.js';

/** Takes the commands between `MULTI` and `EXEC`. As in Redis, one that could not run now dooms the transaction at once. */
export class Queueing {
  constructor(
    private readonly node: NodeContext,
    private readonly router: Router,
    private readonly memory: ClientMemory,
  ) {}

  /** `SERVE` means that it is queued. */
  add(client: Client, transaction: Transaction, command: Command, argv: Argv): Route {
    const { env, lifecycle } = this.node;
    // On the standalone port a sharded channel has no slot.
    const slot = command.group === 'pubsub' && client.speaksForStandalone ? NO_KEYS : commandSlot(command, argv);
    // Behind a proxy only EXEC is routed, since only then is it known where the transaction runs.
    const isProxied = client.fromProxy !== undefined || client.proxyReach !== 'none';
    const route = slot === NO_KEYS || isProxied ? SERVE : this.router.route(client, slot, accessOf(client, command));
    if (route === WAIT) return WAIT;
    try {
      if (route !== SERVE) throw new CommandError(route);
      if (command.flags.includes('no_multi')) throw new CommandError('ERR Command not allowed inside a transaction');
      // One with a token may be a resend, which needs no memory.
      const hasToken = transaction.token !== undefined || hasTrait(command, 'takes-token');
      if (command.flags.includes('denyoom') && !isProxied && !hasToken)
        lifecycle.replica?.state.executor.refuseIfFull();
      const cost = transaction.costOfQueueing(command, argv);
      const shortage = transaction.shortage ?? (cost && this.memory.refusalFor(client, cost));
      if (shortage !== undefined) {
        if (transaction.shortage === undefined) transaction.abandon(shortage);
        throw new CommandError(shortage);
      }
      transaction.queue(command, argv, slot, maxRequestBytes(env.settings));
      return SERVE;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      transaction.isDoomed = true;
      return error.message;
    }
  }
}

import { type AnyCommand, canWrite, isForPeers, skipsQueue } from '../../commands/kinds.js';
import { hasTrait } from '../../commands/traits.js';
import type { Client } from '../../connection/client.js';
import { type Clients, TOO_MANY_CLIENTS } from '../../connection/clients.js';
import { type Route, SERVE, WAIT } from '../../connection/outcome.js';
import { isLocalAddress } from '../../net/network.js';
import type { Argv } from '../../protocol/argv.js';
import type { NodeContext } from '../command.js';
import type { Guard } from './guard.js';
import { awaitFreshCopy } from './standalone-freshness.js';
import { standaloneRefusal } from './standalone-refusals.js';

const TOO_MANY_FOR_HEAP =
  "OOM command not allowed when the node's JavaScript heap has no room for so many arguments; send fewer at a time";
const DEBUG_NOT_ALLOWED =
  'ERR DEBUG command not allowed. With enable-debug-command local, send it from the same machine; with no, change the option and restart the node';
const FOR_SUBSCRIBERS = 'only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context';

/** While a request runs, it may make an object or two for each argument. With a small heap a million of those are fatal. */
const HEAP_BYTES_PER_ARGUMENT = 160;
/** Fewer fit in the margin that the gauge leaves. */
const MIN_ARGUMENTS = 16_384;

function mayWrite({ session }: Client, command: AnyCommand): boolean {
  if (hasTrait(command, 'runs-transaction')) return session.transaction?.writes === true;
  return canWrite(command) || hasTrait(command, 'publishes');
}

/** The first step of the path: whether this client may send this command now, wherever it would run. */
export class Admission {
  constructor(
    private readonly node: NodeContext,
    private readonly clients: Pick<Clients, 'pause'>,
    private readonly guard: Guard,
  ) {}

  admit(client: Client, command: AnyCommand, argv: Argv): Route {
    if (client.isOverflow && !isForPeers(command)) return TOO_MANY_CLIENTS;
    if (this.lacksHeapFor(client, command, argv)) return TOO_MANY_FOR_HEAP;
    const route = this.guard.admit(client, command, argv);
    if (route !== SERVE) return route;
    const onPort = client.isStandalone && command.traits ? this.admitStandalone(client, command) : SERVE;
    if (onPort !== SERVE) return onPort;
    if (hasTrait(command, 'restricted-debug') && !this.mayDebug(client)) return DEBUG_NOT_ALLOWED;
    if (client.subscribed && client.protocol === 2 && !(command.kind === 'node' && command.suitsSubscribers))
      return `ERR Can't execute '${command.name}': ${FOR_SUBSCRIBERS}`;
    const { pause } = this.clients;
    return pause && !isForPeers(command) && (!pause.writesOnly || mayWrite(client, command)) ? WAIT : SERVE;
  }

  private admitStandalone(client: Client, command: AnyCommand): Route {
    const { settings } = this.node.env;
    const { replica } = this.node.lifecycle;
    return (
      standaloneRefusal(command, settings) ?? (replica ? awaitFreshCopy(client, command, replica, settings) : SERVE)
    );
  }

  private mayDebug({ link }: Client): boolean {
    return this.node.env.settings.enableDebugCommand === 'local' && isLocalAddress(link.remoteAddress);
  }

  /** Watches and subscriptions lie off the heap, and a transaction runs one command at a time. But a move lists all their keys. */
  private lacksHeapFor({ session: { transaction } }: Client, command: AnyCommand, argv: Argv): boolean {
    const { env, lifecycle } = this.node;
    const count =
      transaction && command.kind === 'routed' && skipsQueue(command) ? transaction.argumentCount : argv.count;
    if (count < MIN_ARGUMENTS || (command.kind !== 'data' && !command.parties && !lifecycle.replica?.state.moves.modes))
      return false;
    return env.gauge(0, count * HEAP_BYTES_PER_ARGUMENT).heapBytes < count * HEAP_BYTES_PER_ARGUMENT;
  }
}

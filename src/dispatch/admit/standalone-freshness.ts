// Any node answers questions about users and functions from its own copy. On the standalone port it passes for the one
// master, so a follower first catches up: a client must find the library that it has just loaded.
import type { Settings } from '../../../config/options.js';
import type { CommandInfo } from '../../commands/definition.js';
import { hasTrait } from '../../commands/traits.js';
import type { Client } from '../../connection/client.js';
import { type Route, SERVE, WAIT } from '../../connection/outcome.js';
import type { Replica } from '../../replication/replica.js';

const NOT_LEVEL = 'LOADING This node cannot catch up with a leader of its shardgroup';

const readsOwnCopy = (command: CommandInfo): boolean => hasTrait(command, 'reads-definitions');

export function awaitFreshCopy(client: Client, command: CommandInfo, replica: Replica, settings: Settings): Route {
  const { session, forwarded, view, inbox } = client;
  const { transaction } = session;
  const reads = transaction
    ? hasTrait(command, 'runs-transaction') && transaction.commands.some(readsOwnCopy)
    : readsOwnCopy(command);
  if (!reads || replica.raft.workingLeader) return SERVE;
  // A round that is asked for before the client's own change is answered would show nothing.
  if (forwarded?.isIdle === false) return WAIT;
  if (view.isFresh(replica.raft.readIndex, inbox)) return SERVE;
  return inbox.hasWaited(settings.proxyResponseTimeoutMs / settings.electionTimeoutMs) ? NOT_LEVEL : WAIT;
}

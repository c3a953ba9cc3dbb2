import { peerRequest } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { RemoteNode } from '../net/remote-node.js';
import { RetryableError, retry } from '../net/retry.js';
import { blamesNode, hasCode } from '../protocol/error-codes.js';
import { CommandError } from '../protocol/errors.js';
import { NO_LEADER, NotLeaderError } from '../protocol/refusals.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from './batcher.js';
import type { Replica } from './replica.js';

/*
 * Any node takes an administrative command, and passes it to its leader as `RAFT.FORWARD`. Such a command is not always
 * safe to repeat, so it is tried again only when it surely did not run. Otherwise the client gets a timeout.
 */

/** Resolves to the leader's reply as it would have sent it, or to undefined if the command surely did not run. */
async function forward(replica: Replica, args: readonly Buffer[], env: NodeEnvironment): Promise<Buffer | undefined> {
  const address = replica.otherLeaderAddress;
  if (!address) return undefined;
  const { settings } = env;
  const leader = new RemoteNode(address, env);
  try {
    // Until a connection is shown to work, its failure leaves no doubt about the command.
    const hello = peerRequest('RAFT.HELLO', settings, []);
    if ((await leader.call(hello, settings.responseTimeoutMs)).kind === 'lost') return undefined;
    const request = peerRequest('RAFT.FORWARD', settings, [replica.identity.groupId, ...args]);
    const outcome = await leader.call(request, settings.proxyResponseTimeoutMs);
    if (outcome.kind === 'reply' && Buffer.isBuffer(outcome.value)) return outcome.value;
    if (outcome.kind !== 'error') throw new CommandError(`TIMEOUT no answer from the leader at ${address}`);
    if (blamesNode(outcome.message) && !hasCode(outcome.message, 'TIMEOUT')) return undefined;
    throw new CommandError(outcome.message);
  } finally {
    leader.close();
  }
}

/** Carries out an administrative command here if this node leads, and otherwise has the leader do it. */
export function runOnLeader(
  replica: Replica,
  args: readonly Buffer[],
  runHere: () => Promise<Buffer>,
  env: NodeEnvironment,
): Promise<Buffer> {
  const { clock, settings } = env;
  const deadlineMs = clock.monotonicMs() + LEADER_WAIT_ELECTION_TIMEOUTS * settings.electionTimeoutMs;
  return retry(clock, { pauseMs: settings.reconnectIntervalMs }, async ({ number }) => {
    // This is asked after the pause, since a replica that has stopped meanwhile must not be tried.
    if (number > 1 && (clock.monotonicMs() >= deadlineMs || !replica.isActive)) throw new CommandError(NO_LEADER);
    try {
      return await runHere();
    } catch (error) {
      if (!(error instanceof NotLeaderError)) throw error;
    }
    const reply = await forward(replica, args, env);
    if (!reply) throw new RetryableError(NO_LEADER);
    return reply;
  });
}

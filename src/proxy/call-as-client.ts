import { type Claim, JUDGES_CLAIMS } from '../acl/claim.js';
import { peerRequest, type Request } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { RemoteNode, type RemoteOutcome } from '../net/remote-node.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { hasCode, isRefusal } from '../protocol/error-codes.js';
import { writeBatchHead } from './sender.js';

const LOGIN_REFUSED = "NOAUTH Its shardgroup does not take this connection's login";

/**
 * Has one particular node, leader or not, run a command about itself in a client's name, on a connection of its own. That
 * node judges the client's login and rights by its group's users, as it does for a forwarded command.
 */
export async function callAsClient(
  address: string,
  env: NodeEnvironment,
  request: Request,
  claimFor: (groupId: string) => Claim,
): Promise<RemoteOutcome> {
  const { responseTimeoutMs } = env.settings;
  const remote = new RemoteNode(address, env);
  try {
    const greeting = await remote.call(peerRequest('RAFT.PROXY', env.settings, ['leased']), responseTimeoutMs);
    if (greeting.kind !== 'reply') return greeting;
    const text = `${greeting.value}`;
    const judgingGroupId = text.startsWith(JUDGES_CLAIMS) ? text.slice(JUDGES_CLAIMS.length) : undefined;
    const head = new ByteWriter();
    writeBatchHead(head, { sequence: 1, protocol: 2, database: 0, claimFor }, 1, 0, judgingGroupId);
    const outcome = await remote.call(request, responseTimeoutMs, head.take());
    if (outcome.kind !== 'error' || !isRefusal(outcome.message)) return outcome;
    if (hasCode(outcome.message, 'LOADING')) return { kind: 'lost', message: `${address} is starting` };
    // A follower leaves the refusal of a login to its leader, and redirects.
    return { kind: 'error', message: LOGIN_REFUSED };
  } finally {
    remote.close();
  }
}

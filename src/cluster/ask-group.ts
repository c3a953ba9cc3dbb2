import { addressesOf, type GroupRecord } from '../../shardgroups/group-record.js';
import { peerRequest } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { LeaderClient } from '../net/leader-client.js';
import { hasCode } from '../protocol/error-codes.js';
import { CommandError } from '../protocol/errors.js';

/** Has another group's leader run an administrative command that is safe to repeat. `role` names it in a timeout. */
export async function askGroup(
  group: GroupRecord,
  command: readonly (string | number)[],
  role: string,
  env: NodeEnvironment,
): Promise<unknown> {
  const request = peerRequest('RAFT.FORWARD', env.settings, [group.id, ...command]);
  const client = new LeaderClient(env);
  const timeoutMs = env.settings.proxyResponseTimeoutMs;
  const outcome = await client.call(addressesOf(group), request, timeoutMs).finally(() => client.close());
  if (outcome.kind === 'reply') return outcome.value;
  throw new CommandError(hasCode(outcome.message, 'ERR') ? outcome.message : `TIMEOUT ${role}: ${outcome.message}`);
}

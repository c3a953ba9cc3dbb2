// `CONFIG SET` on the standalone port. A command there runs on whichever node leads its group, now or after a failover,
// so an option that governs commands would mean nothing if it were set only on the node that the client happens to ask.
import { findOption } from '../../../config/lookup.js';
import type { Settings } from '../../../config/options.js';
import type { Claim } from '../../acl/claim.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { callNode } from '../../net/remote-node.js';
import { CommandError } from '../../protocol/errors.js';
import { callAsClient } from '../../proxy/call-as-client.js';
import { listedNodes } from '../../pubsub/cluster-nodes.js';
import type { Replica } from '../../replication/replica.js';

const MAX_CALLS_AT_ONCE = 64;

const SET_EVERYWHERE: ReadonlySet<string | undefined> = new Set<keyof Settings>([
  'maxmemory',
  'maxmemoryPolicy',
  'maxmemorySamples',
  'lfuLogFactor',
  'lfuDecayMinutes',
  'notifyKeyspaceEvents',
  'minReplicasToWrite',
  'minReplicasMaxLagSeconds',
  'onceRetentionMs',
  'busyReplyThresholdMs',
  'luaMaxMemory',
  'protoMaxBulkLen',
  'clientQueryBufferLimitBytes',
  'hashMaxListpackEntries',
  'hashMaxListpackValue',
  'listMaxListpackSize',
  'setMaxIntsetEntries',
  'zsetMaxListpackEntries',
  'zsetMaxListpackValue',
  'hllSparseMaxBytes',
  'streamNodeMaxEntries',
  'streamNodeMaxBytes',
  'streamIdmpDuration',
  'streamIdmpMaxsize',
]);

export const isSetEverywhere = (name: string): boolean => SET_EVERYWHERE.has(findOption(name)?.field);

/**
 * Has every other node of the cluster set these options, and rejects if one refuses. One that is down will read its file
 * when it starts, as a Redis that restarts does, and must not keep an application from starting meanwhile.
 *
 * Only this node's group has judged the client so far. These options can empty another, so that judges it again.
 */
export async function setOnOtherNodes(
  pairs: readonly (readonly [string, string])[],
  replica: Replica,
  claimFor: (groupId: string) => Claim,
  env: NodeEnvironment,
): Promise<void> {
  const left = [...listedNodes(replica).values()];
  const request = ['CONFIG', 'SET', ...pairs.flat().map((word) => Buffer.from(word))];
  let refusal: string | undefined;
  const work = async (): Promise<void> => {
    for (let node = left.pop(); node; node = left.pop()) {
      const { address, groupId } = node;
      const outcome = await (groupId === replica.identity.groupId
        ? callNode(address, env, request, env.settings.responseTimeoutMs)
        : callAsClient(address, env, request, claimFor));
      if (outcome.kind === 'error') refusal ??= `${address} refused it: ${outcome.message}`;
      if (outcome.kind === 'lost')
        env.logger.warn(`CONFIG SET ${pairs.map(([name]) => name).join(', ')} has missed a node: ${outcome.message}`);
    }
  };
  await Promise.all(Array.from({ length: MAX_CALLS_AT_ONCE }, work));
  if (refusal !== undefined) throw new CommandError(`ERR CONFIG SET holds only on some nodes, since ${refusal}`);
}

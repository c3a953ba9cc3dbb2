import { FIRST_FEATURE_LEVEL, levelRefusal } from '../../../shardgroups/feature-level.js';
import { addressesOf, describeGroup, groupIdOf } from '../../../shardgroups/group-record.js';
import { NO_SECRET, peerRequest, type Request } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { LeaderClient } from '../../net/leader-client.js';
import { RemoteNode } from '../../net/remote-node.js';
import { RetryableError, retry } from '../../net/retry.js';
import { isDenial } from '../../protocol/error-codes.js';
import { CommandError } from '../../protocol/errors.js';
import { UNKNOWN_NODE } from '../../protocol/refusals.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../../replication/batcher.js';
import type { Replica } from '../../replication/replica.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import type { Gossip } from '../gossip/gossip.js';

/*
 * Checks that come before a migration logs anything: which linked group an address or a cluster id means, whether that
 * group can hold our data, and whether it answers. The last matters since only a target can end a fence or a lock.
 */

const OWN_GROUP = 'ERR The target is in this same shardgroup';

/**
 * The linked group whose leader is at `address`. The node there is asked, unless the topology already says so. One that
 * the topology does not have is shown the caller's `login`, and never the cluster's.
 */
export async function groupLedFrom(
  gossip: Gossip,
  address: string,
  env: NodeEnvironment,
  login?: Request,
): Promise<string> {
  const [own, ...linked] = gossip.records();
  if (own!.nodes.some((node) => node.address === address)) throw new CommandError(OWN_GROUP);
  const known = linked.find(({ nodes }) => nodes[0]!.address === address);
  if (known) return known.id;
  const isListed = linked.some(({ nodes }) => nodes.some((node) => node.address === address));
  const remote = new RemoteNode(address, isListed ? env : { ...env, settings: NO_SECRET });
  try {
    if (login && !isListed) await remote.call(login, env.settings.connectionTimeoutMs);
    const id = await remote.call(['CLUSTER', 'MYID'], env.settings.connectionTimeoutMs);
    if (id.kind === 'error' && isDenial(id.message))
      throw new CommandError(`ERR The target ${address} wants a password; give AUTH, or name it as CLUSTER NODES does`);
    const groupId = id.kind === 'reply' ? groupIdOf(String(id.value)) : '';
    if (groupId === own!.id) throw new CommandError(OWN_GROUP);
    if (!linked.some((group) => group.id === groupId)) {
      throw new CommandError(`ERR The target ${address} is not a node of any linked shardgroup, or does not answer`);
    }
    const role = await remote.call(['ROLE'], env.settings.connectionTimeoutMs);
    if (role.kind === 'reply' && Array.isArray(role.value) && String(role.value[0]) === 'master') return groupId;
    throw new CommandError(`ERR The target ${address} is a follower; name its group's leader`);
  } finally {
    remote.close();
  }
}

/** The linked group whose leader has this cluster id. */
export function groupLedBy(gossip: Gossip, clusterId: string, env: NodeEnvironment): Promise<string> {
  const node = gossip.records().flatMap(({ nodes }) => nodes.filter((each) => each.clusterId === clusterId))[0];
  if (!node) throw new CommandError(`${UNKNOWN_NODE} ${clusterId}`);
  return groupLedFrom(gossip, node.address, env);
}

/** Undefined if the group is linked, and can hold data of that level. Otherwise it says what is wrong. */
export function whyUnfit(state: ReplicatedState, targetId: string, dataLevel = state.dataLevel): string | undefined {
  const target = state.topology.linked.get(targetId);
  if (!target) return `Shardgroup ${targetId} is not linked to this one`;
  return levelRefusal('The data', dataLevel, target.featureLevel ?? FIRST_FEATURE_LEVEL, describeGroup(target));
}

export function requireFitTarget(state: ReplicatedState, targetId: string, dataLevel?: number): void {
  const refusal = whyUnfit(state, targetId, dataLevel);
  if (refusal) throw new CommandError(`ERR ${refusal}`);
}

/** Undefined if the group has a leader that a majority follows, and else what is wrong. It waits for an election. */
export function whyUnreachable(
  replica: Replica,
  groupId: string,
  env: NodeEnvironment,
  timeoutMs = LEADER_WAIT_ELECTION_TIMEOUTS * env.settings.electionTimeoutMs,
): Promise<string | undefined> {
  const { settings, clock } = env;
  // Any command will do that changes nothing, passes the gate, and is known to the first release.
  const request = peerRequest('RAFT.FORWARD', settings, [groupId, 'CLUSTER', 'MTASKS']);
  const client = new LeaderClient(env);
  const policy = { timeoutMs, pauseMs: () => settings.reconnectIntervalMs, isWanted: () => replica.isActive };
  return retry(clock, { ...policy, giveUp: (cause) => cause }, async (): Promise<string | undefined> => {
    const group = replica.state.topology.linked.get(groupId);
    if (!group) return `shardgroup ${groupId} is not linked to this one`;
    const outcome = await client.call(addressesOf(group), request, Math.min(timeoutMs, settings.responseTimeoutMs));
    if (outcome.kind === 'reply') return undefined;
    throw new RetryableError(`${describeGroup(group)} does not answer: ${outcome.message}`);
  }).finally(() => client.close());
}

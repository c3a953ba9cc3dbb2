import { MalformedError, unpack } from '../../raft/codec/codec.js';
import type { LocalGroup } from '../group/local-group.js';
import { type Shard, shardsOf } from '../handlers/cluster/cluster.js';
import { asGroupReport, type GroupReport, reportGroup } from '../handlers/cluster/group-report.js';
import { peerRequest } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { callNode } from '../net/remote-node.js';

/** Further groups are drawn from the topology alone. */
const MAX_ASKED_GROUPS = 64;
/** How many of a group's other nodes are tried when its last known leader is not leading. */
const MAX_FALLBACKS = 4;

export interface GroupView extends Shard {
  readonly report: GroupReport | 'silent' | 'not asked';
}

async function ask(address: string, groupId: string, env: NodeEnvironment): Promise<GroupReport | undefined> {
  const request = peerRequest('RAFT.REPORT', env.settings, [groupId]);
  const outcome = await callNode(address, env, request, env.settings.responseTimeoutMs);
  if (outcome.kind !== 'reply' || !Buffer.isBuffer(outcome.value)) return undefined;
  try {
    return asGroupReport(unpack(outcome.value));
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}

/** The leader's report if there is one, and else any. */
async function reportOf({ id, nodes }: Shard, group: LocalGroup, env: NodeEnvironment): Promise<GroupView['report']> {
  const from = async ({ address }: { address: string }) =>
    id === group.replica.identity.groupId && address === env.address ? reportGroup(group) : ask(address, id, env);
  const first = await from(nodes[0]!);
  if (first?.isFromLeader) return first;
  const reports = [first, ...(await Promise.all(nodes.slice(1, 1 + MAX_FALLBACKS).map(from)))];
  return reports.find((report) => report?.isFromLeader) ?? reports.find(Boolean) ?? 'silent';
}

/** Every known group in the order of its slots, with what it says of itself now. */
export async function surveyCluster(group: LocalGroup, env: NodeEnvironment): Promise<GroupView[]> {
  const groups = await Promise.all(
    shardsOf(group).map(
      async (shard, place): Promise<GroupView> => ({
        ...shard,
        report: place < MAX_ASKED_GROUPS ? await reportOf(shard, group, env) : 'not asked',
      }),
    ),
  );
  const firstSlot = ({ ranges }: GroupView): number => ranges[0]?.start ?? Number.MAX_SAFE_INTEGER;
  return groups.sort((a, b) => firstSlot(a) - firstSlot(b) || (a.id < b.id ? -1 : 1));
}

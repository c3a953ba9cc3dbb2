// A look at every node of a cluster, starting from one. It is what `status` and `check` report, and what plans start from.
// Nodes are asked one by one, so it is no snapshot, and a node that does not answer is a finding and not a failure.

import { createHash } from 'node:crypto';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { formatRange } from '../../shardgroups/slots.js';
import { fieldsOf } from '../net/client.js';
import { RetryableError } from '../net/retry.js';
import { type Admin, Denied, type Fields, mapAtMost } from './admin-client.js';
import { askLeader, isInGroup, type LedGroup, membersOf, shortId } from './group-state.js';
import { type ClusterNode, compareGroups, type Group, parseTopology } from './topology.js';

const GROUPS_AT_ONCE = 16;

export interface SurveyedNode extends ClusterNode {
  /** Unknown if no member of its group answers. */
  readonly voting: boolean | undefined;
  /** Absent if the node is down, for the reason in `failure`. */
  readonly info?: Fields;
  readonly failure?: string;
  /** Equal on nodes that know the same groups with the same slots. */
  readonly view?: string;
}

export interface SurveyedGroup extends Group {
  readonly nodes: readonly SurveyedNode[];
  /** Absent without a leader. The slots are then those that the first node last heard of. */
  readonly led: LedGroup | undefined;
}

function viewOf(groups: readonly Group[]): string {
  const lines = groups.map(({ id, slots }) => `${id} ${slots.map(formatRange)}`);
  return createHash('sha256').update(lines.sort().join('\n')).digest('base64');
}

/** For a group that does not let the caller in. With `list`, it looks like one that is down. */
type OnDenial = 'throw' | 'list';

type Answer = Pick<SurveyedNode, 'info' | 'failure' | 'view'> & { readonly isDenied?: boolean };

async function visit(admin: Admin, node: ClusterNode, group: Group): Promise<Answer> {
  try {
    const [text, nodes] = await admin.ask(node, ['INFO'], ['CLUSTER', 'NODES']);
    const info = fieldsOf(text);
    if (isInGroup(info, group) && Number(info.raft_node_id) === node.id) {
      return { info, view: viewOf(parseTopology(`${nodes}`)) };
    }
    return { failure: `${formatAddress(node)} is now ${info.raft_dbid ? 'another node' : 'an empty node'}` };
  } catch (error) {
    return { failure: (error as Error).message, isDenied: error instanceof Denied };
  }
}

async function surveyGroup(admin: Admin, group: Group, onDenial: OnDenial): Promise<SurveyedGroup> {
  const answers = new Map<string, Promise<Answer>>();
  const visitAll = <T extends ClusterNode>(nodes: readonly T[]) =>
    Promise.all(
      nodes.map(async (node) => {
        const key = `${node.id} ${formatAddress(node)}`;
        if (!answers.has(key)) answers.set(key, visit(admin, node, group));
        return { ...node, ...(await answers.get(key)) };
      }),
    );
  const rank = ({ info }: Answer) => 2 * Number(info?.raft_current_term) + Number(info?.raft_role === 'leader');
  const bestInformed = (nodes: (ClusterNode & Answer)[]) =>
    nodes.filter(({ info }) => info).sort((a, b) => rank(b) - rank(a))[0];

  const known = await visitAll(group.nodes);
  const witness = bestInformed(known);
  const denied = known.find(({ isDenied }) => isDenied);
  if (!witness && denied && onDenial === 'throw') {
    throw new Denied(
      `group ${shortId(group)} does not let this user in, and each has its own users: ${denied.failure}`,
    );
  }
  if (!witness) return { ...group, nodes: known.map((node) => ({ ...node, voting: undefined })), led: undefined };
  const listed = await visitAll(membersOf(witness, witness.info!));
  const head = bestInformed(listed)!;
  const leads = head.info!.raft_role === 'leader';
  const led = leads ? await askLeader(admin, head, head.info!).catch(unlessRetryable) : undefined;
  return { id: group.id, slots: led?.slots ?? group.slots, nodes: led ? await visitAll(led.members) : listed, led };
}

export function unlessRetryable(error: unknown): undefined {
  if (error instanceof RetryableError) return undefined;
  throw error;
}

/** Asks every node of the groups that `seed` knows. Nodes that are down are part of the result. */
export async function survey(admin: Admin, seed: Address, onDenial: OnDenial = 'throw'): Promise<SurveyedGroup[]> {
  const { raft_state: state } = await admin.info(seed);
  if (state === undefined) throw new Error(`${formatAddress(seed)} is not a shardraft node`);
  if (state !== 'up' && state !== 'loading') {
    throw new Error(`${formatAddress(seed)} is in no cluster (it is ${state}); name a node that is`);
  }
  const [nodes] = await admin.ask(seed, ['CLUSTER', 'NODES']);
  const groups = await mapAtMost(GROUPS_AT_ONCE, parseTopology(`${nodes}`), (group) =>
    surveyGroup(admin, group, onDenial),
  );
  return groups.sort(compareGroups);
}

export function requireLeader({ led, ...group }: SurveyedGroup): LedGroup {
  if (led) return led;
  const cause = group.nodes.find(({ failure }) => failure)?.failure ?? 'an election may be under way';
  throw new RetryableError(`group ${shortId(group)} has no leader (${cause})`);
}

export function isLevel({ info }: SurveyedNode): boolean {
  return info?.raft_state === 'up' && (info.raft_role === 'leader' || info.master_link_status === 'up');
}

/** Nodes that keep up with their leader, and yet would send a client to the wrong group. */
export function dissenters(groups: readonly SurveyedGroup[]): SurveyedNode[] {
  const truth = viewOf(groups);
  return groups.flatMap(({ led, nodes }) => (led ? nodes.filter((node) => isLevel(node) && node.view !== truth) : []));
}

/** So that the next command, or a client, finds the same cluster whichever node it asks. */
export function waitForAgreement(admin: Admin, seed: Address, expectedIds: readonly string[] = []): Promise<void> {
  return admin.until(async () => {
    const groups = await survey(admin, seed);
    const [behind] = expectedIds.every((id) => groups.some((group) => group.id === id)) ? dissenters(groups) : [seed];
    if (behind) throw new RetryableError(`${formatAddress(behind)} has not heard of the change`);
  });
}

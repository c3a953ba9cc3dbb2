// Makes groups and clusters of running nodes. The nodes are inspected first, and steps are made only for what is missing,
// so everything here can be run again. `shardraft cluster` shows those steps as a plan, and refuses nodes that are already
// part of something else. `formGroup` and `formCluster` run the same steps without a word, and take groups as they find
// them: a local cluster that is started again may have been resharded or given more nodes.

import { MAX_MEMBERS } from '../../raft/core/membership.js';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { MAX_GROUPS } from '../../shardgroups/group-record.js';
import { formatRange, type SlotRange } from '../../shardgroups/slots.js';
import type { Argument } from '../net/client.js';
import { writeLibraries } from '../rdb/libraries.js';
import { Admin, mapAtMost } from './admin-client.js';
import { slotsOf } from './balance.js';
import { copyDefinitions, copyingSteps } from './definitions/copying.js';
import { type LedGroup, shortId } from './group-state.js';
import {
  groupOf,
  hasArrived,
  inspect,
  joinGroup,
  type Recruit,
  requireSharding,
  toleranceWarnings,
} from './joining.js';
import type { Plan, Step } from './plan.js';
import { countOf, describeRanges } from './printing/output.js';
import { RETRYABLE_REFUSALS } from './retryable-refusals.js';
import { survey, waitForAgreement } from './survey.js';
import { type Group, parseTopology } from './topology.js';
import { type WaitOptions, waitForCluster, waitForGroup } from './waiting.js';

const NODES_AT_ONCE = 32;
/** Above the default `join-timeout`, so that the server's own error comes first. */
const UNATTENDED_TIMEOUT_MS = 150_000;
/** Founds a group with the slots of the node's own `slot-config`. */
const INIT = ['RAFT.CLUSTER', 'INIT'];

/** The nodes of one group, and as much of the group as an earlier run has made. */
interface Draft {
  readonly nodes: readonly Recruit[];
  readonly founder: Recruit;
  readonly formed: LedGroup | undefined;
  readonly linkedIds: readonly string[];
}

async function inspectAll(admin: Admin, addresses: readonly Address[]): Promise<Recruit[]> {
  const nodes = await mapAtMost(NODES_AT_ONCE, addresses, (address) => inspect(admin, address));
  const twice = nodes.find(({ info }, i) => nodes.findIndex((other) => other.info.run_id === info.run_id) !== i);
  if (twice) throw new Error(`the node at ${formatAddress(twice)} is named twice`);
  return nodes;
}

async function draftOf(admin: Admin, nodes: readonly Recruit[]): Promise<Draft> {
  if (nodes.length > MAX_MEMBERS) throw new Error(`a group has ${MAX_MEMBERS} nodes at most`);
  const members = nodes.filter(({ groupId }) => groupId !== '');
  const founder = members[0] ?? nodes.find(({ wantsVote }) => wantsVote);
  if (!founder)
    throw new Error(`${nodes.map(formatAddress).join(', ')} all have --voting no, and a group needs a voter`);
  if (members.length === 0) return { nodes, founder, formed: undefined, linkedIds: [] };
  const stranger = members.find(({ groupId }) => groupId !== founder.groupId);
  if (stranger) throw new Error(`${formatAddress(founder)} and ${formatAddress(stranger)} are in different groups`);
  const formed = await admin.until(() => groupOf(admin, founder));
  const view = parseTopology(`${(await admin.ask(formed.leader, ['CLUSTER', 'NODES']))[0]}`);
  return { nodes, founder, formed, linkedIds: view.map(({ id }) => id).filter((id) => id !== formed.id) };
}

function requireFit(draft: Draft, slots: readonly SlotRange[], ids: readonly string[]): void {
  const { nodes, founder, formed, linkedIds } = draft;
  if (!formed) return;
  const name = formatAddress(founder);
  const namedIds = nodes.flatMap(({ groupId, info }) => (groupId === '' ? [] : Number(info.raft_node_id)));
  const unnamed = formed.nodes.find(({ id }) => !namedIds.includes(id));
  if (unnamed) throw new Error(`${name} is already in a group with ${formatAddress(unnamed)}`);
  if (linkedIds.some((id) => !ids.includes(id))) throw new Error(`${name} is in a cluster with other groups`);
  if (describeRanges(formed.slots) !== describeRanges(slots)) {
    throw new Error(`${name} is already in a group with slots ${describeRanges(formed.slots)}`);
  }
}

function formingSteps(admin: Admin, draft: Draft, slots: readonly SlotRange[], founding: Argument[]): Step[] {
  const { nodes, founder, formed } = draft;
  const found: Step = {
    action: 'found',
    description: `Found a group on ${formatAddress(founder)} with ${slots.length > 0 ? `slots ${describeRanges(slots)}` : 'no slots'}`,
    details: { node: formatAddress(founder), slots: slots.map(formatRange) },
    run: () =>
      admin.until(async () => {
        if ((await admin.info(founder)).raft_dbid === '')
          await admin.change(founder, founding, RETRYABLE_REFUSALS.enter);
      }),
  };
  const joins = nodes
    .filter((node) => (formed ? !hasArrived(formed, node.info, node.wantsVote) : node !== founder))
    .map(
      (node): Step => ({
        action: 'join',
        description: `Add ${formatAddress(node)} to the group of ${formatAddress(founder)}${node.wantsVote ? '' : ', without a vote'}`,
        details: { node: formatAddress(node), voting: node.wantsVote },
        run: async () => joinGroup(admin, await admin.until(() => groupOf(admin, founder)), node, node.wantsVote),
      }),
    );
  return formed ? joins : [found, ...joins];
}

function link(admin: Admin, node: Address, other: Address): Promise<void> {
  return admin.change(node, ['RAFT.SHARDGROUP', 'LINK', formatAddress(other)]);
}

function linkStep(admin: Admin, node: Address, other: Address): Step {
  return {
    action: 'link',
    description: `Link the groups of ${formatAddress(node)} and ${formatAddress(other)}`,
    details: { node: formatAddress(node), to: formatAddress(other) },
    run: () => admin.until(async () => link(admin, node, (await groupOf(admin, other)).leader)),
  };
}

function warningsFor(drafts: readonly Draft[]): string[] {
  const hosts = new Set(drafts.flatMap(({ nodes }) => nodes.map(({ host }) => host)));
  const warnings = drafts.flatMap(({ nodes, founder }) => {
    const voters = nodes.filter(({ wantsVote }) => wantsVote);
    const crowded = voters.find(({ host }) => 2 * voters.filter((each) => each.host === host).length >= voters.length);
    if (voters.length < 3 || hosts.size === 1 || !crowded) return toleranceWarnings(voters.length);
    return [`the group of ${formatAddress(founder)} would not survive the loss of host ${crowded.host}`];
  });
  const ownSlots = drafts.some(({ formed, nodes }) => !formed && nodes.some(({ hasSlotConfig }) => hasSlotConfig));
  if (ownSlots) warnings.push('slot-config is for RAFT.CLUSTER INIT, and this command gives out the slots by itself');
  return [...new Set(warnings)];
}

export async function planCreate(
  admin: Admin,
  addresses: readonly Address[],
  { groupSize }: { groupSize: number },
): Promise<Plan> {
  const count = addresses.length / groupSize;
  if (!Number.isInteger(count)) {
    throw new Error(`groups of ${groupSize} cannot be made of ${countOf(addresses.length, 'node')}; see --group-size`);
  }
  if (count > MAX_GROUPS) throw new Error(`a cluster has ${MAX_GROUPS} groups at most`);
  const nodes = await inspectAll(admin, addresses);
  if (count > 1) requireSharding(nodes);
  const chunks = Array.from({ length: count }, (_, i) => nodes.slice(i * groupSize, (i + 1) * groupSize));
  const drafts = await mapAtMost(NODES_AT_ONCE, chunks, (chunk) => draftOf(admin, chunk));
  const ids = drafts.map(({ founder }) => founder.groupId);
  const first = drafts[0]!;
  const steps = drafts.flatMap((draft, i) => {
    const share = slotsOf(i + 1, count);
    requireFit(draft, [share], ids);
    const founding = draft.founder.sharding ? ['CLUSTER', 'ADDSLOTSRANGE', share.start, share.end] : INIT;
    const isLinked = draft.linkedIds.includes(ids[0]!) && first.linkedIds.includes(ids[i]!);
    const links = draft === first || isLinked ? [] : [linkStep(admin, draft.founder, first.founder)];
    return [...formingSteps(admin, draft, [share], founding), ...links];
  });
  return {
    steps,
    warnings: warningsFor(drafts),
    outcome: `The cluster has ${countOf(count, 'group')} of ${countOf(groupSize, 'node')}, and serves every slot.`,
    settle: () => settleGroups(admin, first.founder, drafts),
  };
}

async function settleGroups(admin: Admin, seed: Address, drafts: readonly Draft[]): Promise<void> {
  const groups = await mapAtMost(NODES_AT_ONCE, drafts, ({ founder }) => admin.until(() => groupOf(admin, founder)));
  await waitForAgreement(
    admin,
    seed,
    groups.map(({ id }) => id),
  );
}

/** Whose users and libraries a new group gets. A change reaches the groups with slots before the others. */
function modelFor(groups: readonly Group[], seedGroupId: string): Group {
  const withSlots = groups.filter(({ slots }) => slots.length > 0);
  const candidates = withSlots.length > 0 ? withSlots : groups;
  return candidates.find(({ id }) => id === seedGroupId) ?? candidates[0]!;
}

export async function planAddGroup(admin: Admin, seed: Address, addresses: readonly Address[]): Promise<Plan> {
  const groups = await survey(admin, seed);
  const nodes = await inspectAll(admin, addresses);
  const seedNode = await inspect(admin, seed);
  requireSharding([seedNode, ...nodes]);
  const draft = await draftOf(admin, nodes);
  const { founder, formed } = draft;
  const ids = groups.map(({ id }) => id);
  const isLinked = ids.includes(founder.groupId);
  // A group that is in the cluster may have been given slots since.
  requireFit(draft, isLinked && formed ? formed.slots : [], ids);
  // Of the commands that found a group, this one neither takes slots nor links, so the group is whole before it is seen.
  const steps = formingSteps(admin, draft, [], ['FUNCTION', 'RESTORE', writeLibraries([])]);
  const model = modelFor(groups, seedNode.groupId);
  if (!isLinked) steps.push(...(await copyingSteps(admin, model, founder, formed !== undefined)));
  const advice = formed?.slots.length
    ? ''
    : ' It has no slots until `shardraft cluster rebalance` or `move` gives it some.';
  return {
    steps: isLinked ? steps : [...steps, linkStep(admin, founder, seed)],
    warnings: warningsFor([draft]),
    outcome: `${formed ? `Group ${shortId(formed)}` : `The group of ${formatAddress(founder)}`} is in the cluster.${advice}`,
    async settle() {
      await settleGroups(admin, seed, [draft]);
      // A change that was made between the copy and the link has missed the new group. From now on none does.
      if (!formed?.slots.length && (await copyDefinitions(admin, model, founder)))
        admin.output.line(
          `The new group differed from group ${shortId(model)}, and was given its users and libraries.`,
        );
    },
  };
}

/** Resolves once all of `addresses` vote in one group, and know its leader. */
export async function formGroup(addresses: readonly Address[], options?: WaitOptions): Promise<void> {
  const admin = Admin.unattended(Math.max(UNATTENDED_TIMEOUT_MS, options?.timeoutMs ?? 0));
  const draft = await draftOf(admin, await inspectAll(admin, addresses));
  const nodes = draft.nodes.filter(({ groupId }) => groupId === '');
  for (const step of formingSteps(admin, { ...draft, nodes }, [], INIT)) await step.run();
  await waitForGroup(addresses, options);
}

/** Resolves once every node can serve or redirect every slot. */
export async function formCluster(groups: readonly (readonly Address[])[]): Promise<void> {
  const admin = Admin.unattended(UNATTENDED_TIMEOUT_MS);
  await Promise.all(groups.map((nodes) => formGroup(nodes)));
  const contacts = groups.map((nodes) => nodes[0]!);
  // One link to each group would do, but the topology would then have to spread by gossip.
  for (const [i, contact] of contacts.entries())
    for (const other of contacts.slice(0, i)) await link(admin, contact, other);
  await waitForCluster(groups.flat());
}

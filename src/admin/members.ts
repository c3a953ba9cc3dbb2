// The subcommands that change one group's nodes or its leader: `add-node`, `remove-node` and `failover`.

import { type Address, formatAddress } from '../../shardgroups/address.js';
import { RetryableError } from '../net/retry.js';
import type { Admin } from './admin-client.js';
import { type Place, placeAt, planForAbsent, requirePlaceAt } from './finding-by-name.js';
import { type LedGroup, readGroup, sameAddress, shortId } from './group-state.js';
import { hasArrived, inspect, joinGroup, requireSharding, toleranceWarnings } from './joining.js';
import type { Plan, Step } from './plan.js';
import { RETRYABLE_REFUSALS } from './retryable-refusals.js';
import { requireLeader, survey } from './survey.js';
import type { ClusterNode } from './topology.js';

export async function planAddNode(
  admin: Admin,
  member: Address,
  address: Address,
  { nonVoting = false },
): Promise<Plan> {
  const groups = await survey(admin, member);
  const node = await inspect(admin, address);
  const name = formatAddress(address);
  const { group: surveyed } = await requirePlaceAt(admin, groups, member);
  const group = await admin.until(() => readGroup(admin, surveyed));
  if (groups.length > 1) requireSharding([node]);
  if (node.groupId !== '' && node.groupId !== group.id) {
    throw new Error(`${name} is already in group ${shortId({ id: node.groupId })}`);
  }
  if (node.groupId === '' && group.nodes.some((each) => sameAddress(each, address))) {
    throw new Error(`${name} is empty, but the group still has a member at that address; run remove-node first`);
  }
  const votes = node.wantsVote && !nonVoting;
  const role = votes ? 'a voter' : 'a non-voting replica';
  const step: Step = {
    action: 'join',
    description: `Make ${name} ${role} of group ${shortId(group)}`,
    details: { node: name, group: group.id, voting: votes },
    run: () => joinGroup(admin, group, address, votes),
  };
  const steps = hasArrived(group, node.info, votes) ? [] : [step];
  return { steps, outcome: `${name} is ${role} of group ${shortId(group)}.` };
}

/** Makes `node` the leader, or with `away` any other. */
function leadershipTransfer(admin: Admin, group: LedGroup, node: ClusterNode, away: boolean): Step {
  const name = formatAddress(node);
  return {
    action: 'hand-over',
    description: `Hand the lead of group ${shortId(group)} from ${formatAddress(group.leader)} to ${away ? 'the voter that is furthest along' : name}`,
    details: { group: group.id, from: formatAddress(group.leader), to: away ? null : name },
    run: () =>
      admin.until(async () => {
        const { leader } = await readGroup(admin, group);
        if ((leader.id === node.id) !== away) return;
        await admin.change(
          leader,
          ['RAFT.TRANSFER_LEADER', ...(away ? [] : [node.id])],
          RETRYABLE_REFUSALS.transferLeadership,
        );
        throw new RetryableError(`${formatAddress(leader)} still leads`);
      }),
  };
}

const otherVoters = ({ group, node }: Place) => group.nodes.filter(({ id, voting }) => voting && id !== node.id);

/** The voters of a group are known for sure only while it has a leader. */
function ledPlace(admin: Admin, seed: Address, first: Place, address: Address): Promise<Place> {
  if (first.group.led) return Promise.resolve(first);
  return admin.until(async () => {
    const place = await requirePlaceAt(admin, await survey(admin, seed), address);
    requireLeader(place.group);
    return place;
  });
}

export async function planFailover(admin: Admin, address: Address, { away = false }): Promise<Plan> {
  const found = await requirePlaceAt(admin, await survey(admin, address), address);
  const place = await ledPlace(admin, address, found, address);
  const { node } = place;
  const group = requireLeader(place.group);
  const name = formatAddress(node);
  const outcome = `${name} ${away ? 'does not lead' : 'leads'} group ${shortId(group)}.`;
  if ((group.leader.id === node.id) !== away) return { steps: [], outcome };
  if (!node.voting) throw new Error(`${name} does not vote, and cannot lead`);
  if (away && !otherVoters(place).some(({ info }) => info))
    throw new Error(`no other voter can take over from ${name}`);
  return { steps: [leadershipTransfer(admin, group, node, away)], outcome };
}

export async function planRemoveNode(admin: Admin, seed: Address, address: Address): Promise<Plan> {
  const groups = await survey(admin, seed);
  const name = formatAddress(address);
  const found = await placeAt(admin, groups, address);
  if (!found) {
    const info = await admin.info(address).catch(() => undefined);
    if (!info) return planForAbsent(groups, name);
    const wasOurs = info.raft_state === 'removed' || groups.some(({ id }) => id === info.raft_dbid);
    if (!wasOurs) throw new Error(`${name} is not a node of this cluster`);
    return { steps: [], outcome: `${name} has been removed.` };
  }
  if ((await placeAt(admin, groups, seed))?.node === found.node) {
    throw new Error(`name a node that stays first, and then ${name}`);
  }
  const place = await ledPlace(admin, seed, found, address);
  const { node } = place;
  const group = requireLeader(place.group);
  const voters = otherVoters(place);
  if (voters.length === 0) throw new Error(`${name} is the last voter of group ${shortId(group)}; see remove-group`);
  const down = voters.filter(({ info }) => !info);
  if (2 * down.length >= voters.length) {
    throw new Error(
      `without ${name} the group would have no majority; remove ${down.map(formatAddress).join(', ')} first`,
    );
  }
  const remove: Step = {
    action: 'remove',
    description: `Remove ${name} (node ${node.id}) from group ${shortId(group)}`,
    details: { node: name, id: node.id, group: group.id },
    run: () =>
      admin.until(async () => {
        const { leader, members } = await readGroup(admin, group);
        if (!members.some(({ id }) => id === node.id)) return;
        await admin.change(leader, ['RAFT.NODE', 'REMOVE', node.id], RETRYABLE_REFUSALS.removeNode);
      }),
  };
  return {
    steps: group.leader.id === node.id ? [leadershipTransfer(admin, group, node, true), remove] : [remove],
    warnings: node.voting ? toleranceWarnings(voters.length) : [],
    outcome: `${name} has been removed, and can be stopped.`,
  };
}

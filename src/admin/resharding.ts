// The subcommands that move slots: `move`, `rebalance` and `remove-group`. They plan as if the moves that are running had
// succeeded, and wait for those first, so a second run neither repeats nor undoes the work of an interrupted one.

import { type Address, parseAddress } from '../../shardgroups/address.js';
import { countSlots, type SlotRange, withinRanges } from '../../shardgroups/slots.js';
import { RetryableError } from '../net/retry.js';
import type { Admin } from './admin-client.js';
import { balance, drain, type Transfer } from './balance.js';
import { definitionWarnings } from './definitions/copying.js';
import { groupNamed, isAbsentId, placeAt, planForAbsent, requirePlaceAt } from './finding-by-name.js';
import { readGroup, shortId } from './group-state.js';
import { groupOf } from './joining.js';
import { type Ownership, ownershipOf } from './ownership.js';
import type { Plan, Step } from './plan.js';
import { countOf, describeRanges } from './printing/output.js';
import { RETRYABLE_REFUSALS } from './retryable-refusals.js';
import { transferSteps } from './slot-moves.js';
import { requireLeader, type SurveyedGroup, survey, unlessRetryable, waitForAgreement } from './survey.js';

const MAX_SURVEYS = 3;

interface Cluster extends Ownership {
  readonly groups: readonly SurveyedGroup[];
}

/** A gap or an overlap counts only if it lasts. */
async function readCluster(admin: Admin, seed: Address): Promise<Cluster> {
  for (let count = 1; ; count++) {
    const groups = await survey(admin, seed);
    const ownership = ownershipOf(groups);
    const { unserved, contested } = ownership;
    if (count < MAX_SURVEYS && unserved.length + contested.length > 0) continue;
    if (contested.length > 0) throw new Error(`several groups claim slots ${describeRanges(contested)}`);
    return { groups, ...ownership };
  }
}

/** Plans again until the groups that the plan needs have leaders. A wrong address for `seed` fails at once. */
async function planned(admin: Admin, seed: Address, plan: (cluster: Cluster) => Promise<Plan>): Promise<Plan> {
  const first = await readCluster(admin, seed);
  const made = await plan(first).catch(unlessRetryable);
  return {
    settle: () => waitForAgreement(admin, seed),
    ...(made ?? (await admin.until(async () => plan(await readCluster(admin, seed))))),
  };
}

async function planTransfers(admin: Admin, { groups }: Cluster, transfers: readonly Transfer[]) {
  const involved = groups.filter(({ id }) => transfers.some(({ from, to }) => id === from || id === to));
  const led = involved.map(requireLeader);
  return { steps: await transferSteps(admin, led, transfers), warnings: await definitionWarnings(admin, led) };
}

export function planMove(
  admin: Admin,
  seed: Address,
  { slots, to }: { slots: SlotRange[]; to: string },
): Promise<Plan> {
  return planned(admin, seed, async (cluster) => {
    const target = await groupNamed(admin, cluster.groups, to);
    const unserved = withinRanges(cluster.unserved, slots);
    if (unserved.length > 0) throw new Error(`no group serves slots ${describeRanges(unserved)}`);
    const running = cluster.running.filter((move) => withinRanges(move.slots, slots).length > 0);
    const transfers = cluster.holdings
      .map((holding) => ({ from: holding.id, to: target.id, slots: withinRanges(holding.slots, slots) }))
      .filter((move) => move.from !== move.to && move.slots.length > 0);
    return {
      ...(await planTransfers(admin, cluster, [...running, ...transfers])),
      outcome: `Group ${shortId(target)} serves ${countSlots(slots) === 1 ? 'slot' : 'slots'} ${describeRanges(slots)}.`,
    };
  });
}

export function planRebalance(admin: Admin, seed: Address, flags: { weight?: [string, number][] }): Promise<Plan> {
  const weights = flags.weight ?? [];
  return planned(admin, seed, async (cluster) => {
    const { groups, running, holdings, unserved } = cluster;
    // A group without a leader may have a move running that nobody can see.
    for (const group of groups) requireLeader(group);
    const weightById = new Map<string, number>();
    for (const [name, weight] of weights) {
      const group = await groupNamed(admin, groups, name);
      if (weightById.has(group.id)) throw new Error(`group ${shortId(group)} is given two weights`);
      weightById.set(group.id, weight);
    }
    const transfers = balance(holdings, (id) => weightById.get(id) ?? 1);
    const { steps, warnings } = await planTransfers(admin, cluster, [...running, ...transfers]);
    if (unserved.length > 0) warnings.push(`no group serves slots ${describeRanges(unserved)}`);
    return {
      steps,
      warnings,
      outcome: `The slots are spread ${weights.length > 0 ? 'by weight' : 'evenly'} over ${countOf(groups.length, 'group')}.`,
    };
  });
}

/** The plan if `name` is none of the cluster's groups. The nodes of a removed group go on running, with no slots. */
async function planIfRemoved(admin: Admin, { groups }: Cluster, name: string): Promise<Plan | undefined> {
  const address = parseAddress(name);
  if (!address) return isAbsentId(groups, name) ? planForAbsent(groups, `Group ${name}`) : undefined;
  if (await placeAt(admin, groups, address)) return undefined;
  const info = await admin.info(address).catch(() => undefined);
  if (!info) return planForAbsent(groups, name);
  if (!info.raft_dbid || info.raft_state === 'removed') return undefined;
  const { id, slots } = await groupOf(admin, address);
  if (slots.length > 0 || groups.some((group) => group.id === id)) return undefined;
  return { steps: [], outcome: `The group of ${name} has been removed.` };
}

export function planRemoveGroup(admin: Admin, seed: Address, name: string): Promise<Plan> {
  return planned(admin, seed, async (cluster) => {
    const { groups, holdings } = cluster;
    const nothingLeft = await planIfRemoved(admin, cluster, name);
    if (nothingLeft) return nothingLeft;
    const group = await groupNamed(admin, groups, name);
    const { group: home } = await requirePlaceAt(admin, groups, seed);
    if (groups.length === 1) throw new Error(`group ${shortId(group)} is the only one`);
    if (home === group) throw new Error(`name a node that stays first, and then group ${shortId(group)}`);
    // A group without slots may have been emptied on purpose, or be a gateway.
    const serving = holdings.filter(({ id, slots }) => id === group.id || slots.length > 0);
    const transfers = drain(serving.length > 1 ? serving : holdings, group.id);
    const running = cluster.running.filter(({ from, to }) => from === group.id || to === group.id);
    const forget: Step = {
      action: 'forget',
      description: `Take group ${shortId(group)} out of the cluster`,
      details: { group: group.id },
      run: () =>
        admin.until(async () => {
          const { leader } = await readGroup(admin, home);
          await admin.change(leader, ['CLUSTER', 'FORGET', group.id], RETRYABLE_REFUSALS.forgetGroup);
          const isListed = (await survey(admin, seed)).some(({ id }) => id === group.id);
          if (isListed) throw new RetryableError(`group ${shortId(group)} is still listed`);
        }),
    };
    const { steps, warnings } = await planTransfers(admin, cluster, [...running, ...transfers]);
    return {
      steps: [...steps, forget],
      warnings,
      outcome: `Group ${shortId(group)} has been removed, and its nodes can be stopped.`,
    };
  });
}

// `shardraft cluster write-off`: gives up a group that is gone for good, and has the others serve its slots, empty.
import { type Address, formatAddress, parseAddress } from '../../shardgroups/address.js';
import { formatRange, joinRanges, type SlotRange, withinRanges, withoutRanges } from '../../shardgroups/slots.js';
import { RetryableError } from '../net/retry.js';
import type { Admin } from './admin-client.js';
import { drain, type Transfer } from './balance.js';
import { groupNamed, isAbsentId, placeAt, requirePlaceAt } from './finding-by-name.js';
import { isLock, isRunning, readGroup, shortId, strayKeysOf } from './group-state.js';
import { ownershipOf } from './ownership.js';
import type { Plan, Step } from './plan.js';
import { describeRanges } from './printing/output.js';
import { RETRYABLE_REFUSALS } from './retryable-refusals.js';
import { requireLeader, type SurveyedGroup, survey, waitForAgreement } from './survey.js';

/** Stands for the slots without an owner among the groups' ids. */
const NOBODY = '';

/** Undefined if the cluster does not list it, as after a run that was interrupted. */
async function lostGroup(admin: Admin, groups: readonly SurveyedGroup[], name: string) {
  const address = parseAddress(name);
  if (address) return (await placeAt(admin, groups, address))?.group;
  return isAbsentId(groups, name) ? undefined : groupNamed(admin, groups, name);
}

/** A group that was importing a slot key by key has some of its keys, and gets it. The rest is spread as by a removal. */
function shareOut(groups: readonly SurveyedGroup[], importing: ReadonlyMap<string, readonly SlotRange[]>): Transfer[] {
  const { holdings, unserved } = ownershipOf(groups);
  let left = unserved;
  const kept = [...importing].map(([to, open]) => {
    const slots = withinRanges(left, open);
    left = withoutRanges(left, slots);
    return { from: NOBODY, to, slots };
  });
  const serving = holdings.filter(({ slots }) => slots.length > 0);
  const spread = drain([...(serving.length > 0 ? serving : holdings), { id: NOBODY, slots: left }], NOBODY);
  return [...kept, ...spread].filter(({ slots }) => slots.length > 0);
}

function assignStep(admin: Admin, seed: Address, groups: readonly SurveyedGroup[], slots: readonly SlotRange[]): Step {
  const importing = new Map(groups.map(({ id, led }) => [id, led?.openSlots ?? []]));
  const assign = async (): Promise<void> => {
    const now = await survey(admin, seed);
    const led = now.map(requireLeader);
    const isWaiting = led.some(({ exports }) =>
      exports.some((move) => (isRunning(move) || isLock(move)) && !led.some(({ id }) => id === move.targetId)),
    );
    if (isWaiting) throw new RetryableError('a move to the lost group has yet to end');
    for (const { to, slots: share } of shareOut(now, importing)) {
      const bounds = share.flatMap(({ start, end }) => [start, end]);
      const { leader } = led.find(({ id }) => id === to)!;
      await admin.change(leader, ['CLUSTER', 'ADDSLOTSRANGE', ...bounds], RETRYABLE_REFUSALS.addSlots);
    }
  };
  const named = slots.length > 0 ? `slots ${describeRanges(slots)}` : 'any slots that lose their owner';
  return {
    action: 'assign',
    description: `Give ${named} to the other groups, without their keys`,
    details: { slots: slots.map(formatRange) },
    run: () => admin.until(assign),
  };
}

function strayWarning({ led }: SurveyedGroup): string[] {
  if (!led || strayKeysOf(led) === 0) return [];
  return [
    `group ${shortId(led)} has stray keys, and serves any in a slot that it is given; RAFT.STRAY DELETE deletes them`,
  ];
}

export async function planWriteOff(
  admin: Admin,
  seed: Address,
  name: string,
  { acceptDataLoss = false, dryRun = false },
): Promise<Plan> {
  const groups = await survey(admin, seed);
  const lost = await lostGroup(admin, groups, name);
  const { group: home } = await requirePlaceAt(admin, groups, seed);
  if (lost === home) throw new Error(`name a node that stays first, and then group ${shortId(home)}`);
  const survivor = lost?.nodes.find(({ info }) => info);
  if (lost && survivor) {
    const advice = lost.led ? 'use remove-group' : 'keep its data with shardraft recover, or stop that node';
    throw new Error(`group ${shortId(lost)} is not gone, as ${formatAddress(survivor)} answers; ${advice}`);
  }
  const loss = lost
    ? `every key of group ${shortId(lost)} is lost, and its nodes can never come back`
    : `${name} is unknown: it was written off before, or it is misspelt`;
  if (!acceptDataLoss && !dryRun) throw new Error(`${loss}. To go on, add --accept-data-loss`);

  const steps: Step[] = [];
  if (lost) {
    const command = ['RAFT.SHARDGROUP', 'WRITEOFF', lost.id, 'ACCEPT-DATA-LOSS'];
    steps.push({
      action: 'write-off',
      description: `Write off group ${shortId(lost)}`,
      details: { group: lost.id },
      run: () => admin.until(async () => void (await admin.change((await readGroup(admin, home)).leader, command))),
    });
  }
  const others = groups.filter((group) => group !== lost);
  const slots = joinRanges(ownershipOf(others).unserved);
  const silent = others.find(({ led }) => !led);
  const warnings = [loss, ...others.flatMap(strayWarning)];
  if (silent) warnings.push(`no slot is given out while group ${shortId(silent)} has no leader; run this again then`);
  else if (slots.length > 0 || lost) steps.push(assignStep(admin, seed, others, slots));
  return {
    steps,
    warnings,
    outcome: silent ? `${name} is not in this cluster.` : 'Every slot is served.',
    settle: () => waitForAgreement(admin, seed),
  };
}

// The steps that move slots from one group to another. The groups do the work; these start a move and follow it.

import { formatAddress } from '../../shardgroups/address.js';
import { countSlots, formatRange, type SlotRange, slotsIn, withinRanges } from '../../shardgroups/slots.js';
import { RetryableError } from '../net/retry.js';
import { type Admin, mapAtMost } from './admin-client.js';
import type { Transfer } from './balance.js';
import { isRunning, type LedGroup, readGroup, shortId, strayKeysOf } from './group-state.js';
import type { Step } from './plan.js';
import { countOf, describeRanges } from './printing/output.js';
import { RETRYABLE_REFUSALS } from './retryable-refusals.js';

const GROUPS_AT_ONCE = 16;

const overlaps = (a: readonly SlotRange[], b: readonly SlotRange[]): boolean => withinRanges(a, b).length > 0;

/** `DBSIZE` will not do, even for a whole group: with `cluster-proxy` it counts the cluster. */
async function countKeys(admin: Admin, holder: LedGroup, slots: readonly SlotRange[]): Promise<number> {
  const commands = [...slotsIn(withinRanges(holder.slots, slots))].map((slot) => ['CLUSTER', 'COUNTKEYSINSLOT', slot]);
  if (commands.length === 0) return 0;
  return admin.until(async () => {
    const { leader } = await readGroup(admin, holder);
    const [info] = await admin.ask(leader, ['INFO', 'keyspace']);
    const sum = (replies: unknown[]): number => replies.reduce<number>((total, each) => total + (Number(each) || 0), 0);
    let keys = sum(await admin.ask(leader, ...commands));
    // The connection serves other steps too, so each pipeline leaves it in database 0.
    for (const [, database] of String(info).matchAll(/^db([1-9]\d*):/gm))
      keys += sum(await admin.ask(leader, ['SELECT', database!], ...commands, ['SELECT', 0]));
    return keys;
  });
}

/** Starts the move unless it is running, and follows it until the source has let go of the slots. */
async function transfer(admin: Admin, from: LedGroup, to: LedGroup, slots: readonly SlotRange[], keys: number) {
  const endedBefore = new Set(from.exports.filter((move) => !isRunning(move)).map(({ name }) => name));
  const progress = admin.output.progress(`${shortId(from)} -> ${shortId(to)}`);
  let lastMark = '';
  const attempt = async (advanced: () => void): Promise<void> => {
    const source = await readGroup(admin, from);
    const left = withinRanges(source.slots, slots);
    if (left.length === 0) {
      const astray = countSlots(slots) - countSlots(withinRanges((await readGroup(admin, to)).slots, slots));
      if (astray > 0) throw new Error(`another command has moved ${countOf(astray, 'slot')} elsewhere meanwhile`);
      return;
    }
    const moves = source.exports.filter((move) => !endedBefore.has(move.name) && overlaps(move.slots, left));
    const running = moves.filter(isRunning);
    const failed = moves.find(({ state }) => state === 'failed' || state === 'cancelled');
    if (running.length === 0 && failed) {
      const end = failed.state === 'failed' ? `failed: ${failed.message}` : 'was cancelled';
      const advice = strayKeysOf(to) > 0 ? `. RAFT.STRAY DELETE on ${formatAddress(to.leader)} deletes stray keys` : '';
      throw new Error(`slots ${describeRanges(left)} stay with group ${shortId(from)}, as their move ${end}${advice}`);
    }
    if (running.length === 0) {
      const { leader } = await readGroup(admin, to);
      const bounds = left.flatMap(({ start, end }) => [start, end]);
      const command = ['CLUSTER', 'MIGRATESLOTS', 'SLOTSRANGE', ...bounds, 'NODE', leader.clusterId];
      await admin.change(source.leader, command, RETRYABLE_REFUSALS.startMove);
    }
    const sent = running.reduce((sum, { keysSent }) => sum + keysSent, 0);
    const mark = running.map(({ state, bytesSent }) => `${state} ${bytesSent}`).join();
    if (mark !== lastMark) advanced();
    lastMark = mark;
    progress.update(sent, keys, `${countOf(sent, 'key')} sent`);
    throw new RetryableError(
      `the move of slots ${describeRanges(left)} is ${running[0]?.state ?? 'starting'}, and goes on by itself`,
    );
  };
  await admin.until(attempt).finally(() => progress.end());
}

/** One step for each transfer. They run in turn, so that a cluster carries one copy at a time beside its clients. */
export function transferSteps(
  admin: Admin,
  groups: readonly LedGroup[],
  transfers: readonly Transfer[],
): Promise<Step[]> {
  return mapAtMost(GROUPS_AT_ONCE, transfers, async ({ slots, ...ids }): Promise<Step> => {
    const [from, to] = [ids.from, ids.to].map((id) => groups.find((group) => group.id === id));
    if (!from || !to) throw new Error(`group ${shortId({ id: from ? ids.to : ids.from })} has no leader`);
    const open = groups.flatMap(({ openSlots }) => withinRanges(openSlots, slots));
    if (open.length > 0) {
      throw new Error(`slot ${open[0]!.start} is moving key by key; finish that, or run redis-cli --cluster fix`);
    }
    const keys = await countKeys(admin, from, slots);
    const isUnderWay = from.exports.some((move) => isRunning(move) && overlaps(move.slots, slots));
    const what = `${countOf(countSlots(slots), 'slot')} (${describeRanges(slots)}) with ${countOf(keys, 'key')}`;
    return {
      action: 'move',
      description: `${isUnderWay ? 'Finish moving' : 'Move'} ${what} from group ${shortId(from)} to ${shortId(to)}`,
      details: { ...ids, slots: slots.map(formatRange), slotCount: countSlots(slots), keys, underWay: isUnderWay },
      run: () => transfer(admin, from, to, slots, keys),
    };
  });
}

import { type KeyRef, NO_DEADLINE } from '../../../keyspace/key-ref.js';
import { SORTED_SET } from '../../../keyspace/record.js';
import type { LargeSortedSet } from '../../../keyspace/sorted-sets/large-sorted-set.js';
import type { MemberVisitor, Order, SortedSet } from '../../../keyspace/sorted-sets/order.js';
import { putSortedSet, readSortedSet, removeRanks } from '../../../keyspace/sorted-sets/sorted-set-value.js';
import { formatDouble } from '../../../protocol/double.js';
import type { Call } from '../../call.js';
import { expectSteps } from '../expected-steps.js';
import { expectLoggedMembers } from '../logged-results.js';
import { deleteIfExists, notifyRemoval } from '../removal.js';
import { notifyReplaced, typeBefore } from '../replacement.js';
import type { Ranks } from './ranges.js';

/** How a reply lists members: alone, each followed by its score, or each in an array with its score. */
export type Layout = 'members' | 'flat' | 'pairs';

/** The sorted set that an argument names, which is empty if the key does not exist. */
export function sortedSetAt(call: Call, index: number): SortedSet {
  return readSortedSet(call.expectType(call.forRead(index), SORTED_SET));
}

/** The score of the member in an argument, or NaN. */
export function scoreOfArgument({ argv }: Call, set: SortedSet, index: number): number {
  return set.scoreOf(argv.buffer, argv.start(index), argv.end(index));
}

export function layoutFor({ reply }: Call, withScores: boolean): Layout {
  if (!withScores) return 'members';
  return reply.protocol === 3 ? 'pairs' : 'flat';
}

/** Starts an array of `count` members, and returns what writes each. */
export function beginMembers(call: Call, count: number, layout: Layout): MemberVisitor {
  const { reply } = call;
  expectSteps(call, count);
  reply.array(layout === 'flat' ? 2 * count : count);
  return (bytes, start, end, score) => {
    call.expectBytes(end - start);
    if (layout === 'pairs') reply.array(2);
    reply.bulk(bytes, start, end);
    if (layout !== 'members') reply.double(score);
  };
}

export function replyRanks(call: Call, order: Order, { from, to }: Ranks, reverse: boolean, layout: Layout): void {
  order.visit(from, to, reverse, beginMembers(call, to - from, layout));
}

/** Removes the ranks and tells of it, unless there are none. */
export function removeAndNotify(call: Call, keyRef: KeyRef, { from, to }: Ranks, event: string): void {
  if (from === to) return;
  if (keyRef.large) expectRanks(call, readSortedSet(keyRef), { from, to });
  removeRanks(call.store, keyRef, from, to);
  notifyRemoval(call, 'z', event, keyRef);
}

/** Announces the work of hashing and of copying or removing these members. */
export function expectRanks(call: Call, order: Order, { from, to }: Ranks): void {
  expectSteps(call, to - from);
  let totalBytes = 0;
  order.visit(from, to, false, (_bytes, start, end) => {
    totalBytes += end - start;
  });
  call.expectBytes(totalBytes);
}

/** Replaces whatever the key holds, or deletes it if there are no members, and replies with their number. */
export function storeResult(call: Call, keyRef: KeyRef, members: LargeSortedSet, event: string): void {
  call.reply.integer(members.size);
  if (members.size > 0) {
    const oldType = typeBefore(keyRef);
    putSortedSet(call.store, keyRef, members, call.settings, NO_DEADLINE);
    notifyReplaced(call, keyRef, oldType);
    call.notify('z', event, keyRef);
  } else deleteIfExists(call, keyRef);
}

/** Like `storeResult`, but the log gets the members and not the request. */
export function storeAndLogResult(call: Call, keyRef: KeyRef, members: LargeSortedSet, event: string): void {
  let memberBytes = 0;
  expectSteps(call, members.size);
  members.visit(0, members.size, false, (_bytes, start, end) => {
    memberBytes += end - start;
  });
  expectLoggedMembers(call, members.size, memberBytes);
  const existed = keyRef.exists;
  storeResult(call, keyRef, members, event);
  if (existed) call.logInstead('DEL', keyRef, 0);
  if (members.size === 0) return;
  const effect = call.logInstead('ZADD', keyRef, 2 * members.size);
  members.visit(0, members.size, false, (bytes, start, end, score) => {
    effect?.text(formatDouble(score));
    effect?.bytes(bytes, start, end);
  });
}

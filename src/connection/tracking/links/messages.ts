/*
 * A forwarded read is tracked by the node that runs it, the *far end*. What that node has to tell the proxy travels on a
 * *tracking link*: a connection that the proxy opens for nothing else. Two things are said beside the invalidations.
 *
 * - On the connection that carries a request, a *mark* goes ahead of it, which names the link and the client's tracker.
 * - On the link, the proxy keeps asking a *question*. The far end answers once a read round has shown that its copy is
 *   current. So an answer comes behind the invalidation of every write that was acknowledged before the question.
 *
 * The far end writes RESP2. An integer names a tracker, and the arrays of keys and the nulls behind it are for that one. A
 * negative integer gives its tracker the last array again. A string is an answer.
 */
import { asBoolean, asBytes, asCounter, asText, listOf, oneOf, shapeOf } from '../../../../raft/codec/codec.js';
import { asGroupId, asRanges, MAX_GROUPS } from '../../../../shardgroups/group-record.js';
import { CLAIM_KINDS } from '../../../acl/claim.js';
import { MAX_PREFIXES } from '../tracker.js';

/** In place of a link's id, in a mark for a node that forwards to itself. The tracker is then that node's own. */
export const OWN_NODE = 'self';
export const LINK_ID_DIGITS = 32;

/** More than the clients that a node can have. */
const MAX_TRACKERS = 2 ** 24;
const asTrackerIds = listOf((value) => asCounter(value), MAX_TRACKERS);

/** A `BCAST` client, with who it is. A later one for the same tracker has all the prefixes of an earlier one. */
const asSubscription = shapeOf({
  trackerId: asCounter,
  prefixes: listOf(asBytes, MAX_PREFIXES),
  skipsOwnWrites: asBoolean,
  claim: shapeOf({ kind: oneOf(...CLAIM_KINDS), name: asText, evidence: asText }),
});

export const asQuestion = shapeOf({
  /** Trackers that the far end is to forget. */
  endedIds: asTrackerIds,
  /** The group that the subscriptions are meant for, and whose `Share` is wanted. Empty if the link has none. */
  groupId: asText,
  subscriptions: listOf(asSubscription, MAX_TRACKERS),
});

/** A group's slots, and the other groups that may be writing to some of them during a move. */
const asShare = shapeOf({ slots: asRanges, partnerIds: listOf(asGroupId, MAX_GROUPS) });

export const asAnswer = shapeOf({
  /** How many of the marks have come that the proxy sent before its first answer. */
  earlyMarks: asCounter,
  /** The trackers that have keys at the far end. */
  readerIds: asTrackerIds,
  /** Null unless the far end leads the group that the question named. */
  share: (value) => (value === null ? null : asShare(value)),
  /** Of another node that leads that group, or empty. */
  leaderAddress: asText,
});

export type Subscription = ReturnType<typeof asSubscription>;
export type Question = ReturnType<typeof asQuestion>;
export type Share = ReturnType<typeof asShare>;
export type Answer = ReturnType<typeof asAnswer>;

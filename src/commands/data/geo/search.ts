import { LargeSortedSet } from '../../../keyspace/sorted-sets/large-sorted-set.js';
import type { MemberVisitor, Order } from '../../../keyspace/sorted-sets/order.js';
import { NO_BYTES } from '../../../protocol/bytes.js';
import type { Call } from '../../call.js';
import { type CommandFlag, family, keyAfter, keyAt } from '../../definition.js';
import { expectSteps } from '../expected-steps.js';
import { sortedSetAt, storeAndLogResult } from '../sorted-sets/lookups-and-replies.js';
import { coveringRanges, distanceWithin } from './area.js';
import { positionOfScore } from './geohash.js';
import { replyDistance, replyPosition } from './notation.js';
import { GeoQuery, type SearchForm } from './query.js';

/** A member that lies in the shape. Its bytes are a part of the set's. */
interface Match {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  readonly score: number;
  readonly meters: number;
}

const MEMBERS_PER_BATCH = 64;

function findMatches(call: Call, order: Order, { centre, shape, flags, count, direction }: GeoQuery): Match[] {
  if (!centre || !shape) return [];
  const matches: Match[] = [];
  const enough = flags.has('any') ? count : Number.POSITIVE_INFINITY;
  const consider: MemberVisitor = (bytes, start, end, score) => {
    const meters = distanceWithin(centre, shape, positionOfScore(score));
    if (meters !== undefined && matches.length < enough) matches.push({ bytes, start, end, score, meters });
  };
  for (const [min, max] of coveringRanges(centre, shape)) {
    const to = order.rankOf(max, NO_BYTES, 0, 0);
    let from = order.rankOf(min, NO_BYTES, 0, 0);
    for (; from < to && matches.length < enough; from += MEMBERS_PER_BATCH) {
      expectSteps(call, Math.min(to - from, MEMBERS_PER_BATCH));
      order.visit(from, Math.min(to, from + MEMBERS_PER_BATCH), false, consider);
    }
  }
  expectSteps(call, 2 * matches.length);
  if (direction !== 0) matches.sort((a, b) => direction * (a.meters - b.meters));
  return matches.slice(0, count);
}

function replyMatches(call: Call, matches: readonly Match[], { flags, detailCount, unitMeters }: GeoQuery): void {
  const { reply } = call;
  reply.array(matches.length);
  for (const { bytes, start, end, score, meters } of matches) {
    if (detailCount > 0) reply.array(1 + detailCount);
    call.expectBytes(end - start);
    reply.bulk(bytes, start, end);
    if (flags.has('withdist')) replyDistance(reply, meters / unitMeters);
    if (flags.has('withhash')) reply.integer(Math.trunc(score));
    if (flags.has('withcoord')) replyPosition(reply, positionOfScore(score));
  }
}

/** The last bit of a sine may differ between versions of Node, so replicas get the result and not the search. */
function storeMatches(call: Call, matches: readonly Match[], query: GeoQuery, event: string): void {
  const members = new LargeSortedSet(call.store.hasher);
  for (const { bytes, start, end, score, meters } of matches) {
    call.expectBytes(end - start);
    call.store.expectGrowth(members);
    members.add(bytes, start, end, query.storesDistance ? meters / query.unitMeters : score);
  }
  storeAndLogResult(call, call.forWrite(query.targetIndex!), members, event);
}

function searching(name: string, arity: number, form: SearchForm, summary: string) {
  const storesFirstKey = form.centre === 'options' && form.mayStore;
  const source = keyAt(storesFirstKey ? 2 : 1, 'RO', 'access');
  let keys = [source];
  if (storesFirstKey) keys = [keyAt(1, 'OW', 'update'), source];
  else if (form.mayStore) keys = [source, ...keyAfter(['store', 'storedist'], -arity, 'OW', 'update')];
  const run = (call: Call) => {
    const set = sortedSetAt(call, source.first);
    const query = new GeoQuery(call.argv, set, form);
    const matches = findMatches(call, set, query);
    if (query.targetIndex === undefined) replyMatches(call, matches, query);
    else storeMatches(call, matches, query, storesFirstKey ? 'geosearchstore' : 'georadiusstore');
  };
  const flags: CommandFlag[] = form.mayStore ? ['write', 'denyoom'] : ['readonly'];
  return { name, arity, flags, keys, summary, logsResult: form.mayStore, run };
}

export const geoSearchCommands = family('geo', [
  searching('geosearch', -7, { centre: 'options', mayStore: false }, 'Returns the members in a circle or a box.'),
  searching('geosearchstore', -8, { centre: 'options', mayStore: true }, 'Stores the members in a circle or a box.'),
  searching('georadius', -6, { centre: 'position', mayStore: true }, 'Returns or stores the members near a position.'),
  searching('georadius_ro', -6, { centre: 'position', mayStore: false }, 'Returns the members near a position.'),
  searching('georadiusbymember', -5, { centre: 'member', mayStore: true }, 'Returns or stores the members near one.'),
  searching('georadiusbymember_ro', -5, { centre: 'member', mayStore: false }, 'Returns the members near one.'),
]);

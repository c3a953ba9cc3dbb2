import { compareIds, describeGroup, describeSlots, type GroupRecord, isNewer, MAX_GROUPS } from './group-record.js';
import { SlotTable } from './slot-table.js';
import { rangesWhere, withoutRanges } from './slots.js';

export interface Merge {
  /** The records that are news, and fit with the rest. */
  readonly accepted: GroupRecord[];
  /** Why the others were left out. */
  readonly conflicts: string[];
}

/**
 * Compares what another group knows with `known`, whose first record is this group's own. The order of `incoming`
 * does not matter. Rival claims are taken like any others, since the loser gives a slot up only once it knows.
 */
export function mergeRecords(known: readonly GroupRecord[], incoming: readonly GroupRecord[]): Merge {
  const { updates, newcomers } = newsIn(known, incoming);
  const room = Math.max(0, MAX_GROUPS - known.length);
  const conflicts = newcomers.length > room ? [`a cluster has ${MAX_GROUPS} shardgroups at most`] : [];
  return { accepted: [...updates, ...newcomers.slice(0, room)], conflicts };
}

/** Why two clusters cannot become one. Their epochs have no common history, so any shared slot is a reason. */
export function overlapOfClusters(known: readonly GroupRecord[], incoming: readonly GroupRecord[]): string | undefined {
  const { updates, newcomers } = newsIn(known, incoming);
  const table = new SlotTable(withRecords(known, updates));
  for (const record of newcomers) {
    const conflict = contest(record, table);
    if (conflict) return conflict;
  }
  return undefined;
}

/** Whether a group gives up a slot in `accepted`, while no record shows who has it now. */
export function losesSlots(known: readonly GroupRecord[], accepted: readonly GroupRecord[]): boolean {
  const claimsById = new Map(accepted.map(({ id, claims }) => [id, claims]));
  const released = known.flatMap(({ id, claims }) =>
    claimsById.has(id) ? withoutRanges(claims, claimsById.get(id)!) : [],
  );
  if (released.length === 0) return false;
  const table = new SlotTable(withRecords(known, accepted));
  return released.some((claim) => rangesWhere([claim], (slot) => table.epochOf(slot) < claim.epoch).length > 0);
}

export function withRecords(known: readonly GroupRecord[], accepted: readonly GroupRecord[]): GroupRecord[] {
  return [...new Map([...known, ...accepted].map((record) => [record.id, record])).values()];
}

/** The same version of a record may have come first through a node that drops its feature level. */
function restoresLevel(record: GroupRecord, known: GroupRecord): boolean {
  return record.featureLevel !== undefined && known.featureLevel === undefined && !isNewer(known, record);
}

/** The latest incoming record of each other group, if it is news, in the order of their ids. */
function newsIn(known: readonly GroupRecord[], incoming: readonly GroupRecord[]) {
  const current = new Map(known.map((record) => [record.id, record]));
  const latest = new Map<string, GroupRecord>();
  for (const record of incoming) {
    const best = latest.get(record.id) ?? current.get(record.id);
    if (record.id !== known[0]?.id && (!best || isNewer(record, best) || restoresLevel(record, best)))
      latest.set(record.id, record);
  }
  const news = [...latest.values()].sort(compareIds);
  return { updates: news.filter(({ id }) => current.has(id)), newcomers: news.filter(({ id }) => !current.has(id)) };
}

function contest(record: GroupRecord, table: SlotTable<GroupRecord>): string | undefined {
  const [first] = rangesWhere(record.claims, (slot) => table.ownerOf(slot) !== undefined);
  if (!first) return undefined;
  const owner = table.ownerOf(first.start)!;
  const shared = rangesWhere(record.claims, (slot) => table.ownerOf(slot) === owner);
  return `${describeGroup(record)} claims ${describeSlots(shared)}, already served by ${describeGroup(owner)}`;
}

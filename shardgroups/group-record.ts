import { asCounter, asFields, asList, asText, MalformedError } from '../raft/codec/codec.js';
import { parseAddress } from './address.js';
import { formatRange, SLOT_COUNT, type SlotRange, withoutRanges } from './slots.js';

/** A cluster id starts with its group's id. */
export const GROUP_ID_DIGITS = 32;
export const MAX_GROUPS = 4096;
export const MAX_GROUP_NODES = 64;

/** Of two groups that claim a slot, the one with the higher epoch got it later. */
export interface SlotClaim extends SlotRange {
  readonly epoch: number;
}

export interface GroupNode {
  /** The group's id and the node's id, as 40 hex digits. */
  readonly clusterId: string;
  readonly address: string;
  /** Its leader has committed that it cannot reach it. */
  readonly isFailed?: true;
}

/** What a shardgroup says of itself. Only its leader makes new versions; other groups pass them on unchanged. */
export interface GroupRecord {
  readonly id: string;
  /** With `revision`, orders the versions: the term of the leader that made this one. */
  readonly term: number;
  readonly revision: number;
  /** The leader comes first. */
  readonly nodes: readonly GroupNode[];
  readonly claims: readonly SlotClaim[];
  /** A hint, which is absent at the first level, and is lost when a node of that level passes the record on. */
  readonly featureLevel?: number;
}

export function isGroupId(text: string): boolean {
  return /^[0-9a-f]{32}$/.test(text);
}

export function isClusterId(text: string): boolean {
  return /^[0-9a-f]{40}$/.test(text);
}

export function clusterIdOf(groupId: string, nodeId: number): string {
  return groupId + nodeId.toString(16).padStart(8, '0');
}

export function groupIdOf(clusterId: string): string {
  return clusterId.slice(0, GROUP_ID_DIGITS);
}

export function nodeIdOf({ clusterId }: GroupNode): number {
  return Number.parseInt(clusterId.slice(-8), 16);
}

export function compareIds(a: Pick<GroupRecord, 'id'>, b: Pick<GroupRecord, 'id'>): number {
  return Number(a.id > b.id) - Number(a.id < b.id);
}

type Version = Pick<GroupRecord, 'term' | 'revision'>;

export function isNewer(record: Version, than: Version): boolean {
  return record.term > than.term || (record.term === than.term && record.revision > than.revision);
}

/** The leader's comes first. */
export function addressesOf({ nodes }: GroupRecord): string[] {
  return nodes.map(({ address }) => address);
}

/** For messages: the start of the id, and where the leader is. */
export function describeGroup({ id, nodes }: GroupRecord): string {
  return `shardgroup ${id.slice(0, 8)} (${nodes[0]?.address})`;
}

const MAX_NAMED_RANGES = 16;

export function describeSlots(ranges: readonly SlotRange[]): string {
  const isOne = ranges.length === 1 && ranges[0]!.start === ranges[0]!.end;
  const more = ranges.length > MAX_NAMED_RANGES ? ' and more' : '';
  return `${isOne ? 'slot' : 'slots'} ${ranges.slice(0, MAX_NAMED_RANGES).map(formatRange).join(',')}${more}`;
}

export function asClaims(value: unknown): SlotClaim[] {
  let firstFree = 0;
  return asList(value, SLOT_COUNT).map((claim) => {
    const fields = asFields(claim);
    const start = asCounter(fields.start, SLOT_COUNT - 1);
    const end = asCounter(fields.end, SLOT_COUNT - 1);
    if (start < firstFree || end < start) throw new MalformedError('expected slot ranges in order');
    firstFree = end + 1;
    return { start, end, epoch: asCounter(fields.epoch) };
  });
}

function asNode(value: unknown): GroupNode {
  const fields = asFields(value);
  const node = { clusterId: asText(fields.clusterId), address: asText(fields.address) };
  if (!isClusterId(node.clusterId) || !parseAddress(node.address)) throw new MalformedError('expected a node');
  return fields.isFailed === true ? { ...node, isFailed: true } : node;
}

export function asGroupId(value: unknown): string {
  const id = asText(value);
  if (!isGroupId(id)) throw new MalformedError('expected the id of a shardgroup');
  return id;
}

function asGroupRecord(value: unknown): GroupRecord {
  const fields = asFields(value);
  const id = asGroupId(fields.id);
  const nodes = asList(fields.nodes, MAX_GROUP_NODES).map(asNode);
  if (nodes.length === 0) throw new MalformedError('expected a shardgroup');
  return {
    id,
    term: asCounter(fields.term),
    revision: asCounter(fields.revision),
    nodes,
    claims: asClaims(fields.claims),
    ...(fields.featureLevel !== undefined && { featureLevel: asCounter(fields.featureLevel) }),
  };
}

export function asGroupRecords(value: unknown): GroupRecord[] {
  return asList(value, MAX_GROUPS).map(asGroupRecord);
}

/** Adds claims to others, and joins neighbours of one epoch. */
export function withClaims(claims: readonly SlotClaim[], added: readonly SlotClaim[]): SlotClaim[] {
  const joined: SlotClaim[] = [];
  for (const claim of [...withoutRanges(claims, added), ...added].sort((a, b) => a.start - b.start)) {
    const last = joined.at(-1);
    if (last?.epoch === claim.epoch && last.end + 1 === claim.start)
      joined[joined.length - 1] = { ...last, end: claim.end };
    else joined.push(claim);
  }
  return joined;
}

export function asRanges(value: unknown): SlotRange[] {
  const claims = asClaims(asList(value, SLOT_COUNT).map((range) => ({ ...asFields(range), epoch: 0 })));
  return claims.map(({ start, end }) => ({ start, end }));
}

// Reads the descriptions of groups that `RAFT.SHARDGROUP ADD` and `REPLACE` take: an id, two counts, and then that
// many ranges and nodes.
import { type GroupNode, isClusterId, MAX_GROUP_NODES } from '../../../shardgroups/group-record.js';
import { type DescribedGroup, type DescribedRange, RANGE_TYPES } from '../../../shardgroups/layout.js';
import { SLOT_COUNT } from '../../../shardgroups/slots.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, wrongArity } from '../../protocol/errors.js';
import { addressAt, boundedAt, groupIdAt } from '../arguments.js';

const WORDS_PER_HEAD = 3;
const WORDS_PER_RANGE = 4;
const WORDS_PER_NODE = 2;

export function migrationKeyAt(argv: Argv, position: number): string {
  return String(argv.int64(position));
}

function rangeAt(argv: Argv, position: number): DescribedRange {
  const start = boundedAt(argv, position, 0, SLOT_COUNT - 1, 'start slot');
  const end = boundedAt(argv, position + 1, start, SLOT_COUNT - 1, 'end slot');
  const type = RANGE_TYPES[boundedAt(argv, position + 2, 1, RANGE_TYPES.length, 'range type') - 1]!;
  return { start, end, type, migrationKey: migrationKeyAt(argv, position + 3) };
}

function nodeAt(argv: Argv, position: number): GroupNode {
  const clusterId = argv.keyword(position);
  if (!isClusterId(clusterId)) throw new CommandError(`ERR invalid cluster id '${clusterId}'; expected 40 hex digits`);
  return { clusterId, address: addressAt(argv, position + 1) };
}

/** Reads `count` groups, which must be all the arguments from `from` on. */
export function describedGroupsAt(argv: Argv, from: number, count: number): DescribedGroup[] {
  const miscounted = (): Error => wrongArity(`raft.shardgroup|${argv.keyword(1)}`);
  let at = from;
  const groups = Array.from({ length: count }, () => {
    const firstRange = at + WORDS_PER_HEAD;
    if (firstRange > argv.count) throw miscounted();
    const id = groupIdAt(argv, at);
    const rangeCount = boundedAt(argv, at + 1, 0, SLOT_COUNT, 'number of ranges');
    const nodeCount = boundedAt(argv, at + 2, 1, MAX_GROUP_NODES, 'number of nodes');
    const firstNode = firstRange + WORDS_PER_RANGE * rangeCount;
    at = firstNode + WORDS_PER_NODE * nodeCount;
    if (at > argv.count) throw miscounted();
    const ranges = Array.from({ length: rangeCount }, (_, i) => rangeAt(argv, firstRange + WORDS_PER_RANGE * i));
    const nodes = Array.from({ length: nodeCount }, (_, i) => nodeAt(argv, firstNode + WORDS_PER_NODE * i));
    return { id, ranges, nodes };
  });
  if (at !== argv.count) throw miscounted();
  return groups;
}

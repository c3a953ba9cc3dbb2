import { type Address, formatAddress } from '../../shardgroups/address.js';
import { countSlots, formatRange } from '../../shardgroups/slots.js';
import type { Admin, Fields } from './admin-client.js';
import { findingsOf } from './check.js';
import { type Export, featureLevelOf, isLock, isRunning, shortId } from './group-state.js';
import { countOf, describeRanges, formatBytes, type Output, type Row } from './printing/output.js';
import { isLevel, type SurveyedGroup, type SurveyedNode, survey } from './survey.js';

/** In all databases. */
const keysIn = (info: Fields): number =>
  Object.keys(info)
    .filter((name) => /^db\d+$/.test(name))
    .reduce((sum, name) => sum + Number(/^keys=(\d+)/.exec(info[name]!)?.[1] ?? 0), 0);
const shown = (value: number | null, format = (number: number) => number.toLocaleString('en-US')): string =>
  value === null ? '-' : format(value);

const isShown = (move: Export): boolean => isRunning(move) || isLock(move);

function reportNode(node: SurveyedNode, { led }: SurveyedGroup) {
  const { info } = node;
  const lag = info && led ? Number(led.info.raft_commit_index) - Number(info.raft_last_applied_index) : null;
  const upState = isLevel(node) ? 'up' : 'catching up';
  return {
    address: formatAddress(node),
    id: node.id,
    clusterId: node.clusterId,
    role: node.id === led?.leader.id ? 'leader' : node.voting === false ? 'non-voting' : 'follower',
    state: info ? (led ? upState : 'no leader') : 'down',
    failure: node.failure ?? null,
    lag: lag && Math.max(0, lag),
    residentBytes: info ? Number(info.used_memory_rss) : null,
    version: info?.shardraft_version ?? null,
    maxFeatureLevel: info ? featureLevelOf(info, 'raft_feature_level_max') : null,
    holdsUpgrade: info ? info.raft_hold_upgrade === 'yes' : null,
  };
}

function reportGroup(group: SurveyedGroup) {
  const { id, slots, led, nodes } = group;
  return {
    id,
    slots: slots.map(formatRange),
    slotCount: countSlots(slots),
    leader: led ? formatAddress(led.leader) : null,
    term: led ? Number(led.info.raft_current_term) : null,
    featureLevel: led ? featureLevelOf(led.info) : null,
    keys: led ? keysIn(led.info) : null,
    usedBytes: led ? Number(led.info.used_memory) : null,
    nodes: nodes.map((node) => reportNode(node, group)).sort((a, b) => a.address.localeCompare(b.address)),
    moves: (led?.exports ?? []).filter(isShown).map(({ targetId, slots, state, keysSent }) => ({
      to: targetId,
      slots: slots.map(formatRange),
      state,
      keysSent,
    })),
  };
}

function printTables(output: Output, groups: readonly SurveyedGroup[]): void {
  const groupRows: Row[] = [['group', 'slots', 'ranges', 'keys', 'data', 'leader', 'nodes up', 'feature level']];
  const nodeRows: Row[] = [['node', 'group', 'role', 'state', 'lag', 'memory', 'version']];
  const moveRows: Row[] = [['moving', 'from', 'to', 'state', 'keys sent']];
  for (const group of groups) {
    const { slotCount, keys, usedBytes, leader, nodes, featureLevel } = reportGroup(group);
    const id = shortId(group);
    const up = `${nodes.filter(({ state }) => state !== 'down').length}/${nodes.length}`;
    const data = shown(usedBytes, formatBytes);
    const level = `${shown(featureLevel)}${nodes.some(({ holdsUpgrade }) => holdsUpgrade) ? ' (held)' : ''}`;
    groupRows.push([id, slotCount, describeRanges(group.slots), shown(keys), data, leader ?? 'none', up, level]);
    for (const { address, role, state, lag, residentBytes, version } of nodes) {
      nodeRows.push([address, id, role, state, shown(lag), shown(residentBytes, formatBytes), version ?? '-']);
    }
    for (const { slots, targetId, state, keysSent } of group.led?.exports.filter(isShown) ?? []) {
      moveRows.push([describeRanges(slots), id, shortId({ id: targetId }), state, shown(keysSent)]);
    }
  }
  for (const rows of [groupRows, nodeRows, moveRows].filter(({ length }) => length > 1)) {
    output.table(rows);
    output.line();
  }
}

export async function showStatus(admin: Admin, seed: Address): Promise<void> {
  const groups = await survey(admin, seed);
  const { problems } = findingsOf(groups);
  admin.output.result({ ok: problems.length === 0, problems, groups: groups.map(reportGroup) }, () => {
    printTables(admin.output, groups);
    if (problems.length === 0) admin.output.line('Every slot is served, and every node is up.');
    else admin.output.line(`${countOf(problems.length, 'problem')}:`);
    for (const problem of problems) admin.output.line(`  ${problem}`);
  });
}

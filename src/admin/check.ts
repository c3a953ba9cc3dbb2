// `shardraft cluster check`: what is wrong with a cluster, and what is only worth knowing, judged from one survey.

import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { RetryableError } from '../net/retry.js';
import type { Admin } from './admin-client.js';
import { definitionWarnings } from './definitions/copying.js';
import { featureLevelOf, isLock, shortId, strayKeysOf } from './group-state.js';
import { toleranceWarnings } from './joining.js';
import { ownershipOf } from './ownership.js';
import { countOf, describeRanges } from './printing/output.js';
import { dissenters, isLevel, type SurveyedGroup, survey } from './survey.js';

const SECOND_LOOK_AFTER_MS = 500;
/** In log entries. Nodes are not asked at one instant, so a busy follower always seems a little behind. */
const MAX_LAG = 1000;

export interface Findings {
  readonly problems: readonly string[];
  /** Worth knowing, though the cluster is as it was set up. */
  readonly warnings: readonly string[];
}

function groupProblems(group: SurveyedGroup): string[] {
  const { led, nodes } = group;
  const name = `group ${shortId(group)}`;
  const problems = led ? [] : [`${name} has no leader`];
  for (const node of nodes) {
    const lag = Number(led?.info.raft_commit_index) - Number(node.info?.raft_last_applied_index);
    if (!node.info) problems.push(`a node of ${name} is down: ${node.failure}`);
    else if (led && (!isLevel(node) || lag > MAX_LAG)) problems.push(`${formatAddress(node)} is behind its leader`);
  }
  if (led?.info.raft_out_of_service) problems.push(`${name} serves no slot: ${led.info.raft_out_of_service}`);
  if (led?.openSlots.length)
    problems.push(`${name} has slots open for a move by key: ${describeRanges(led.openSlots)}`);
  return problems;
}

/** Only its target can end a fence or a lock. */
function stuckMoves(groups: readonly SurveyedGroup[]): string[] {
  return groups.flatMap((group) =>
    (group.led?.exports ?? [])
      .filter(
        (move) =>
          (move.state === 'fenced' || isLock(move)) && !groups.some(({ id, led }) => id === move.targetId && led),
      )
      .map((move) => {
        const what = `${isLock(move) ? 'keys of ' : ''}slots ${describeRanges(move.slots)}`;
        return `group ${shortId(group)} holds ${what} until group ${shortId({ id: move.targetId })} answers or is written off`;
      }),
  );
}

function groupWarnings(group: SurveyedGroup): string[] {
  if (!group.led) return [];
  const warnings = toleranceWarnings(group.nodes.filter(({ voting }) => voting).length);
  for (const field of ['maxmemory', 'maxmemory_policy']) {
    const values = new Set(group.nodes.flatMap(({ info }) => info?.[field] ?? []));
    if (values.size > 1) warnings.push(`its nodes differ in ${field}, so a failover changes it`);
  }
  const strayKeys = strayKeysOf(group.led);
  if (strayKeys > 0) warnings.push(`it has ${countOf(strayKeys, 'stray key')} in slots that it does not serve`);
  const maxLevel = Math.max(...group.nodes.map(({ info = {} }) => featureLevelOf(info, 'raft_feature_level_max')));
  const level = featureLevelOf(group.led.info);
  const laggards = group.nodes.filter(
    ({ info = {} }) => info.raft_hold_upgrade === 'yes' || featureLevelOf(info, 'raft_feature_level_max') < maxLevel,
  );
  if (level < maxLevel && laggards.length > 0) {
    const names = laggards.map(formatAddress).join(', ');
    warnings.push(`its feature level stays ${level} while these nodes are down, older or have hold-upgrade: ${names}`);
  }
  return warnings.map((warning) => `group ${shortId(group)}: ${warning}`);
}

export function findingsOf(groups: readonly SurveyedGroup[]): Findings {
  const { unserved, contested, running } = ownershipOf(groups);
  const problems = [...groups.flatMap(groupProblems), ...stuckMoves(groups)];
  if (unserved.length > 0) problems.push(`no group serves slots ${describeRanges(unserved)}`);
  if (contested.length > 0) problems.push(`several groups claim slots ${describeRanges(contested)}`);
  const warnings = groups.flatMap(groupWarnings);
  for (const node of dissenters(groups)) problems.push(`${formatAddress(node)} has another map of groups and slots`);
  for (const { slots, from } of running) {
    warnings.push(`slots ${describeRanges(slots)} are moving out of group ${shortId({ id: from })}`);
  }
  const versions = new Set(groups.flatMap(({ nodes }) => nodes.flatMap(({ info }) => info?.shardraft_version ?? [])));
  if (versions.size > 1) warnings.push(`the nodes run different versions: ${[...versions].join(', ')}`);
  return { problems, warnings };
}

/** With `waits`, problems get until `--timeout` to pass. Else they get a second look, for news that was on its way. */
export async function check(admin: Admin, seed: Address, waits: boolean): Promise<void> {
  let findings: Findings | undefined;
  let groups: readonly SurveyedGroup[] = [];
  const look = async (): Promise<void> => {
    findings = undefined;
    groups = await survey(admin, seed);
    findings = findingsOf(groups);
    if (findings.problems.length > 0) throw new RetryableError(findings.problems[0]);
  };
  const twice = () => look().catch(() => sleep(SECOND_LOOK_AFTER_MS).then(look));
  const failure = await (waits ? admin.until(look) : twice()).catch((error: Error) => error);
  if (!findings) throw failure;
  const { problems } = findings;
  const led = groups.flatMap((group) => group.led ?? []);
  const warnings = [...findings.warnings, ...(await definitionWarnings(admin, led))];
  const { output } = admin;
  output.result({ ok: problems.length === 0, problems, warnings }, () => {
    for (const problem of problems) output.line(`Problem: ${problem}`);
    for (const warning of warnings) output.line(`Warning: ${warning}`);
    if (problems.length === 0) output.line('Every slot has one owner, every node is up, and all agree.');
  });
  if (problems.length > 0) throw new Error(`found ${countOf(problems.length, 'problem')}; the first: ${problems[0]}`);
}

// The subcommands that change a user or a library in every group. Each group's step is safe to repeat, so a run always
// takes all of them, and a group that fails does not keep the change from the others.
import { readFileSync, statSync } from 'node:fs';
import type { Address } from '../../../shardgroups/address.js';
import { NO_SUCH_PASSWORD } from '../../acl/rules.js';
import { MAX_SOURCE_BYTES, NO_LIBRARY } from '../../lua/catalog.js';
import { nameOfLibrary } from '../../lua/shebang.js';
import { DEFAULT_NAME } from '../../net/credentials.js';
import { type Admin, Denied, mapAtMost } from '../admin-client.js';
import { readGroup, shortId } from '../group-state.js';
import { groupOf } from '../joining.js';
import type { Plan, Step } from '../plan.js';
import { countOf } from '../printing/output.js';
import { type SurveyedGroup, survey } from '../survey.js';
import type { Group } from '../topology.js';
import { changeInGroup, makeEqual } from './copying.js';
import { readUsers } from './listed-users.js';
import { hashedRules, repeatableRules, userIn } from './user-rules.js';

const GROUPS_AT_ONCE = 8;

interface Change {
  readonly action: string;
  /** Completed by "in group …". */
  readonly description: string;
  readonly outcome: string;
  readonly warnings?: readonly string[];
  /** A group that needs no step. */
  readonly exceptId?: string;
  /** It may be called again, also after it has worked. */
  apply(leader: Address, advanced: () => void): Promise<unknown>;
}

/** The rules that a group still needs. They differ by the removal of a password that a node's `requirepass` hides. */
interface Needed {
  readonly atLeast: readonly string[];
  readonly atMost: readonly string[];
}

const unlessDenied =
  <T>(fallback: T) =>
  (error: unknown): T => {
    if (error instanceof Denied) return fallback;
    throw error;
  };

const asLatin1 = (text: string): string => Buffer.from(text).toString('latin1');

function planEverywhere(admin: Admin, seed: Address, groups: readonly SurveyedGroup[], change: Change): Plan {
  const { action, description, outcome, warnings = [], exceptId } = change;
  const visited = new Set([exceptId]);
  const failures: string[] = [];
  const visit = (group: Group): Promise<void> => {
    visited.add(group.id);
    return admin
      .until(async (advanced) => void (await change.apply((await readGroup(admin, group)).leader, advanced)))
      .catch((error: Error) => void failures.push(`group ${shortId(group)}: ${error.message}`));
  };
  const stepFor = (group: Group): Step => ({
    action,
    description: `${description} in group ${shortId(group)}`,
    details: { group: group.id },
    run: () => visit(group),
  });
  const settle = async (): Promise<void> => {
    // A group that was added meanwhile may have been copied from one that lacked the change. A caller that has just
    // taken its own rights away cannot look.
    const now = await survey(admin, seed, 'list').catch(unlessDenied([]));
    for (const group of now) if (!visited.has(group.id)) await visit(group);
    if (failures.length === 0) return;
    for (const failure of failures.slice(1)) admin.output.line(`Failed in ${failure}`);
    const total = countOf(visited.size - 1, 'group');
    throw new Error(`failed in ${failures.length} of ${total}, and any others have the change; ${failures[0]}`);
  };
  // A survey lists the groups with slots first, which is the order that a copy to a new group counts on.
  const ordered = groups.filter(({ id }) => id !== exceptId).sort((a, b) => Number(!a.led) - Number(!b.led));
  return { steps: ordered.map(stepFor), warnings, outcome, settle };
}

function removalWarnings(rule: string, place: number, needed: readonly Needed[]): string[] {
  if (needed.some(({ atLeast, atMost }) => atMost.includes(rule) && !atLeast.includes(rule)))
    return [`the password that rule ${place + 1} removes is a node's requirepass, and works until that is changed`];
  if (needed.some(({ atLeast }) => atLeast.includes(rule))) return [];
  return [`no group has the password that rule ${place + 1} removes; an earlier run did that, or it is misspelt`];
}

export async function planSetUser(admin: Admin, seed: Address, name: string, words: readonly string[]): Promise<Plan> {
  const userName = asLatin1(name);
  const rules = hashedRules(words.map(asLatin1));
  // The groups that have the change may take only the caller's new password.
  if (name === admin.userName) admin.alsoTry(words.flatMap((word) => (word[0] === '>' ? word.slice(1) : [])));
  const read = async (leader: Address): Promise<Needed> => {
    const { lines, hiddenRule } = await readUsers(admin, leader, userName === DEFAULT_NAME);
    const user = userIn(lines, userName);
    const hiddenHashes = hiddenRule ? [hiddenRule.slice(1)] : [];
    const atMost = repeatableRules({ ...user, hashes: [...user.hashes, ...hiddenHashes] }, rules);
    return { atLeast: repeatableRules(user, rules), atMost };
  };
  const groups = await survey(admin, seed, 'list');
  const leaders = groups.flatMap(({ led }) => led?.leader ?? []);
  const needed = await mapAtMost(GROUPS_AT_ONCE, leaders, (leader) =>
    admin.until(() => read(leader)).catch(unlessDenied({ atLeast: rules, atMost: rules })),
  );
  return planEverywhere(admin, seed, groups, {
    action: 'set-user',
    description: `Set user ${name}`,
    outcome: `Every group has applied the rules to user ${name}.`,
    warnings: rules.flatMap((rule, place) => (rule[0] === '!' ? removalWarnings(rule, place, needed) : [])),
    async apply(leader) {
      const { atLeast, atMost } = await read(leader);
      const send = (each: readonly string[]) => changeInGroup(admin, leader, ['ACL', 'SETUSER', userName, ...each]);
      await send(atMost).catch((error: Error) => {
        if (atMost.length === atLeast.length || !error.message.endsWith(NO_SUCH_PASSWORD)) throw error;
        return send(atLeast);
      });
    },
  });
}

export async function planDeleteUser(admin: Admin, seed: Address, name: string): Promise<Plan> {
  if (name === DEFAULT_NAME) throw new Error('the default user cannot be deleted; set-user can turn it off');
  if (name === admin.userName) throw new Error(`${name} could not finish deleting itself; give another --user`);
  const groups = await survey(admin, seed, 'list');
  return planEverywhere(admin, seed, groups, {
    action: 'delete-user',
    description: `Delete user ${name}`,
    outcome: `No group has user ${name}.`,
    apply: (leader) => changeInGroup(admin, leader, ['ACL', 'DELUSER', asLatin1(name)]),
  });
}

function readLibrary(path: string): { name: string; code: Buffer } {
  try {
    if (statSync(path).size > MAX_SOURCE_BYTES) throw new Error(`a library has ${MAX_SOURCE_BYTES} bytes at most`);
    const code = readFileSync(path);
    return { name: nameOfLibrary(code), code };
  } catch (error) {
    throw new Error(`cannot load ${path}: ${(error as Error).message.replace(/^ERR /, '')}`);
  }
}

export async function planLoadLibrary(admin: Admin, seed: Address, path: string): Promise<Plan> {
  const { name, code } = readLibrary(path);
  return planEverywhere(admin, seed, await survey(admin, seed, 'list'), {
    action: 'load-library',
    description: `Load library ${name}`,
    outcome: `Every group has library ${name}.`,
    apply: (leader) => changeInGroup(admin, leader, ['FUNCTION', 'LOAD', 'REPLACE', code.toString('latin1')]),
  });
}

export async function planDeleteLibrary(admin: Admin, seed: Address, name: string): Promise<Plan> {
  return planEverywhere(admin, seed, await survey(admin, seed, 'list'), {
    action: 'delete-library',
    description: `Delete library ${name}`,
    outcome: `No group has library ${name}.`,
    apply: (leader) =>
      changeInGroup(admin, leader, ['FUNCTION', 'DELETE', asLatin1(name)]).catch((error: Error) => {
        if (!error.message.endsWith(NO_LIBRARY)) throw error;
      }),
  });
}

export async function planCopyDefinitions(admin: Admin, model: Address): Promise<Plan> {
  const groups = await survey(admin, model, 'list');
  const source = await admin.until(() => groupOf(admin, model));
  return planEverywhere(admin, model, groups, {
    action: 'copy',
    description: `Put the users and libraries of group ${shortId(source)} in place of those`,
    outcome: `Every group has the users and libraries of group ${shortId(source)}, and no others.`,
    exceptId: source.id,
    apply: async (leader, advanced) => makeEqual(admin, source, leader, advanced),
  });
}

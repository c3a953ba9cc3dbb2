// Users and libraries of functions belong to a group, and do not move with slots. Their texts are latin1 here, so that
// each character is one byte. They hold the digests of passwords, so only their names are ever printed.

import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Address } from '../../../shardgroups/address.js';
import { isUnknownCommand } from '../../protocol/error-codes.js';
import { type Admin, Denied, latin1Of, listOf, mapAtMost } from '../admin-client.js';
import { type LedGroup, readGroup, shortId } from '../group-state.js';
import { groupOf } from '../joining.js';
import type { Step } from '../plan.js';
import { countOf, firstOf } from '../printing/output.js';
import type { Group } from '../topology.js';
import {
  compareDefaults,
  DEFAULT_USER,
  isBuiltIn,
  type ListedDefault,
  readUsers,
  setUserArguments,
} from './listed-users.js';

const GROUPS_AT_ONCE = 8;
const MAX_COPY_PASSES = 16;

interface Definitions {
  /** By a name such as `user orders`, the command that makes it. */
  readonly commands: ReadonlyMap<string, readonly string[]>;
  readonly defaultUser: ListedDefault;
}

const digestOf = (command: readonly string[]) => createHash('sha256').update(command.join(' ')).digest('base64');

const describeNames = (names: readonly string[]): string => Buffer.from(firstOf(names, ', '), 'latin1').toString();

async function readDefinitions(admin: Admin, leader: Address, hidesRequirepass: boolean): Promise<Definitions> {
  const commands = new Map<string, string[]>();
  const { lines, hiddenRule } = await readUsers(admin, leader, hidesRequirepass);
  for (const line of lines) {
    const words = setUserArguments(line);
    commands.set(`user ${words[0]}`, ['ACL', 'SETUSER', ...words]);
  }
  const [libraries] = await admin.askForBytes(leader, ['FUNCTION', 'LIST', 'WITHCODE']);
  for (const fields of listOf(libraries).map(listOf)) {
    commands.set(`library ${latin1Of(fields[1])}`, ['FUNCTION', 'LOAD', 'REPLACE', latin1Of(fields.at(-1))]);
  }
  return { commands, defaultUser: { command: commands.get(DEFAULT_USER) ?? [], hiddenRule } };
}

/** Those that came by `SCRIPT LOAD`. A node of the first release cannot list them, and its clients get `-NOSCRIPT`. */
async function readScripts(admin: Admin, leader: Address): Promise<string[]> {
  try {
    return listOf((await admin.askForBytes(leader, ['RAFT.SCRIPTS']))[0]).map(latin1Of);
  } catch (error) {
    if (error instanceof Denied || isUnknownCommand(`${(error as Error).cause}`)) return [];
    throw error;
  }
}

/** Has one group run a command whose words are latin1. A refusal that quotes a rule is passed on without the rule. */
export function changeInGroup(admin: Admin, leader: Address, command: readonly string[]): Promise<void> {
  const bytes = command.map((word) => Buffer.from(word, 'latin1'));
  return admin.changeOwnGroup(leader, bytes).catch((error: Error) => {
    error.message = error.message.replace(/ modifier '.*': /s, ': ');
    throw error;
  });
}

/** The commands that turn `present` into `wanted`. Those that could shut the caller out come last. */
function differences(present: Definitions, wanted: Definitions, callerName: string): (readonly string[])[] {
  const extra = [...present.commands.keys()].filter((name) => !wanted.commands.has(name));
  const removals = extra.map((name): [string, string[]] => {
    const [kind, own = ''] = name.split(' ');
    return [name, kind === 'user' ? ['ACL', 'DELUSER', own] : ['FUNCTION', 'DELETE', own]];
  });
  const isPresent = (name: string, command: readonly string[]): boolean =>
    name === DEFAULT_USER
      ? compareDefaults(present.defaultUser, wanted.defaultUser) !== 'different'
      : isDeepStrictEqual(present.commands.get(name), command);
  const isCaller = (name: string): number => Number(name === `user ${callerName}`);
  return [...removals, ...[...wanted.commands].filter(([name, command]) => !isPresent(name, command))]
    .sort(([a], [b]) => isCaller(a) - isCaller(b))
    .map(([, command]) => command);
}

/** The model is read second, and so has any change that the other has. */
async function compare(admin: Admin, model: Group, leader: Address) {
  const present = await readDefinitions(admin, leader, true);
  const modelLeader = (await readGroup(admin, model)).leader;
  const wanted = await readDefinitions(admin, modelLeader, true);
  const known = new Set(await readScripts(admin, leader));
  const isUnsure = compareDefaults(present.defaultUser, wanted.defaultUser) === 'unsure';
  return {
    loads: (await readScripts(admin, modelLeader)).flatMap((source) =>
      known.has(source) ? [] : [['SCRIPT', 'LOAD', source]],
    ),
    changes: differences(present, wanted, admin.userName),
    inCase: isUnsure ? [wanted.defaultUser.command] : [],
  };
}

async function send(
  admin: Admin,
  leader: Address,
  commands: (readonly string[])[],
  advanced: () => void,
): Promise<void> {
  if (commands.length === 0) return;
  const progress = admin.output.progress('copying');
  try {
    for (const [i, command] of commands.entries()) {
      await changeInGroup(admin, leader, command);
      advanced();
      progress.update(i + 1, commands.length);
    }
  } finally {
    progress.end();
  }
}

/**
 * Gives the group of `leader` the users, libraries and scripts of `model`, and takes its other users and libraries.
 * Resolves to whether those were seen to differ. What cannot be compared is sent once.
 */
export async function makeEqual(admin: Admin, model: Group, leader: Address, advanced: () => void): Promise<boolean> {
  let differed = false;
  for (let pass = 0; pass < MAX_COPY_PASSES; pass++) {
    const { loads, changes, inCase } = await compare(admin, model, leader);
    const commands = pass === 0 ? [...changes, ...inCase] : changes;
    await send(admin, leader, [...loads, ...commands], advanced);
    if (commands.length === 0) return differed;
    differed ||= changes.length > 0;
  }
  throw new Error(`the users or libraries of group ${shortId(model)} keep changing. It is safe to run this again`);
}

export function copyDefinitions(admin: Admin, model: Group, to: Address): Promise<boolean> {
  return admin.until(async (advanced) => makeEqual(admin, model, (await groupOf(admin, to)).leader, advanced));
}

/** For a group that is not linked yet. With `mayHaveOwn`, it may hold what an earlier run or its past has left. */
export async function copyingSteps(admin: Admin, model: Group, to: Address, mayHaveOwn: boolean): Promise<Step[]> {
  const names = await admin.until(async () => {
    const { leader } = await readGroup(admin, model);
    const { commands, defaultUser } = await readDefinitions(admin, leader, true);
    const wanted = [...commands.keys()].filter((name) => name !== DEFAULT_USER || !isBuiltIn(defaultUser));
    const { length } = await readScripts(admin, leader);
    return [...wanted, ...(length > 0 ? [countOf(length, 'script')] : [])];
  });
  if (names.length === 0 && !mayHaveOwn) return [];
  const step: Step = {
    action: 'copy',
    description: `Copy ${describeNames(names.length > 0 ? names : [DEFAULT_USER])} to the new group`,
    details: { count: names.length },
    run: async () => void (await copyDefinitions(admin, model, to)),
  };
  return [step];
}

/** Names what a client would find in one of the groups, and miss in another. */
export async function definitionWarnings(admin: Admin, groups: readonly LedGroup[]): Promise<string[]> {
  if (groups.length < 2) return [];
  try {
    const [first, ...others] = await mapAtMost(GROUPS_AT_ONCE, groups, async (group) => {
      const definitions = [...(await readDefinitions(admin, group.leader, false)).commands];
      return { group, digests: new Map(definitions.map(([name, command]) => [name, digestOf(command)])) };
    });
    return others.flatMap(({ group, digests }) => {
      const names = [...new Set([...first!.digests.keys(), ...digests.keys()])];
      const differing = names.filter((name) => first!.digests.get(name) !== digests.get(name));
      if (differing.length === 0) return [];
      return [`groups ${shortId(first!.group)} and ${shortId(group)} differ in ${describeNames(differing)}`];
    });
  } catch (error) {
    return [
      `the users and libraries of ${countOf(groups.length, 'group')} were not compared: ${(error as Error).message}`,
    ];
  }
}

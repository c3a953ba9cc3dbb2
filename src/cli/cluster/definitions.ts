// Users and libraries of functions belong to a group, and do not move with slots. Their texts are latin1 here, so that
// each character is one byte. They hold the digests of passwords, so only their names are ever printed.

import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Address } from '../../../shardgroups/address.js';
import type { Argument, Reply } from '../local/client.js';
import { type Admin, listOf, mapAtMost } from './admin.js';
import { type LedGroup, shortId } from './group-state.js';
import { groupOf } from './joining.js';
import { countOf } from './output.js';
import type { Step } from './plan.js';
import { setUserArguments } from './user-line.js';

const GROUPS_AT_ONCE = 8;
const MAX_NAMES_SHOWN = 4;

/** Each by a name such as `user orders`, with the command that makes it. */
type Definitions = ReadonlyMap<string, readonly string[]>;

const textOf = (reply: Reply | undefined): string => (Buffer.isBuffer(reply) ? reply.toString('latin1') : '');
const digestOf = (command: readonly string[]) => createHash('sha256').update(command.join(' ')).digest('base64');

function describeNames(names: readonly string[]): string {
  const more = names.length > MAX_NAMES_SHOWN ? ` and ${names.length - MAX_NAMES_SHOWN} more` : '';
  return Buffer.from(names.slice(0, MAX_NAMES_SHOWN).join(', ') + more, 'latin1').toString();
}

async function readDefinitions(admin: Admin, leader: Address): Promise<Map<string, string[]>> {
  const [users, libraries] = await admin.askForBytes(leader, ['ACL', 'LIST'], ['FUNCTION', 'LIST', 'WITHCODE']);
  const definitions = new Map<string, string[]>();
  for (const line of listOf(users)) {
    const words = setUserArguments(textOf(line));
    definitions.set(`user ${words[0]}`, ['ACL', 'SETUSER', ...words]);
  }
  for (const fields of listOf(libraries).map(listOf)) {
    definitions.set(`library ${textOf(fields[1])}`, ['FUNCTION', 'LOAD', 'REPLACE', textOf(fields.at(-1))]);
  }
  return definitions;
}

/** `ACL LIST` shows a node's `requirepass` as the first password of `default`. A copy would outlive a change of it. */
async function readLogged(admin: Admin, leader: Address): Promise<Definitions> {
  const definitions = await readDefinitions(admin, leader);
  const [setting] = await admin.askForBytes(leader, ['CONFIG', 'GET', 'requirepass']);
  const rules = definitions.get('user default') ?? [];
  const first = rules.findIndex((rule) => rule.startsWith('#'));
  if (textOf(listOf(setting)[1]) !== '' && first >= 0) rules.splice(first, 1);
  return definitions;
}

/** What an empty node has by itself, with `requirepass` and without. */
const isBuiltIn = (command: readonly string[]): boolean =>
  /^ACL SETUSER default reset on (nopass )?~\* &\* \+@all$/.test(command.join(' '));

/** For a group that is not linked yet. Afterwards, `cluster-proxy` would send the commands to the other groups. */
export async function copyingSteps(admin: Admin, from: Address, to: Address): Promise<Step[]> {
  const logged = await admin.until(async () => readLogged(admin, (await groupOf(admin, from)).leader));
  const wanted = [...logged].filter(([, command]) => !isBuiltIn(command));
  if (wanted.length === 0) return [];
  const names = wanted.map(([name]) => name);
  const progress = admin.output.progress('copying');
  const copy = async (advanced: () => void): Promise<void> => {
    const { leader } = await groupOf(admin, to);
    const present = await readLogged(admin, leader);
    for (const [i, [name, command]] of wanted.entries()) {
      if (isDeepStrictEqual(present.get(name), command)) continue;
      const bytes: Argument[] = command.map((word) => Buffer.from(word, 'latin1'));
      await admin.change(leader, bytes);
      advanced();
      progress.update(i + 1, wanted.length);
    }
  };
  const step: Step = {
    action: 'copy',
    description: `Copy ${describeNames(names)} to the new group`,
    details: { count: names.length },
    run: () => admin.until(copy).finally(() => progress.end()),
  };
  return [step];
}

/** Names what a client would find in one of the groups, and miss in another. */
export async function definitionWarnings(admin: Admin, groups: readonly LedGroup[]): Promise<string[]> {
  if (groups.length < 2) return [];
  try {
    const [first, ...others] = await mapAtMost(GROUPS_AT_ONCE, groups, async (group) => {
      const definitions = [...(await readDefinitions(admin, group.leader))];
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

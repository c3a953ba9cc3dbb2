// `ACL LIST` shows a node's `requirepass` as the first password of `default`. It is none of the group's, and a copy of it
// would outlive a change of the option. It also hides whether the group gives `default` that same password, or `nopass`.
import { isDeepStrictEqual } from 'node:util';
import type { Address } from '../../../shardgroups/address.js';
import { type Admin, latin1Of, listOf } from '../admin-client.js';

export const DEFAULT_USER = 'user default';

export interface ListedUsers {
  readonly lines: readonly string[];
  /** The rule for the node's `requirepass`, if that was taken out of the lines. */
  readonly hiddenRule?: string | undefined;
}

/** `default` as far as one node tells: the `ACL SETUSER` that makes it. */
export interface ListedDefault {
  readonly command: readonly string[];
  readonly hiddenRule: string | undefined;
}

export async function readUsers(admin: Admin, leader: Address, hidesRequirepass: boolean): Promise<ListedUsers> {
  const asksSetting = hidesRequirepass ? [['CONFIG', 'GET', 'requirepass']] : [];
  const [users, setting] = await admin.askForBytes(leader, ['ACL', 'LIST'], ...asksSetting);
  const lines = listOf(users).map(latin1Of);
  if (latin1Of(listOf(setting)[1]) === '') return { lines };
  const isDefault = (line: string): boolean => line.startsWith(`${DEFAULT_USER} `);
  const hiddenRule = lines.find(isDefault)?.match(/#[0-9a-f]{64}/)?.[0];
  return { lines: lines.map((line) => (isDefault(line) ? line.replace(` ${hiddenRule}`, '') : line)), hiddenRule };
}

/** Whether it is what an empty node lists. Without `requirepass`, a `default` that lacks `nopass` lets nobody in. */
export function isBuiltIn({ command, hiddenRule }: ListedDefault): boolean {
  return command.join(' ') === `ACL SETUSER default reset on ${hiddenRule ? '' : 'nopass '}~* &* +@all`;
}

/** `unsure` if they differ at most in what the `requirepass` of the node with `present` hides. */
export function compareDefaults(present: ListedDefault, wanted: ListedDefault): 'equal' | 'unsure' | 'different' {
  const { hiddenRule } = present;
  if (isBuiltIn(present) && isBuiltIn(wanted)) return 'equal';
  const wouldShow = wanted.command.filter((rule) => !hiddenRule || (rule !== 'nopass' && rule !== hiddenRule));
  if (!isDeepStrictEqual(present.command, wouldShow)) return 'different';
  return hiddenRule && hiddenRule !== wanted.hiddenRule ? 'unsure' : 'equal';
}

/** The arguments of `ACL SETUSER` for a line of `ACL LIST`, name first. No word but a selector begins with a bracket. */
export function setUserArguments(line: string): [name: string, ...rules: string[]] {
  const [, name = '', rules = ''] = /^user ([^ ]*) (.*)$/s.exec(line) ?? [];
  const [root = '', ...selectors] = rules.split(' (');
  return [name, 'reset', ...root.split(' '), ...selectors.map((selector) => `(${selector}`)];
}

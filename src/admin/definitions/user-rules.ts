// Makes the rules of `set-user` fit to send: passwords travel as digests, no error quotes a rule, and what an earlier run
// has done already is left out. Texts are latin1, so that each character is one byte.
import { hashOf, joinSelectors, withRules } from '../../acl/rules.js';
import { newUser, type User } from '../../acl/users.js';
import { allCommands } from '../../handlers/all-commands.js';
import { CommandError } from '../../protocol/errors.js';
import { setUserArguments } from './listed-users.js';

const DIGEST_RULES: Readonly<Record<string, string>> = { '>': '#', '<': '!' };

/** A rule that cannot be understood may be a password that lacks its `>`, so it is named by its place. */
function withRule(user: User, rule: string, place: number): User {
  try {
    return withRules(user, [rule], allCommands);
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    throw new Error(
      `rule ${place + 1} is wrong: ${error.message.slice(error.message.indexOf(`${rule}': `) + rule.length + 3)}`,
    );
  }
}

export function hashedRules(words: readonly string[]): string[] {
  try {
    return joinSelectors(words).map((rule) => {
      const sign = DIGEST_RULES[rule[0] ?? ''];
      return sign ? sign + hashOf(Buffer.from(rule.slice(1), 'latin1')) : rule;
    });
  } catch (error) {
    throw error instanceof CommandError ? new Error('a selector lacks its closing bracket') : error;
  }
}

/** `lines` are a group's `ACL LIST`. A user that it lacks is as `ACL SETUSER` would begin it. */
export function userIn(lines: readonly string[], name: string): User {
  const [, ...rules] = lines.map(setUserArguments).find(([each]) => each === name) ?? [];
  return withRules(newUser(name, ''), rules, allCommands);
}

/** Without those that would fail or pile up if sent twice: a password that is gone, and a selector that is there. */
export function repeatableRules(user: User, rules: readonly string[]): string[] {
  let sofar = user;
  return rules.filter((rule, place) => {
    if (/^![0-9a-f]{64}$/.test(rule) && !sofar.hashes.includes(rule.slice(1))) return false;
    const next = withRule(sofar, rule, place);
    const selectors = next.selectors.slice(1).map((selector) => JSON.stringify(selector));
    if (rule[0] === '(' && selectors.indexOf(selectors.at(-1)!) < selectors.length - 1) return false;
    sofar = next;
    return true;
  });
}

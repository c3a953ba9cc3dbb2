import { createHash } from 'node:crypto';
import { ACL_CATEGORIES, type CommandInfo } from '../commands/definition.js';
import type { CommandTable } from '../commands/table.js';
import { CommandError } from '../protocol/errors.js';
import { MAX_RULES, MAX_WORD_BYTES, NO_RIGHTS, newUser, type Selector, type User } from './users.js';

// The language of ACL SETUSER, in both directions.

const SYNTAX = 'Syntax error';
const UNKNOWN = 'Unknown command or category name in ACL';
const BLANK = /[ \t\n\v\f\r\0]/;
const SYNONYMS = new Map([
  ['allkeys', '~*'],
  ['allchannels', '&*'],
  ['allcommands', '+@all'],
  ['nocommands', '-@all'],
]);

export const NO_SUCH_PASSWORD = 'The password you are trying to remove from the user does not exist';

class RuleError extends Error {}

export function hasBlank(word: string): boolean {
  return BLANK.test(word);
}

export function hashOf(password: Uint8Array): string {
  return createHash('sha256').update(password).digest('hex');
}

function afterEverything(flag: string, reset: string, what: string): RuleError {
  return new RuleError(
    `Adding a pattern after the * pattern (or the '${flag}' flag) is not valid and does not have any effect. Try '${reset}' to start with an empty list of ${what}`,
  );
}

function withKeyPattern(selector: Selector, rule: string): Selector {
  const [, letters = 'RW', pattern] = /^(?:%([RW]+))?~(.*)$/is.exec(rule) ?? [];
  const { keys } = selector;
  if (rule === '~*') return { ...selector, keys: [{ pattern: '*', reads: true, writes: true }] };
  if (keys.length === 1 && keys[0]!.pattern === '*' && keys[0]!.reads && keys[0]!.writes)
    throw afterEverything('allkeys', 'resetkeys', 'patterns');
  if (pattern === undefined || hasBlank(pattern)) throw new RuleError(SYNTAX);
  const old = keys.find((each) => each.pattern === pattern);
  const added = { pattern, reads: /r/i.test(letters) || !!old?.reads, writes: /w/i.test(letters) || !!old?.writes };
  return { ...selector, keys: old ? keys.with(keys.indexOf(old), added) : [...keys, added] };
}

function withChannel(selector: Selector, pattern: string): Selector {
  const { channels } = selector;
  if (pattern === '*') return { ...selector, channels: ['*'] };
  if (channels[0] === '*') throw afterEverything('allchannels', 'resetchannels', 'channels');
  if (hasBlank(pattern)) throw new RuleError(SYNTAX);
  return { ...selector, channels: [...new Set([...channels, pattern])] };
}

/** A command without subcommands may be allowed for one first argument, as in `+select|0`. */
function checkTarget(rule: string, table: CommandTable<CommandInfo>): void {
  const target = rule.slice(1);
  if (ACL_CATEGORIES.some((category) => target === `@${category}`) || table.named(target)) return;
  const [name, argument, ...more] = target.split('|');
  const word = table.topLevel.find((each) => each.name === name);
  if (more.length > 0 && table.named(`${name}|${argument}`))
    throw new RuleError('Allowing first-arg of a subcommand is not supported');
  if (word && argument === '') throw new RuleError(SYNTAX);
  const isFirstArgument = rule[0] === '+' && word?.subcommands.length === 0 && more.length === 0;
  if (!word || (argument !== undefined && !isFirstArgument)) throw new RuleError(UNKNOWN);
}

function withCommands(selector: Selector, rule: string, table: CommandTable<CommandInfo>): Selector {
  const target = rule.slice(1);
  if (target === '@all') return { ...selector, commands: [rule] };
  checkTarget(rule, table);
  const isOverruled = (old: string): boolean => old.slice(1) === target || old.startsWith(`${target}|`, 1);
  return { ...selector, commands: [...selector.commands.filter((old) => !isOverruled(old)), rule] };
}

function editSelector(selector: Selector, given: string, table: CommandTable<CommandInfo>): Selector {
  const word = given.toLowerCase();
  const rule = SYNONYMS.get(word) ?? given;
  if (rule.length > MAX_WORD_BYTES) throw new RuleError(`A rule has ${MAX_WORD_BYTES} bytes at most`);
  if (word === 'resetkeys') return { ...selector, keys: [] };
  if (word === 'resetchannels') return { ...selector, channels: [] };
  if (rule[0] === '~' || rule[0] === '%') return withKeyPattern(selector, rule);
  if (rule[0] === '&') return withChannel(selector, rule.slice(1));
  if (rule[0] === '+' || rule[0] === '-') return withCommands(selector, rule.toLowerCase(), table);
  throw new RuleError(SYNTAX);
}

function editPasswords(user: User, rule: string): User {
  const isHashed = rule[0] === '#' || rule[0] === '!';
  const hash = isHashed ? rule.slice(1) : hashOf(Buffer.from(rule.slice(1), 'latin1'));
  if (!/^[0-9a-f]{64}$/.test(hash))
    throw new RuleError(
      'The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters',
    );
  if (rule[0] === '>' || rule[0] === '#')
    return { ...user, takesAnyPassword: false, hashes: [...new Set([...user.hashes, hash])] };
  if (!user.hashes.includes(hash)) throw new RuleError(NO_SUCH_PASSWORD);
  return { ...user, hashes: user.hashes.filter((each) => each !== hash) };
}

function editUser(user: User, rule: string, table: CommandTable<CommandInfo>): User {
  const { selectors } = user;
  const word = rule.toLowerCase();
  // Every payload is checked in full, so there is nothing to turn on.
  if (word === '' || word === 'sanitize-payload') return user;
  if (word === 'skip-sanitize-payload') throw new RuleError('Every payload is checked, since it reaches every replica');
  if (word === 'on' || word === 'off') return { ...user, isEnabled: word === 'on' };
  if (word === 'nopass' || word === 'resetpass') return { ...user, takesAnyPassword: word === 'nopass', hashes: [] };
  if (word === 'reset') return newUser(user.name, user.serial);
  if (word === 'clearselectors') return { ...user, selectors: selectors.slice(0, 1) };
  if ('><#!'.includes(rule[0]!)) return editPasswords(user, rule);
  if (rule[0] !== '(') return { ...user, selectors: selectors.with(0, editSelector(selectors[0]!, rule, table)) };
  const inner = rule
    .slice(1, -1)
    .split(/[ \t\n\v\f\r]+/)
    .filter((each) => each !== '');
  return {
    ...user,
    selectors: [...selectors, inner.reduce((sofar, each) => editSelector(sofar, each, table), NO_RIGHTS)],
  };
}

/** A selector in brackets may come as several arguments. */
export function joinSelectors(words: readonly string[]): string[] {
  const rules: string[] = [];
  let openedBy: string | undefined;
  for (const word of words) {
    if (openedBy === undefined) rules.push(word);
    else rules.push(`${rules.pop()} ${word}`);
    if (word.endsWith(')')) openedBy = undefined;
    else if (word.startsWith('(')) openedBy ??= word;
  }
  if (openedBy !== undefined)
    throw new CommandError(`ERR Unmatched parenthesis in acl selector starting at '${openedBy}'.`);
  return rules;
}

function countRules({ hashes, selectors }: User): number {
  return selectors.reduce(
    (sum, { commands, keys, channels }) => sum + commands.length + keys.length + channels.length,
    hashes.length,
  );
}

/** Throws `CommandError` at the first rule that is wrong. */
export function withRules(user: User, words: readonly string[], table: CommandTable<CommandInfo>): User {
  return joinSelectors(words).reduce((sofar, rule) => {
    try {
      const edited = editUser(sofar, rule, table);
      if (countRules(edited) > MAX_RULES) throw new RuleError(`A user has ${MAX_RULES} rules and passwords at most`);
      return edited;
    } catch (error) {
      if (!(error instanceof RuleError)) throw error;
      throw new CommandError(`ERR Error in ACL SETUSER modifier '${rule}': ${error.message}`);
    }
  }, user);
}

export function describeSelector({ commands, keys, channels }: Selector): Record<keyof Selector, string> {
  return {
    commands: commands.join(' '),
    keys: keys
      .map(({ pattern, reads, writes }) => `${reads && writes ? '' : reads ? '%R' : '%W'}~${pattern}`)
      .join(' '),
    channels: channels.map((pattern) => `&${pattern}`).join(' '),
  };
}

export function flagsOf({ isEnabled, takesAnyPassword }: User): string[] {
  return [isEnabled ? 'on' : 'off', ...(takesAnyPassword ? ['nopass'] : [])];
}

/** The rules that would make this user, as `ACL LIST` gives them. */
export function describeUser(user: User): string {
  const selectors = user.selectors.map((selector, place) => {
    const { commands, keys, channels } = describeSelector(selector);
    const rules = [keys, channels === '&*' ? '' : 'resetchannels', channels, commands].filter((text) => text).join(' ');
    return place === 0 ? rules : `(${rules})`;
  });
  return ['user', user.name, ...flagsOf(user), ...user.hashes.map((hash) => `#${hash}`), ...selectors].join(' ');
}

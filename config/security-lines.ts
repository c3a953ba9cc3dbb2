/*
 * `user` and `rename-command`: the lines of a redis.conf that add up instead of setting one value, and that limit what
 * clients may do. Each is honoured or refused, and never passed over. Their words may be secret, so no message has them.
 */

import { createHash } from 'node:crypto';
import { ConfigError } from './config-error.js';
import type { Settings } from './options.js';
import { commandNames } from './value-types.js';

/** What must be said of a line that does not hold as it is written. */
export interface Objection {
  /** If not, the node starts, with a warning. */
  readonly isRefusal: boolean;
  readonly reason: string;
}

/** What only the table of commands can tell, which lies in a higher layer. Names are in lower case. */
export interface CommandRules {
  toTurningOff(name: string): Objection | undefined;
  toIgnoring(name: string): Objection | undefined;
}

/** The command that a `rename-command` line turns off. The `ConfigError` gives the reason alone. */
export function commandTurnedOffBy(words: readonly string[]): string {
  if (words.length !== 2) throw new ConfigError('it takes the name of a command, and then ""');
  if (words[1] !== '') {
    throw new ConfigError(
      'a command cannot get another name, since nodes pass commands to each other; turn it off with "", or keep it to some users with \'shardraft cluster set-user\'',
    );
  }
  const names = commandNames.parse(words[0]!, undefined);
  if (names.length !== 1) throw new ConfigError('it takes the name of one command');
  return names[0]!;
}

/** The default user has one rule of each list. */
const EVERY_RIGHT = [['on'], ['~*', 'allkeys'], ['&*', 'allchannels'], ['+@all', 'allcommands']];
const WITHOUT_EFFECT = ['sanitize-payload', 'skip-sanitize-payload', 'alldbs'];

/** Redis's `CONFIG REWRITE` adds a line for the default user even if that has every right, and only `requirepass`. */
function restatesDefaultUser([name, ...rules]: readonly string[], { requirepass }: Settings): boolean {
  const digest = createHash('sha256').update(requirepass).digest('hex');
  const logins = requirepass === '' ? ['nopass'] : ['nopass', `#${digest}`, `>${requirepass}`];
  const needed = [...EVERY_RIGHT, logins];
  const given = rules.map((rule) => (rule.startsWith('>') ? rule : rule.toLowerCase()));
  return (
    name === 'default' &&
    needed.every((spellings) => given.some((rule) => spellings.includes(rule))) &&
    given.every((rule) => needed.flat().includes(rule) || WITHOUT_EFFECT.includes(rule))
  );
}

export function objectionToUser(words: readonly string[], settings: Settings): Objection | undefined {
  if (restatesDefaultUser(words, settings)) return undefined;
  return {
    isRefusal: true,
    reason:
      "users are kept in the shardgroup's log; remove the line, set requirepass, and give the same rules to 'shardraft cluster set-user' once the cluster is created",
  };
}

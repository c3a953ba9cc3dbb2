/*
 * Turns the lines of a config file and the flags of a command line into settings. An error says where its cause stood
 * and what is allowed there, and never shows a secret.
 */

import { ConfigError, quoted } from './config-error.js';
import {
  assignValue,
  bareName,
  defaultSettings,
  findOption,
  ignoredBecause,
  type KnownOption,
  nearestOption,
} from './lookup.js';
import type { Settings } from './options.js';
import { type Conflict, findTlsConflict } from './tls-rules.js';
import { isWildcardHost } from './value-types.js';

/** One line of a file, or one flag with its values. */
export interface Directive {
  readonly name: string;
  readonly words: readonly string[];
  /** Where it stood, as an error names it: `node.conf:12`. */
  readonly origin: string;
}

function unknownOption({ name, origin }: Directive): ConfigError {
  // What follows the name in `password=secret` must stay out of the message.
  const shown = /^[^=:\s"']*/.exec(name)![0];
  if (shown !== name && findOption(shown)) {
    return new ConfigError(`${origin}: put a space between ${quoted(shown)} and its value`);
  }
  const nearest = nearestOption(shown);
  const hint = nearest ? `did you mean '${nearest.name}'?` : "'shardraft server --help' lists the options";
  return new ConfigError(`${origin}: unknown option ${quoted(shown)}; ${hint}`);
}

export function applyDirective(option: KnownOption, { words, origin }: Directive, settings: Settings): void {
  const allowed = `allowed: ${option.field ? option.type.allowed : `only "${option.default}"`}`;
  if (words.length === 0) throw new ConfigError(`${origin}: ${option.name} needs a value (${allowed})`);
  if (words.length > 1 && !option.type.manyWords) {
    const hint = words.slice(1).some((word) => word.startsWith('#'))
      ? 'a comment needs a line of its own'
      : 'quote a value that has spaces';
    throw new ConfigError(`${origin}: ${option.name} takes one value, not ${words.length}; ${hint} (${allowed})`);
  }
  const text = words.join(' ');
  try {
    assignValue(option, text, settings);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const subject = option.secret ? option.name : `${option.name} ${quoted(text)}`;
    throw new ConfigError(`${origin}: ${subject}: ${error.message} (${allowed})`);
  }
}

/** A rule between options that the settings break, and the fields that it involves. */
export function findConflict(settings: Settings): Conflict | undefined {
  const { requestTimeoutMs, electionTimeoutMs, addr, bind } = settings;
  if (requestTimeoutMs >= electionTimeoutMs) {
    return {
      fields: ['requestTimeoutMs', 'electionTimeoutMs'],
      reason: `raft.request-timeout (${requestTimeoutMs}) must be below raft.election-timeout (${electionTimeoutMs})`,
    };
  }
  // A guess would be stored in the group's membership and handed to every client.
  if (addr === '' && isWildcardHost(bind[0]!)) {
    return {
      fields: ['bind', 'addr'],
      reason: `bind ${bind[0]} is a wildcard, so set raft.addr to the host:port at which peers and clients reach this node`,
    };
  }
  const { httpPort, port, tlsPort } = settings;
  if (httpPort !== 0 && (httpPort === port || httpPort === tlsPort)) {
    return { fields: ['httpPort'], reason: `http-port needs a port of its own, and ${httpPort} is for clients` };
  }
  return findTlsConflict(settings);
}

/** The defaults with the directives laid over them in order, so that the last one wins. */
export function settle(directives: readonly Directive[]): { settings: Settings; warnings: string[] } {
  const settings = defaultSettings();
  const warnings = new Map<string, string>();
  for (const directive of directives) {
    const option = findOption(directive.name);
    if (option) {
      applyDirective(option, directive, settings);
      continue;
    }
    const reason = ignoredBecause(directive.name);
    if (reason === undefined) throw unknownOption(directive);
    const name = bareName(directive.name);
    warnings.set(name, `${directive.origin}: ${name} has no effect: ${reason}`);
  }
  const conflict = findConflict(settings);
  if (conflict) {
    const last = directives.findLast(({ name }) => conflict.fields.some((field) => field === findOption(name)?.field));
    throw new ConfigError(`${last!.origin}: ${conflict.reason}`);
  }
  return { settings, warnings: [...warnings.values()] };
}

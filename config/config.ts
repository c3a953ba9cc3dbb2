import { ConfigError, escapeControls, quoted } from './config-error.js';
import { findConflicts } from './conflicts.js';
import { settle } from './directives.js';
import {
  assignValue,
  bareName,
  findOption,
  formatValue,
  ignoredBecause,
  KNOWN_OPTIONS,
  type KnownOption,
  namesOf,
} from './lookup.js';
import type { Settings } from './options.js';
import { rewriteConfigFile } from './rewrite.js';

export { ConfigError };

function setFailed(name: string, reason: string): ConfigError {
  return new ConfigError(`CONFIG SET failed (possibly related to argument ${quoted(name)}) - ${reason}`);
}

/** A node's settings, and what `CONFIG` does with them. */
export class Config {
  readonly #listeners: (() => void)[] = [];

  constructor(
    /** One object for the life of the node, changed in place, so that its readers always see the current value. */
    readonly values: Settings,
    /** The absolute path of the config file, if the node was started with one. */
    readonly file?: string,
  ) {}

  /** The defaults, with these options laid over them by name. A list is the words of one line. */
  static from(options: Record<string, string | readonly string[]>): Config {
    const directives = Object.entries(options).map(([name, value]) => ({
      name,
      words: [value].flat(),
      origin: 'options',
    }));
    return new Config(settle(directives).settings);
  }

  /** Each matching name and alias once: in full if that matches, else without `raft.`. */
  get(matches: (name: string) => boolean): [name: string, value: string][] {
    const found: [string, string][] = [];
    for (const option of KNOWN_OPTIONS) {
      for (const fullName of namesOf(option)) {
        const name = [fullName, bareName(fullName)].find((spelling) => matches(spelling));
        if (name !== undefined) found.push([name, formatValue(option, this.values)]);
      }
    }
    return found;
  }

  /** Sets all the pairs or none. The error is Redis's, without its `ERR `. */
  set(pairs: readonly (readonly [string, string])[]): void {
    const changes = new Map<KnownOption, readonly [string, string]>();
    for (const pair of pairs) {
      const [name] = pair;
      const option = findOption(name);
      const reason = ignoredBecause(name);
      if (reason) throw setFailed(name, `not supported: ${reason}`);
      if (!option) throw new ConfigError(`Unknown option or number of arguments for CONFIG SET - ${quoted(name)}`);
      if (option.immutable) throw setFailed(name, "can't set immutable config");
      if (changes.has(option)) throw setFailed(name, 'duplicate parameter');
      changes.set(option, pair);
    }
    const next = { ...this.values };
    // A fixed option comes last, since its value may follow from the others.
    for (const [option, [name, text]] of [...changes].sort(([a], [b]) => Number(!a.field) - Number(!b.field))) {
      try {
        assignValue(option, text, next);
      } catch (error) {
        throw error instanceof ConfigError ? setFailed(name, error.message) : error;
      }
    }
    const [conflict] = findConflicts(next);
    if (conflict) {
      const culprit = [...changes].find(([{ field }]) => field && conflict.fields.includes(field));
      throw setFailed(culprit?.[1][0] ?? '', conflict.reason);
    }
    Object.assign(this.values, next);
    for (const listener of this.#listeners) listener();
  }

  /** Calls `listener` after each successful `set`. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Makes the config file give the current settings, those from flags included. A node passes its host's `write`. */
  rewrite(write = rewriteConfigFile): void {
    if (this.file === undefined) throw new ConfigError('The server is running without a config file');
    try {
      write(this.file, this.values);
    } catch (error) {
      throw new ConfigError(`Rewriting config file: ${escapeControls((error as Error).message)}`);
    }
  }
}

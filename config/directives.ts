/*
 * Turns the lines of a config file and the flags of a command line into settings. All faults are gathered and reported
 * together. Each says where its cause stood and what is allowed there, and never shows a secret.
 */

import { unannouncedFields } from './announced-address.js';
import { ConfigError, quoted } from './config-error.js';
import { findConflicts } from './conflicts.js';
import {
  assignValue,
  bareName,
  defaultSettings,
  findOption,
  formatValue,
  ignoredBecause,
  isKnownName,
  type KnownOption,
  nearestName,
} from './lookup.js';
import type { Settings } from './options.js';
import { type CommandRules, commandTurnedOffBy, type Objection, objectionToUser } from './security-lines.js';

export const COMMAND_LINE = 'command line';

/** One line of a file, or one flag with its values. */
export interface Directive {
  readonly name: string;
  readonly words: readonly string[];
  /** Where it stood, as an error names it: `node.conf:12`. */
  readonly origin: string;
}

/** A line that could not be read keeps its place among the others, as its error. */
export type Entry = Directive | ConfigError;

export const isDirective = (entry: Entry | undefined): entry is Directive =>
  entry !== undefined && !(entry instanceof ConfigError);

/** A password that has slipped onto a line of its own stands where a name would, so a file's odd words are not shown. */
function mayBeShown(name: string, { words, origin }: Directive, isNearOption: boolean): boolean {
  return origin === COMMAND_LINE || (words.length > 0 && (isNearOption || /^[a-z]+([-._][a-z\d]+)+$/.test(name)));
}

function unknownOption(directive: Directive): ConfigError {
  const { name, origin } = directive;
  // What follows the name in `password=secret` must stay out of the message.
  const shown = /^[^=:,;\s"']*/.exec(name)![0];
  if (shown !== name && isKnownName(shown)) {
    return new ConfigError(`${origin}: put a space between ${quoted(shown)} and its value`);
  }
  const nearest = nearestName(shown);
  const hint = nearest ? `did you mean '${nearest}'?` : "'shardraft server --help' lists the options";
  const subject = mayBeShown(shown, directive, nearest !== undefined) ? ` ${quoted(shown)}` : '';
  return new ConfigError(`${origin}: unknown option${subject}; ${hint}`);
}

/** Hands the directive's value to `take`, and adds to its error where the value stood and what is allowed. */
function withValue<T>(option: KnownOption, { words, origin }: Directive, take: (text: string) => T): T {
  const allowed = `allowed: ${option.type.allowed}`;
  if (words.length === 0) throw new ConfigError(`${origin}: ${option.name} needs a value (${allowed})`);
  if (words.length > 1 && !option.type.manyWords) {
    const hint = words.slice(1).some((word) => word.startsWith('#'))
      ? 'a comment needs a line of its own'
      : 'quote a value that has spaces';
    throw new ConfigError(`${origin}: ${option.name} takes one value, not ${words.length}; ${hint} (${allowed})`);
  }
  const text = words.join(' ');
  try {
    return take(text);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const subject = option.secret ? option.name : `${option.name} ${quoted(text)}`;
    throw new ConfigError(`${origin}: ${subject}: ${error.message} (${allowed})`);
  }
}

/** Lays the directive over the settings, if it is one that changes them. */
export function applyDirective(directive: Directive, settings: Settings): void {
  const option = findOption(directive.name);
  if (option?.field) withValue(option, directive, (text) => assignValue(option, text, settings));
  if (bareName(directive.name) !== 'rename-command') return;
  try {
    settings.turnedOffCommands = [...new Set([...settings.turnedOffCommands, commandTurnedOffBy(directive.words)])];
  } catch (error) {
    throw error instanceof ConfigError
      ? new ConfigError(`${directive.origin}: rename-command: ${error.message}`)
      : error;
  }
}

/** For a directive that changes no setting: whether the final settings give what it asks for. */
export function objectionTo(directive: Directive, settings: Settings): Objection | undefined {
  const { name, words } = directive;
  if (bareName(name) === 'user') return objectionToUser(words, settings);
  const option = findOption(name);
  if (!option || option.field) return undefined;
  const asked = withValue(option, directive, (text) => option.type.format(option.type.parse(text, undefined)));
  const actual = formatValue(option, settings);
  if (asked === actual) return undefined;
  return { isRefusal: option.isRefused?.(asked, actual) === true, reason: option.about };
}

/** Reads directives in two passes: the first lays them over the defaults, and the second judges them by the result. */
class Settlement {
  readonly settings = defaultSettings();
  readonly faults = new Map<Entry, string[]>();
  /** The reason, by the name that the warning gives. */
  readonly unused = new Map<string, string>();
  /** The directive that counts for each option. */
  private readonly last = new Map<KnownOption, Directive>();

  constructor(
    entries: readonly Entry[],
    private readonly commands: CommandRules | undefined,
  ) {
    for (const entry of entries) this.attempt(entry, (directive) => this.apply(directive));
    const sound = entries.filter(isDirective).filter((directive) => !this.faults.has(directive));
    for (const directive of sound) this.attempt(directive, () => this.judge(directive));
    for (const { fields, reason } of findConflicts(this.settings)) {
      const involved = entries
        .filter(isDirective)
        .filter(({ name }) => fields.some((field) => field === findOption(name)?.field));
      // With one of its options unread, the conflict may be none.
      if (involved.every((directive) => !this.faults.has(directive)))
        this.refuse(involved.at(-1)!, `${involved.at(-1)!.origin}: ${reason}`);
    }
  }

  private attempt(entry: Entry, step: (directive: Directive) => void): void {
    try {
      if (!isDirective(entry)) throw entry;
      step(entry);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      this.refuse(entry, error.message);
    }
  }

  private refuse(entry: Entry, message: string): void {
    this.faults.set(entry, [...(this.faults.get(entry) ?? []), message]);
  }

  private apply(directive: Directive): void {
    if (!isKnownName(directive.name)) throw unknownOption(directive);
    const option = findOption(directive.name);
    if (option) this.last.set(option, directive);
    applyDirective(directive, this.settings);
  }

  private judge(directive: Directive): void {
    const { settings, commands } = this;
    const name = bareName(directive.name);
    const option = findOption(name);
    const objection = objectionTo(directive, settings);
    if (option && this.last.get(option) !== directive) return;
    const note = (subject: string, found: Objection | undefined): void => {
      if (found?.isRefusal) this.refuse(directive, `${directive.origin}: ${subject}: not supported: ${found.reason}`);
      else if (found) this.unused.set(subject, found.reason);
    };
    note(name, objection);
    const reason = ignoredBecause(name) ?? (option && !objection ? this.whyUnused(option) : undefined);
    if (reason) this.unused.set(name, reason);
    if (name === 'rename-command') {
      const command = commandTurnedOffBy(directive.words);
      note(`${name} ${command}`, commands?.toTurningOff(command));
    }
    if (option?.field === 'ignoredCommands')
      for (const command of settings.ignoredCommands) note(`${name} ${command}`, commands?.toIgnoring(command));
  }

  /** For an option that would have an effect, or the one that is expected of it, if the others were different. */
  private whyUnused({ name, field }: KnownOption): string | undefined {
    const { settings } = this;
    if (field && unannouncedFields(settings).includes(field))
      return 'a node is known to everyone by one address, and other options give it';
    if (field === 'supervised' && settings.supervised === 'upstart') return 'only systemd is told of the start';
    if (name === 'cluster-enabled' && !this.last.has(findOption('sharding')!))
      return 'a cluster of several shardgroups needs sharding yes';
    return undefined;
  }
}

function describeUnused(unused: ReadonlyMap<string, string>): string {
  const namesByReason = new Map<string, string[]>();
  for (const [name, reason] of unused) namesByReason.set(reason, [...(namesByReason.get(reason) ?? []), name]);
  const groups = [...namesByReason].map(([reason, names]) => `${names.join(', ')} (${reason})`);
  return `${unused.size === 1 ? 'this option has' : `these ${unused.size} options have`} no effect: ${groups.join('; ')}`;
}

/** The defaults with the directives laid over them in order, so that the last one wins. */
export function settle(entries: readonly Entry[], commands?: CommandRules): { settings: Settings; warnings: string[] } {
  const { settings, faults, unused } = new Settlement(entries, commands);
  if (faults.size > 0) throw ConfigError.of(entries.flatMap((entry) => faults.get(entry) ?? []));
  return { settings, warnings: unused.size === 0 ? [] : [describeUnused(unused)] };
}

/*
 * Finds an option by the name that a user gave. Case does not matter, an alias counts as the name, and the prefix
 * `raft.` may be left out.
 */

import { closest, distance } from 'fastest-levenshtein';
import { ConfigError } from './config-error.js';
import { FIXED_OPTIONS, IGNORED_OPTIONS, OPTIONS, type OptionDefinition, type Settings } from './options.js';

const AUTO_HEARTBEAT_GRACE_MS = 300;

/** An option that has a value. One without a `field` is fixed at its default. */
export interface KnownOption extends OptionDefinition<unknown> {
  readonly field?: keyof Settings;
}

export const KNOWN_OPTIONS: readonly KnownOption[] = [
  ...Object.entries(OPTIONS).map(([field, option]) => ({ ...option, field: field as keyof Settings })),
  ...FIXED_OPTIONS,
];

export const bareName = (name: string) => name.toLowerCase().replace(/^raft\./, '');

export const namesOf = ({ name, alias }: KnownOption) => (alias ? [name, alias] : [name]);

const KNOWN_BY_NAME = new Map(
  KNOWN_OPTIONS.flatMap((option) => namesOf(option).map((name) => [bareName(name), option] as const)),
);
const IGNORED_BY_NAME = new Map(Object.entries(IGNORED_OPTIONS).map(([name, reason]) => [bareName(name), reason]));

export const findOption = (name: string) => KNOWN_BY_NAME.get(bareName(name));

/** Why the option has no effect, if it is one of those. */
export const ignoredBecause = (name: string) => IGNORED_BY_NAME.get(bareName(name));

/** The option that `name` is likely a slip for. */
export function nearestOption(name: string): KnownOption | undefined {
  const typed = bareName(name).replaceAll('_', '-');
  const nearest = closest(typed, [...KNOWN_BY_NAME.keys()]);
  return distance(typed, nearest) <= Math.max(2, typed.length / 3) ? KNOWN_BY_NAME.get(nearest) : undefined;
}

/** The option's value as `CONFIG GET` shows it. */
export function formatValue(option: KnownOption, settings: Settings): string {
  return option.field ? option.type.format(settings[option.field]) : option.default;
}

/** Parses `text` into `settings`. The `ConfigError` gives the reason alone: the caller knows where the text stood. */
export function assignValue(option: KnownOption, text: string, settings: Settings): void {
  const value = option.type.parse(text, option.field && settings[option.field]);
  if (option.field) Object.assign(settings, { [option.field]: value });
  else if (option.type.format(value) !== option.default) throw new ConfigError(`not supported: ${option.about}`);
  settings.isElectionTimeoutSet ||= option.field === 'electionTimeoutMs';
  settings.heartbeatGraceMs = heartbeatGraceMs(settings);
}

function heartbeatGraceMs({ heartbeatGrace, isElectionTimeoutSet, requestTimeoutMs }: Settings): number {
  if (heartbeatGrace !== 'auto') return heartbeatGrace;
  return isElectionTimeoutSet || requestTimeoutMs !== DEFAULTS.requestTimeoutMs ? 0 : AUTO_HEARTBEAT_GRACE_MS;
}

const DEFAULTS = {
  ...Object.fromEntries(
    Object.entries(OPTIONS).map(([field, option]) => [field, option.type.parse(option.default, undefined)]),
  ),
  isElectionTimeoutSet: false,
  heartbeatGraceMs: AUTO_HEARTBEAT_GRACE_MS,
} as Settings;

/** A shallow copy is enough, because a list or a record in the settings is replaced and never changed. */
export const defaultSettings = (): Settings => ({ ...DEFAULTS });

/*
 * Finds an option by the name that a user gave. Case does not matter, an alias counts as the name, and the prefix
 * `raft.` may be left out.
 */

import { closest, distance } from 'fastest-levenshtein';
import { ConfigError } from './config-error.js';
import { FIXED_OPTIONS, type FixedOption } from './fixed-options.js';
import { IGNORED_OPTIONS } from './ignored-options.js';
import { OPTIONS, type Settings } from './options.js';
import { OTHER_NAMES } from './other-names.js';

const AUTO_HEARTBEAT_GRACE_MS = 300;

/** Lines that do something other than set one option. */
export const STATEMENTS = ['include', 'rename-command', 'user'];

/** An option that has a value. One without a `field` is fixed. */
export interface KnownOption extends FixedOption {
  readonly field?: keyof Settings;
}

export const bareName = (name: string) => name.toLowerCase().replace(/^raft\./, '');

export const namesOf = ({ name, alias }: KnownOption) => [
  name,
  ...(alias ? [alias] : []),
  ...(OTHER_NAMES[name] ?? []),
];

const HONOURED = Object.entries(OPTIONS).map(([field, option]) => ({ ...option, field: field as keyof Settings }));
const HONOURED_NAMES = new Set(HONOURED.flatMap(namesOf).map(bareName));

/** Should a name be in two tables, the option that has an effect wins. */
export const KNOWN_OPTIONS: readonly KnownOption[] = [
  ...HONOURED,
  ...FIXED_OPTIONS.filter(({ name }) => !HONOURED_NAMES.has(name)),
];

const KNOWN_BY_NAME = new Map(
  KNOWN_OPTIONS.flatMap((option) => namesOf(option).map((name) => [bareName(name), option] as const)),
);
const IGNORED_BY_NAME = new Map(
  IGNORED_OPTIONS.flatMap(({ names, reason }) => names.map((name) => [bareName(name), reason] as const)).filter(
    ([name]) => !KNOWN_BY_NAME.has(name),
  ),
);
const ALL_NAMES = new Set([...KNOWN_BY_NAME.keys(), ...STATEMENTS, ...IGNORED_BY_NAME.keys()]);
const MAX_NAME_LENGTH = 80;

export const findOption = (name: string) => KNOWN_BY_NAME.get(bareName(name));

/** Why the option has no effect, if it is one of those. */
export const ignoredBecause = (name: string) => IGNORED_BY_NAME.get(bareName(name));

export const isKnownName = (name: string) => ALL_NAMES.has(bareName(name));

/** The name that `name` is likely a slip for. */
export function nearestName(name: string): string | undefined {
  const typed = bareName(name).replaceAll('_', '-');
  if (typed.length > MAX_NAME_LENGTH) return undefined;
  const nearest = closest(typed, [...ALL_NAMES]);
  const slips = distance(typed, nearest);
  if (slips > Math.max(2, typed.length / 3) || slips >= typed.length) return undefined;
  return KNOWN_BY_NAME.get(nearest)?.name ?? nearest;
}

/** The option's value as `CONFIG GET` shows it. */
export function formatValue(option: KnownOption, settings: Settings): string {
  return option.field ? option.type.format(settings[option.field]) : (option.valueIn?.(settings) ?? option.default);
}

/** Parses `text` into `settings`. The `ConfigError` gives the reason alone: the caller knows where the text stood. */
export function assignValue(option: KnownOption, text: string, settings: Settings): void {
  const value = option.type.parse(text, option.field && settings[option.field]);
  if (option.field) Object.assign(settings, { [option.field]: value });
  else if (option.type.format(value) !== formatValue(option, settings))
    throw new ConfigError(`not supported: ${option.about}`);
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
  turnedOffCommands: [] as readonly string[],
} as Settings;

/** A shallow copy is enough, because a list or a record in the settings is replaced and never changed. */
export const defaultSettings = (): Settings => ({ ...DEFAULTS });

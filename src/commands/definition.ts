import { levelRefusal } from '../../shardgroups/feature-level.js';
import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { Call } from './call.js';
import { expectSteps } from './data/expected-steps.js';
import type { Trait } from './traits.js';

/** In the order in which `COMMAND` lists them. */
export const COMMAND_FLAGS = [
  'write',
  'readonly',
  'denyoom',
  'admin',
  'pubsub',
  'noscript',
  'blocking',
  'loading',
  'stale',
  'skip_monitor',
  'skip_slowlog',
  'asking',
  'fast',
  'no_auth',
  'no_mandatory_keys',
  'no_async_loading',
  'no_multi',
  'movablekeys',
  'allow_busy',
] as const;
export type CommandFlag = (typeof COMMAND_FLAGS)[number];

/** In the order in which `COMMAND` lists them. */
export const ACL_CATEGORIES = [
  'keyspace',
  'read',
  'write',
  'set',
  'sortedset',
  'list',
  'hash',
  'string',
  // It has no command here, and lets rules that were written for Redis 8.8 load.
  'array',
  'bitmap',
  'hyperloglog',
  'geo',
  'stream',
  'pubsub',
  'admin',
  'fast',
  'slow',
  'blocking',
  'dangerous',
  'connection',
  'transaction',
  'scripting',
] as const;
export type AclCategory = (typeof ACL_CATEGORIES)[number];

/** Each documentation group, with the category that its commands are in. */
const GROUP_CATEGORIES = {
  generic: 'keyspace',
  string: 'string',
  list: 'list',
  set: 'set',
  'sorted-set': 'sortedset',
  hash: 'hash',
  bitmap: 'bitmap',
  hyperloglog: 'hyperloglog',
  geo: 'geo',
  stream: 'stream',
  pubsub: 'pubsub',
  transactions: 'transaction',
  scripting: 'scripting',
  connection: 'connection',
  server: undefined,
  cluster: undefined,
  sentinel: undefined,
} as const satisfies Record<string, AclCategory | undefined>;
export type CommandGroup = keyof typeof GROUP_CATEGORIES;

const FLAG_CATEGORIES: Partial<Record<CommandFlag, readonly AclCategory[]>> = {
  write: ['write'],
  readonly: ['read'],
  admin: ['admin', 'dangerous'],
  pubsub: ['pubsub'],
  fast: ['fast'],
  blocking: ['blocking'],
};

/**
 * As in Redis. A key is only read (`RO`), read and written (`RW`), overwritten (`OW`) or removed (`RM`). A user needs the
 * right to read it if the reply has its content (`access`), and to write it for `update`, `insert` and `delete`.
 */
export type KeyFlag =
  'RO' | 'RW' | 'OW' | 'RM' | 'access' | 'update' | 'insert' | 'delete' | 'not_key' | 'variable_flags';

/** How to find keys whose place depends on the request. A command with one of these is `movablekeys`. */
type KeySearch =
  | { readonly kind: 'counted' }
  | { readonly kind: 'keyword'; readonly keyword: string; readonly rivals: readonly string[] }
  | { readonly kind: 'before-ids'; readonly keyword: string; readonly find: (argv: Argv) => number | undefined }
  | {
      readonly kind: 'unknown';
      readonly find: ((argv: Argv) => number | undefined) | undefined;
      /** Without it there is one key. */
      readonly findLast?: (argv: Argv) => number;
    };

/** A run of arguments that are keys. */
export interface KeySpec {
  readonly first: number;
  /** A negative position counts from the end: -1 is the last argument. */
  readonly last: number;
  readonly step: number;
  readonly flags: readonly KeyFlag[];
  /** It starts at `first`, and takes the place of `last`. */
  readonly search?: KeySearch;
  /** With `variable_flags`: the flags that hold for one request. */
  readonly flagsFor?: (args: readonly string[]) => readonly KeyFlag[];
}

export interface CommandInfo {
  /** In lower case. A subcommand is written `client|list`. */
  readonly name: string;
  /** The number of arguments, the name included. A negative number means at least that many. */
  readonly arity: number;
  readonly flags: readonly CommandFlag[];
  readonly group: CommandGroup;
  readonly summary: string;
  /** Beyond those that the flags and the group imply. */
  readonly categories?: readonly AclCategory[];
  readonly keys?: readonly KeySpec[];
  /** It acts on keys that `keys` does not name, so its user must have this right to every key. */
  readonly needsEveryKey?: 'read' | 'write';
  /** Why this request needs the right to read every key, if it does: an argument, and the error for a user without. */
  readonly readsAnyKey?: (argv: Argv) => { readonly position: number; readonly error: string } | undefined;
  /** Hints for cluster clients, such as `request_policy:all_shards`. */
  readonly tips?: readonly string[];
  /** Whether this request does all or nothing, so that it must not be split by slot although the tips allow that. */
  readonly isIndivisible?: (argv: Argv) => boolean;
  readonly traits?: readonly Trait[];
  /** It may log what older versions cannot replay, and is refused in a group below this level. */
  readonly featureLevel?: number;
  /** It is there if the request may hold another (wrapping.ts), and gives the error for a command that it does not take. */
  readonly whyNotWrapped?: (inner: CommandInfo) => string | undefined;
  /** Of the row for such a request: the rows of both commands. */
  readonly parties?: { readonly outer: CommandInfo; readonly inner: CommandInfo };
}

/** A command that needs nothing but the keyspace. */
export interface DataCommand extends CommandInfo {
  readonly kind: 'data';
  /** A follower answers it from its own copy, even without `READONLY`. */
  readonly anyNode?: true;
  /** It logs its result, which may be far longer than the request. */
  readonly logsResult?: boolean;
  /** It lacks `denyoom`, as in Redis, and may still add memory without end. It is refused at the node's ceiling. */
  readonly growsSlowly?: boolean;
  /** It may add far more memory than its request has bytes. */
  readonly amplifies?: boolean;
  /** Writes one reply, or throws CommandError before it has changed anything. */
  run(call: Call): void;
}

/** The commands of one documentation group. */
export function family(group: CommandGroup, commands: readonly Omit<DataCommand, 'kind' | 'group'>[]): DataCommand[] {
  // Listing every field gives all commands one shape, which keeps property access on the hot path monomorphic.
  return commands.map((command) => ({
    kind: 'data',
    group,
    name: command.name,
    arity: command.arity,
    flags: command.flags,
    summary: command.summary,
    categories: command.categories,
    keys: command.keys,
    tips: command.tips,
    isIndivisible: command.isIndivisible,
    readsAnyKey: command.readsAnyKey,
    traits: command.traits,
    featureLevel: command.featureLevel,
    anyNode: command.anyNode,
    logsResult: command.logsResult,
    growsSlowly: command.growsSlowly,
    amplifies: command.amplifies,
    run: command.arity < 0 ? announcingArguments(command.run) : command.run,
  }));
}

/** Each argument counts as a step, also in replay, which no dispatcher sees. */
function announcingArguments(run: DataCommand['run']): DataCommand['run'] {
  return (call) => {
    expectSteps(call, call.argv.count);
    run(call);
  };
}

export function keyAt(position: number, ...flags: KeyFlag[]): KeySpec {
  return { first: position, last: position, step: 1, flags };
}

/** Every `step`th argument after the command's name is a key. */
export function everyKey(step: number, ...flags: KeyFlag[]): KeySpec {
  return { first: 1, last: -1, step, flags };
}

/** The argument at `position` is `numkeys`, and that many keys follow it. */
export function countedKeys(position: number, ...flags: KeyFlag[]): KeySpec {
  return { ...keyAt(position, ...flags), search: { kind: 'counted' } };
}

/** A key follows one of these lower-case options, which come at `from` or later. The last one given holds. */
export function keyAfter(keywords: readonly string[], from: number, ...flags: KeyFlag[]): KeySpec[] {
  return keywords.map((keyword) => ({
    ...keyAt(from, ...flags),
    search: { kind: 'keyword', keyword, rivals: keywords },
  }));
}

/** After a keyword come keys, and then as many ids. `find` gives the position of the first key. */
export function keysBeforeIds(
  keyword: string,
  from: number,
  find: (argv: Argv) => number | undefined,
  ...flags: KeyFlag[]
): KeySpec {
  return { first: from, last: -1, step: 1, flags, search: { kind: 'before-ids', keyword, find } };
}

/** A key that clients cannot find by themselves. `find` gives its position, if the request names it at all. */
export function unknownKey(find: ((argv: Argv) => number | undefined) | undefined, ...flags: KeyFlag[]): KeySpec {
  return { ...keyAt(0, ...flags), search: { kind: 'unknown', find } };
}

export function requireFeatureLevel({ name, featureLevel: needed = 0 }: CommandInfo, level: number): void {
  const refusal = levelRefusal(`'${name}'`, needed, level);
  if (refusal) throw new CommandError(`ERR ${refusal}`);
}

export function acceptsArgumentCount({ arity }: CommandInfo, count: number): boolean {
  return arity >= 0 ? count === arity : count >= -arity;
}

export function aclCategories(command: CommandInfo): AclCategory[] {
  // SORT and WAIT are documented with the generic commands, but their own categories stand instead of that group's.
  const standsApart =
    command.group === 'generic' && command.categories?.some((name) => name === 'list' || name === 'connection');
  const categories = new Set([
    standsApart || command.name === 'pubsub|help' ? undefined : GROUP_CATEGORIES[command.group],
    ...(command.categories ?? []),
    ...command.flags.flatMap((flag) => FLAG_CATEGORIES[flag] ?? []),
  ]);
  // `+@read` must not let a user run scripts.
  if (categories.has('scripting')) categories.delete('read');
  if (!categories.has('fast')) categories.add('slow');
  return ACL_CATEGORIES.filter((category) => categories.has(category));
}

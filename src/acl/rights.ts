import { BYTES_PER_STEP } from '../commands/call.js';
import { aclCategories, type CommandInfo, type KeyFlag } from '../commands/definition.js';
import { keyArguments } from '../commands/key-positions.js';
import { type Announcer, matchesGlob } from '../commands/patterns.js';
import { INNER, withInner } from '../commands/wrapping.js';
import type { Argv } from '../protocol/argv.js';
import { hasEveryRight, MAX_WORD_BYTES, type Selector, type User } from './users.js';

/** Why a request is refused. `position` is that of the key or the channel. */
export interface Denial {
  readonly reason: 'command' | 'key' | 'channel';
  readonly position: number;
  /** Where Redis has an error of the command's own for it. */
  readonly error?: string;
  /** Of the command within the request, if it is that one which is refused. */
  readonly commandName?: string;
}

const REASONS = ['command', 'key', 'channel'] as const;
const WRITING: readonly KeyFlag[] = ['update', 'insert', 'delete'];

/** The channels of a request are its arguments from 1 through this one. Anyone may unsubscribe. */
const LAST_CHANNEL = new Map([
  ['publish', 1],
  ['spublish', 1],
  ['subscribe', Infinity],
  ['ssubscribe', Infinity],
  ['psubscribe', Infinity],
]);

class SelectorRights {
  private readonly keys: readonly { readonly pattern: Buffer; readonly reads: boolean; readonly writes: boolean }[];
  private readonly channels: readonly Buffer[];
  /** For each command met so far: whether it is allowed, or else the first arguments with which it is. */
  private readonly verdicts = new Map<CommandInfo, true | string[]>();

  constructor(private readonly selector: Selector) {
    this.keys = selector.keys.map((each) => ({ ...each, pattern: Buffer.from(each.pattern, 'latin1') }));
    this.channels = selector.channels.map((pattern) => Buffer.from(pattern, 'latin1'));
  }

  check(command: CommandInfo, argv: Argv, work: Announcer): Denial | undefined {
    const verdict = this.verdicts.get(command) ?? this.judge(command);
    if (verdict !== true && !(argv.count > 1 && verdict.some((word) => argv.is(1, word))))
      return { reason: 'command', position: 0 };
    let words: string[] | undefined;
    const keys = keyArguments(command, argv);
    // Without keys, MIGRATE moves whole slots.
    if (command.name === 'migrate' && keys.length === 0 && !this.hasEveryKey) return { reason: 'key', position: 3 };
    if (command.needsEveryKey === 'write' && !this.hasEveryKey) return { reason: 'key', position: 1 };
    if (command.needsEveryKey === 'read' && !this.readsEveryKey) return { reason: 'key', position: 1 };
    for (const { position, spec } of keys) {
      if (spec.flagsFor) words ??= Array.from({ length: argv.count }, (_, i) => argv.keyword(i));
      const flags = spec.flagsFor?.(words!) ?? spec.flags;
      if (!flags.includes('not_key') && !this.allowsKey(argv.bytes(position), flags, work))
        return { reason: 'key', position };
    }
    const anyKey = command.readsAnyKey?.(argv);
    if (anyKey && !this.readsEveryKey) return { reason: 'key', ...anyKey };
    const lastChannel = Math.min(LAST_CHANNEL.get(command.name) ?? 0, argv.count - 1);
    for (let position = 1; position <= lastChannel; position++)
      if (!this.allowsChannel(argv.bytes(position), command.name === 'psubscribe', work))
        return { reason: 'channel', position };
    return undefined;
  }

  /** A pattern is allowed only if a rule has that very pattern. */
  allowsChannel(name: Buffer, isPattern: boolean, work?: Announcer): boolean {
    if (this.selector.channels[0] === '*') return true;
    if (!isPattern) return this.channels.some((pattern) => matchesGlob(work, pattern, name));
    work?.expectBytes(this.channels.length * MAX_WORD_BYTES);
    return this.channels.some((pattern) => pattern.equals(name));
  }

  private get hasEveryKey(): boolean {
    return this.selector.keys.some(({ pattern, reads, writes }) => pattern === '*' && reads && writes);
  }

  private get readsEveryKey(): boolean {
    return this.selector.keys.some(({ pattern, reads }) => pattern === '*' && reads);
  }

  allowsKey(key: Buffer, flags: readonly KeyFlag[], work: Announcer): boolean {
    const reads = flags.includes('access');
    const writes = WRITING.some((flag) => flags.includes(flag));
    return this.keys.some(
      (each) =>
        (each.reads || !reads) &&
        (each.writes || !writes) &&
        ((each.pattern.length === 1 && each.pattern[0] === 0x2a) || matchesGlob(work, each.pattern, key)),
    );
  }

  private judge(command: CommandInfo): true | string[] {
    const { name, flags } = command;
    const targets = ['@all', name, name.split('|')[0], ...aclCategories(command).map((category) => `@${category}`)];
    let verdict: true | string[] = [];
    for (const rule of this.selector.commands) {
      if (targets.includes(rule.slice(1))) verdict = rule[0] === '+' || [];
      else if (verdict !== true && rule.startsWith(`+${name}|`)) verdict.push(rule.slice(name.length + 2));
    }
    if (flags.includes('no_auth')) verdict = true;
    this.verdicts.set(command, verdict);
    return verdict;
  }
}

/** What one version of a user may do, in a form that is quick to ask. */
export class Rights {
  private static readonly known = new WeakMap<User, Rights>();
  readonly areUnlimited: boolean;
  private readonly selectors: readonly SelectorRights[];

  private constructor(readonly user: User) {
    this.areUnlimited = hasEveryRight(user);
    this.selectors = user.selectors.map((selector) => new SelectorRights(selector));
  }

  static of(user: User): Rights {
    if (!Rights.known.has(user)) Rights.known.set(user, new Rights(user));
    return Rights.known.get(user)!;
  }

  /** Of several selectors that refuse, the one that got furthest gives the reason. Each key may meet each rule. */
  check(command: CommandInfo, argv: Argv, work?: Announcer): Denial | undefined {
    if (this.areUnlimited) return undefined;
    if (command.parties)
      return this.check(command.parties.outer, argv, work) ?? this.checkInner(command.parties.inner, argv, work);
    let furthest: Denial | undefined;
    for (const selector of this.selectors) {
      work?.expectBytes(argv.count * BYTES_PER_STEP);
      const denial = selector.check(command, argv, work);
      if (!denial) return undefined;
      const lead = furthest ? REASONS.indexOf(denial.reason) - REASONS.indexOf(furthest.reason) : 1;
      if (lead > 0 || (lead === 0 && denial.position > furthest!.position)) furthest = denial;
    }
    return furthest;
  }

  private checkInner(inner: CommandInfo, outer: Argv, work?: Announcer): Denial | undefined {
    const denial = withInner(outer, (argv) => this.check(inner, argv, work));
    return denial && { ...denial, position: denial.position + INNER, commandName: inner.name };
  }

  readsKey(key: Buffer, work: Announcer): boolean {
    return this.areUnlimited || this.selectors.some((selector) => selector.allowsKey(key, ['access'], work));
  }

  allowsChannel(name: string, isPattern: boolean, work?: Announcer): boolean {
    return this.selectors.some((selector) => selector.allowsChannel(Buffer.from(name, 'latin1'), isPattern, work));
  }
}

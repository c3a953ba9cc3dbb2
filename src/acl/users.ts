import { timingSafeEqual } from 'node:crypto';
import { asBoolean, asFields, asText, listOf, oneOf, shapeOf } from '../../raft/codec/codec.js';
import type { Position } from '../../raft/core/entry.js';
import { DEFAULT_NAME } from '../net/credentials.js';

export const MAX_USERS = 4096;
/** For each of a user's lists. */
export const MAX_RULES = 1024;
/** For a name or a rule. */
export const MAX_WORD_BYTES = 512;

// Text is latin1, so that each character is one byte.
const asKeyPattern = shapeOf({ pattern: asText, reads: asBoolean, writes: asBoolean });
const asSelector = shapeOf({
  /** Rules such as `+@all` and `-config|set`. The last one that names a command decides. */
  commands: listOf(asText, MAX_RULES),
  keys: listOf(asKeyPattern, MAX_RULES),
  channels: listOf(asText, MAX_RULES),
});
const asUser = shapeOf({
  type: oneOf('user'),
  name: asText,
  /** Tells it from an earlier user of the same name. */
  serial: asText,
  isEnabled: asBoolean,
  takesAnyPassword: asBoolean,
  /** SHA-256, in hex. */
  hashes: listOf(asText, MAX_RULES),
  /** A request is allowed if one of them allows all of it. There is at least one. */
  selectors: listOf(asSelector, MAX_RULES),
});
const asDrop = shapeOf({ type: oneOf('drop-users'), names: listOf(asText, MAX_USERS) });

export type Selector = ReturnType<typeof asSelector>;
/** It never changes. An edit makes a new one. */
export type User = ReturnType<typeof asUser>;
export type UserChange = User | ReturnType<typeof asDrop>;

export function asUserChange(value: unknown): UserChange {
  return asFields(value).type === 'user' ? asUser(value) : asDrop(value);
}

export const NO_RIGHTS: Selector = { commands: ['-@all'], keys: [], channels: [] };
const ALL_RIGHTS: Selector = {
  commands: ['+@all'],
  keys: [{ pattern: '*', reads: true, writes: true }],
  channels: ['*'],
};

export const OPEN_DEFAULT: User = {
  type: 'user',
  name: DEFAULT_NAME,
  serial: '',
  isEnabled: true,
  takesAnyPassword: true,
  hashes: [],
  selectors: [ALL_RIGHTS],
};

export function newUser(name: string, serial: string): User {
  return { type: 'user', name, serial, isEnabled: false, takesAnyPassword: false, hashes: [], selectors: [NO_RIGHTS] };
}

export function hasEveryRight({ selectors }: User): boolean {
  return JSON.stringify(selectors[0]) === JSON.stringify(ALL_RIGHTS);
}

/** The time that it takes tells nothing of the passwords. */
export function takesPassword(user: User | undefined, digest: string): boolean {
  const given = Buffer.from(digest);
  const matches =
    user?.hashes.filter((hash) => hash.length === given.length && timingSafeEqual(Buffer.from(hash), given)) ?? [];
  return user?.isEnabled === true && (user.takesAnyPassword || matches.length > 0);
}

/** What a change that the leader has made took the place of. */
interface Uncommitted {
  readonly entry: Position;
  readonly before: readonly (readonly [name: string, user: User | undefined])[];
}

/** A group's users, as its log has them. On a leader that includes changes which may never commit. */
export class Users {
  revision = 0;
  private readonly byName = new Map([[DEFAULT_NAME, OPEN_DEFAULT]]);
  /** Oldest first. */
  private readonly uncommitted: Uncommitted[] = [];

  get all(): User[] {
    return [...this.byName.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  get size(): number {
    return this.byName.size;
  }

  get default(): User {
    return this.byName.get(DEFAULT_NAME)!;
  }

  get(name: string): User | undefined {
    return this.byName.get(name);
  }

  apply(change: UserChange): void {
    if (change.type === 'user') this.byName.set(change.name, change);
    else for (const name of change.names) this.byName.delete(name);
    this.revision++;
  }

  /** Called by the leader just before it applies a change, which stays out of `committed` until `entry` commits. */
  withhold(change: UserChange, entry: Position): void {
    const names = change.type === 'user' ? [change.name] : change.names;
    this.uncommitted.push({ entry, before: names.map((name) => [name, this.get(name)]) });
  }

  /** Lets the changes that have committed since the last call into `committed`. */
  settle(hasCommitted: (entry: Position) => boolean): void {
    const { uncommitted } = this;
    for (; uncommitted[0] && hasCommitted(uncommitted[0].entry); this.revision++) uncommitted.shift();
  }

  /** A copy without the changes that are withheld. */
  committed(): Users {
    const copy = new Users();
    for (const [name, user] of this.byName) copy.byName.set(name, user);
    for (const [name, user] of this.uncommitted.toReversed().flatMap(({ before }) => before)) {
      if (user) copy.byName.set(name, user);
      else copy.byName.delete(name);
    }
    return copy;
  }

  /** The changes that make new `Users` equal to these. */
  toChanges(): UserChange[] {
    return this.all.filter((user) => user !== OPEN_DEFAULT);
  }
}

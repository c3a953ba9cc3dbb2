import type { Settings } from '../../config/options.js';
import type { Leader } from '../../raft/core/leader.js';
import type { CommandInfo } from '../commands/definition.js';
import { type Credentials, DEFAULT_NAME } from '../net/credentials.js';
import type { Argv } from '../protocol/argv.js';
import type { Claim } from './claim.js';
import { Rights } from './rights.js';
import { hasEveryRight, MAX_WORD_BYTES, newUser, OPEN_DEFAULT, type User } from './users.js';

/** A question to the group: has this node seen every change of users that was acknowledged until now? */
export interface Round {
  /** The replica that asked it. */
  readonly replica: object;
  /** A leader asks by a round of heartbeats, and a follower by asking for the leader's commit index. */
  readonly leader: Leader | undefined;
  readonly number: number;
}

/** Whom a connection speaks for. */
export interface Login {
  readonly rights: Rights;
  /** `none`: the default user asked for no password. `cluster`: the cluster's credentials, which no ACL limits. */
  readonly proof: 'none' | 'password' | 'cluster';
  /** Of the password that was shown, or empty. */
  readonly digest: string;
  /** The round that it waits for, which confirmations.ts explains. */
  readonly confirmation?: 'confirmed' | Round | undefined;
  /** The password was the node's `requirepass`, which no ACL rule takes away. */
  readonly isByOption?: boolean;
  /** On a proxying node, `LoginChecks` notes here which groups have accepted it. */
  proxyCheck?: object;
  /** At the far end of a proxy: what it was made from, and the error for its commands if that is not accepted. */
  readonly claim?: Claim;
  readonly refusal?: string;
}

export const CLUSTER_LOGIN: Login = { rights: Rights.of(OPEN_DEFAULT), proof: 'cluster', digest: '' };
/** A name that no user can have, and so without any right. */
export const NO_LOGIN: Login = { rights: Rights.of(newUser(' ', '')), proof: 'none', digest: '' };

export function userNameAt(argv: Argv, position: number): string {
  return argv.excerpt(position, MAX_WORD_BYTES + 1);
}

/** Those of an `AUTH`, or the last ones of a `HELLO`. */
export function credentialsIn({ name }: Pick<CommandInfo, 'name'>, argv: Argv): Credentials | undefined {
  if (name === 'auth')
    return { name: argv.count > 2 ? userNameAt(argv, 1) : DEFAULT_NAME, password: argv.bytes(argv.count - 1) };
  let credentials: Credentials | undefined;
  for (let i = 2; name === 'hello' && i + 2 < argv.count; i += argv.is(i, 'auth') ? 3 : 2)
    if (argv.is(i, 'auth')) credentials = { name: userNameAt(argv, i + 1), password: argv.bytes(i + 2) };
  return credentials;
}

/** Whoever has the cluster's secret has every right, so it must be neither empty nor a limited user's `requirepass`. */
export function canBeEnforced(defaultUser: User, { clusterPassword, requirepass }: Settings): boolean {
  if (clusterPassword !== '')
    return clusterPassword !== requirepass || !defaultUser.isEnabled || hasEveryRight(defaultUser);
  if (!defaultUser.isEnabled || !hasEveryRight(defaultUser)) return false;
  return defaultUser.takesAnyPassword || requirepass !== '';
}

import type { Settings } from '../../config/options.js';
import type { CommandInfo } from '../commands/definition.js';
import type { Command } from '../commands/node/call.js';
import { describeClient } from '../commands/node/client-description.js';
import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import { clusterSecret, isClusterLogin } from '../replication/credentials.js';
import type { NodeEnvironment } from '../replication/environment.js';
import type { Member } from '../replication/member.js';
import { HOLD_PATIENCE } from '../replication/replica.js';
import type { Client } from '../server/client.js';
import { type Route, SERVE, WAIT } from '../server/router.js';
import { type DenialEntry, DenialLog } from './denial-log.js';
import { CLUSTER_LOGIN, type Credentials, canBeEnforced, credentialsIn, type Login, takesPassword } from './login.js';
import {
  NO_AUTH,
  NOT_THE_CLUSTER,
  PROTECTED,
  refusalFor,
  SECRET_LOST,
  USERS_UNKNOWN,
  WRONG_PASSWORD,
} from './refusals.js';
import { type Denial, Rights } from './rights.js';
import { hashOf } from './rules.js';
import { DEFAULT_NAME, newUser, type User, Users } from './users.js';

const LOOPBACK = /^(127\.|::1:|::ffff:127\.)/;
/** What a proxy sends of its own accord, around its clients' commands. */
const PROXY_FRAMING = /^(raft\.proxy\..*|multi|exec|asking|unwatch)$/;

const FAILED_LOGIN = { reason: 'auth', context: 'toplevel', object: 'AUTH' } as const;

interface Visit {
  readonly address: string;
  readonly credentials: Credentials | undefined;
}

/** It tells how the node is, or is about the caller's own connection. */
function isHarmless({ name, group, flags }: CommandInfo): boolean {
  const isHint = ['connection', 'cluster', 'transactions'].includes(group) || /^(info|role|time|command)\b/.test(name);
  return isHint && !flags.includes('admin');
}

/** Decides who a connection is, and whether it may run a command. */
export class Guard {
  readonly denials: DenialLog;
  /** A rebuild makes the group's users anew. Until it has caught up, the last ones known hold. */
  private users = new Users();
  private member: Member | undefined;
  private reviewedRevision = 0;
  private areUsersKnown = false;
  private readonly settings: Settings;

  constructor(private readonly env: NodeEnvironment) {
    this.settings = env.settings;
    this.denials = new DenialLog(env.settings);
  }

  /** Whether anyone may come in without a password. */
  get isOpen(): boolean {
    const { isEnabled, takesAnyPassword } = this.users.default;
    return isEnabled && takesAnyPassword && this.settings.requirepass === '';
  }

  get allUsers(): User[] {
    return this.users.all.map((user) => this.effective(user));
  }

  userNamed(name: string): User | undefined {
    const user = this.users.get(name);
    return user && this.effective(user);
  }

  /** `requirepass` is one more password of the default user, on this node. */
  private effective(user: User): User {
    const { requirepass } = this.settings;
    if (user.name !== DEFAULT_NAME || requirepass === '') return user;
    return {
      ...user,
      takesAnyPassword: false,
      hashes: [...new Set([hashOf(Buffer.from(requirepass)), ...user.hashes])],
    };
  }

  /** Called in every turn before clients are served. A change of a user holds for its connections at once. */
  review(member: Member | undefined, clients: Iterable<Client>): void {
    if (!member || member !== this.member) this.areUsersKnown = member === undefined;
    this.member = member;
    if (!member || !(member.knowsTopology || member.raft.workingLeader)) return;
    const { users } = member.state;
    const wereKnown = this.areUsersKnown;
    if (wereKnown && users === this.users && users.revision === this.reviewedRevision) return;
    this.users = users;
    this.reviewedRevision = users.revision;
    this.areUsersKnown = true;
    for (const client of clients) this.renew(client, wereKnown);
  }

  admit(client: Client, command: Command, argv: Argv): Route {
    const { session } = client;
    if (command.kind === 'node' && command.forPeers && !canBeEnforced(this.users.default, this.settings)) {
      client.isClosing = true;
      return SECRET_LOST;
    }
    if (!this.areUsersKnown && this.mayBeWronglyRefused(credentialsIn(command, argv))) return this.hold(client);
    if (!session.login) {
      const route = this.admitStranger(client, command, argv);
      if (route !== SERVE || !session.login) return route;
    }
    if (command.name === 'raft.import' && !session.showedClusterLogin && clusterSecret(this.settings) !== '')
      return NOT_THE_CLUSTER;
    if (!this.areUsersKnown && this.hasUnknownRights(session.login)) return this.admitUnjudged(client, command);
    const denial = this.check(client, command, argv, session.transaction ? 'multi' : 'toplevel');
    return denial ? refusalFor(denial, command) : SERVE;
  }

  /** Logs the denial that it returns. */
  check(client: Client, command: Command, argv: Argv, context: DenialEntry['context']): Denial | undefined {
    const { rights } = client.session.login!;
    if (rights.areUnlimited || (command.kind === 'node' && command.forPeers)) return undefined;
    const denial = client.relay && PROXY_FRAMING.test(command.name) ? undefined : rights.check(command, argv);
    if (!denial) return undefined;
    const object = denial.reason === 'command' ? command.name : argv.excerpt(denial.position);
    this.note(client, { reason: denial.reason, context, object, userName: rights.user.name });
    return denial;
  }

  authenticate(client: Client, credentials: Credentials): void {
    const login = this.loginWith(credentials);
    if (!login) {
      this.note(client, { ...FAILED_LOGIN, userName: credentials.name });
      throw new CommandError(WRONG_PASSWORD);
    }
    client.session.login = login;
    client.session.showedClusterLogin = isClusterLogin(credentials, this.settings);
  }

  /** For a request to `http-port`, which tells as much as these commands do. Returns the error that refuses it. */
  admitVisitor({ address, credentials }: Visit, requests: readonly (readonly [Command, Argv])[]): string | undefined {
    const userName = credentials?.name ?? DEFAULT_NAME;
    const refuse = (error: string, entry: Pick<DenialEntry, 'reason' | 'context' | 'object'>): string => {
      this.denials.add({
        ...entry,
        userName,
        atMs: this.env.clock.monotonicMs(),
        clientInfo: `addr=${address} cmd=http`,
      });
      return error;
    };
    const login = credentials ? this.loginWith(credentials) : this.isOpen ? this.openLogin : undefined;
    if (login?.proof === 'cluster') return undefined;
    if (!this.isKnowable(userName) || (!this.areUsersKnown && this.mayBeWronglyRefused(credentials)))
      return USERS_UNKNOWN;
    if (this.isProtectedFrom(address)) return PROTECTED;
    if (!login) return credentials ? refuse(WRONG_PASSWORD, FAILED_LOGIN) : NO_AUTH;
    for (const [command, argv] of requests) {
      const denial = login.rights.check(command, argv);
      if (denial)
        return refuse(refusalFor(denial, command), { reason: 'command', context: 'toplevel', object: command.name });
    }
    return undefined;
  }

  private loginWith(credentials: Credentials): Login | undefined {
    const { name, password } = credentials;
    const user = this.isKnowable(name) ? this.userNamed(name) : undefined;
    const isCluster = this.hasClusterPassword(credentials);
    // A user with `nopass` would take the cluster's password too, and its limits would shut the way back in.
    if (takesPassword(user, password) && !(isCluster && user?.takesAnyPassword))
      return { rights: Rights.of(this.users.get(name)!), proof: 'password' };
    return isCluster ? CLUSTER_LOGIN : undefined;
  }

  /** `requirepass` stands in for it between nodes, but gives a client only the rights of the default user. */
  private hasClusterPassword(credentials: Credentials): boolean {
    return this.settings.clusterPassword !== '' && isClusterLogin(credentials, this.settings);
  }

  private get openLogin(): Login {
    return { rights: Rights.of(this.users.default), proof: 'none' };
  }

  private isProtectedFrom(address: string): boolean {
    return this.isOpen && this.settings.protectedMode && !LOOPBACK.test(address);
  }

  /** The proxying node has checked the password. The rights are those that this group gives to that name. */
  loginThroughProxy(name: string | undefined): Login {
    if (name === undefined) return CLUSTER_LOGIN;
    return { rights: Rights.of(this.users.get(name) ?? newUser(name, '')), proof: 'password' };
  }

  private admitStranger(client: Client, command: Command, argv: Argv): Route {
    const isForPeers = command.kind === 'node' && command.forPeers === true;
    const hasSecret = clusterSecret(this.settings) !== '';
    if (isForPeers && hasSecret) return SERVE;
    const credentials = credentialsIn(command, argv);
    if ((credentials && this.hasClusterPassword(credentials)) || command.name === 'quit') return SERVE;
    if (!isForPeers && !this.isKnowable(credentials?.name ?? DEFAULT_NAME)) return this.hold(client);
    if (!this.isOpen) return command.flags.includes('no_auth') ? SERVE : NO_AUTH;
    if (this.isProtectedFrom(client.link.remoteAddress)) {
      client.isClosing = true;
      return PROTECTED;
    }
    client.session.login = this.openLogin;
    return SERVE;
  }

  /**
   * A node that has not caught up cannot tell who may come in. The default user is an exception where `requirepass`
   * speaks for it, and where there is no cluster password, without which no ACL can have limited it.
   */
  private isKnowable(name: string): boolean {
    const { requirepass, clusterPassword } = this.settings;
    return this.areUsersKnown || (name === DEFAULT_NAME && (requirepass !== '' || clusterPassword === ''));
  }

  private mayBeWronglyRefused(credentials: Credentials | undefined): boolean {
    return credentials !== undefined && !this.loginWith(credentials);
  }

  /** `requirepass`, or a proxy's word, says who a client is. Only the log says what it may do. */
  private hasUnknownRights({ proof, rights }: Login): boolean {
    return proof !== 'cluster' && (this.settings.clusterPassword !== '' || rights.user.name !== DEFAULT_NAME);
  }

  /** The router serves nothing yet, so what it routes is sent on or judged later. So is what a transaction queues. */
  private admitUnjudged(client: Client, command: Command): Route {
    if (command.kind !== 'node' || command.forPeers || client.session.transaction || isHarmless(command)) return SERVE;
    return client.relay && PROXY_FRAMING.test(command.name) ? SERVE : this.hold(client);
  }

  private hold(client: Client): Route {
    const nowMs = this.env.clock.monotonicMs();
    client.heldSinceMs ??= nowMs;
    if (nowMs - client.heldSinceMs < HOLD_PATIENCE * this.settings.electionTimeoutMs) return WAIT;
    client.relay?.noteRefusal();
    return USERS_UNKNOWN;
  }

  private renew(client: Client, wereUsersKnown: boolean): void {
    const { session, subscribed } = client;
    const { login } = session;
    if (!login || login.proof === 'cluster') return;
    const { name, serial } = login.rights.user;
    if (client.relay) {
      session.login = this.loginThroughProxy(name);
      return;
    }
    const user = this.users.get(name);
    const rights = user?.serial === serial ? Rights.of(user) : undefined;
    const keepsChannels = (kind: 'channel' | 'pattern' | 'shard'): boolean =>
      [...(subscribed?.[kind] ?? [])].every((channel) => rights?.allowsChannel(channel, kind === 'pattern'));
    // What came in before the users were known came in by the rules of a node without any.
    const isLetIn = wereUsersKnown || (login.proof === 'none' ? this.isOpen : user?.isEnabled);
    session.login = rights && isLetIn ? { ...login, rights } : undefined;
    if (!session.login) session.endTransaction();
    const mayStay = session.login
      ? keepsChannels('channel') && keepsChannels('pattern') && keepsChannels('shard')
      : rights && !subscribed;
    if (!mayStay) client.expel();
  }

  private note(client: Client, entry: Omit<DenialEntry, 'clientInfo' | 'atMs'>): void {
    const atMs = this.env.clock.monotonicMs();
    this.denials.add({ ...entry, atMs, clientInfo: describeClient(client, atMs, false) });
  }
}

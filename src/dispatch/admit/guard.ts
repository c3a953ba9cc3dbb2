import type { Settings } from '../../../config/options.js';
import type { Position } from '../../../raft/core/entry.js';
import type { Leader } from '../../../raft/core/leader.js';
import { type Claim, whyRefused } from '../../acl/claim.js';
import { type DenialEntry, DenialLog } from '../../acl/denial-log.js';
import { isHarmless, isProxyFraming } from '../../acl/exemptions.js';
import { CLUSTER_LOGIN, canBeEnforced, credentialsIn, type Login, type Round } from '../../acl/login.js';
import {
  NO_AUTH,
  NOT_THE_CLUSTER,
  PROTECTED,
  refusalFor,
  SECRET_LOST,
  USERS_UNKNOWN,
  WRONG_PASSWORD,
} from '../../acl/refusals.js';
import { type Denial, Rights } from '../../acl/rights.js';
import { hashOf } from '../../acl/rules.js';
import { newUser, takesPassword, type User, Users } from '../../acl/users.js';
import { type AnyCommand, isForPeers } from '../../commands/kinds.js';
import { hasTrait } from '../../commands/traits.js';
import type { Client } from '../../connection/client.js';
import { describeClient } from '../../connection/client-description.js';
import { type Route, SERVE, WAIT } from '../../connection/outcome.js';
import { type Credentials, clusterSecret, DEFAULT_NAME, isClusterLogin } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { isLocalAddress } from '../../net/network.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { NO_LEADER } from '../../protocol/refusals.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../../replication/batcher.js';
import type { Replica } from '../../replication/replica.js';
import { admitWithoutGroup, Confirmations } from './confirmations.js';
import { Freshness } from './freshness.js';

const FAILED_LOGIN = { reason: 'auth', context: 'toplevel', object: 'AUTH' } as const;

interface Visit {
  readonly address: string;
  readonly credentials: Credentials | undefined;
}

/**
 * Decides who a connection is, and whether it may run a command. A leader's users may hold changes that never commit, so
 * the guard works from a copy of the committed ones, and judges every connection again when that changes. Until a node
 * has caught up with its group it does not know the users at all, and a request that depends on them waits.
 */
export class Guard {
  readonly denials: DenialLog;
  /** A copy of the committed ones. A rebuild makes the group's users anew, and this holds until it has caught up. */
  private users = new Users();
  private replica: Replica | undefined;
  private leader: Leader | undefined;
  private reviewed: Users | undefined;
  private reviewedRevision = 0;
  private areUsersKnown = false;
  private readonly settings: Settings;
  private readonly freshness: Freshness;
  private readonly confirmations: Confirmations;

  constructor(private readonly env: NodeEnvironment) {
    this.settings = env.settings;
    this.freshness = new Freshness(env.turns);
    this.confirmations = new Confirmations(this.freshness, env);
    this.denials = new DenialLog(env.settings, env.clock);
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

  /** Called in every turn before clients are served. A committed change holds for its user's connections at once. */
  review(replica: Replica | undefined, clients: Iterable<Client>): void {
    if (!replica || replica !== this.replica) this.areUsersKnown = replica === undefined;
    // A proxy was greeted with the id of this node's group, and reminds it of the logins that that group accepted.
    if (replica && replica !== this.replica) for (const client of clients) if (client.fromProxy) client.expel();
    this.replica = replica;
    if (!replica || !(replica.knowsTopology || replica.raft.workingLeader)) return;
    const { users } = replica.state;
    const leader = replica.raft.workingLeader;
    users.settle(this.hasCommitted);
    const isNew = !this.areUsersKnown || users !== this.reviewed || users.revision !== this.reviewedRevision;
    if (isNew || leader !== this.leader) {
      const hasLedThroughout = leader !== undefined && leader === this.leader;
      if (isNew) this.users = users.committed();
      this.reviewed = users;
      this.reviewedRevision = users.revision;
      this.leader = leader;
      this.areUsersKnown = true;
      for (const client of clients) this.renew(client, replica, hasLedThroughout);
    }
    this.freshness.onReviewed(replica);
  }

  private readonly hasCommitted = (entry: Position): boolean => this.replica?.core.log.fateOf(entry) === 'committed';

  admit(client: Client, command: AnyCommand, argv: Argv): Route {
    const { session } = client;
    if (isForPeers(command) && !canBeEnforced(this.users.default, this.settings)) {
      client.closeAfterReplies();
      return SECRET_LOST;
    }
    const credentials = credentialsIn(command, argv);
    if (!this.areUsersKnown && this.mayBeWronglyRefused(credentials)) return this.hold(client);
    if (credentials && this.awaitsFreshUsers(client, credentials)) return WAIT;
    if (!session.login) {
      const route = this.admitStranger(client, command, argv);
      if (route !== SERVE || !session.login) return route;
    }
    if (hasTrait(command, 'needs-cluster-login') && !session.showedClusterLogin && clusterSecret(this.settings) !== '')
      return NOT_THE_CLUSTER;
    // Only a leader's word counts, so the command is routed before it is refused.
    if (client.fromProxy && session.login.refusal !== undefined) return SERVE;
    if (!this.areUsersKnown && this.hasUnknownRights(session.login)) return this.admitUnjudged(client, command);
    const denial = this.check(client, command, argv, session.transaction ? 'multi' : 'toplevel');
    if (denial) return refusalFor(denial, command);
    if (!this.replica) return admitWithoutGroup(client, command);
    const { confirmation } = session.login;
    if (typeof confirmation !== 'object') return SERVE;
    return this.confirmations.admit(client, confirmation, command, this.replica);
  }

  /** The client's current request has its reply, or the client is gone. */
  forgetRequest(client: Client): void {
    const { loginRounds } = this.confirmations;
    if (loginRounds.size > 0) loginRounds.delete(client);
  }

  /** Logs the denial that it returns. */
  check(client: Client, command: AnyCommand, argv: Argv, context: DenialEntry['context']): Denial | undefined {
    const { rights } = client.session.login!;
    if (rights.areUnlimited || isForPeers(command)) return undefined;
    if (client.fromProxy && isProxyFraming(command)) return undefined;
    const denial = rights.check(command, argv, this.replica?.state.executor);
    if (!denial) return undefined;
    const object = denial.reason === 'command' ? (denial.commandName ?? command.name) : argv.excerpt(denial.position);
    this.note(client, { reason: denial.reason, context, object, userName: rights.user.name });
    return denial;
  }

  authenticate(client: Client, credentials: Credentials): void {
    const login = this.loginWith(credentials);
    if (!login) {
      this.noteFailedLogin(client, credentials.name);
      throw new CommandError(WRONG_PASSWORD);
    }
    client.session.login = this.toBeConfirmed(login, this.confirmations.loginRounds.get(client));
    client.session.showedClusterLogin = isClusterLogin(credentials, this.settings);
  }

  /**
   * For a command that this node has its leader run, which takes this node's word for it. Resolves once the caller is
   * known to have had the right to it when it came. Undefined if no change of users can have taken that away.
   */
  confirmRight(client: Client, command: AnyCommand, argv: Argv): Promise<void> | undefined {
    const { replica, settings } = this;
    const { login } = client.session;
    if (!replica || !login || login.proof === 'cluster' || this.isBeyondRules(login.rights.user.name)) return undefined;
    return this.freshness
      .confirm(replica, LEADER_WAIT_ELECTION_TIMEOUTS * settings.electionTimeoutMs)
      .then((isFresh) => {
        if (!isFresh) throw new CommandError(NO_LEADER);
        const refusal = client.session.login ? client.session.login.refusal : NO_AUTH;
        if (refusal !== undefined) throw new CommandError(refusal);
        const denial = this.check(client, command, argv, 'toplevel');
        if (denial) throw new CommandError(refusalFor(denial, command));
      });
  }

  noteFailedLogin(client: Client, userName: string): void {
    this.note(client, { ...FAILED_LOGIN, userName });
  }

  /** For a request to `http-port`, which tells as much as these commands do. Returns the error that refuses it. */
  admitVisitor(
    { address, credentials }: Visit,
    requests: readonly (readonly [AnyCommand, Argv])[],
  ): string | undefined {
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
    const digest = hashOf(password);
    if (!takesPassword(user, digest) || (isCluster && user?.takesAnyPassword))
      return isCluster ? CLUSTER_LOGIN : undefined;
    const logged = this.users.get(name)!;
    const isByOption = user !== logged && digest === user!.hashes[0];
    return { rights: Rights.of(logged), proof: 'password', digest, isByOption };
  }

  /** Without a cluster password, no rule can limit the default user or take away any password but a further one. */
  private isBeyondRules(name: string): boolean {
    return name === DEFAULT_NAME && this.settings.clusterPassword === '' && this.users.default.hashes.length === 0;
  }

  private awaitsFreshUsers(client: Client, credentials: Credentials): boolean {
    if (!this.replica || !this.areUsersKnown || this.hasClusterPassword(credentials)) return false;
    if (this.isBeyondRules(credentials.name) && this.loginWith(credentials)) return false;
    return this.confirmations.delaysLogin(client, this.replica);
  }

  /** One that comes before the users are known is judged again when they are. */
  private toBeConfirmed(login: Login, round: Round | undefined): Login {
    if (login.proof === 'cluster' || !this.replica || !this.areUsersKnown) return login;
    if (this.isBeyondRules(login.rights.user.name)) return { ...login, confirmation: 'confirmed' };
    return this.confirmations.begin(login, round, this.replica);
  }

  /** `requirepass` stands in for it between nodes, but gives a client only the rights of the default user. */
  private hasClusterPassword(credentials: Credentials): boolean {
    return this.settings.clusterPassword !== '' && isClusterLogin(credentials, this.settings);
  }

  private get openLogin(): Login {
    return { rights: Rights.of(this.users.default), proof: 'none', digest: '' };
  }

  isProtectedFrom(address: string): boolean {
    return this.isOpen && this.settings.protectedMode && !isLocalAddress(address);
  }

  /** The proxying node's users may be out of date, so this group judges both the credential and the rights. */
  loginThroughProxy(claim: Claim): Login {
    if (claim.kind === 'cluster') return CLUSTER_LOGIN;
    const user = this.users.get(claim.name);
    const { identity, state } = this.replica ?? {};
    const refusal = whyRefused(claim, user && this.effective(user), identity?.groupId ?? '', state?.topology);
    if (refusal === undefined) return { rights: Rights.of(user!), proof: 'password', digest: '', claim };
    return { rights: Rights.of(newUser(claim.name, '')), proof: 'password', digest: '', claim, refusal };
  }

  private admitStranger(client: Client, command: AnyCommand, argv: Argv): Route {
    const hasSecret = clusterSecret(this.settings) !== '';
    if (isForPeers(command) && hasSecret) return SERVE;
    const credentials = credentialsIn(command, argv);
    if ((credentials && this.hasClusterPassword(credentials)) || hasTrait(command, 'closes-connection')) return SERVE;
    if (!isForPeers(command) && !this.isKnowable(credentials?.name ?? DEFAULT_NAME)) return this.hold(client);
    if (!this.isOpen) return command.flags.includes('no_auth') ? SERVE : NO_AUTH;
    if (this.isProtectedFrom(client.link.remoteAddress)) {
      client.closeAfterReplies();
      return PROTECTED;
    }
    client.session.login = this.toBeConfirmed(this.openLogin, undefined);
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
  private admitUnjudged(client: Client, command: AnyCommand): Route {
    if (command.kind !== 'node' || command.forPeers || client.session.transaction || isHarmless(command)) return SERVE;
    return client.fromProxy && isProxyFraming(command) ? SERVE : this.hold(client);
  }

  private hold(client: Client): Route {
    if (!client.inbox.hasWaited(LEADER_WAIT_ELECTION_TIMEOUTS)) return WAIT;
    client.fromProxy?.noteRefusal();
    return USERS_UNKNOWN;
  }

  private renew(client: Client, replica: Replica, hasLedThroughout: boolean): void {
    const { session, subscribed } = client;
    const { login } = session;
    if (!login || login.proof === 'cluster') return;
    const { name, serial } = login.rights.user;
    const user = this.users.get(name);
    const rights = user?.serial === serial ? Rights.of(user) : undefined;
    if (login.claim) {
      // A leader that accepted a claim and then committed a change itself knows that the claim came first.
      const stands = hasLedThroughout && rights && login.refusal === undefined;
      session.login = stands ? { ...login, rights } : this.loginThroughProxy(login.claim);
      return;
    }
    const isSure = login.confirmation === undefined && this.isBeyondRules(name);
    session.login =
      rights && this.confirmations.renewed(isSure ? { ...login, confirmation: 'confirmed' } : login, rights, replica);
    if (!session.login) session.endTransaction();
    const keepsChannels = (kept: Rights): boolean =>
      kept.areUnlimited ||
      (subscribed?.every((name, kind) => kept.allowsChannel(name, kind === 'pattern', replica.state.executor)) ?? true);
    // Where no password is asked for, a client that has lost its login would go on unawares as the default user.
    const mayStay = session.login
      ? keepsChannels(session.login.rights)
      : rights && !subscribed && !session.isMonitor && !this.isOpen;
    if (!mayStay) client.expel();
  }

  private note(client: Client, entry: Omit<DenialEntry, 'clientInfo' | 'atMs'>): void {
    const atMs = this.env.clock.monotonicMs();
    this.denials.add({ ...entry, atMs, clientInfo: describeClient(client, atMs, false) });
  }
}

/*
 * A node judges a login by the users that it has, which may lack a revocation that its group has acknowledged. So a
 * login is only *confirmed* by a round that was asked for after it came. Until then it is judged again at each change
 * of users, and is served nothing that this node would answer by itself. Afterwards it outlives a change of its
 * password, as in Redis.
 */
import { NO_NODE } from '../../../raft/core/membership.js';
import { isHarmless } from '../../acl/exemptions.js';
import type { Login, Round } from '../../acl/login.js';
import { LOGIN_UNCONFIRMABLE, LOGIN_UNCONFIRMED } from '../../acl/refusals.js';
import type { Rights } from '../../acl/rights.js';
import { takesPassword } from '../../acl/users.js';
import { type AnyCommand, isForPeers } from '../../commands/kinds.js';
import { hasTrait } from '../../commands/traits.js';
import type { Client } from '../../connection/client.js';
import { type Route, SERVE, WAIT } from '../../connection/outcome.js';
import { DEFAULT_NAME } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../../replication/batcher.js';
import type { Replica } from '../../replication/replica.js';
import type { Freshness } from './freshness.js';

/** A follower only redirects or forwards such a command, and a leader's reply passes the gate. */
function isLeftToLeader({ session }: Client, command: AnyCommand): boolean {
  if (command.kind === 'node' || session.readsFromFollower || hasTrait(command, 'reads-from-follower')) return false;
  return command.kind === 'data' ? !command.anyNode : command.keys !== undefined || command.group === 'transactions';
}

/**
 * A node that has left its group has the users that it last knew, and nobody to ask about them. Their passwords may still
 * stop or empty it, which shows nothing. They may not read its options, or have it join, which shows its secret.
 */
export function admitWithoutGroup(client: Client, command: AnyCommand): Route {
  const { proof, confirmation, isByOption, claim, rights } = client.session.login!;
  const isOpen = rights.user.name === DEFAULT_NAME && rights.user.takesAnyPassword;
  if (proof !== 'password' || confirmation === 'confirmed' || isByOption || isOpen || claim) return SERVE;
  if (isLeftToLeader(client, command) || isHarmless(command) || hasTrait(command, 'retires-node')) return SERVE;
  return isForPeers(command) ? SERVE : LOGIN_UNCONFIRMABLE;
}

export class Confirmations {
  /** The round that a client's parked `AUTH` waits for. */
  readonly loginRounds = new Map<Client, Round>();

  constructor(
    private readonly freshness: Freshness,
    private readonly env: NodeEnvironment,
  ) {}

  /** Whether an `AUTH` is to wait for a round, so that it meets every acknowledged change. */
  delaysLogin(client: Client, replica: Replica): boolean {
    const round = this.freshness.keepAsking(this.loginRounds.get(client), replica);
    this.loginRounds.set(client, round);
    return !this.freshness.isAnswered(round) && this.isWorthWaiting(client, replica);
  }

  /** For a login that the present users accept. `round` was asked for after the client had sent it. */
  begin(login: Login, round: Round | undefined, replica: Replica): Login {
    const isSure = round !== undefined && this.freshness.isAnswered(round);
    return { ...login, confirmation: isSure ? 'confirmed' : this.freshness.keepAsking(round, replica) };
  }

  /** For a command of a client whose login waits for `round`. */
  admit(client: Client, round: Round, command: AnyCommand, replica: Replica): Route {
    const { session } = client;
    const login = this.begin(session.login!, round, replica);
    if (login.confirmation !== round) session.login = login;
    if (login.confirmation === 'confirmed') return SERVE;
    // The gate shows that a leader knew every change only with `quorum-reads`. One that gets no answer steps down.
    if (isLeftToLeader(client, command))
      return this.env.settings.quorumReads !== 'no' || !replica.raft.workingLeader ? SERVE : WAIT;
    if (command.kind === 'node' && (command.forPeers || isHarmless(command))) return SERVE;
    // This node's own options let it in, so a node that is cut off stays within its operator's reach.
    if (login.proof === 'none' || login.isByOption) return this.isWorthWaiting(client, replica) ? WAIT : SERVE;
    if (!client.inbox.hasWaited(LEADER_WAIT_ELECTION_TIMEOUTS)) return WAIT;
    this.env.noteRarePath('login not confirmed in time');
    return LOGIN_UNCONFIRMED;
  }

  /** After a change of users. Undefined if the login may have come after the change, which would have refused it. */
  renewed(login: Login, rights: Rights, replica: Replica): Login | undefined {
    const { confirmation, digest, isByOption } = login;
    if (confirmation === 'confirmed' || (confirmation && this.freshness.isAnswered(confirmation)))
      return { ...login, rights, confirmation: 'confirmed' };
    const isLetIn = isByOption ? rights.user.isEnabled : takesPassword(rights.user, digest);
    return isLetIn ? this.begin({ ...login, rights }, confirmation, replica) : undefined;
  }

  private isWorthWaiting(client: Client, { core }: Replica): boolean {
    return core.leaderId !== NO_NODE && !client.inbox.hasWaited(1);
  }
}

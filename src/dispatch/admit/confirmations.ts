/*
 * A node judges a login by the users that it has, which may lack a revocation that its group has acknowledged. So a
 * login is only *confirmed* by a round that was asked for after it came. Until then it is judged again at each change
 * of users, and is served nothing that this node would answer by itself. Afterwards it outlives a change of its
 * password, as in Redis.
 */
import { NO_NODE } from '../../../raft/core/membership.js';
import { isHarmless } from '../../acl/harmless.js';
import { type Login, takesPassword } from '../../acl/login.js';
import { LOGIN_UNCONFIRMABLE, LOGIN_UNCONFIRMED } from '../../acl/refusals.js';
import type { Rights } from '../../acl/rights.js';
import type { Client } from '../../connection/client.js';
import { DEFAULT_NAME } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../../replication/batcher.js';
import type { Replica } from '../../replication/replica.js';
import type { Command } from '../command.js';
import { type Route, SERVE, WAIT } from '../router.js';
import type { Freshness, Round } from './freshness.js';

const RETIRING = ['shutdown', 'cluster|reset'];

/** A follower only redirects or forwards such a command, and a leader's reply passes the gate. */
function isLeftToLeader({ session }: Client, command: Command): boolean {
  if (command.kind === 'node' || session.readsFromFollower) return false;
  return command.kind === 'data' ? !command.anyNode : command.keys !== undefined || command.group === 'transactions';
}

/**
 * A node that has left its group has the users that it last knew, and nobody to ask about them. Their passwords may still
 * stop or empty it, which shows nothing. They may not read its options, or have it join, which shows its secret.
 */
export function admitWithoutGroup(client: Client, command: Command): Route {
  const { proof, confirmation, isByOption, claim, rights } = client.session.login!;
  const isOpen = rights.user.name === DEFAULT_NAME && rights.user.takesAnyPassword;
  if (proof !== 'password' || confirmation === 'confirmed' || isByOption || isOpen || claim) return SERVE;
  if (isLeftToLeader(client, command) || isHarmless(command) || RETIRING.includes(command.name)) return SERVE;
  return command.kind === 'node' && command.forPeers ? SERVE : LOGIN_UNCONFIRMABLE;
}

export class Confirmations {
  constructor(
    private readonly freshness: Freshness,
    private readonly env: NodeEnvironment,
  ) {}

  /** Whether an `AUTH` is to wait for a round, so that it meets every acknowledged change. */
  delaysLogin(client: Client, replica: Replica): boolean {
    client.loginRound = this.freshness.keepAsking(client.loginRound, replica);
    return !this.freshness.isAnswered(client.loginRound) && this.isWorthWaiting(client, replica);
  }

  /** For a login that the present users accept. `round` was asked for after the client had sent it. */
  begin(login: Login, round: Round | undefined, replica: Replica): Login {
    const isSure = round !== undefined && this.freshness.isAnswered(round);
    return { ...login, confirmation: isSure ? 'confirmed' : this.freshness.keepAsking(round, replica) };
  }

  /** For a command of a client whose login waits for `round`. */
  admit(client: Client, round: Round, command: Command, replica: Replica): Route {
    const { session } = client;
    const login = this.begin(session.login!, round, replica);
    if (login.confirmation !== round) session.login = login;
    if (login.confirmation === 'confirmed') return SERVE;
    // The gate shows that a leader knew every change only with `quorum-reads`. One that gets no answer steps down.
    if (isLeftToLeader(client, command))
      return this.env.settings.quorumReads || !replica.raft.workingLeader ? SERVE : WAIT;
    if (command.kind === 'node' && (command.forPeers || isHarmless(command))) return SERVE;
    // This node's own options let it in, so a node that is cut off stays within its operator's reach.
    if (login.proof === 'none' || login.isByOption) return this.isWorthWaiting(client, replica) ? WAIT : SERVE;
    if (!this.hasWaited(client, LEADER_WAIT_ELECTION_TIMEOUTS)) return WAIT;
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
    return core.leaderId !== NO_NODE && !this.hasWaited(client, 1);
  }

  /** A pipeline shares one wait. */
  private hasWaited(client: Client, electionTimeouts: number): boolean {
    const nowMs = this.env.clock.monotonicMs();
    client.heldSinceMs ??= nowMs;
    return nowMs - client.heldSinceMs >= electionTimeouts * this.env.settings.electionTimeoutMs;
  }
}

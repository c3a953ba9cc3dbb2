// The group that runs a forwarded command judges the client's password. But in Redis a connection outlives a change of
// the password that it logged in with. So after a login the proxy asks each group whether it takes that password. One
// that says yes has accepted the login for good, and from then on is reminded of that in place of the password. A
// login that was stale when it was made gets no yes, whatever the proxy's own group thinks of it.
import type { Claim } from '../acl/claim.js';
import type { Login } from '../acl/login.js';
import { NO_KEYS } from '../commands/key-positions.js';
import type { Client } from '../connection/client.js';
import type { NodeEnvironment } from '../net/environment.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { isInDoubt, isRefusal } from '../protocol/error-codes.js';
import { errorIn } from './errors.js';
import { ForwardedRequest } from './forwarded-request.js';
import type { Routes } from './routes.js';
import type { Sender } from './sender.js';
import type { Upstreams } from './upstreams.js';

/** Beyond this many different names and passwords in checks at once, a login is checked when it next sends a command. */
const MAX_CREDENTIALS = 4096;
const MAX_RETRY_PAUSE_MS = 250;
const ACCEPTED = /^\$\d+\r\n(\w*)\r\n$/;

/** The logins of one name and password are numbered, so that one answer serves all that came before its question. */
interface Credential {
  readonly key: string;
  readonly claim: Claim;
  readonly checks: Map<string, Check>;
  loginCount: number;
  openCheckCount: number;
}

/** Where the checks of one login are found. */
interface LoginCheck {
  readonly credential: Credential;
  readonly number: number;
  readonly sinceMs: number;
}

/** One group's word on one credential. One question is under way at a time. */
class Check implements Sender {
  readonly protocol = 2;
  readonly database = 0;
  sequence = 0;
  isOpen = false;
  dueMs = 0;
  /** When it is given up, unless it has had an answer. */
  deadlineMs = 0;
  attempts = 0;
  askedThrough = 0;
  answeredThrough = 0;
  acceptedThrough = 0;
  serial = '';

  constructor(
    readonly credential: Credential,
    readonly groupId: string,
    private readonly checks: LoginChecks,
  ) {}

  claimFor(): Claim {
    return this.credential.claim;
  }

  onReply(sent: ForwardedRequest, reply: Buffer, start: number, end: number): void {
    const serial = ACCEPTED.exec(reply.toString('latin1', start, end))?.[1];
    if (serial !== undefined) {
      this.serial = serial;
      this.acceptedThrough = this.askedThrough;
    }
    this.checks.onAnswer(this, sent, errorIn(reply, start, end));
  }

  onFailure(sent: ForwardedRequest, error: string): void {
    this.checks.onAnswer(this, sent, error);
  }
}

/** Only this file sets it. */
function checkOf(login: Login): LoginCheck | undefined {
  return login.proxyCheck as LoginCheck | undefined;
}

function passwordClaim({ rights, digest }: Login): Claim {
  return { kind: 'password', name: rights.user.name, evidence: digest };
}

export class LoginChecks {
  /** Those with an open check. A login keeps its own for as long as it lasts. */
  private readonly credentials = new Map<string, Credential>();
  private readonly unsent = new Set<Check>();
  private routesVersion = -1;
  private groupIds = new Set<string>();

  constructor(
    private readonly routes: Routes,
    private readonly upstreams: Upstreams,
    private readonly env: NodeEnvironment,
  ) {}

  /** Has every group that this node forwards to asked about a new login. */
  begin(login: Login): void {
    if (login.proxyCheck || login.proof === 'cluster') return;
    const claim = passwordClaim(login);
    const key = `${claim.evidence} ${claim.name}`;
    const known = this.credentials.get(key);
    const { groupIds } = this.routes;
    if (groupIds.length === 0 || (!known && this.credentials.size >= MAX_CREDENTIALS)) return;
    const credential = known ?? { key, claim, checks: new Map(), loginCount: 0, openCheckCount: 0 };
    this.credentials.set(key, credential);
    login.proxyCheck = { credential, number: ++credential.loginCount, sinceMs: this.upstreams.nowMs };
    for (const groupId of groupIds) this.open(credential, groupId);
  }

  /** Called in each turn. A group that is new to this proxy is asked at once, while it may still take their passwords. */
  followGroups(clients: Iterable<Client>): void {
    const { routes } = this;
    if (routes.version === this.routesVersion) return;
    this.routesVersion = routes.version;
    const added = routes.groupIds.filter((id) => !this.groupIds.has(id));
    this.groupIds = new Set(routes.groupIds);
    if (added.length === 0) return;
    for (const { session, fromProxy, proxyReach } of clients) {
      const { login } = session;
      const known = login && checkOf(login);
      if (known) for (const groupId of added) this.open(known.credential, groupId);
      else if (login?.proof === 'password' && !fromProxy && proxyReach !== 'none') this.begin(login);
    }
  }

  /** What is said of a login to a node of that group. A group that has given no answer on it is asked again. */
  claimFor(login: Login, groupId: string): Claim {
    const { proof, rights } = login;
    const known = checkOf(login);
    if (proof === 'cluster') return { kind: 'cluster', name: rights.user.name, evidence: '' };
    if (!known) return passwordClaim(login);
    const { credential, number } = known;
    const check = credential.checks.get(groupId);
    if (check && check.acceptedThrough >= number)
      return { kind: 'accepted', name: rights.user.name, evidence: check.serial };
    if (groupId !== '' && (check?.answeredThrough ?? 0) < number) this.open(credential, groupId);
    return credential.claim;
  }

  /** Whether answers on the login are still worth waiting for, which they are for one election timeout. */
  areDueFor(login: Login): boolean {
    const known = checkOf(login);
    if (!known || this.upstreams.nowMs - known.sinceMs >= this.env.settings.electionTimeoutMs) return false;
    const { credential, number } = known;
    const isDue = (check: Check): boolean =>
      check.isOpen && check.dueMs < check.deadlineMs && check.answeredThrough < number;
    return [...credential.checks.values()].some(isDue);
  }

  /** Called at the end of each turn. */
  sendDue(): void {
    const { nowMs } = this.upstreams;
    for (const check of this.unsent) {
      if (check.dueMs > nowMs) {
        this.env.turns.wakeIn(check.dueMs - nowMs);
        continue;
      }
      this.unsent.delete(check);
      const isWanted = check.answeredThrough < check.credential.loginCount && nowMs < check.deadlineMs;
      if (!isWanted || !this.send(check)) this.close(check);
    }
  }

  onAnswer(check: Check, sent: ForwardedRequest, error: string | undefined): void {
    const { routes, env } = this;
    const nowMs = env.clock.monotonicMs();
    if (error !== undefined && (isRefusal(error) || isInDoubt(error))) {
      routes.noteError(sent, error);
      check.dueMs = nowMs + Math.min(4 ** check.attempts++, MAX_RETRY_PAUSE_MS);
    } else if (error !== undefined) {
      // The node is too old to be asked, or takes no connection. The login's next command for that group asks again.
      check.dueMs = check.deadlineMs = nowMs + MAX_RETRY_PAUSE_MS;
      check.attempts = 0;
    } else {
      check.answeredThrough = check.askedThrough;
      check.attempts = 0;
      // A millisecond for each group, so that one credential costs 1,000 questions a second at most, however many log in.
      check.dueMs = nowMs + check.credential.checks.size;
      check.deadlineMs = nowMs + env.settings.proxyResponseTimeoutMs;
    }
    this.unsent.add(check);
    env.turns.wake();
  }

  private open(credential: Credential, groupId: string): void {
    const check = credential.checks.get(groupId) ?? new Check(credential, groupId, this);
    if (check.isOpen) return;
    check.isOpen = true;
    credential.checks.set(groupId, check);
    credential.openCheckCount++;
    check.deadlineMs = this.upstreams.nowMs + this.env.settings.proxyResponseTimeoutMs;
    this.unsent.add(check);
    this.env.turns.wake();
  }

  private close(check: Check): void {
    const { credential } = check;
    check.isOpen = false;
    if (--credential.openCheckCount === 0 && this.credentials.get(credential.key) === credential)
      this.credentials.delete(credential.key);
  }

  /** Returns whether it could be sent. */
  private send(check: Check): boolean {
    const { routes, upstreams } = this;
    const { groupId } = check;
    if (!routes.reaches(groupId)) return false;
    // The group is named, since an address may have come to be another group's.
    const request = encodeRequest(['RAFT.PROXY.LOGIN', groupId]);
    const sent = ForwardedRequest.of(request, NO_KEYS, false, { groupId, onReply() {} });
    const upstream = upstreams.sharedWith(routes.addressOf(sent));
    if (typeof upstream === 'string') return false;
    check.askedThrough = check.credential.loginCount;
    check.sequence = ++upstreams.lastSequence;
    sent.upstream = upstream;
    upstream.send(check, sent);
    return true;
  }
}

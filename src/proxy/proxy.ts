import { invariant } from '../../raft/core/invariant.js';
import type { Login } from '../acl/login.js';
import type { Stats } from '../commands/stats.js';
import type { Client } from '../connection/client.js';
import { widestProxyReach } from '../connection/port-kind.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { NodeEnvironment } from '../net/environment.js';
import { Chunks } from './chunks.js';
import { Inquiries } from './inquiries.js';
import { LoginChecks } from './login-checks.js';
import { Pipeline, type PipelineContext } from './pipeline.js';
import { Routes } from './routes.js';
import { Upstreams } from './upstreams.js';

/**
 * With `follower-proxy` or `cluster-proxy`, a node sends a command that it cannot serve to the leader that can, in place of
 * redirecting the client. `Forwarder` decides that for each command, a client's `Pipeline` keeps its requests in order, and
 * `Upstreams` has the connections. When one of those breaks, `Inquiries` finds out what became of its requests. This holds
 * what all clients share, and does the proxy's part of the turn.
 */
export class ClientProxy implements PipelineContext {
  readonly routes: Routes;
  readonly upstreams: Upstreams;
  readonly logins: LoginChecks;
  readonly scratch = new Chunks();
  private readonly inquiries: Inquiries;
  private withNews: Pipeline[] = [];

  constructor(
    lifecycle: GroupLifecycle,
    private readonly schedule: (client: Client) => void,
    readonly stats: Stats,
    readonly env: NodeEnvironment,
  ) {
    this.routes = new Routes(lifecycle, env);
    this.upstreams = new Upstreams(this.routes, (broken) => this.inquiries.begin(broken), env);
    this.inquiries = new Inquiries(this.routes, this.upstreams, stats, env);
    this.logins = new LoginChecks(this.routes, this.upstreams, env);
  }

  get isOn(): boolean {
    return widestProxyReach(this.env.settings) !== 'none';
  }

  /** Whether every forwarded command that is not blocked has had its reply. */
  get isSettled(): boolean {
    if (this.withNews.length > 0 || this.inquiries.count > 0) return false;
    return [...this.upstreams.all].every((each) => each.isWaiting || each.isIdle);
  }

  pipelineOf(client: Client): Pipeline {
    invariant(!client.fromProxy, 'what a proxy has sent is never forwarded again');
    client.forwarded ??= new Pipeline(client, this);
    return client.forwarded as Pipeline;
  }

  /** Has every group asked about a client's new login. */
  checkLogin({ proxyReach }: Client, login: Login): void {
    if (proxyReach !== 'none') this.logins.begin(login);
  }

  onNews(pipeline: Pipeline): void {
    if (!pipeline.hasNews) this.withNews.push(pipeline);
    pipeline.hasNews = true;
    this.env.turns.wake();
  }

  /** Sends again what was refused, and hands out the replies that have come. */
  beginTurn(): void {
    const { upstreams, withNews } = this;
    upstreams.nowMs = Math.floor(this.env.clock.monotonicMs());
    this.routes.followLeader();
    upstreams.check();
    this.inquiries.sendDue();
    if (withNews.length === 0) return;
    this.withNews = [];
    for (const pipeline of withNews) {
      const { client } = pipeline;
      pipeline.advance();
      client.checkOutputLimit(upstreams.nowMs);
      client.flush();
      if (client.inbox.parked && !client.isClosing) this.schedule(client);
    }
  }

  endTurn(): void {
    this.logins.sendDue();
    this.upstreams.flush();
  }

  /** What is still in flight is answered as in doubt. */
  stop(): void {
    this.upstreams.closeAll();
    this.inquiries.giveUpAll();
    for (const { answers } of this.withNews.splice(0)) answers.release();
  }
}

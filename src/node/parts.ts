// Puts a node's parts together. This is the only place that knows them all: each part is handed the few that it needs.

import type { Config } from '../../config/config.js';
import type { Directory } from '../../raft/storage/directory.js';
import { Stats } from '../commands/stats.js';
import { BlockedClients } from '../connection/blocked-clients.js';
import type { Client } from '../connection/client.js';
import { Clients } from '../connection/clients.js';
import { LogWaits } from '../connection/log-waits.js';
import { ProxySessions } from '../connection/proxy-sessions.js';
import { RedirectNotices } from '../connection/redirect-notices.js';
import { Tracking } from '../connection/tracking/tracking.js';
import { Watches } from '../connection/watches.js';
import { Admission } from '../dispatch/admit/admission.js';
import { Guard } from '../dispatch/admit/guard.js';
import { Dispatcher } from '../dispatch/dispatcher.js';
import type { LatencyMonitor } from '../dispatch/observe/latency-monitor.js';
import { Observer } from '../dispatch/observe/observer.js';
import { Trends } from '../dispatch/observe/trends.js';
import { Queueing } from '../dispatch/queueing.js';
import { RequestPath } from '../dispatch/request-path.js';
import { RequestWork } from '../dispatch/request-work.js';
import { Router } from '../dispatch/router.js';
import { Runner } from '../dispatch/runner.js';
import { GroupLifecycle } from '../group/lifecycle.js';
import { commandTable } from '../handlers/all-commands.js';
import { sentinelTable } from '../handlers/sentinel/table.js';
import { Cells } from '../memory/cells.js';
import { type NodeEnvironment, randomHex } from '../net/environment.js';
import type { ProcessFacts } from '../net/host.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import { Forwarder } from '../proxy/forwarder.js';
import { ClientProxy } from '../proxy/proxy.js';
import { KeyspaceEvents } from '../pubsub/keyspace-events.js';
import { PubSub } from '../pubsub/pubsub.js';
import { Sentinel } from '../sentinel/sentinel.js';

const RUN_ID_DIGITS = 40;

/** How the parts reach the process and the node that they belong to. */
interface Controls {
  readonly process: ProcessFacts;
  readonly latency: LatencyMonitor;
  shutDown(transfersLeadership: boolean): void;
  isStopping(): boolean;
}

export type NodeParts = ReturnType<typeof assemble>;

export function assemble(env: NodeEnvironment, config: Config, directory: Directory, controls: Controls) {
  const { process, latency, shutDown, isStopping } = controls;
  const { clock, turns, random, settings } = env;
  const stats = new Stats();
  const cells = new Cells();
  /** All replies are written here first, one client's at a time. */
  const reply = new ReplyWriter();
  const expectWork = (steps: number): void => lifecycle.replica?.state.executor.expectWork(steps);
  const schedule = (client: Client): void => clients.schedule(client);

  // The group, and those who hear of what its commands do.
  const pubsub: PubSub = new PubSub(cells, config, () => lifecycle.replica, expectWork, env);
  const { subscriptions } = pubsub;
  const notifications = new KeyspaceEvents(settings, subscriptions, pubsub, () => lifecycle.replica?.batcher);
  const blocked = new BlockedClients(cells, clock, schedule, expectWork);
  const events = {
    onEvent: notifications.onEvent.bind(notifications),
    wantsFields: notifications.wantsFields.bind(notifications),
    onFieldEvent: notifications.onFieldEvent.bind(notifications),
    onStreamEdit: blocked.noteStreamEdit.bind(blocked),
  };
  const lifecycle: GroupLifecycle = new GroupLifecycle(
    directory,
    { stats, events, onMessages: pubsub.onReplayed },
    env,
  );

  // Connections.
  const observer = new Observer(stats, new RequestWork(lifecycle), latency, reply, env);
  const { slowLog, monitors, keyLoads } = observer;
  reply.onGrow = (bytes) => observer.work.beforeReply(bytes);
  const guard = new Guard(env);
  const watches = new Watches(cells, expectWork);
  const logWaits = new LogWaits(clock, turns);
  const proxySessions = new ProxySessions(env);
  const release = (client: Client): void => {
    client.session.endTransaction();
    blocked.finish(client);
    logWaits.end(client, 'error');
    (client.portKind === 'sentinel' ? sentinel.subscriptions : subscriptions).removeAll(client);
    monitors.remove(client);
    guard.forgetRequest(client);
    if (client.fromProxy) proxySessions.release(client.fromProxy);
  };
  const refusalAtGate = (client: Client, slot: number): string => router.refusalAtGate(client, slot);
  const endWait = (client: Client): void => blocked.finish(client);
  const clients: Clients = new Clients(reply, refusalAtGate, release, endWait, guard, stats, env);
  const { memory } = clients;
  const notices = new RedirectNotices(clients.all, isStopping, env);
  const router: Router = new Router(lifecycle, notices, env);
  const servingReplica = () => (router.isDraining ? undefined : lifecycle.replica);
  const proxy = new ClientProxy(lifecycle, schedule, stats, env);
  const claims = {
    claimFor: proxy.logins.claimFor.bind(proxy.logins),
    loginThroughProxy: guard.loginThroughProxy.bind(guard),
  };
  const tracking: Tracking = new Tracking({ memory, replica: servingReplica, expectWork, ...claims }, env);

  // The commands, and the path to them.
  const run = { id: randomHex(random, RUN_ID_DIGITS), startedAtMs: clock.monotonicMs(), process };
  const vitalParts = { lifecycle, clients, runId: run.id, isStopping };
  const sentinel: Sentinel = new Sentinel(pubsub.separateSubscriptions(), vitalParts, env);
  const namedMaster = () => sentinel.master;
  const blockedClients = (): number => blocked.count + logWaits.count;
  const proxyConnections = (): number => proxy.upstreams.all.size;
  const proxyRequestsInFlight = (): number => [...proxy.upstreams.all].reduce((sum, each) => sum + each.inFlight, 0);
  const counts = { stats, clients, subscriptions, slowLog, blockedClients, proxyConnections, proxyRequestsInFlight };
  const followedKeys = () => ({ watched: watches.keyCount, awaited: blocked.keyCount });
  const usage = { tracking, latency, keyLoads, trends: new Trends(stats, clients.all, clock), denials: guard.denials };
  stats.onReset(() => guard.denials.resetCounts());
  const readings = { env, lifecycle, config, run, isStopping, followedKeys, namedMaster, ...counts, ...usage };
  const connections = {
    clients,
    blocked,
    watches,
    subscriptions,
    pubsub,
    monitors,
    guard,
    router,
    sentinel,
    proxySessions,
    claimFor: claims.claimFor,
    ...usage,
  };
  const commands = commandTable({ ...connections, config, memory, logWaits, stats, slowLog, readings, shutDown });
  const node = { env, lifecycle, commands };
  const runner = new Runner(node, clients, tracking, guard, observer, reply);
  const steps = {
    sentinelCommands: sentinelTable(commands, { sentinel, readings }, settings),
    admission: new Admission(node, clients, guard),
    forwarder: new Forwarder(proxy, lifecycle, router, memory, runner, reply, tracking),
    router,
    tracking,
    notices,
    queueing: new Queueing(node, router, memory),
    runner,
  };
  const path = new RequestPath(node, steps, clients, blocked, guard, observer, reply);
  const dispatcher = new Dispatcher(node, path, clients, blocked, tracking, guard, proxy, observer, reply);
  return { ...connections, ...node, turns, stats, notices, proxy, dispatcher, readings };
}

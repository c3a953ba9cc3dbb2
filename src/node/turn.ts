/*
 * The turn. Sockets, disks and timers only leave their news and wake the node, and all work then happens here, in one
 * order and without an `await`. Each step does a bounded amount, so that no load of clients can starve the heartbeats.
 */
import { WAITING_TURN_MS } from '../../raft/runtime/turns.js';
import type { NodeParts } from './parts.js';

export function runTurn(parts: NodeParts): void {
  const { turns, lifecycle, clients, notices, proxy, tracking } = parts;
  const { group, replica } = lifecycle;

  // 1. Raft takes the peers' messages and then its timers, and a slice of the committed entries is replayed.
  replica?.advance();
  group?.gossip.reviewFirstExchange();

  // 2. Clients' caches hear of that, and then the replies whose entries have now committed leave, and their messages.
  tracking.review();
  replica?.batcher.gate.release();
  parts.pubsub.beginTurn();

  // 3. Work in the background goes on, such as a slot move. A client hears of a new leader before its first redirect.
  notices.review(replica);
  parts.sentinel.review();
  turns.runAttempts();
  notices.reviewSlots(replica);

  // 4. Connections catch up with all that: their limits, forwarded replies, users, watches and waits.
  const nowMs = parts.env.clock.monotonicMs();
  clients.enforceLimits(nowMs);
  proxy.beginTurn();
  parts.guard.review(replica, clients.all);
  tracking.sendBroadcasts();
  if (proxy.isOn) proxy.logins.followGroups(clients.all);
  parts.watches.check(replica);
  parts.blocked.check(replica);

  // 5. Clients' requests run, and their writes gather in the open batch.
  parts.dispatcher.serveClients();
  proxy.endTurn();
  parts.trends.review(nowMs, replica?.state.keyspace.usedBytes);
  parts.keyLoads.review(nowMs, replica?.state.topology.ownClaims);

  if (group && replica) {
    // 6. The batch becomes a log entry. The leader's own writes follow it: expiry, moves, topology and the feature level.
    replica.batcher.seal();
    parts.latency.beforeSweep(parts.stats);
    if (!clients.pause && !parts.router.isDraining) replica.batcher.sweep();
    parts.latency.afterSweep(parts.stats);
    if (!clients.pause && !parts.router.isDraining) replica.tokenTimer.review();
    replica.batcher.seal();
    group.migrations.run();
    group.backups.dropAbandoned();
    group.loads.dropAbandoned();
    if (!parts.router.isDraining) parts.proxySessions.review(replica);
    replica.batcher.seal();
    group.gossip.review();
    replica.upgrade.review();
    replica.batcher.seal();
    replica.followAddresses();
    // Caches hear of a write, or of a slot that is leaving, before its entry can commit.
    tracking.sendBroadcasts();
    if (tracking.review()) clients.flushPushed();

    // 7. Raft's output goes to the peers and the disk. A group of one confirms its reads right here, without a message.
    replica.raft.flush();
    replica.batcher.gate.release();

    // 8. Upkeep: links to peers, gossip, recovery, and the freeing of memory.
    replica.peers.maintain();
    replica.isolation.review();
    group.gossip.run();
    group.recovery.review();
    replica.tidy();
    parts.subscriptions.followSlots(replica.state.topology);
  }

  // 9. Published messages and monitors' lines go out.
  parts.pubsub.endTurn();
  parts.monitors.flush();
  clients.flushPushed();

  // 10. A node that was removed from its group stops serving. One that waits only for time to pass asks for a turn.
  lifecycle.checkRemoval();
  if (clients.pause || clients.runnable.size > 0 || replica?.state.keyspace.hasDeadlines) turns.wakeIn(WAITING_TURN_MS);
}

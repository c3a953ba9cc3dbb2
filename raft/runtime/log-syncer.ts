import { NO_NODE, type NodeId } from '../core/membership.js';
import { hasQuorum } from '../core/quorum.js';
import type { Raft } from '../core/raft.js';
import type { Storage } from '../storage/storage.js';
import type { Environment, Send } from './environment.js';
import type { SyncReport, SyncRequest } from './peer-message.js';

/**
 * Syncs a log that is written without `logFsync`, on a timer or on demand, and finds out how far the followers have
 * synced theirs. Only committed indexes are spoken of, so a report stays true whoever leads.
 */
export class LogSyncer {
  /** Synced as soon as it is written, whatever the timer says. */
  private urgentIndex = 0;
  private unsyncedSinceMs: number | undefined;
  private isSyncing = false;
  private asker = { id: NO_NODE, wantedIndex: 0, toldIndex: -1 };
  private readonly reports = new Map<NodeId, number>();
  private asked = { index: 0, urgentIndex: 0, atMs: 0 };

  constructor(
    private readonly core: Raft,
    private readonly storage: Storage,
    private readonly send: Send,
    private readonly env: Environment,
  ) {
    // Recovery syncs all that it finds.
    core.log.syncedIndex = core.log.durableIndex;
  }

  /** Has this node's own log synced through `index` without delay. */
  hurry(index: number): void {
    this.urgentIndex = Math.max(this.urgentIndex, index);
  }

  /** On the leader, in each turn of a wait: has the followers report on the committed `index`. */
  ask(index: number, isUrgent: boolean): void {
    const { leader, log, term, id: self } = this.core;
    const { asked } = this;
    const nowMs = this.env.clock.monotonicMs();
    const isNew = index > (isUrgent ? asked.urgentIndex : asked.index);
    if (!leader || (!isNew && nowMs - asked.atMs < this.env.settings.requestTimeoutMs)) return;
    asked.index = Math.max(asked.index, index);
    if (isUrgent) asked.urgentIndex = Math.max(asked.urgentIndex, index);
    asked.atMs = nowMs;
    for (const { id } of log.membership.members) {
      if (id === self) continue;
      leader.sendHeartbeat(id);
      if (!this.hasSynced(id, asked.urgentIndex))
        this.send(id, { type: 'sync', term, index: asked.urgentIndex, isUrgent: true });
      if (!this.hasSynced(id, asked.index)) this.send(id, { type: 'sync', term, index: asked.index, isUrgent: false });
    }
  }

  hasSynced(id: NodeId, index: number): boolean {
    return (id === this.core.id ? this.core.log.syncedIndex : (this.reports.get(id) ?? 0)) >= index;
  }

  isSyncedOnQuorum(index: number): boolean {
    return hasQuorum(this.core.log.membership, (id) => this.hasSynced(id, index));
  }

  receive(from: NodeId, message: SyncRequest | SyncReport): void {
    if (message.type === 'sync-report') {
      const isFollower = this.core.leader?.progressOf(from) !== undefined;
      if (isFollower) this.reports.set(from, Math.max(this.reports.get(from) ?? 0, message.index));
      return;
    }
    if (message.isUrgent) this.hurry(message.index);
    this.asker = { id: from, wantedIndex: Math.max(this.asker.wantedIndex, message.index), toldIndex: -1 };
  }

  onSynced(): void {
    this.core.log.syncedIndex = this.core.log.durableIndex;
    this.unsyncedSinceMs = undefined;
  }

  run(): void {
    const { log } = this.core;
    if (log.syncedIndex < log.durableIndex && !this.isSyncing) this.syncIfDue();
    const { asker } = this;
    const index = Math.min(log.syncedIndex, log.commitIndex);
    if (asker.id === NO_NODE || asker.toldIndex >= Math.min(asker.wantedIndex, index)) return;
    asker.toldIndex = index;
    this.send(asker.id, { type: 'sync-report', term: this.core.term, index });
  }

  private syncIfDue(): void {
    const { settings, clock, turns, fail } = this.env;
    const nowMs = clock.monotonicMs();
    this.unsyncedSinceMs ??= nowMs;
    if (!settings.logFsync && this.urgentIndex <= this.core.log.syncedIndex) {
      if (settings.aofCommitFrequencyMs < 0) return;
      const delayMs = this.unsyncedSinceMs + settings.aofCommitFrequencyMs - nowMs;
      if (delayMs > 0) {
        turns.wakeIn(delayMs);
        return;
      }
    }
    this.isSyncing = true;
    this.storage.sync().then(() => {
      this.isSyncing = false;
      turns.wake();
    }, fail);
  }
}

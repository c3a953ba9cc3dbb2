import { MAX_COUNTER } from '../../raft/codec/codec.js';
import type { Leader } from '../../raft/core/leader.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { RecordRun } from '../protocol/reply-records.js';
import type { Replica } from '../replication/replica.js';
import type { KeptSession } from '../state/sections/kept-replies.js';
import type { ProxyConnection } from './proxy-connection.js';
import { ReplyRecorder } from './reply-recorder.js';

const MAX_SESSIONS = 32_768;
const MAX_KEPT_BYTES = 256 * 1024 * 1024;
/** Of the node's memory. */
const KEPT_SHARE = 1 / 16;
/** In `proxy-response-timeout`s. A proxy finds a break within one, and asks about it for one more. */
const RETENTION_TIMEOUTS = 6;
const MAX_CHANGES_PER_REVIEW = 4096;

/** Since when a session has had no connection to this leader, or has left the same replies unconfirmed. */
interface Neglect {
  readonly sinceMs: number;
  readonly seenThrough: number | undefined;
}

/**
 * The leader's side of the sessions in which proxies' replies are kept: it opens them, closes them when a proxy asks what
 * became of its requests, and drops those that nobody looks after. Time decides only when a session is dropped. That is
 * always safe, since its requests are refused from then on, and a question about it is answered with "unknown".
 */
export class ProxySessions {
  /** Those whose connections end on this node. */
  private readonly connected = new Map<number, ReplyRecorder>();
  /** The oldest is the first. */
  private readonly neglected = new Map<number, Neglect>();
  /** Those whose proxies have all their replies, and have left. */
  private readonly finished = new Set<number>();
  private leader: Leader | undefined;
  private reviewDueMs = 0;

  constructor(private readonly env: NodeEnvironment) {}

  /** For the working leader. Returns the new session's id, unless there are too many in use. */
  open(replica: Replica, connection: ProxyConnection): number | undefined {
    const { batcher, state } = replica;
    const { sessions } = state.keptReplies;
    this.release(connection);
    this.follow(replica);
    if (sessions.size >= MAX_SESSIONS) {
      const [oldest] = this.neglected.keys();
      if (oldest === undefined) return undefined;
      this.drop(replica, oldest);
    }
    let id: number;
    do id = Math.floor(this.env.random() * MAX_COUNTER);
    while (sessions.has(id));
    batcher.change({ type: 'replies', step: 'open', id });
    const maxKeptBytes = Math.min(MAX_KEPT_BYTES, this.env.memory.totalBytes * KEPT_SHARE);
    connection.recorder = new ReplyRecorder(id, replica, maxKeptBytes);
    this.connected.set(id, connection.recorder);
    return id;
  }

  /**
   * For the working leader. Once the open batch has committed, no request of the session runs any more, and these are the
   * records of all that did, beyond `seenThrough`. Undefined if the session has been dropped.
   */
  close({ batcher, state }: Replica, id: number, seenThrough: number): RecordRun[] | undefined {
    batcher.logTrailers();
    batcher.change({ type: 'replies', step: 'close', id });
    return state.keptReplies.sessions.get(id)?.runs.filter(({ lastNumber }) => lastNumber > seenThrough);
  }

  /** The connection carries no more requests. If it `isFinished`, its proxy will ask about none of them. */
  release(connection: ProxyConnection, isFinished = false): void {
    const id = connection.recorder?.sessionId;
    if (id === undefined || !this.connected.delete(id)) return;
    if (isFinished && this.leader) this.finished.add(id);
  }

  /** Called in each turn, with no batch open. */
  review(replica: Replica): void {
    const { clock, settings, turns } = this.env;
    const { sessions } = replica.state.keptReplies;
    this.follow(replica);
    if (!this.leader || sessions.size === 0) return;
    const nowMs = clock.monotonicMs();
    if (nowMs >= this.reviewDueMs && !replica.batcher.isSaturated) {
      this.reviewDueMs = nowMs + settings.electionTimeoutMs;
      let changes = 0;
      for (const [id, session] of sessions) {
        if (this.tend(replica, id, session, nowMs) && ++changes >= MAX_CHANGES_PER_REVIEW) break;
      }
    }
    if (this.reviewDueMs > nowMs) turns.wakeIn(this.reviewDueMs - nowMs);
  }

  /** A new leader gives each session its full time. */
  private follow({ raft }: Replica): void {
    if (raft.workingLeader === this.leader) return;
    this.leader = raft.workingLeader;
    this.neglected.clear();
    this.finished.clear();
  }

  /** Returns whether it logged a change. */
  private tend(replica: Replica, id: number, { isClosed, runs }: KeptSession, nowMs: number): boolean {
    const { neglected } = this;
    const seenThrough = isClosed ? undefined : this.connected.get(id)?.seenThrough;
    const neglect = neglected.get(id);
    const isOverdue =
      neglect && nowMs - neglect.sinceMs >= RETENTION_TIMEOUTS * this.env.settings.proxyResponseTimeoutMs;
    if (seenThrough !== undefined && (runs[0]?.lastNumber ?? 0) <= seenThrough) {
      neglected.delete(id);
      if (runs.length > 0) replica.batcher.change({ type: 'replies', step: 'keep', id, seenThrough });
      return runs.length > 0;
    }
    if (this.finished.has(id) || (isOverdue && neglect.seenThrough === seenThrough)) {
      this.drop(replica, id);
      return true;
    }
    if (neglect && neglect.seenThrough === seenThrough) return false;
    neglected.delete(id);
    neglected.set(id, { sinceMs: nowMs, seenThrough });
    return false;
  }

  private drop({ batcher }: Replica, id: number): void {
    batcher.change({ type: 'replies', step: 'drop', id });
    this.neglected.delete(id);
    this.finished.delete(id);
  }
}

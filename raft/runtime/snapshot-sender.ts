import type { Leader } from '../core/leader.js';
import type { NodeId } from '../core/membership.js';
import type { Raft } from '../core/raft.js';
import type { Environment, Send } from './environment.js';
import type { SnapshotAck } from './peer-message.js';
import { BROKEN, type SnapshotFeed } from './snapshot-feed.js';
import type { SnapshotFeeds } from './snapshot-feeds.js';

const WINDOW_PARTS = 8;
/** The wait for an answer doubles with each silent attempt, so that a slow link or disk gets through in the end. */
const MAX_TIMEOUT_FACTOR = 16;

interface Transfer {
  readonly leader: Leader;
  readonly term: number;
  readonly id: number;
  ackedPart: number;
  isRefused: boolean;
}

/**
 * Streams a snapshot to each follower that is behind the start of the log, at that follower's own pace. A few parts are
 * in flight at a time. A transfer that fails is not resumed: the core finds that the follower is still behind, and asks
 * for another.
 */
export class SnapshotSender {
  snapshotsSent = 0;
  private readonly transfers = new Map<NodeId, Transfer>();
  private readonly timeoutFactors = new Map<NodeId, number>();
  private lastId = 0;

  constructor(
    private readonly core: Raft,
    private readonly feeds: SnapshotFeeds,
    private readonly send: Send,
    private readonly env: Environment,
  ) {}

  async sendTo(peer: NodeId, leader: Leader): Promise<void> {
    const transfer = { leader, term: this.core.term, id: ++this.lastId, ackedPart: -1, isRefused: false };
    this.transfers.set(peer, transfer);
    const feed = await this.feeds.open(peer, leader);
    const arrived = feed !== undefined && (await this.stream(peer, transfer, feed).finally(() => feed.close()));
    if (this.transfers.get(peer) !== transfer) return;
    this.transfers.delete(peer);
    if (arrived) {
      this.timeoutFactors.delete(peer);
      this.snapshotsSent++;
    }
    leader.onSnapshotEnded(peer, arrived ? feed.meta.index : undefined);
    this.env.turns.wake();
  }

  onAck(from: NodeId, { term, transfer: id, part, accepted }: SnapshotAck): void {
    const transfer = this.transfers.get(from);
    if (transfer?.id !== id || transfer.term !== term) return;
    if (accepted) transfer.ackedPart = Math.max(transfer.ackedPart, part);
    else transfer.isRefused = true;
  }

  private async stream(peer: NodeId, transfer: Transfer, feed: SnapshotFeed): Promise<boolean> {
    const { term, id } = transfer;
    if (feed.origin === 'memory') this.env.noteRarePath('snapshot sent from memory');
    this.env.logger.info(`sending the snapshot at index ${feed.meta.index} to node ${peer}, from ${feed.origin}`);
    this.send(peer, { type: 'snapshot-start', term, transfer: id, meta: feed.meta });
    for (let part = 1; ; part++) {
      const chunk = await feed.next();
      if (chunk === BROKEN || !(await this.acked(peer, transfer, part - WINDOW_PARTS))) return false;
      this.send(peer, { type: 'snapshot-part', term, transfer: id, part, chunk: chunk ?? new Uint8Array(0) });
      if (!chunk) return this.acked(peer, transfer, part);
    }
  }

  private async acked(peer: NodeId, transfer: Transfer, part: number): Promise<boolean> {
    const isOver = (): boolean =>
      transfer.isRefused ||
      this.transfers.get(peer) !== transfer ||
      this.core.leader !== transfer.leader ||
      transfer.leader.progressOf(peer)?.mode !== 'snapshot';
    const factor = this.timeoutFactors.get(peer) ?? 1;
    const timeoutMs = factor * this.env.settings.connectionTimeoutMs;
    const inTime = await this.env.turns.waitFor(() => isOver() || transfer.ackedPart >= part, timeoutMs);
    if (!inTime) this.timeoutFactors.set(peer, Math.min(2 * factor, MAX_TIMEOUT_FACTOR));
    return inTime && !isOver();
  }
}

import type { Entry } from './entry.js';
import type { NodeId } from './membership.js';
import type { AppendReject, Heartbeat } from './messages.js';
import type { RaftState } from './state.js';

const MAX_WINDOW_BYTES = 16 * 1024 * 1024;
const MESSAGES_PER_WINDOW = 16;
/** A spare follower's entries wait no longer once they are this large, since a larger batch would save nothing. */
const MAX_GATHERED_BYTES = 512 * 1024;
/** How long news of a commit waits for an append to ride on, before a heartbeat takes it. */
const COMMIT_NOTICE_DELAY_MS = 10;
const NEVER = Number.POSITIVE_INFINITY;

/**
 * A leader's view of one follower's log, and the stream of appends and heartbeats to it (§3.5). Appends are batched and
 * pipelined (§10.2.2), within a window of bytes that the follower has not acknowledged.
 *
 * A follower is *spare* while the majority does not need it. Its appends and read rounds may then wait a little, so
 * that it gets fewer and larger messages.
 */
export class Progress {
  /** `probe` looks for the last common entry, `stream` pipelines appends, `snapshot` waits for a transfer. */
  mode: 'probe' | 'stream' | 'snapshot' = 'stream';
  matchIndex = 0;
  readRound = 0;
  heardAtMs: number;
  /** False until the follower answers, and again after a hint that it died. `heardAtMs` starts as a grace period. */
  hasAnswered = false;
  /** Undefined until the follower has answered a heartbeat. */
  isLoading: boolean | undefined;
  toldCommitIndex = 0;
  /** When a message that waits must go. */
  wakeAtMs = NEVER;

  /** A new leader takes the follower to hold what it holds itself, and counts only what it sent as under way. */
  private assumedIndex: number;
  private sentAtMs = -NEVER;
  private heartbeatAtMs = -NEVER;
  private toldReadRound = 0;
  private commitNoticeDueMs = NEVER;
  private probeOwed = false;
  private fetching = false;
  private roundEndIndex: number;
  private roundStartMs: number;

  constructor(
    private readonly state: RaftState,
    private readonly peer: NodeId,
    private nextIndex: number,
    private readonly heartbeat: () => Heartbeat,
  ) {
    this.heardAtMs = state.nowMs;
    this.assumedIndex = nextIndex - 1;
    this.roundEndIndex = nextIndex;
    this.roundStartMs = state.nowMs;
  }

  get isActive(): boolean {
    return this.state.nowMs - this.heardAtMs < this.state.settings.electionTimeoutMs;
  }

  /**
   * Catching up goes in rounds, each to the end of the log as it was. One short round shows that it keeps up (§4.2.1).
   */
  finishedShortRound(): boolean {
    if (this.matchIndex < this.roundEndIndex) return false;
    const { nowMs, log, settings } = this.state;
    const short = nowMs - this.roundStartMs < settings.electionTimeoutMs;
    this.roundEndIndex = log.lastIndex;
    this.roundStartMs = nowMs;
    return short && this.isActive;
  }

  onAck(index: number): void {
    if (index > this.state.log.lastIndex) return;
    this.matchIndex = Math.max(this.matchIndex, index);
    if (this.mode === 'stream') {
      this.nextIndex = Math.max(this.nextIndex, index + 1);
    } else if (index >= (this.mode === 'probe' ? this.nextIndex - 1 : this.state.log.baseIndex)) {
      this.mode = 'stream';
      this.nextIndex = this.matchIndex + 1;
    }
  }

  onReject({ prevIndex, hintIndex, hintTerm }: AppendReject): void {
    if (this.mode === 'snapshot' || (this.mode === 'probe' && prevIndex !== this.nextIndex - 1)) return;
    // A follower that does not sync may have lost what it acknowledged. Lowering the match is always safe.
    this.matchIndex = Math.min(this.matchIndex, hintIndex);
    this.probeAt(this.state.log.lastIndexUpTo(Math.min(hintIndex, prevIndex - 1), hintTerm));
  }

  /** A follower that stays behind what was sent has lost an append, or has restarted. An empty append finds out. */
  onHeartbeatReply(index: number): void {
    this.onAck(index);
    const { nowMs, settings } = this.state;
    if (index < this.nextIndex - 1 && nowMs - this.sentAtMs >= settings.requestTimeoutMs) this.probeOwed = true;
  }

  onFetched(entries: readonly Entry[]): void {
    this.fetching = false;
    const stillNext = entries[0]?.index === this.nextIndex && this.nextIndex > this.state.log.baseIndex;
    if (this.mode === 'stream' && stillNext) this.sendAppend(entries);
  }

  /** `index` is the snapshot's if the follower got it. */
  onSnapshotEnded(index: number | undefined): void {
    if (this.mode === 'snapshot') this.probeAt(index ?? this.state.log.lastIndex);
  }

  onCommit(): void {
    this.commitNoticeDueMs = Math.min(this.commitNoticeDueMs, this.state.nowMs + COMMIT_NOTICE_DELAY_MS);
  }

  sendHeartbeat(): void {
    const heartbeat = this.heartbeat();
    this.state.send(this.peer, heartbeat);
    this.toldReadRound = heartbeat.readRound;
    this.heartbeatAtMs = this.state.nowMs;
    this.noteTold();
  }

  /** A spare follower's entries are gathered, so that one message and one sync serve many, if they can all go at once. */
  flushAppends(isSpare: boolean): void {
    const { log } = this.state;
    this.wakeAtMs = NEVER;
    const mayGather =
      isSpare &&
      this.mode === 'stream' &&
      !this.probeOwed &&
      this.nextIndex > Math.max(log.baseIndex, log.firstCachedIndex - 1);
    if (mayGather && this.nextIndex <= log.lastIndex) {
      const isSmall =
        log.bytesBetween(this.nextIndex - 1, log.lastIndex) < Math.min(MAX_GATHERED_BYTES, this.windowBytes);
      if (isSmall && this.waitsAfter(this.sentAtMs)) return;
    }
    this.sendEntries();
  }

  /** Follows `flushAppends`. `need` says how soon the read round needs this follower's answer. */
  flushHeartbeat(readRound: number, need: 'now' | 'spare' | 'none'): void {
    const owesRound = need !== 'none' && this.toldReadRound < readRound;
    const isDue = owesRound && (need === 'now' || !this.waitsAfter(this.heartbeatAtMs));
    if (isDue || this.state.nowMs >= this.commitNoticeDueMs) this.sendHeartbeat();
    this.wakeAtMs = Math.min(this.wakeAtMs, this.commitNoticeDueMs);
  }

  private get windowBytes(): number {
    return Math.min(this.state.settings.logMaxCacheSizeBytes / 4, MAX_WINDOW_BYTES);
  }

  /** After a quiet spell nothing waits. That also lets a spare follower race the others, and take their place. */
  private waitsAfter(lastMs: number): boolean {
    const dueMs = lastMs + this.state.settings.spareFollowerDelayMs;
    if (this.state.nowMs >= dueMs) return false;
    this.wakeAtMs = Math.min(this.wakeAtMs, dueMs);
    return true;
  }

  private noteTold(): void {
    this.toldCommitIndex = this.state.log.commitIndex;
    this.commitNoticeDueMs = NEVER;
  }

  private sendEntries(): void {
    const { log } = this.state;
    if (this.mode === 'snapshot') return;
    if (this.nextIndex <= log.baseIndex) {
      if (!this.hasAnswered || !this.isActive) return;
      this.mode = 'snapshot';
      this.state.snapshotPeers.push(this.peer);
      return;
    }
    if (this.probeOwed) this.sendAppend([]);
    const { windowBytes } = this;
    while (this.mode === 'stream' && !this.fetching && this.nextIndex <= log.lastIndex) {
      if (log.bytesBetween(Math.max(this.matchIndex, this.assumedIndex), this.nextIndex - 1) > windowBytes) return;
      const from = this.nextIndex;
      const onDisk = from < log.firstCachedIndex;
      const limit = onDisk ? log.firstCachedIndex - 1 : log.lastIndex;
      const through = log.runEnd(from, limit, windowBytes / MESSAGES_PER_WINDOW);
      if (onDisk) {
        this.fetching = true;
        this.state.fetches.push({ peer: this.peer, from, through });
      } else {
        const entries: Entry[] = [];
        for (let index = from; index <= through; index++) entries.push(log.cached(index)!);
        this.sendAppend(entries);
      }
    }
  }

  private probeAt(index: number): void {
    this.mode = 'probe';
    this.assumedIndex = 0;
    this.nextIndex = Math.max(index, this.matchIndex, 0) + 1;
    this.probeOwed = true;
  }

  private sendAppend(entries: readonly Entry[]): void {
    const { log, term, nowMs } = this.state;
    const prevIndex = this.nextIndex - 1;
    const { commitIndex } = log;
    const prevTerm = log.termAt(prevIndex)!;
    this.state.send(this.peer, { type: 'append', term, prevIndex, prevTerm, entries, commitIndex });
    this.nextIndex += entries.length;
    this.noteTold();
    this.sentAtMs = nowMs;
    this.probeOwed = false;
  }
}

import { MalformedError, pack } from '../../../../raft/codec/codec.js';
import type { Address } from '../../../../shardgroups/address.js';
import { loginBytes, peerRequest, withoutEcho } from '../../../net/credentials.js';
import { type NodeEnvironment, randomHex } from '../../../net/environment.js';
import type { Link, LinkHandler } from '../../../net/network.js';
import { encodeRequest } from '../../../protocol/encode-request.js';
import { isUnknownCommand } from '../../../protocol/error-codes.js';
import { ROUNDS_PER_ELECTION_TIMEOUT } from '../coverage.js';
import type { Tracker } from '../tracker.js';
import { type LinkListener, LinkReader } from './link-reader.js';
import { type Answer, LINK_ID_DIGITS, type Question } from './messages.js';

/** A link on which nothing has been tracked for this many election timeouts is closed. */
const UNUSED_ELECTION_TIMEOUTS = 10;
const MAX_LOGGED_ERROR_LENGTH = 200;

/** What the proxy's end of a link needs of `Tracking`. */
export interface LinkHost {
  /** Undefined if it has ended. */
  find(id: number): Tracker | undefined;
  /** Without keys, it is a null. */
  invalidate(tracker: Tracker, keys: readonly Buffer[] | undefined): void;
}

/** What has `BCAST` clients subscribed through a link. */
export interface Subscriber {
  readonly hasNews: boolean;
  /** The next answer is to this question. */
  takeQuestion(): Pick<Question, 'groupId' | 'subscriptions'>;
  onAnswer(answer: Answer): void;
}

/**
 * The proxy's end of a tracking link. It passes the far end's invalidations on, and asks one question at a time. A link that
 * breaks, or whose last answered question is an election timeout old, is closed, and all who rely on it drop their caches.
 */
export class TrackingLink implements LinkHandler, LinkListener {
  readonly id: string;
  closedAtMs: number | undefined;
  /** The far end is of the first release. */
  isUnsupported = false;
  /** Clients have been told of every write that was acknowledged before this. */
  toldThroughMs: number;
  subscriber: Subscriber | undefined;

  private readonly link: Link;
  private readonly reader = new LinkReader(this);
  private arrived: Buffer[] = [];
  private isLost = false;
  /** Those that may have keys at the far end. */
  private readonly readers = new Set<Tracker>();
  /** The readers that have had no request in flight since before the last question. Its answer knows of all their keys. */
  private readonly settled = new Set<Tracker>();
  private readonly endedIds = new Set<number>();
  private hasBeenAnswered = false;
  private earlyMarks = 0;
  private askedAtMs = Number.NEGATIVE_INFINITY;
  private isAsking = false;
  /** The subscriber that had its part in the question under way. */
  private asker: Subscriber | undefined;
  private usedAtMs: number;

  constructor(
    readonly address: string,
    parsed: Address,
    private readonly host: LinkHost,
    private readonly env: NodeEnvironment,
  ) {
    this.id = randomHex(env.random, LINK_ID_DIGITS);
    this.toldThroughMs = this.usedAtMs = env.clock.monotonicMs();
    this.link = env.network.connect(parsed);
    this.link.listen(this);
    this.link.write(loginBytes(env.settings));
    env.turns.wake();
  }

  get isClosed(): boolean {
    return this.closedAtMs !== undefined;
  }

  /** For each tracked read that is sent to the far end. */
  addReader(tracker: Tracker): void {
    this.readers.add(tracker);
    this.settled.delete(tracker);
  }

  /** For each mark that names this link. Returns whether it is early, which `ServedLinks` explains. */
  countMark(): boolean {
    if (!this.hasBeenAnswered) this.earlyMarks++;
    return !this.hasBeenAnswered;
  }

  /** For a tracker that has ended. */
  removeReader(tracker: Tracker): void {
    this.settled.delete(tracker);
    if (this.readers.delete(tracker)) this.forget(tracker.id);
  }

  /** Only for a tracker that sends no more reads, since this could overtake a mark, or be overtaken by one. */
  forget(trackerId: number): void {
    this.endedIds.add(trackerId);
  }

  /** Between clients. Passes on what has come, and closes the link if it can no longer be relied on. */
  receive(nowMs: number): void {
    const { electionTimeoutMs } = this.env.settings;
    try {
      for (const chunk of this.arrived.splice(0)) if (!this.isClosed) this.reader.read(chunk);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.close(`sent a malformed message: ${error.message}`);
    }
    if (this.readers.size > 0 || this.subscriber) this.usedAtMs = nowMs;
    if (this.isLost) this.close('closed the connection');
    else if (nowMs >= this.toldThroughMs + electionTimeoutMs) this.close('did not answer in time');
    else if (nowMs >= this.usedAtMs + UNUSED_ELECTION_TIMEOUTS * electionTimeoutMs) this.close('is no longer needed');
  }

  askIfDue(nowMs: number): void {
    const { settings, turns } = this.env;
    if (this.isClosed) return;
    const dueMs = this.askedAtMs + settings.electionTimeoutMs / ROUNDS_PER_ELECTION_TIMEOUT;
    if (!this.isAsking && (nowMs >= dueMs || this.subscriber?.hasNews)) this.ask(nowMs);
    turns.wakeIn((this.isAsking ? this.toldThroughMs + settings.electionTimeoutMs : dueMs) - nowMs);
  }

  /** Between clients, unless nobody relies on it. */
  close(why: string): void {
    const { clock, logger } = this.env;
    if (this.isClosed) return;
    this.closedAtMs = clock.monotonicMs();
    this.link.destroy();
    logger.debug(`closing the tracking link to ${this.address}, which ${why}`);
    const readers = [...this.readers];
    this.readers.clear();
    this.settled.clear();
    for (const tracker of readers) tracker.invalidateAll();
  }

  onInvalid(trackerId: number, keys: readonly Buffer[] | undefined): void {
    const tracker = this.host.find(trackerId);
    if (tracker) this.host.invalidate(tracker, keys);
  }

  onAnswer(answer: Answer): void {
    const { asker, host } = this;
    if (!this.isAsking) throw new MalformedError('expected no answer');
    this.isAsking = false;
    this.hasBeenAnswered = true;
    if (asker === this.subscriber) asker?.onAnswer(answer);
    if (answer.earlyMarks < this.earlyMarks) return;
    this.toldThroughMs = Math.max(this.toldThroughMs, this.askedAtMs);
    for (const id of answer.readerIds) {
      const tracker = host.find(id);
      if (tracker) this.settled.delete(tracker);
      else this.forget(id);
    }
    for (const tracker of this.settled) this.readers.delete(tracker);
    this.settled.clear();
  }

  onRefusal(error: string): void {
    this.isUnsupported ||= isUnknownCommand(error);
    this.close(`refuses it: ${withoutEcho(error).slice(0, MAX_LOGGED_ERROR_LENGTH)}`);
  }

  onData(chunk: Buffer): void {
    this.arrived.push(chunk);
    this.env.turns.wake();
  }

  onEnd(): void {
    this.onClose();
  }

  onDrain(): void {}

  onClose(): void {
    this.isLost = true;
    this.env.turns.wake();
  }

  private ask(nowMs: number): void {
    const { subscriber, endedIds } = this;
    const question: Question = {
      endedIds: [...endedIds],
      ...(subscriber?.takeQuestion() ?? { groupId: '', subscriptions: [] }),
    };
    endedIds.clear();
    for (const tracker of this.readers) if (!tracker.client.outbox.isHolding) this.settled.add(tracker);
    this.isAsking = true;
    this.asker = subscriber;
    this.askedAtMs = nowMs;
    this.link.write([encodeRequest(peerRequest('RAFT.TRACK', this.env.settings, [this.id, pack(question)]))]);
  }
}

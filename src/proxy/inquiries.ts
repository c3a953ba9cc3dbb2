// When a connection breaks with writes in flight, the proxy asks the group that it led to what became of them. The group
// bars the connection's session, and gives the replies of the requests that changed anything. The others never will, and
// can be sent again. Only if no leader answers in time does an outcome stay unknown.
import type { Claim } from '../acl/claim.js';
import { NO_KEYS } from '../commands/key-positions.js';
import type { Stats } from '../commands/stats.js';
import { DEFAULT_NAME } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { ASTERISK } from '../protocol/array-parser.js';
import { LF } from '../protocol/bytes.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { ProtocolError } from '../protocol/errors.js';
import { type RecordRun, readRecords } from '../protocol/reply-records.js';
import { errorIn, NEVER_RAN, REPLY_NOT_KEPT } from './errors.js';
import { ForwardedRequest } from './forwarded-request.js';
import { elementsOf } from './reply-framer.js';
import type { Routes } from './routes.js';
import type { Break, Sender } from './sender.js';
import type { Upstreams } from './upstreams.js';

const MAX_PAUSE_MS = 50;
const CLUSTER_CLAIM: Claim = { kind: 'cluster', name: DEFAULT_NAME, evidence: '' };

/** The replies in the answer to `RAFT.PROXY.OUTCOMES`. Undefined if the group no longer knows them. */
function repliesIn(answer: Buffer): Map<number, Buffer> | undefined {
  if (answer[0] !== ASTERISK) return undefined;
  const elements = elementsOf(answer);
  const runs: RecordRun[] = [];
  for (let i = 1; i < elements.length; i += 2) {
    const bulk = elements[i]!;
    const lastNumber = Number(elements[i - 1]!.toString('latin1', 1));
    runs.push({ lastNumber, bytes: bulk.subarray(bulk.indexOf(LF) + 1, -2) });
  }
  try {
    return readRecords(runs);
  } catch (error) {
    if (error instanceof ProtocolError) return undefined;
    throw error;
  }
}

/** The question about one broken connection. It is safe to repeat. */
class Inquiry implements Sender {
  readonly protocol = 2;
  readonly database = 0;
  readonly question: ForwardedRequest;
  sequence = 0;
  /** When it is asked next. Never while it is in flight. */
  dueMs = 0;

  constructor(
    readonly broken: Break,
    private readonly onAnswer: (inquiry: Inquiry, answer: Buffer | string) => void,
  ) {
    const { groupId, sessionId, answeredThrough } = broken;
    const request = encodeRequest(['RAFT.PROXY.OUTCOMES', groupId, String(sessionId), String(answeredThrough)]);
    this.question = ForwardedRequest.of(request, NO_KEYS, false, { groupId, onReply() {} });
  }

  claimFor(): Claim {
    return CLUSTER_CLAIM;
  }

  onReply(_: ForwardedRequest, reply: Buffer, start: number, end: number): void {
    this.onAnswer(this, errorIn(reply, start, end) ?? reply.subarray(start, end));
  }

  onFailure(_: ForwardedRequest, error: string): void {
    this.onAnswer(this, error);
  }
}

export class Inquiries {
  private readonly open = new Set<Inquiry>();

  constructor(
    private readonly routes: Routes,
    private readonly upstreams: Upstreams,
    private readonly stats: Stats,
    private readonly env: NodeEnvironment,
  ) {}

  get count(): number {
    return this.open.size;
  }

  begin(broken: Break): void {
    const inquiry = new Inquiry(broken, this.onAnswer);
    this.routes.noteFailure(inquiry.question, broken.address);
    this.open.add(inquiry);
    this.env.turns.wake();
  }

  /** Called in each turn. */
  sendDue(): void {
    const { nowMs } = this.upstreams;
    let dueMs = Infinity;
    for (const inquiry of this.open) {
      const { deadlineMs } = inquiry.broken;
      if (nowMs >= deadlineMs) this.settle(inquiry, undefined);
      else if (nowMs >= inquiry.dueMs) this.send(inquiry);
      dueMs = Math.min(dueMs, inquiry.dueMs, deadlineMs);
    }
    if (this.open.size > 0) this.env.turns.wakeIn(Math.max(1, dueMs - nowMs));
  }

  giveUpAll(): void {
    for (const inquiry of this.open) this.settle(inquiry, undefined);
  }

  private send(inquiry: Inquiry): void {
    const { routes, upstreams } = this;
    const { question, broken } = inquiry;
    const upstream = routes.reaches(broken.groupId) && upstreams.sharedWith(routes.addressOf(question));
    if (typeof upstream !== 'object') {
      inquiry.dueMs = upstreams.nowMs + MAX_PAUSE_MS;
      return;
    }
    inquiry.dueMs = Infinity;
    inquiry.sequence = ++upstreams.lastSequence;
    question.upstream = upstream;
    upstream.send(inquiry, question);
  }

  private readonly onAnswer = (inquiry: Inquiry, answer: Buffer | string): void => {
    const { question } = inquiry;
    if (!this.open.has(inquiry)) return;
    if (typeof answer === 'string') {
      this.routes.noteError(question, answer);
      inquiry.dueMs = this.env.clock.monotonicMs() + Math.min(2 ** question.attempts++, MAX_PAUSE_MS);
    } else this.settle(inquiry, repliesIn(answer));
    this.env.turns.wake();
  };

  private settle(inquiry: Inquiry, replies: Map<number, Buffer> | undefined): void {
    const { requests, error } = inquiry.broken;
    this.open.delete(inquiry);
    for (const { sender, request, number } of requests) {
      const reply = replies?.get(number);
      if (reply && reply.length > 0) {
        this.env.noteRarePath('reply recovered after a break');
        this.stats.proxyRecovered++;
        sender.onReply(request, reply, 0, reply.length);
      } else sender.onFailure(request, reply ? REPLY_NOT_KEPT : replies ? NEVER_RAN : error);
    }
  }
}

import { MalformedError, unpack } from '../../raft/codec/codec.js';
import { peerRequest } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import { RemoteNode, type RemoteOutcome } from '../net/remote-node.js';
import { hasCode } from '../protocol/error-codes.js';
import { asReport, type Report } from './report.js';

/** One failure may be this node's own stall, or a connection that was closed by hand. */
const FAILURES_OF_THE_SILENT = 2;

function reportIn(outcome: RemoteOutcome): Report | undefined {
  try {
    return outcome.kind === 'reply' && Buffer.isBuffer(outcome.value) ? asReport(unpack(outcome.value)) : undefined;
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}

/** Another node, as a Sentinel knows it by asking for its report. One question is under way at a time. */
export class WatchedNode {
  /** The last one. It is kept when the node falls silent, and dropped when the node refuses to give one. */
  report: Report | undefined;
  /** It answers, but does not know the question, as in the first release. */
  isOlder = false;
  /** How many questions in a row have brought no report. */
  failures = 0;
  isAsking = false;
  /** It has said that its report has changed, or is to hear that ours has. */
  isDue = true;
  /** The next question asks it to ask back, since our report has changed or it may have given this node up. */
  isOwedNews = true;
  askedAtMs = -Infinity;
  answeredAtMs = -Infinity;
  private remote: RemoteNode | undefined;
  private isClosed = false;

  constructor(
    readonly id: string,
    readonly address: string,
    private readonly onChange: () => void,
    private readonly env: NodeEnvironment,
  ) {}

  get isSilent(): boolean {
    return this.failures >= FAILURES_OF_THE_SILENT;
  }

  /** Its report, unless it has fallen silent since. */
  get current(): Report | undefined {
    return this.isSilent ? undefined : this.report;
  }

  /** Whether it is yet to be found out if it answers. */
  get isUntried(): boolean {
    return !this.report && !this.isSilent;
  }

  ask(ownId: string, nowMs: number): void {
    const { env } = this;
    const request = peerRequest('RAFT.SENTINEL', env.settings, [this.isOwedNews ? ownId : '']);
    this.isAsking = true;
    this.isDue = this.isOwedNews = false;
    this.askedAtMs = nowMs;
    if (!this.remote || this.remote.isClosed) this.remote = new RemoteNode(this.address, env, this.onLost);
    this.remote
      .call(request, env.settings.electionTimeoutMs)
      .then((outcome) => this.take(outcome))
      .catch(env.fail);
  }

  close(): void {
    this.isClosed = true;
    this.remote?.close();
  }

  private take(outcome: RemoteOutcome): void {
    if (this.isClosed) return;
    const report = reportIn(outcome);
    this.isAsking = false;
    this.isOlder = outcome.kind === 'error' && hasCode(outcome.message, 'ERR');
    // The address may have passed to another node.
    if (report?.nodeId === this.id) {
      this.report = report;
      this.failures = 0;
      this.answeredAtMs = this.env.clock.monotonicMs();
      this.onChange();
    } else {
      if (outcome.kind !== 'lost') this.report = undefined;
      this.noteFailure();
    }
  }

  private noteFailure(): void {
    this.failures++;
    this.isOwedNews = true;
    this.isDue ||= !this.isSilent;
    this.onChange();
  }

  /** So the death of a process shows at once, and not at the next question. */
  private readonly onLost = (): void => {
    if (this.isAsking || this.isClosed) return;
    this.isOlder = false;
    this.noteFailure();
  };
}

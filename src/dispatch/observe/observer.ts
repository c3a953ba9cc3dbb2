import type { AnyCommand } from '../../commands/kinds.js';
import type { Stats } from '../../commands/stats.js';
import type { Client } from '../../connection/client.js';
import type { Outcome } from '../../connection/outcome.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Argv } from '../../protocol/argv.js';
import { hasCode } from '../../protocol/error-codes.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import type { Ticket } from '../../replication/gate.js';
import type { RequestWork } from '../request-work.js';
import { KeyLoads } from './key-loads.js';
import type { LatencyMonitor } from './latency-monitor.js';
import { Monitors } from './monitors.js';
import { SlowLog } from './slow-log.js';

/**
 * Times and counts commands, and shows them to the slow log, the latency monitor, the loads of keys, and monitors.
 *
 * A request's time starts where the last one's ended, so that it costs one reading of the clock.
 */
export class Observer {
  readonly slowLog: SlowLog;
  readonly monitors: Monitors;
  readonly keyLoads: KeyLoads;
  /** The latest reading of the clock. The dispatcher sets it after work that belongs to no request. */
  markMs = 0;

  private command: AnyCommand | undefined;
  private hasRun = false;
  private ticket: Ticket | undefined;
  /** Where the reply of the request, or of the transaction's current command, starts. */
  private replyStart = 0;
  /** The request was counted and shown when it first blocked. */
  private isResumed = false;
  /** The last error of a command in a script, which counts once even if the script fails with it. */
  private scriptError: string | undefined;

  constructor(
    readonly stats: Stats,
    /** Is told of each command too, those in transactions and scripts included. */
    readonly work: RequestWork,
    private readonly latency: LatencyMonitor,
    private readonly reply: ReplyWriter,
    private readonly env: Pick<NodeEnvironment, 'settings' | 'clock' | 'logger' | 'memory' | 'network' | 'turns'>,
  ) {
    this.slowLog = new SlowLog(env);
    this.monitors = new Monitors(env);
    this.keyLoads = new KeyLoads(env.settings);
    stats.onReset(() => this.keyLoads.resetSlots());
  }

  beginRequest(client: Client, command: AnyCommand | undefined): void {
    this.command = command;
    this.hasRun = false;
    this.isResumed = client.block !== undefined;
    this.reply.uncountedError = undefined;
  }

  /** Without this, the request was refused, queued, forwarded or put off. `ticket` is the one that holds its reply. */
  onRun(client: Client, command: AnyCommand, argv: Argv, ticket: Ticket | undefined): void {
    this.hasRun = true;
    this.ticket = ticket;
    this.replyStart = this.reply.length;
    if (this.monitors.count > 0 && isShownAhead(command)) this.show(client, command, argv);
  }

  endRequest(client: Client, argv: Argv, outcome: Outcome): void {
    const { command, hasRun, isResumed, stats } = this;
    const startMs = this.markMs;
    this.markMs = this.env.clock.monotonicMs();
    // One that neither is done nor waits for a key comes again, here or on another node.
    if (outcome !== 'done' && (!hasRun || !client.block || client.view.needsLeader)) return;
    const error = this.reply.uncountedError;
    if (error !== undefined) this.countError(error);
    if (!command) return;
    if (error !== undefined && !isResumed && (!hasRun || isOutOfMemory(command, error))) {
      stats.tallyOf(command.name).rejectedCalls++;
      return;
    }
    if (!hasRun && !isResumed) return;
    const durationUs = 1000 * (this.markMs - startMs);
    const tally = stats.tallyOf(command.name);
    tally.durationUs += durationUs;
    if (error !== undefined) tally.failedCalls++;
    if (this.mayBeSlow(durationUs)) this.noteSlow(client, command, argv, durationUs, undefined);
    if (hasRun && this.keyLoads.isOn) this.noteLoad(command, argv, durationUs, isResumed);
    if (isResumed) return;
    tally.calls++;
    if (this.env.settings.latencyTracking) tally.histogram.add(durationUs);
    if (this.monitors.count > 0 && !isShownAhead(command)) this.show(client, command, argv);
  }

  /** For a command in a transaction or a script. Returns the time for `endInner`. */
  beginInner(client: Client, command: AnyCommand, argv: Argv): number {
    const startMs = this.env.clock.monotonicMs();
    this.work.beforeRequest(argv, startMs);
    this.replyStart = this.reply.length;
    if (this.monitors.count > 0 && isShownAhead(command)) this.show(client, command, argv);
    return startMs;
  }

  endInner(client: Client, command: AnyCommand, argv: Argv, reply: ReplyWriter, startMs: number): void {
    const isInScript = reply !== this.reply;
    // Those of a transaction are counted together, when it ends.
    if (isInScript) this.stats.commandsProcessed++;
    const durationUs = 1000 * (this.env.clock.monotonicMs() - startMs);
    const tally = this.stats.tallyOf(command.name);
    tally.calls++;
    tally.durationUs += durationUs;
    if (this.takeInnerError(reply)) tally.failedCalls++;
    if (this.env.settings.latencyTracking) tally.histogram.add(durationUs);
    if (this.mayBeSlow(durationUs))
      this.noteSlow(client, command, argv, durationUs, isInScript ? this.ticket : undefined);
    // A script counts as a whole, for the keys that it declares.
    if (!isInScript && this.keyLoads.isOn) this.noteLoad(command, argv, durationUs, false);
    if (this.monitors.count === 0 || isShownAhead(command)) return;
    this.monitors.show(
      client.session.database,
      isInScript ? 'lua' : client.link.remoteAddress,
      command,
      argv,
      this.ticket,
    );
  }

  /** For a command in a transaction or a script that was answered with an error instead of being run. */
  onInnerRefused(command: AnyCommand | undefined, reply: ReplyWriter): void {
    this.takeInnerError(reply);
    if (command) this.stats.tallyOf(command.name).rejectedCalls++;
  }

  /** For a command whose work in the background has failed. */
  onLateError(command: AnyCommand, error: string): void {
    this.stats.tallyOf(command.name).failedCalls++;
    this.stats.noteError(error);
  }

  private show(client: Client, command: AnyCommand, argv: Argv): void {
    this.monitors.show(client.session.database, client.link.remoteAddress, command, argv, this.ticket);
  }

  private countError(error: string): void {
    if (this.scriptError === undefined || !error.startsWith(this.scriptError)) this.stats.noteError(error);
    this.scriptError = undefined;
  }

  private takeInnerError(reply: ReplyWriter): boolean {
    const error = reply.uncountedError;
    if (error === undefined) return false;
    reply.uncountedError = undefined;
    if (reply === this.reply) {
      this.countError(error);
    } else {
      this.stats.noteError(error);
      this.scriptError = error;
    }
    return true;
  }

  private noteLoad(command: AnyCommand, argv: Argv, durationUs: number, isResumed: boolean): void {
    const inputBytes = isResumed ? 0 : argv.requestEnd - argv.requestStart;
    this.keyLoads.add(command, argv, durationUs, inputBytes, Math.max(0, this.reply.length - this.replyStart));
  }

  private noteSlow(client: Client, command: AnyCommand, argv: Argv, durationUs: number, ticket?: Ticket): void {
    const { flags, name } = command;
    this.latency.note(flags.includes('fast') ? 'fast-command' : 'command', durationUs / 1000);
    if (!this.isSlow(durationUs) || flags.includes('skip_slowlog')) return;
    this.slowLog.add(client, command, argv, durationUs, ticket);
    this.stats.tallyOf(name).slow.add(durationUs);
  }

  /** The latency monitor's lowest threshold is a millisecond. */
  private mayBeSlow(durationUs: number): boolean {
    return durationUs >= 1000 || this.isSlow(durationUs);
  }

  private isSlow(durationUs: number): boolean {
    const thresholdUs = this.env.settings.slowlogLogSlowerThanUs;
    return durationUs >= thresholdUs && thresholdUs >= 0;
  }
}

/** A script is shown ahead of the commands that it calls. */
function isShownAhead({ flags }: AnyCommand): boolean {
  return flags.includes('skip_monitor');
}

/** The executor makes this check, but to Redis it is a refusal like the dispatcher's. */
function isOutOfMemory(command: AnyCommand, error: string): boolean {
  return command.kind === 'data' && hasCode(error, 'OOM');
}

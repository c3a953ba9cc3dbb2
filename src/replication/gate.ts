import type { Position } from '../../raft/core/entry.js';
import { invariant } from '../../raft/core/invariant.js';
import type { Leader } from '../../raft/core/leader.js';
import type { Fate } from '../../raft/core/log.js';
import { NO_NODE } from '../../raft/core/membership.js';
import type { Raft } from '../../raft/core/raft.js';
import type { RaftSettings } from '../../raft/core/state.js';
import type { Clock } from '../../raft/runtime/clock.js';
import type { LeaseClock } from '../../raft/runtime/lease-clock.js';
import type { RarePathListener } from '../../raft/runtime/rare-paths.js';
import { READ_UNCONFIRMED, WRITE_IN_DOUBT } from '../protocol/refusals.js';

/** In election timeouts: how long output waits under a leader that still leads, and once it no longer does. */
const LEADING_WAIT_ELECTION_TIMEOUTS = 30;
const DEPOSED_WAIT_ELECTION_TIMEOUTS = 3;
/** A node that takes no turn for so many was frozen. */
const FROZEN_ELECTION_TIMEOUTS = 5;

/** `refused` means that nothing of the ticket happened or ever will. `timeout` means that this is not known. */
export type Verdict = 'held' | 'open' | 'refused' | 'timeout';

export interface GateListener {
  onVerdict(): void;
}

/** Stands for all the output of one batch of commands, which adds one entry to the log at most. */
export class Ticket implements Position {
  verdict: Verdict = 'held';
  /** The last entry whose effects the batch saw or made. */
  index = 0;
  term = 0;
  wrote = false;
  /** Undefined if the batch only read this node's own copy. */
  leader: Leader | undefined;
  /** The round that must confirm the leader, or 0 if none must. */
  readRound = 0;
  /** It holds replies that a proxy passes on. That would rather wait than have a command refused or in doubt. */
  isProxied = false;
  /** For such a batch of reads: the next such batch that its leader logged. */
  nextWrite: Ticket | undefined;
  deadlineMs = 0;
  heldBytes = 0;
  readonly listeners: GateListener[] = [];

  get timeoutError(): string {
    return this.wrote ? WRITE_IN_DOUBT : READ_UNCONFIRMED;
  }
}

/**
 * A leader runs commands before they commit, so its keyspace is ahead of what is safe to tell. The gate holds back all
 * that was computed from it. A batch's ticket opens once the log is committed through what the batch saw or wrote. If the
 * batch only read, a majority must also have confirmed since then that this node still leads, or its lease must
 * have held after the batch ran.
 *
 * A verdict is final. `refused` is given only when the batch surely had no effect, since clients send its commands again.
 */
export class Gate {
  heldBytes = 0;
  /** Batches of reads, by what was to confirm them. */
  readonly readBatches = { lease: 0, round: 0 };
  /** Knows more than the log, at the cost of a wait. So it is asked only about writes that a proxy waits for. */
  hiddenFates: { fateOf(entry: Position): Fate } | undefined;
  private waiting: Ticket[] = [];
  private judgedAtMs = 0;

  constructor(
    private readonly core: Raft,
    private readonly clock: Clock,
    private readonly leaseClock: Pick<LeaseClock, 'sinceTurnMs'>,
    private readonly settings: Pick<RaftSettings, 'electionTimeoutMs' | 'quorumReads'> & {
      readonly proxyResponseTimeoutMs: number;
    },
    private readonly noteRarePath: RarePathListener,
  ) {}

  get heldTickets(): number {
    return this.waiting.length;
  }

  /** The log entries for whose commit replies are waiting. */
  get awaitedEntries(): number {
    return this.waiting.filter(({ wrote, listeners }) => wrote && listeners.length > 0).length;
  }

  /** Takes a finished batch. */
  admit(ticket: Ticket, { index, term }: Position, wrote: boolean): void {
    invariant(ticket.deadlineMs === 0 && ticket.verdict === 'held', 'a ticket is admitted once, and undecided');
    invariant(!wrote || ticket.leader !== undefined, 'only a batch that a leader ran adds an entry');
    ticket.index = index;
    ticket.term = term;
    ticket.wrote = wrote;
    const nowMs = this.clock.monotonicMs();
    if (this.waiting.length === 0) this.judgedAtMs = nowMs;
    ticket.deadlineMs = nowMs + LEADING_WAIT_ELECTION_TIMEOUTS * this.settings.electionTimeoutMs;
    // An entry made after a read arrived can commit only if no newer leader had committed anything by then, so it
    // confirms the reads of its batch too.
    if (!wrote && ticket.leader && this.settings.quorumReads !== 'no') ticket.readRound = this.roundFor(ticket.leader);
    if (wrote && ticket.isProxied) this.followReads(ticket);
    this.waiting.push(ticket);
  }

  watch(ticket: Ticket, listener: GateListener, bytes: number): void {
    if (ticket.verdict !== 'held') return;
    ticket.listeners.push(listener);
    this.hold(ticket, bytes);
  }

  /** Counts memory that is freed at the ticket's verdict. */
  hold(ticket: Ticket, bytes: number): void {
    invariant(ticket.verdict === 'held', 'nothing waits for a ticket that is decided');
    ticket.heldBytes += bytes;
    this.heldBytes += bytes;
  }

  release(): void {
    if (this.waiting.length === 0) return;
    const nowMs = this.clock.monotonicMs();
    this.forgiveFreeze(nowMs);
    let decided = 0;
    for (const ticket of this.waiting) {
      ticket.verdict = this.judge(ticket, nowMs);
      if (ticket.verdict !== 'held') decided++;
      else if (ticket.leader && ticket.leader === this.core.leader) break;
    }
    if (decided > 0) this.announce();
  }

  /** This node will never learn the fate of what still waits. */
  abandon(): void {
    for (const ticket of this.waiting) ticket.verdict = ticket.wrote ? 'timeout' : 'refused';
    this.announce();
  }

  /** The time in which this node could hear nothing says nothing of its group's quorum. */
  private forgiveFreeze(nowMs: number): void {
    const frozenMs = nowMs - this.judgedAtMs;
    this.judgedAtMs = nowMs;
    if (frozenMs < FROZEN_ELECTION_TIMEOUTS * this.settings.electionTimeoutMs) return;
    for (const ticket of this.waiting) if (ticket.isProxied) ticket.deadlineMs += frozenMs;
  }

  private fateOf(ticket: Ticket): Fate {
    const fate = this.core.log.fateOf(ticket);
    return fate === 'unknown' && ticket.wrote && ticket.isProxied ? (this.hiddenFates?.fateOf(ticket) ?? fate) : fate;
  }

  private roundFor(leader: Leader): number {
    if (this.settings.quorumReads === 'lease') {
      if (leader.confirmsByLease(this.leaseClock.sinceTurnMs)) {
        this.readBatches.lease++;
        this.confirmReadsOf(leader);
        return 0;
      }
      this.noteRarePath('read without its lease');
    }
    this.readBatches.round++;
    return leader.requestRead();
  }

  /** All verdicts are in before anyone is told, so that each connection is written to once. */
  private announce(): void {
    const tickets = this.waiting;
    this.waiting = tickets.filter(({ verdict }) => verdict === 'held');
    for (const ticket of tickets) {
      if (ticket.verdict === 'held') continue;
      if (ticket.verdict === 'timeout') this.noteRarePath(ticket.wrote ? 'write in doubt' : 'read without a quorum');
      this.heldBytes -= ticket.heldBytes;
      invariant(this.heldBytes >= 0, 'the gate frees only what it holds');
      for (const listener of ticket.listeners) listener.onVerdict();
    }
  }

  private judge(ticket: Ticket, nowMs: number): Verdict {
    const fate = this.fateOf(ticket);
    const isConfirmed = (ticket.leader?.confirmedReadRound ?? 0) >= ticket.readRound;
    if (fate === 'committed' && isConfirmed) return 'open';
    if (fate === 'lost') return 'refused';
    const isDeposed = !ticket.leader || ticket.leader !== this.core.leader;
    // A proxy cannot send a read again once its client's later write has happened. The commit of that write confirms it.
    if (isDeposed && ticket.nextWrite) return this.judge(ticket.nextWrite, nowMs);
    if (fate === 'unknown') return ticket.wrote ? 'timeout' : 'refused';
    if (isDeposed) {
      if (!isConfirmed && this.core.leaderId !== NO_NODE) return 'refused';
      const { electionTimeoutMs, proxyResponseTimeoutMs } = this.settings;
      const waitMs = DEPOSED_WAIT_ELECTION_TIMEOUTS * electionTimeoutMs;
      const proxiedWaitMs = ticket.isProxied ? proxyResponseTimeoutMs : 0;
      ticket.deadlineMs = Math.min(ticket.deadlineMs, nowMs + Math.max(waitMs, proxiedWaitMs));
    }
    return nowMs >= ticket.deadlineMs ? 'timeout' : 'held';
  }

  /** A lease that holds now confirms the earlier reads too. So none of them is refused while a later batch stands. */
  private confirmReadsOf(leader: Leader): void {
    for (let i = this.waiting.length - 1; i >= 0; i--) {
      const earlier = this.waiting[i]!;
      if (earlier.leader !== leader || (earlier.readRound === 0 && !earlier.wrote)) return;
      earlier.readRound = 0;
    }
  }

  private followReads(write: Ticket): void {
    for (let i = this.waiting.length - 1; i >= 0; i--) {
      const earlier = this.waiting[i]!;
      if (earlier.leader !== write.leader || (earlier.wrote && earlier.isProxied)) return;
      if (earlier.isProxied) earlier.nextWrite = write;
    }
  }
}

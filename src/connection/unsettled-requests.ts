import type { Leader } from '../../raft/core/leader.js';
import type { Argv } from '../protocol/argv.js';
import { NO_BYTES } from '../protocol/bytes.js';
import type { Gate, Ticket } from '../replication/gate.js';
import type { Block } from './block.js';
import type { Session } from './session.js';

/** What a request finds of its connection, and uses up. */
export interface Before<Waiter> extends Pick<Session, 'transaction' | 'asking'> {
  readonly block: Block<Waiter> | undefined;
  readonly caching: 'next' | 'now' | undefined;
}

/** The requests from one whose reply waits for a ticket, up to the first whose reply waits for the next. */
export interface Stretch<Waiter> {
  readonly ticket: Ticket;
  readonly before: Before<Waiter>;
  readonly requests: Buffer[];
  /** One of them did something that a second run would not do alike. */
  isFinal: boolean;
}

/**
 * The requests that a proxying node has run by itself, and whose replies wait at the gate. If the gate refuses them, as
 * when this node has stopped leading, they have changed nothing. The connection is then *rewound*: their replies are
 * dropped, and they are read again, to be forwarded this time.
 *
 * For that to be right, nothing that cannot be taken back may happen behind them. So until they are settled the client
 * has nothing forwarded, runs nothing under another leader, and runs no command that changes its connection. A request
 * that cannot be read again runs alone, so that it is the only one to get an error.
 */
export class UnsettledRequests<Waiter> {
  /** That of the tickets. Undefined for reads of a follower's own copy. */
  leader: Leader | undefined;
  private stretches: Stretch<Waiter>[] = [];
  private gate: Gate | undefined;
  /** The latest requests, while they lie in a row. */
  private buffer = NO_BYTES;
  private start = 0;
  private end = 0;

  get isEmpty(): boolean {
    return this.stretches.length === 0;
  }

  get latestTicket(): Ticket | undefined {
    return this.stretches[this.stretches.length - 1]?.ticket;
  }

  /** Whether the latest request must not run a second time. One that ran behind it could not either. */
  get endsFinal(): boolean {
    return this.stretches[this.stretches.length - 1]?.isFinal === true;
  }

  /** The current request's reply is the client's first that waits for this ticket. */
  begin(gate: Gate, ticket: Ticket, before: Before<Waiter>): void {
    this.closeRow();
    this.gate = gate;
    this.leader = ticket.leader;
    ticket.isProxied = true;
    this.stretches.push({ ticket, before, requests: [], isFinal: false });
  }

  /** The current request must not run a second time. */
  markFinal(): void {
    this.stretches.at(-1)!.isFinal = true;
  }

  /** Takes each request that is done while there are unsettled ones. Its bytes never change. */
  add({ buffer, requestStart, requestEnd }: Argv): void {
    if (buffer !== this.buffer || requestStart !== this.end) {
      this.closeRow();
      this.buffer = buffer;
      this.start = requestStart;
    }
    this.end = requestEnd;
  }

  /** Forgets the requests whose tickets are decided. Returns those that are to be read again, from the first on. */
  settle(): Stretch<Waiter>[] | undefined {
    const { stretches } = this;
    const heldAt = stretches.findIndex(({ ticket }) => ticket.verdict === 'held');
    const decided = heldAt < 0 ? stretches.length : heldAt;
    let first = stretches.length;
    while (first > 0 && canRunAgain(stretches[first - 1]!)) first--;
    while (first < decided && stretches[first]!.ticket.verdict !== 'refused') first++;
    if (first < decided) {
      this.closeRow();
      this.stretches = [];
      return stretches.slice(first);
    }
    stretches.splice(0, decided);
    if (this.isEmpty) this.buffer = NO_BYTES;
    return undefined;
  }

  private closeRow(): void {
    const stretch = this.stretches.at(-1);
    if (stretch && this.buffer !== NO_BYTES) {
      stretch.requests.push(this.buffer.subarray(this.start, this.end));
      if (stretch.ticket.verdict === 'held') this.gate!.hold(stretch.ticket, this.end - this.start);
    }
    this.buffer = NO_BYTES;
  }
}

function canRunAgain({ ticket, isFinal }: Stretch<unknown>): boolean {
  return !isFinal && (ticket.verdict === 'refused' || !ticket.wrote);
}

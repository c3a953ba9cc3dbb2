import type { AnyCommand } from '../../commands/kinds.js';
import type { Client } from '../../connection/client.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Argv } from '../../protocol/argv.js';
import type { Ticket } from '../../replication/gate.js';
import { shownArguments } from './shown-arguments.js';

/** No further argument is kept once an entry has this much, whatever the options allow. */
const MAX_ENTRY_BYTES = 64 * 1024;

export interface SlowEntry {
  readonly id: number;
  readonly unixSeconds: number;
  readonly durationUs: number;
  readonly args: readonly string[];
  readonly address: string;
  readonly clientName: string;
  /** For a script's command, whose arguments may come from writes that are not committed. */
  readonly ticket: Ticket | undefined;
}

/** The latest commands that ran for `slowlog-log-slower-than` or more. */
export class SlowLog {
  /** How many entries there have ever been, which is also the next one's id. */
  total = 0;
  private readonly byId = new Map<number, SlowEntry>();

  constructor(private readonly env: Pick<NodeEnvironment, 'settings' | 'clock'>) {}

  get length(): number {
    this.trim();
    return this.byId.size;
  }

  add(client: Client, command: AnyCommand, argv: Argv, durationUs: number, ticket?: Ticket): void {
    const { slowlogEntryMaxArgc: maxArguments, slowlogEntryMaxStringLen: maxArgumentBytes } = this.env.settings;
    const id = this.total++;
    this.byId.set(id, {
      id,
      unixSeconds: Math.floor(this.env.clock.wallMs() / 1000),
      durationUs: Math.round(durationUs),
      args: shownArguments(command, argv, { maxArguments, maxArgumentBytes, maxBytes: MAX_ENTRY_BYTES }),
      address: client.link.remoteAddress,
      clientName: client.session.name,
      ticket,
    });
    this.trim();
  }

  newest(count: number): SlowEntry[] {
    return Array.from({ length: Math.min(count, this.length) }, (_, i) => {
      const entry = this.byId.get(this.total - 1 - i)!;
      return entry.ticket && entry.ticket.verdict !== 'open'
        ? { ...entry, args: [entry.args[0]!, '(not committed)'] }
        : entry;
    });
  }

  clear(): void {
    this.byId.clear();
  }

  private trim(): void {
    while (this.byId.size > this.env.settings.slowlogMaxLen) this.byId.delete(this.total - this.byId.size);
  }
}

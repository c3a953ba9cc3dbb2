import type { Rights } from '../../acl/rights.js';
import type { AnyCommand } from '../../commands/kinds.js';
import type { Client } from '../../connection/client.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { isUnixAddress } from '../../net/network.js';
import type { Argv } from '../../protocol/argv.js';
import type { Ticket } from '../../replication/gate.js';
import type { Replica } from '../../replication/replica.js';
import { MonitorRelay, type RelayEnvironment } from './monitor-relay.js';
import { type Brevity, shownArguments } from './shown-arguments.js';

/** For the lines that one monitor has not read, and again for those that wait at the gate. */
const MAX_UNREAD_BYTES = 32 * 1024 * 1024;
/** Escapes can make a line four times as long as its arguments. */
const BREVITY: Brevity = { maxArguments: 65_536, maxArgumentBytes: 64 * 1024, maxBytes: 1024 * 1024 };

const NAMED_ESCAPES: Record<string, string> = {
  '"': '"',
  '\\': '\\',
  '\n': 'n',
  '\r': 'r',
  '\t': 't',
  '\x07': 'a',
  '\b': 'b',
};

function escaped(character: string): string {
  return `\\${NAMED_ESCAPES[character] ?? `x${character.charCodeAt(0).toString(16).padStart(2, '0')}`}`;
}

/** Lines in a row, which wait for one ticket or for none. */
interface Run {
  readonly serial: number;
  readonly ticket: Ticket | undefined;
  /** They are another node's. */
  readonly isRelayed: boolean;
  text: string;
}

interface Terms {
  readonly firstSerial: number;
  readonly hearsGroup: boolean;
  isAllowed(rights: Rights): boolean;
}

/**
 * The clients that have sent `MONITOR`. A line passes the gate with its command's reply, because a script's commands
 * carry what it has read, and because a command that is refused there never happened.
 */
export class Monitors {
  private readonly clients = new Map<Client, Terms>();
  private runs: Run[] = [];
  private openRun: Run | undefined;
  private relay: MonitorRelay | undefined;
  /** How many clients wait for the relay. */
  private joining = 0;
  private nextSerial = 0;
  private heldBytes = 0;
  private readonly maxHeldBytes: number;

  constructor(private readonly env: RelayEnvironment & Pick<NodeEnvironment, 'logger' | 'memory'>) {
    // The lines wait as text on the heap, in pieces that can take as much again.
    this.maxHeldBytes = Math.min(MAX_UNREAD_BYTES, env.memory.clientHeapBytes / 8);
  }

  get count(): number {
    return this.clients.size;
  }

  add(client: Client, isAllowed: Terms['isAllowed'], hearsGroup = false): void {
    client.session.isMonitor = true;
    this.openRun = undefined;
    this.clients.set(client, { firstSerial: this.nextSerial, hearsGroup, isAllowed });
  }

  /** For one that is to hear the whole group. It is added once the other members listen, or else this resolves to why not. */
  async addForGroup(client: Client, isAllowed: Terms['isAllowed'], replica: Replica): Promise<string | undefined> {
    const { env } = this;
    this.relay ??= new MonitorRelay(replica, env, (lines) => this.append(lines, undefined, true));
    const { relay } = this;
    this.joining++;
    await env.turns.waitFor(() => this.followGroup() !== undefined || relay.isSettled, env.settings.responseTimeoutMs);
    this.joining--;
    if (relay.obstacle === undefined && !client.isClosing) this.add(client, isAllowed, true);
    return relay.obstacle;
  }

  remove(client: Client): void {
    this.clients.delete(client);
  }

  show(database: number, source: string, command: AnyCommand, argv: Argv, ticket: Ticket | undefined): void {
    if (command.flags.includes('admin') || this.heldBytes > this.maxHeldBytes) return;
    if (isUnixAddress(source)) source = `unix:${source.slice(0, -':0'.length)}`;
    const words = shownArguments(command, argv, BREVITY).map((word) => word.replace(/[^ -~]|["\\]/g, escaped));
    const line = `+${(this.env.clock.wallMs() / 1000).toFixed(3)}000 [${database} ${source}] "${words.join('" "')}"\r\n`;
    this.append(line, ticket, false);
  }

  /** Called at the end of the turn, when no reply is half written. */
  flush(): void {
    if (this.relay) this.reviewRelay();
    if (this.runs.length === 0) return;
    this.openRun = undefined;
    const hasLostLines = this.heldBytes > this.maxHeldBytes;
    for (const [client, terms] of this.clients) this.review(client, terms, hasLostLines);
    const firstHeld = this.clients.size === 0 ? -1 : this.runs.findIndex(({ ticket }) => ticket?.verdict === 'held');
    for (const { serial, ticket, isRelayed, text } of this.runs.splice(0, firstHeld < 0 ? Infinity : firstHeld)) {
      this.heldBytes -= text.length;
      if (ticket && ticket.verdict !== 'open') continue;
      const lines = Buffer.from(text, 'latin1');
      for (const [client, { firstSerial, hearsGroup }] of this.clients)
        if (serial >= firstSerial && (hearsGroup || !isRelayed)) client.push(lines);
    }
  }

  private append(lines: string, ticket: Ticket | undefined, isRelayed: boolean): void {
    if (this.heldBytes > this.maxHeldBytes) return;
    if (!this.openRun || this.openRun.ticket !== ticket || this.openRun.isRelayed !== isRelayed) {
      this.openRun = { serial: this.nextSerial++, ticket, isRelayed, text: '' };
      this.runs.push(this.openRun);
    }
    this.openRun.text += lines;
    this.heldBytes += lines.length;
  }

  /** Returns the relay's obstacle. */
  private followGroup(): string | undefined {
    const obstacle = this.relay?.obstacle;
    if (obstacle === undefined) this.relay?.review();
    return obstacle;
  }

  private reviewRelay(): void {
    const listeners = [...this.clients].filter(([{ session }, { hearsGroup }]) => hearsGroup && session.isMonitor);
    const obstacle = this.followGroup();
    if (obstacle === undefined && listeners.length + this.joining > 0) return;
    for (const [client] of listeners) {
      this.env.logger.warn(`closing monitor ${client.link.remoteAddress}: ${obstacle}`);
      client.expel();
    }
    this.relay!.close();
    this.relay = undefined;
  }

  private review(client: Client, { isAllowed }: Terms, hasLostLines: boolean): void {
    const { isMonitor, login } = client.session;
    if (!isMonitor || client.isClosing) {
      this.remove(client);
    } else if (!login || !isAllowed(login.rights)) {
      client.expel();
    } else if (hasLostLines || client.outputBytes > MAX_UNREAD_BYTES) {
      const limitBytes = hasLostLines ? this.maxHeldBytes : MAX_UNREAD_BYTES;
      this.env.logger.warn(`closing monitor ${client.link.remoteAddress}: it is over ${limitBytes} bytes behind`);
      client.destroy();
    }
  }
}

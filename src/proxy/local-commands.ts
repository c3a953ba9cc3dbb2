/*
 * A transaction of the standalone port may hold commands about the connection or the node, which mean nothing on the
 * leader. They stay behind, and run here once the reply shows that the rest has run. They see no replicated state that
 * the rest depends on, so the later time cannot be told. One that would change how the rest runs cannot stay behind.
 */
import { commandSlot } from '../commands/key-positions.js';
import type { AnyCommand } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Client } from '../connection/client.js';
import { Transaction } from '../connection/transaction.js';
import type { Argv } from '../protocol/argv.js';
import { ASTERISK } from '../protocol/array-parser.js';
import { goesAlong } from './forwardable.js';
import { arrayOf } from './gathering.js';
import { elementsOf } from './reply-framer.js';

/** They run at one go, and a reply such as that of `COMMAND DOCS` is long. */
export const MAX_LOCAL_COMMANDS = 256;

export interface LocalRunner {
  /** Runs a node command while no request is being served, and returns its reply. */
  runLeftBehind(client: Client, command: AnyCommand, argv: Argv): Buffer;
}

export function staysBehind(client: Client, command: AnyCommand): boolean {
  if (!client.isStandalone || command.kind !== 'node' || goesAlong(client, command)) return false;
  return !command.runInTransaction && !hasTrait(command, 'shapes-reads');
}

export class LocalCommands {
  /** What is forwarded. */
  readonly rest = new Transaction();
  private readonly local = new Transaction();
  /** Of each among all the commands. */
  private readonly places: number[] = [];

  constructor(
    private readonly client: Client,
    whole: Transaction,
    private readonly runner: LocalRunner,
  ) {
    whole.forEach((command, argv) => {
      const stays = staysBehind(client, command);
      if (stays) this.places.push(this.local.length + this.rest.length);
      (stays ? this.local : this.rest).queue(command, argv, commandSlot(command, argv), Infinity);
    });
    this.rest.slot = whole.slot;
  }

  get heldBytes(): number {
    return this.local.sizeBytes;
  }

  /** Takes the reply to the forwarded `EXEC`, and gives the client's. */
  complete(reply: Buffer): Buffer {
    const isNil = reply.toString('latin1', 1, 2) === '-';
    if (reply[0] !== ASTERISK || isNil) return reply;
    const elements = elementsOf(reply);
    let next = 0;
    this.local.forEach((command, argv) => {
      elements.splice(this.places[next++]!, 0, this.runner.runLeftBehind(this.client, command, argv));
    });
    return arrayOf(elements.length, elements);
  }
}

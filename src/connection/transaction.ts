import type { Reservation } from '../cluster/moves/reservations.js';
import { leavesDatabase } from '../commands/data/keys.js';
import { CROSS_SLOT, keysOf, NO_KEYS } from '../commands/key-positions.js';
import { type AnyCommand, canWrite } from '../commands/kinds.js';
import { TOKEN, whyBadToken } from '../commands/once/token-argument.js';
import { hasTrait } from '../commands/traits.js';
import type { Argv } from '../protocol/argv.js';
import { ArrayParser } from '../protocol/array-parser.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { CommandError } from '../protocol/errors.js';
import type { Cost } from './client-memory.js';
import { ACTION_HEAP_BYTES } from './outbox.js';

const MAX_COMMANDS = 1024 * 1024;
/** The requests were checked when they were first read. */
const NO_LIMITS = { maxArguments: Infinity, maxBulkBytes: Infinity, maxRequestBytes: Infinity };

// The most that a command adds to the keyspace, unless it `amplifies`.
const MAX_GROWTH_PER_COMMAND = 16 * 1024;
const MAX_GROWTH_PER_BYTE = 16;

const EMPTY_HEAP_BYTES = 1024;
const COMMAND_HEAP_BYTES = 12;
/** It asks for memory in steps of this size. To ask for each command made queueing a fifth slower. */
const GRANT_BYTES = 2048;

/** A `PUBLISH` takes its share only when it runs, but by then it is too late to refuse it. */
function heapBytesOf({ group }: AnyCommand): number {
  return COMMAND_HEAP_BYTES + (group === 'pubsub' ? ACTION_HEAP_BYTES : 0);
}

/** Of the replicated state. A flush changes more than an undo log notes. */
function changesOnlyKeys(command: AnyCommand): boolean {
  if (command.kind === 'data') return command.keys !== undefined || !canWrite(command);
  return command.kind === 'node' ? !command.runInTransaction : hasTrait(command, 'takes-token');
}

export function discardedBecause(error: string): string {
  return `EXECABORT Transaction discarded because of: ${error.replace(/^ERR /, '')}`;
}

/** The commands between `MULTI` and `EXEC`. */
export class Transaction {
  /** A command was refused, so `EXEC` will run none. */
  isDoomed = false;
  /** The error with which a command was refused for want of memory. From then on it keeps no command. */
  shortage: string | undefined;
  heapBytes = EMPTY_HEAP_BYTES;
  argumentCount = 0;
  slot = NO_KEYS;
  touchesData = false;
  /** It has a data command without keys, which may touch any slot. */
  isWide = false;
  writes = false;
  needsMemory = false;
  /** That of the `ONCE` which it starts with. */
  token: Buffer | undefined;
  /** For the slots that it takes, if it takes any. */
  reservation: Reservation | 'pending' | undefined;
  readonly commands: AnyCommand[] = [];
  private grantedBytes = 0;
  private requests = new ByteWriter();

  /**
   * Whether it is worth an undo log: its effects may outgrow an entry or its writes `roomBytes`, and it changes nothing
   * but keys. A script has an undo log of its own, and those do not nest.
   */
  isWorthUndoing(roomBytes: number): boolean {
    const { commands } = this;
    const mayOutgrow =
      (this.needsMemory && this.length * MAX_GROWTH_PER_COMMAND + this.sizeBytes * MAX_GROWTH_PER_BYTE > roomBytes) ||
      commands.some((command) => command.kind === 'data' && (command.logsResult || command.amplifies));
    return mayOutgrow && commands.every(changesOnlyKeys);
  }

  get length(): number {
    return this.commands.length;
  }

  get selectsDatabase(): boolean {
    return this.commands.some((command) => hasTrait(command, 'selects-database'));
  }

  get sizeBytes(): number {
    return this.requests.length;
  }

  /** The queued requests, as they came. */
  get bytes(): Buffer {
    const { buffer, start, end } = this.requests;
    return buffer.subarray(start, end);
  }

  /** What must be granted before the command is queued, unless an earlier grant covers it. */
  costOfQueueing(command: AnyCommand, { requestStart, requestEnd }: Argv): Cost | undefined {
    const heapBytes = heapBytesOf(command);
    const bytes = heapBytes + requestEnd - requestStart;
    const neededBytes = this.heapBytes + this.sizeBytes + bytes;
    if (neededBytes <= this.grantedBytes) return undefined;
    this.grantedBytes = neededBytes + GRANT_BYTES;
    return { bytes: bytes + GRANT_BYTES, heapBytes: heapBytes + GRANT_BYTES };
  }

  queue(command: AnyCommand, argv: Argv, slot: number, maxBytes: number): void {
    if (this.length >= MAX_COMMANDS || this.sizeBytes + argv.requestEnd - argv.requestStart > maxBytes) {
      throw new CommandError(`ERR a transaction holds ${MAX_COMMANDS} commands and ${maxBytes} bytes at most`);
    }
    if (hasTrait(command, 'takes-token')) this.takeToken(argv);
    if (slot !== NO_KEYS) this.slot = this.slot === NO_KEYS || this.slot === slot ? slot : CROSS_SLOT;
    this.touchesData ||= command.kind !== 'node';
    this.isWide ||= command.kind === 'data' && slot === NO_KEYS;
    this.writes ||= canWrite(command);
    if (command.kind === 'node' && command.runInTransaction) this.touchesData = this.writes = true;
    this.needsMemory ||= command.flags.includes('denyoom');
    this.commands.push(command);
    this.argumentCount += argv.count;
    this.heapBytes += heapBytesOf(command);
    this.requests.bytes(argv.buffer, argv.requestStart, argv.requestEnd);
  }

  private takeToken(argv: Argv): void {
    const refusal = this.length > 0 ? 'ERR ONCE must be the first command after MULTI' : whyBadToken(argv);
    if (refusal !== undefined) throw new CommandError(refusal);
    this.token = Buffer.from(argv.bytes(TOKEN));
  }

  abandon(shortage: string): void {
    this.isDoomed = true;
    this.shortage = shortage;
    this.commands.length = 0;
    this.requests = new ByteWriter();
    this.heapBytes = EMPTY_HEAP_BYTES;
  }

  keys(): Buffer[] {
    const keys: Buffer[][] = [];
    this.forEach((command, argv) => {
      if (command.kind !== 'node') keys.push(keysOf(command, argv));
    });
    return keys.flat();
  }

  /** Whether it may touch keys of another database than this one. */
  leavesDatabase(database: number): boolean {
    let leaves = false;
    this.forEach((command, argv) => {
      leaves ||= hasTrait(command, 'selects-database')
        ? !argv.is(1, String(database))
        : leavesDatabase(command, argv, database);
    });
    return leaves;
  }

  /** Each `argv` is valid during its call only. */
  forEach(run: (command: AnyCommand, argv: Argv) => void): void {
    const { buffer, start, end } = this.requests;
    const parser = new ArrayParser(NO_LIMITS);
    let at = start;
    for (const command of this.commands) {
      parser.parse(buffer, at, end);
      at = parser.argv.requestEnd;
      run(command, parser.argv);
    }
  }
}

/*
 * The commands of an append-only file: requests as a client would send them, between lines that start with `#`, which
 * only annotate. A crash can leave the last command or transaction unfinished. Nobody got its reply, unless the server
 * was told not to wait for the disk, and Redis drops it when it loads the file.
 */
import type { Argv } from '../protocol/argv.js';
import { ArrayParser, ASTERISK } from '../protocol/array-parser.js';
import { LF, NO_BYTES } from '../protocol/bytes.js';
import { ProtocolError } from '../protocol/errors.js';
import { MAX_MESSAGE_BYTES, MAX_STRING_BYTES } from '../protocol/limits.js';
import { RdbError } from './errors.js';
import type { RdbFile } from './file-source.js';

const WINDOW_BYTES = 256 * 1024;
const NUMBER_SIGN = 0x23;
/** Redis writes only timestamps. */
const MAX_ANNOTATION_BYTES = 1024;
/** Redis has no limit on the number of arguments, so only the bytes limit it here. */
const LIMITS = { maxArguments: 2 ** 30, maxBulkBytes: MAX_STRING_BYTES, maxRequestBytes: MAX_MESSAGE_BYTES };

/** What was dropped, from byte `at` to the end of the file. */
export interface UnfinishedEnd {
  readonly what: 'command' | 'transaction';
  readonly at: number;
}

/** Reads requests through a window, which is larger only while one request is. A window never changes. */
class RequestSource {
  readonly #parser = new ArrayParser(LIMITS);
  #window = NO_BYTES;
  #windowStart = 0;
  /** Where the latest request starts. */
  requestAt = 0;

  /** `at` is where the next is read from, and may be set. */
  constructor(
    private readonly file: RdbFile,
    public at: number,
  ) {}

  /** Valid until the next call. Undefined if no whole request is left, and `at` is then where the rest starts. */
  next(): Argv | undefined {
    const parser = this.#parser;
    while (this.at < this.file.sizeBytes) {
      const window = this.#window;
      const start = this.at - this.#windowStart;
      const first = window[start];
      if (first === undefined) this.#grow(0, 1);
      else if (first === NUMBER_SIGN) {
        const length = window.subarray(start, start + MAX_ANNOTATION_BYTES).indexOf(LF) + 1;
        if (length > 0) this.at += length;
        else if (window.length - start >= MAX_ANNOTATION_BYTES) throw this.#damage('an annotation does not end');
        else if (!this.#grow(window.length - start, 0)) break;
      } else if (this.#parse(start)) {
        this.requestAt = this.at;
        this.at = this.#windowStart + parser.argv.requestEnd;
        return parser.argv;
      } else if (!this.#grow(window.length - start, parser.announcedBytes)) break;
    }
    return undefined;
  }

  #parse(start: number): boolean {
    const window = this.#window;
    if (window[start] !== ASTERISK) throw this.#damage('no command starts there');
    try {
      if (!this.#parser.parse(window, start, window.length)) return false;
    } catch (error) {
      throw error instanceof ProtocolError ? this.#damage(error.message.replace('Protocol error: ', '')) : error;
    }
    if (this.#parser.argv.count === 0) throw this.#damage('a command has no name');
    return true;
  }

  /** Makes the window start at `at`, with more than it held from there. False if the file lacks that, or `neededBytes`. */
  #grow(heldBytes: number, neededBytes: number): boolean {
    const leftBytes = this.file.sizeBytes - this.at;
    if (Math.max(heldBytes + 1, neededBytes) > leftBytes) return false;
    const length = Math.min(leftBytes, Math.max(2 * heldBytes, neededBytes) + WINDOW_BYTES);
    this.#windowStart = this.at;
    this.#window = this.file.read(this.at, length);
    if (this.#window.length < length) throw new RdbError('it became shorter while it was read');
    return true;
  }

  #damage(cause: string): RdbError {
    return new RdbError(`it is damaged at byte ${this.at}: ${cause}. redis-check-aof --fix can cut a copy there`);
  }
}

/** Looks ahead and comes back, so that a transaction of any size takes no memory. */
function reachesExec(source: RequestSource): boolean {
  const { at } = source;
  let argv = source.next();
  while (argv && !argv.is(0, 'exec')) argv = source.next();
  source.at = at;
  return argv !== undefined;
}

/**
 * Visits the commands from byte `start` on, each with its offset, but not `MULTI` and `EXEC` themselves. Throws RdbError
 * at damage.
 */
export function readCommands(
  file: RdbFile,
  start: number,
  visit: (argv: Argv, at: number) => void,
): UnfinishedEnd | undefined {
  const source = new RequestSource(file, start);
  let isInTransaction = false;
  for (let argv = source.next(); argv; argv = source.next()) {
    const at = source.requestAt;
    if (argv.is(0, 'multi')) {
      if (!isInTransaction && !reachesExec(source)) return { what: 'transaction', at };
      isInTransaction = true;
    } else if (argv.is(0, 'exec')) isInTransaction = false;
    else visit(argv, at);
  }
  return source.at < file.sizeBytes ? { what: 'command', at: source.at } : undefined;
}

import { lowerCaseByte, NO_BYTES, NO_VIEW, viewOf } from './bytes.js';
import { encodeRequest } from './encode-request.js';
import { CommandError, NOT_AN_INTEGER } from './errors.js';
import { type Int64, parseInt64 } from './int64.js';

/** Longer than any keyword, so that a word that was cut here matches none. */
const MAX_KEYWORD_BYTES = 128;
/** The JavaScript engine cannot hold a string as long as the longest argument. */
const MAX_TEXT_BYTES = 64 * 1024 * 1024;
const MAX_IDLE_OFFSETS = 1024;

/** One request, as offsets into its RESP form. It is reused for the next request: copy whatever must last. */
export class Argv {
  buffer = NO_BYTES;
  count = 0;
  /** The whole request is `buffer[requestStart, requestEnd)`, as a RESP array even if it was sent inline. */
  requestStart = 0;
  requestEnd = 0;
  /** Start and end of each argument, counted from `requestStart` so that a half-read request can move. */
  #offsets = new Int32Array(16);
  #view = NO_VIEW;

  /** Strings are latin1. */
  static of(args: readonly (Buffer | string)[]): Argv {
    const argv = new Argv();
    const request = encodeRequest(args);
    let at = request.indexOf('\n') + 1;
    for (const { length } of args) {
      at += `$${length}\r\n`.length;
      argv.add(at, at + length);
      at += length + 2;
    }
    argv.locate(request, 0, request.length);
    return argv;
  }

  /** `buffer` again, for fast copies. It is made once for all the requests in a buffer. */
  get view(): DataView {
    if (this.#view === NO_VIEW) this.#view = viewOf(this.buffer);
    return this.#view;
  }

  /** What its offsets take, which are kept for the next request. */
  get offsetBytes(): number {
    return Int32Array.BYTES_PER_ELEMENT * this.#offsets.length;
  }

  start(index: number): number {
    return this.requestStart + this.#offsets[2 * index]!;
  }

  end(index: number): number {
    return this.requestStart + this.#offsets[2 * index + 1]!;
  }

  length(index: number): number {
    return this.#offsets[2 * index + 1]! - this.#offsets[2 * index]!;
  }

  /** A view, not a copy. */
  bytes(index: number): Buffer {
    return this.buffer.subarray(this.start(index), this.end(index));
  }

  /** One character per byte (latin1). */
  text(index: number): string {
    if (this.length(index) > MAX_TEXT_BYTES) throw new CommandError('ERR argument is too long');
    return this.excerpt(index, MAX_TEXT_BYTES);
  }

  /** The start of an argument, to quote in an error. */
  excerpt(index: number, maxBytes = MAX_KEYWORD_BYTES): string {
    const start = this.start(index);
    return this.buffer.toString('latin1', start, Math.min(this.end(index), start + maxBytes));
  }

  /** In lower case, and cut at a length that no keyword has. */
  keyword(index: number): string {
    return this.excerpt(index).replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  }

  /** Compares with a lower-case word, ignoring case and allocating nothing. */
  is(index: number, word: string): boolean {
    if (this.length(index) !== word.length) return false;
    const start = this.start(index);
    for (let i = 0; i < word.length; i++) {
      if (lowerCaseByte(this.buffer[start + i]!) !== word.charCodeAt(i)) return false;
    }
    return true;
  }

  /** Any 64-bit integer, rounded if it is beyond 2^53. */
  integer(index: number): number {
    return Number(this.int64(index));
  }

  int64(index: number): Int64 {
    const value = parseInt64(this.buffer, this.start(index), this.end(index));
    if (value === undefined) throw new CommandError(NOT_AN_INTEGER);
    return value;
  }

  /** For decoders: adds an argument, by its offsets from the start of the request. */
  add(start: number, end: number): void {
    const at = 2 * this.count++;
    if (at === this.#offsets.length) {
      const offsets = new Int32Array(2 * at);
      offsets.set(this.#offsets);
      this.#offsets = offsets;
    }
    this.#offsets[at] = start;
    this.#offsets[at + 1] = end;
  }

  /** For decoders: says where the finished request lies. */
  locate(buffer: Buffer, requestStart: number, requestEnd: number): void {
    if (buffer !== this.buffer) this.#view = NO_VIEW;
    this.buffer = buffer;
    this.requestStart = requestStart;
    this.requestEnd = requestEnd;
  }

  /** For decoders: lets go of the last request's memory. The arguments that were added since stay. */
  release(): void {
    this.locate(NO_BYTES, 0, 0);
    if (this.count === 0 && this.#offsets.length > MAX_IDLE_OFFSETS) this.#offsets = new Int32Array(16);
  }
}

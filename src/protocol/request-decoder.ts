import { Argv } from './argv.js';
import { ArrayParser, ASTERISK } from './array-parser.js';
import { CR, LF, NO_BYTES } from './bytes.js';
import { ProtocolError } from './errors.js';
import { Fifo } from './fifo.js';
import { splitInlineRequest } from './inline-request.js';
import {
  MAX_ARGUMENTS,
  MAX_INLINE_BYTES,
  MAX_MESSAGE_BYTES,
  MAX_STRANGER_ARGUMENTS,
  MAX_STRANGER_BULK_BYTES,
  MAX_STRING_BYTES,
} from './limits.js';
import { SmallPieces } from './small-pieces.js';

/** What a socket delivers at once. */
const CHUNK_BYTES = 64 * 1024;
/** An announced length is believed once this share of it has arrived. That spares the largest copies. */
const TRUSTED_SHARE = 1 / 8;
/** A chunk's own object, and its place in the queue. */
const CHUNK_HEAP_BYTES = 160;
/** With this many chunks waiting, small ones are joined. */
const MAX_LOOSE_CHUNKS = 4;
const MAX_NAME_BYTES = 64;

/**
 * Turns a connection's bytes into requests. One that lies within a chunk is read in place; one that spans chunks is
 * joined in a buffer whose size follows the bytes received.
 */
export class RequestDecoder {
  readonly #parser: ArrayParser;
  readonly #chunks = new Fifo<Buffer>();
  #chunkCount = 0;
  /** What came after `#chunks`. */
  readonly #latest = new SmallPieces((chunk) => this.#queue(chunk));
  #queuedBytes = 0;
  /** The undecoded bytes are `#buffer[#start, #end)`, then `#chunks`. Only a buffer of our own has room after `#end`. */
  #buffer = NO_BYTES;
  #start = 0;
  #end = 0;
  /** How much of an unfinished inline request is known to hold no line end. */
  #searchedBytes = 0;

  constructor(settings: { readonly protoMaxBulkLen: number }, sender = { isStranger: false }) {
    this.#parser = new ArrayParser(new ClientLimits(settings, sender));
  }

  /** Bytes that were pushed and not yet returned as a request. */
  get bufferedBytes(): number {
    return this.#end - this.#start + this.#queuedBytes;
  }

  /** What it keeps alive off the heap. The room that a buffer has left is not in memory until it is written to. */
  get heldBytes(): number {
    return this.#end + this.#queuedBytes + this.#parser.argv.offsetBytes;
  }

  get heapBytes(): number {
    return this.#chunkCount * CHUNK_HEAP_BYTES;
  }

  /** Once `next` has found no whole request: the first argument of the one that is arriving, if it has come. */
  get arrivingName(): string | undefined {
    const { argv } = this.#parser;
    if (argv.count === 0 || argv.length(0) > MAX_NAME_BYTES) return undefined;
    return this.#buffer.toString('latin1', this.#start + argv.start(0), this.#start + argv.end(0));
  }

  /** The chunk is kept, and never written to. Nor may the caller write to it again. */
  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    if (this.#chunkCount < MAX_LOOSE_CHUNKS && this.#latest.isEmpty) this.#queue(chunk);
    else this.#latest.add(chunk);
    this.#queuedBytes += chunk.length;
  }

  /** The next whole request, valid until the next call. Throws ProtocolError. */
  next(): Argv | undefined {
    for (;;) {
      const argv = this.#start < this.#end ? this.#decode() : undefined;
      if (argv === undefined) {
        if (!this.#pull()) break;
      } else if (argv.count > 0) {
        return argv;
      }
    }
    this.#parser.release();
    if (this.#start === this.#end) this.#adopt(NO_BYTES, 0);
    else if (this.#start > CHUNK_BYTES) this.#move(this.#end - this.#start);
    return undefined;
  }

  /** Where the received bytes end in the buffer of the latest request. Past that, the buffer may yet be written to. */
  endBehind({ buffer, requestEnd }: Argv): number {
    return buffer === this.#buffer ? this.#end : requestEnd;
  }

  /** Hands over the undecoded bytes, as when the connection stops speaking RESP. */
  takeRest(): Buffer {
    const parts = [this.#buffer.subarray(this.#start, this.#end)];
    for (let chunk = this.#shift(); chunk; chunk = this.#shift()) parts.push(chunk);
    this.clear();
    return Buffer.concat(parts);
  }

  /** Has these whole requests decoded again, ahead of all that it holds. */
  putBack(requests: readonly Buffer[]): void {
    const rest = this.takeRest();
    for (const chunk of [...requests, rest]) this.push(chunk);
  }

  /** Drops all that it holds. */
  clear(): void {
    while (this.#shift());
    this.#adopt(NO_BYTES, 0);
    this.#searchedBytes = 0;
    this.#parser.reset();
  }

  #queue(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#chunkCount++;
  }

  #shift(): Buffer | undefined {
    if (this.#chunkCount === 0) this.#latest.flush();
    const chunk = this.#chunks.shift();
    if (chunk === undefined) return undefined;
    this.#chunkCount--;
    this.#queuedBytes -= chunk.length;
    return chunk;
  }

  #decode(): Argv | undefined {
    if (this.#buffer[this.#start] !== ASTERISK) return this.#decodeInline();
    if (!this.#parser.parse(this.#buffer, this.#start, this.#end)) return undefined;
    this.#start = this.#parser.argv.requestEnd;
    return this.#parser.argv;
  }

  #decodeInline(): Argv | undefined {
    const buffer = this.#buffer;
    const start = this.#start;
    const searchEnd = Math.min(this.#end, start + MAX_INLINE_BYTES + 2);
    let at = start + this.#searchedBytes;
    while (at < searchEnd && buffer[at] !== LF) at++;
    const lineEnd = at > start && buffer[at - 1] === CR ? at - 1 : at;
    if (lineEnd - start > MAX_INLINE_BYTES) throw new ProtocolError('Protocol error: too big inline request');
    if (at === searchEnd) {
      this.#searchedBytes = at - start;
      return undefined;
    }
    const words = splitInlineRequest(buffer.toString('latin1', start, lineEnd));
    this.#searchedBytes = 0;
    this.#start = at + 1;
    if (words.length > 0) return Argv.of(words);
    this.#parser.release();
    return this.#parser.argv;
  }

  /** Makes the next chunk follow the undecoded bytes. False if there is none. */
  #pull(): boolean {
    const chunk = this.#shift();
    if (chunk === undefined) return false;
    const heldBytes = this.#end - this.#start;
    if (heldBytes === 0) {
      this.#adopt(chunk, chunk.length);
      return true;
    }
    if (this.#end + chunk.length > this.#buffer.length) {
      const receivedBytes = heldBytes + chunk.length;
      const { announcedBytes } = this.#parser;
      const trusted = announcedBytes > CHUNK_BYTES && receivedBytes >= announcedBytes * TRUSTED_SHARE;
      this.#move(Math.max(receivedBytes, 2 * heldBytes, trusted ? announcedBytes + CHUNK_BYTES : 0));
    }
    this.#end += chunk.copy(this.#buffer, this.#end);
    return true;
  }

  #move(capacityBytes: number): void {
    const buffer = Buffer.allocUnsafe(capacityBytes);
    this.#adopt(buffer, this.#buffer.copy(buffer, 0, this.#start, this.#end));
  }

  #adopt(buffer: Buffer, end: number): void {
    this.#buffer = buffer;
    this.#start = 0;
    this.#end = end;
  }
}

class ClientLimits {
  readonly maxRequestBytes = MAX_MESSAGE_BYTES;

  constructor(
    private readonly settings: { readonly protoMaxBulkLen: number },
    private readonly sender: { readonly isStranger: boolean },
  ) {}

  get isStranger(): boolean {
    return this.sender.isStranger;
  }

  get maxArguments(): number {
    return this.isStranger ? MAX_STRANGER_ARGUMENTS : MAX_ARGUMENTS;
  }

  get maxBulkBytes(): number {
    return this.isStranger ? MAX_STRANGER_BULK_BYTES : Math.min(this.settings.protoMaxBulkLen, MAX_STRING_BYTES);
  }
}

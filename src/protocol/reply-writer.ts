import { ByteWriter } from './byte-writer.js';
import { CR, LF } from './bytes.js';
import { formatDouble } from './double.js';
import { CommandError } from './errors.js';
import type { Int64 } from './int64.js';
import { MAX_MESSAGE_BYTES } from './limits.js';

const INTEGER = 0x3a;
const ARRAY = 0x2a;
const MAP = 0x25;
const SET = 0x7e;
const PUSH = 0x3e;
const VERBATIM = 0x3d;
const SPACE = 0x20;
const QUESTION_MARK = 0x3f;

/** A line end would let the text pose as another reply. So would a character above latin1, cut to its low byte. */
function oneLine(text: string): string {
  if (!/[\r\n\u0100-\uffff]/.test(text)) return text;
  // `replace` would take heap for each match, and a script's text can have half a million.
  const bytes = Buffer.allocUnsafe(text.length);
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    bytes[i] = code === CR || code === LF ? SPACE : code > 0xff ? QUESTION_MARK : code;
  }
  return bytes.toString('latin1');
}

/** Undefined is nil, text and bytes are bulk strings, a number is an integer, and a function writes its own reply. */
export type ReplyValue = undefined | string | Uint8Array | Int64 | (() => void) | readonly ReplyValue[] | ReplyFields;
/** A map. */
export type ReplyFields = { readonly [name: string]: ReplyValue };

/**
 * Writes replies in RESP2 or RESP3. Strings are written as latin1, so bytes that came from `Argv.text` go back unchanged.
 * A bulk string that would take the writer past `MAX_MESSAGE_BYTES` throws CommandError; nothing else throws.
 */
export class ReplyWriter {
  protocol: 2 | 3 = 2;
  /** The text of the latest error that was written. */
  lastError: string | undefined;
  /** The same, until the statistics have taken it. */
  uncountedError: string | undefined;
  readonly #out = new ByteWriter();

  set onGrow(listener: (bytes: number) => void) {
    this.#out.onGrow = listener;
  }

  /** Bytes written since the last `take`. */
  get length(): number {
    return this.#out.length;
  }

  /** Those bytes where they lie. They stay as they are in that buffer, unless they are dropped with `truncate`. */
  get written(): ByteWriter {
    return this.#out;
  }

  /** Drops what was written after the first `length` bytes. */
  truncate(length: number): void {
    this.#out.truncate(length);
  }

  /** Hands over all that was written. Those bytes never change. */
  take(): Buffer {
    return this.#out.take();
  }

  ok(): void {
    this.#out.text('+OK\r\n');
  }

  simple(text: string): void {
    this.#line('+', text);
  }

  /** The text starts with its code, such as `ERR`, and has no `-`. */
  error(text: string): void {
    this.lastError = this.uncountedError = text;
    this.#line('-', text);
  }

  integer(value: number | bigint): void {
    this.#out.numberLine(INTEGER, value);
  }

  bulk(bytes: Uint8Array, start = 0, end = bytes.length): void {
    this.checkRoom(end - start);
    this.#out.bulk(bytes, start, end);
  }

  /** Like `bulk`, for the hot path. */
  bulkView(view: DataView, start: number, end: number): void {
    this.checkRoom(end - start);
    this.#out.bulkView(view, start, end);
  }

  /** One bulk string from pieces that are `length` bytes in all. */
  bulkPieces(length: number, pieces: Iterable<Uint8Array>): void {
    this.checkRoom(length);
    this.#out.bulkHeader(length);
    for (const piece of pieces) this.#out.bytes(piece);
    this.#out.lineEnd();
  }

  bulkText(text: string): void {
    this.checkRoom(text.length);
    this.#out.bulkText(text);
  }

  nil(): void {
    this.#out.text(this.protocol === 3 ? '_\r\n' : '$-1\r\n');
  }

  nilArray(): void {
    this.#out.text(this.protocol === 3 ? '_\r\n' : '*-1\r\n');
  }

  array(count: number): void {
    this.#out.numberLine(ARRAY, count);
  }

  map(pairCount: number): void {
    if (this.protocol === 3) this.#out.numberLine(MAP, pairCount);
    else this.array(2 * pairCount);
  }

  /** Makes an array of the elements that were written from `start` on. */
  arrayFrom(start: number, count: number): void {
    const end = this.length;
    this.array(count);
    this.moveBack(end, start);
  }

  mapFrom(start: number, pairCount: number): void {
    const end = this.length;
    this.map(pairCount);
    this.moveBack(end, start);
  }

  /** Puts the few bytes that were written from `from` on at the earlier place `to`. */
  moveBack(from: number, to: number): void {
    const out = this.#out;
    const length = out.length - from;
    out.reserve(length);
    const { buffer, start, end } = out;
    buffer.copyWithin(start + to + length, start + to, end);
    buffer.copyWithin(start + to, end, end + length);
  }

  set(count: number): void {
    this.#out.numberLine(this.protocol === 3 ? SET : ARRAY, count);
  }

  push(count: number): void {
    this.#out.numberLine(this.protocol === 3 ? PUSH : ARRAY, count);
  }

  boolean(value: boolean): void {
    if (this.protocol === 3) this.#line('#', value ? 't' : 'f');
    else this.integer(Number(value));
  }

  bigNumber(digits: string): void {
    if (this.protocol === 3) this.#line('(', digits);
    else this.bulkText(oneLine(digits));
  }

  /** In the shortest form that reads back as the same number. */
  double(value: number): void {
    this.doubleText(formatDouble(value));
  }

  /** A double that has its digits already. */
  doubleText(text: string): void {
    if (this.protocol === 3) this.#line(',', text);
    else this.#out.bulkText(text);
  }

  /** Text for a person to read, such as `INFO`'s. */
  verbatim(text: string, format = 'txt'): void {
    if (this.protocol === 2) {
      this.bulkText(text);
      return;
    }
    this.checkRoom(text.length);
    this.#out.numberLine(VERBATIM, 'txt:'.length + text.length);
    this.#out.text(`${format}:${text}\r\n`);
  }

  /** A whole reply from plain values. The hot path writes its parts one by one, and so builds no arrays. */
  value(value: ReplyValue): void {
    if (value === undefined) this.nil();
    else if (typeof value === 'string') this.bulkText(value);
    else if (typeof value === 'function') value();
    else if (typeof value !== 'object') this.integer(value);
    else if (value instanceof Uint8Array) this.bulk(value);
    else if (Array.isArray(value)) {
      this.array(value.length);
      for (const element of value) this.value(element);
    } else {
      const pairs = Object.entries(value);
      this.map(pairs.length);
      for (const element of pairs.flat()) this.value(element);
    }
  }

  /** Bytes that are RESP already. */
  raw(bytes: Uint8Array): void {
    this.#out.bytes(bytes);
  }

  #line(type: string, text: string): void {
    this.#out.text(`${type}${oneLine(text)}\r\n`);
  }

  /** Also for a caller that writes any number of other values. */
  checkRoom(bytes: number): void {
    if (this.length + bytes > MAX_MESSAGE_BYTES) {
      throw new CommandError(`ERR reply is longer than ${MAX_MESSAGE_BYTES} bytes`);
    }
  }
}

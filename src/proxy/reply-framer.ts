import { CR, LF } from '../protocol/bytes.js';
import { ProtocolError } from '../protocol/errors.js';

export const INCOMPLETE = -1;

const LINE = 1;
const BLOB = 2;
const LIST = 3;
const PAIRS = 4;
const KINDS = new Uint8Array(256);
for (const [types, kind] of [
  ['+-:_,#(', LINE],
  ['$=!', BLOB],
  ['*~>', LIST],
  ['%', PAIRS],
] as const) {
  for (const type of Buffer.from(types)) KINDS[type] = kind;
}

const MINUS = 0x2d;
const ZERO = 0x30;

/** Finds where each RESP2 or RESP3 reply ends, without decoding it or keeping any of it. */
export class ReplyFramer {
  /** Values that the current reply still lacks, at any depth. */
  #owed = 1;
  /** Of the line that is being read, or 0 between lines. */
  #kind = 0;
  #number = 0;
  #isNil = false;
  #blobBytesLeft = 0;

  /** Reads on from `start`. Gives the offset after the current reply, or `INCOMPLETE`. Throws ProtocolError. */
  findEnd(chunk: Buffer, start: number): number {
    let at = start;
    while (at < chunk.length) {
      if (this.#blobBytesLeft > 0) {
        const skipped = Math.min(this.#blobBytesLeft, chunk.length - at);
        at += skipped;
        this.#blobBytesLeft -= skipped;
      } else {
        at = this.#readLine(chunk, at);
        if (at === INCOMPLETE) break;
      }
      if (this.#owed === 0 && this.#blobBytesLeft === 0) {
        this.#owed = 1;
        return at;
      }
    }
    return INCOMPLETE;
  }

  #readLine(chunk: Buffer, start: number): number {
    let at = start;
    if (this.#kind === 0) {
      this.#kind = KINDS[chunk[at++]!]!;
      this.#number = 0;
      this.#isNil = false;
      if (this.#kind === 0) throw new ProtocolError('a reply of no known type');
    }
    const kind = this.#kind;
    for (; at < chunk.length && chunk[at] !== LF; at++) {
      const byte = chunk[at]!;
      if (kind === LINE || byte === CR) continue;
      if (byte === MINUS) this.#isNil = true;
      else if (byte >= ZERO && byte <= ZERO + 9) this.#number = this.#number * 10 + byte - ZERO;
      else throw new ProtocolError('a length that is no number');
    }
    if (at === chunk.length) return INCOMPLETE;
    this.#kind = 0;
    this.#owed--;
    if (this.#isNil) return at + 1;
    if (kind === BLOB) this.#blobBytesLeft = this.#number + 2;
    else this.#owed += kind === PAIRS ? 2 * this.#number : this.#number;
    return at + 1;
  }
}

/** The elements of a whole array reply, each as its bytes. */
export function elementsOf(array: Buffer): Buffer[] {
  const framer = new ReplyFramer();
  const elements: Buffer[] = [];
  for (let at = array.indexOf(LF) + 1; at < array.length; ) {
    const end = framer.findEnd(array, at);
    if (end === INCOMPLETE) break;
    elements.push(array.subarray(at, end));
    at = end;
  }
  return elements;
}

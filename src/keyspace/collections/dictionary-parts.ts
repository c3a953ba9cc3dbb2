import { ByteWriter } from '../../protocol/byte-writer.js';
import { MAX_STRING_BYTES } from '../../protocol/limits.js';
import { type DictionaryPage, pairEnd } from './dictionary-page.js';
import { checkPacked, itemBytes } from './packed.js';
import { type PairVisitor, pairAt } from './pair.js';

// A saved dictionary is its pairs as packed items, in any order. Each part starts with one of these bytes.
/** With any `CONTINUED` parts before it, the part makes whole pairs. */
export const COMPLETE = 0;
/** The part ends within a pair that is too long for one. */
export const CONTINUED = 1;

export const PART_BYTES = 16 * 1024;
const MAX_PAIR_BYTES = 2 * itemBytes(MAX_STRING_BYTES);

/** The pages must never change. */
export function* savePairs(pages: DictionaryPage[]): IterableIterator<Uint8Array> {
  const out = new ByteWriter();
  // Letting go of each page frees it, if the dictionary has replaced it since.
  for (let page = pages.pop(); page; page = pages.pop()) {
    for (let cell = 0; cell < page.cellCount; cell++) {
      if (!page.isUsed(cell)) continue;
      const bytes = page.bytesAt(cell);
      let at = page.offsetAt(cell);
      const end = pairEnd(bytes, at);
      if (out.length > 0 && out.length + end - at > PART_BYTES) yield out.take();
      for (; end - at > PART_BYTES; at += PART_BYTES) {
        out.byte(CONTINUED);
        out.bytes(bytes, at, at + PART_BYTES);
        yield out.take();
      }
      if (out.length === 0) out.byte(COMPLETE);
      out.bytes(bytes, at, end);
    }
  }
  if (out.length > 0) yield out.take();
}

/** Checks the parts that `savePairs` gave, and hands on their pairs. */
export class PairLoader {
  #pieces: Buffer[] = [];
  #pieceBytes = 0;

  constructor(private readonly visit: PairVisitor) {}

  load(bytes: Buffer, start: number, end: number): void {
    const kind = bytes[start];
    if (kind !== COMPLETE && kind !== CONTINUED) throw new Error(`a part of a collection starts with ${kind}`);
    if (kind === COMPLETE && this.#pieces.length === 0) {
      this.#loadPairs(bytes, start + 1, end);
      return;
    }
    if (this.#pieceBytes > MAX_PAIR_BYTES) throw new Error(`a member of a collection is over ${MAX_PAIR_BYTES} bytes`);
    this.#pieces.push(Buffer.from(bytes.subarray(start + 1, end)));
    this.#pieceBytes += end - start - 1;
    if (kind === CONTINUED) return;
    const whole = Buffer.concat(this.#pieces);
    this.#pieces = [];
    this.#pieceBytes = 0;
    this.#loadPairs(whole, 0, whole.length);
  }

  finish(): void {
    if (this.#pieces.length > 0) throw new Error('a collection ends in the middle of a member');
  }

  #loadPairs(bytes: Buffer, start: number, end: number): void {
    if (checkPacked(bytes, start, end) % 2 !== 0) throw new Error('a member of a collection has no value');
    for (let at = start; at < end; at = pairEnd(bytes, at)) this.visit(pairAt(bytes, at));
  }
}

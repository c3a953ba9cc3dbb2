import { keySlot } from '../../shardgroups/slots.js';
import { ASTERISK } from '../protocol/array-parser.js';
import { CR, NO_BYTES } from '../protocol/bytes.js';
import type { KeyHasher } from './key-hash.js';
import type { KeyRef } from './key-ref.js';
import { MAX_PREFETCHED_LOOKUPS, type SlotIndex } from './slot-index.js';
import type { StoreContext } from './store-context.js';
import type { TokenLookahead } from './token-lookahead.js';

/** How many requests one scan looks at. */
export const LOOKAHEAD_REQUESTS = MAX_PREFETCHED_LOOKUPS;
/** Fewer keys than this stay in the processor's cache. */
const MIN_KEYS = 10_000;
/** The buffer is kept until the next scan, so it must not be a huge one. */
const MAX_BUFFER_BYTES = 1024 * 1024;
const MAX_ARGUMENTS = 16;
const MAX_KEY_BYTES = 128;
const MAX_DIGITS = 6;
const ZERO = 0x30;
// Two letters as one number.
const EV = 0x6576;
const FC = 0x6663;
const ON = 0x6f6e;
const TK = 0x746b;
const LOWER_CASE = 0x2020;

/**
 * Brings the records of pipelined requests into the processor's cache before they run. A lookup misses that cache three
 * times in a row, but the misses of several lookups overlap. The slots and hashes are kept for the real lookups.
 */
export class Lookahead {
  #buffer = NO_BYTES;
  #count = 0;
  #next = 0;
  readonly #starts = new Int32Array(LOOKAHEAD_REQUESTS);
  readonly #ends = new Int32Array(LOOKAHEAD_REQUESTS);
  readonly #slots = new Int32Array(LOOKAHEAD_REQUESTS);
  readonly #hashes = new Int32Array(LOOKAHEAD_REQUESTS);

  constructor(
    private readonly index: SlotIndex,
    private readonly hasher: KeyHasher,
    private readonly context: Pick<StoreContext, 'tokenLookahead'>,
  ) {}

  /**
   * Guesses that the first argument of each request in `bytes[start, end)` is a key, or the third of a script's, and
   * likewise within `ONCE`. Those bytes need be neither valid nor whole, but must never change.
   */
  scan(bytes: Buffer, start: number, end: number): void {
    const tokens = this.context.tokenLookahead;
    if (this.index.keyCount + (tokens?.index.keyCount ?? 0) < MIN_KEYS || bytes.length > MAX_BUFFER_BYTES) return;
    this.#buffer = bytes;
    this.#count = this.#next = 0;
    tokens?.begin(bytes);
    for (let at = start, left = LOOKAHEAD_REQUESTS; left > 0 && at < end && bytes[at] === ASTERISK; left--)
      at = this.#scanRequest(bytes, at, end, tokens);
    this.index.prefetch(this.#slots, this.#hashes, this.#count);
    tokens?.prefetch();
  }

  /** Gives `keyRef` its slot and hash, if its key is one that was scanned. */
  recall(keyRef: KeyRef): boolean {
    if (keyRef.key !== this.#buffer) return false;
    let i = this.#next;
    while (i < this.#count && this.#starts[i]! < keyRef.keyStart) i++;
    this.#next = i;
    if (i === this.#count || this.#starts[i] !== keyRef.keyStart || this.#ends[i] !== keyRef.keyEnd) return false;
    keyRef.slot = this.#slots[i]!;
    keyRef.hash = this.#hashes[i]!;
    return true;
  }

  /** Returns where the next request starts, or `end` to give up. */
  #scanRequest(bytes: Buffer, start: number, end: number, tokens: TokenLookahead | undefined): number {
    let at = start;
    let tokenStart = 0;
    let tokenEnd = 0;
    // The first line holds the number of words, and each later one the length of a word.
    for (let line = 0, words = 0, nameLine = 1, keyLine = 2, isKept = false; line <= words; line++) {
      let number = 0;
      const digitsEnd = Math.min(end, ++at + MAX_DIGITS);
      for (; at < digitsEnd && bytes[at] !== CR; at++) number = 10 * number + ((bytes[at]! - ZERO) & 0xf);
      at += 2;
      if (line === 0) {
        if (number > MAX_ARGUMENTS) return end;
        words = number;
        continue;
      }
      if (at + number > end) return end;
      if (line === nameLine) {
        const letters = (bytes[at]! << 8) | bytes[at + 1]! | LOWER_CASE;
        // Only the `EVAL` and `FCALL` families, `ONCE` and the effect `TKN` start with these letters.
        if (letters === EV || letters === FC) keyLine += 2;
        else if (tokens !== undefined && line === 1) {
          isKept = letters === TK;
          if (letters === ON) nameLine = 3;
          keyLine = nameLine + 1;
        }
      } else if (line < nameLine) {
        tokenStart = at;
        tokenEnd = at + number;
      } else if (line === keyLine && isKept) tokens!.addKey(at, at + number);
      else if (line === keyLine && number <= MAX_KEY_BYTES) {
        const i = this.#count++;
        this.#starts[i] = at;
        this.#ends[i] = at + number;
        this.#slots[i] = keySlot(bytes, at, at + number);
        this.#hashes[i] = this.hasher.hash(bytes, at, at + number);
        if (nameLine > 1) tokens!.addToken(this.#slots[i]!, tokenStart, tokenEnd);
      }
      at += number + 2;
    }
    return at;
  }
}

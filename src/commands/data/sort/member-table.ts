import { compareMembers } from '../../../keyspace/sorted-sets/order.js';
import { ByteWriter } from '../../../protocol/byte-writer.js';
import { NO_BYTES } from '../../../protocol/bytes.js';
import { CommandError } from '../../../protocol/errors.js';
import { MAX_STRING_BYTES } from '../../../protocol/limits.js';
import { parseScoreBound } from '../sorted-sets/scores.js';

/** The engine sorts a copy of the order on its heap, at 16 bytes a member. */
const MAX_MEMBERS = 2 ** 25;
const TOO_LARGE = `ERR SORT takes at most ${MAX_MEMBERS} members, and ${MAX_STRING_BYTES} bytes in all`;

const MIN_NORMAL_DOUBLE = 2 ** -1022;
const ZERO_OR_INFINITY = /^\s*[+-]?(?:inf|(?:0x[0.]*(?:p|\0|$))|[0.]*(?:e|\0|$))/i;

/** A number that overflows a double, or loses digits by being so small, is no score. */
function scoreOf(bytes: Buffer, start: number, end: number): number {
  const score = parseScoreBound(bytes, start, end);
  if (Number.isFinite(score) && Math.abs(score) >= MIN_NORMAL_DOUBLE) return score;
  if (!Number.isNaN(score) && ZERO_OR_INFINITY.test(bytes.toString('latin1', start, end))) return score;
  throw new CommandError("ERR One or more scores can't be converted into double");
}

/** Copies of the members to sort, or of what patterns give for them. They lie end to end, so millions are few objects. */
export class MemberTable {
  readonly #bytes = new ByteWriter();
  /** Member `i` lies between offsets `i` and `i + 1`. */
  readonly #offsets: Uint32Array;
  readonly #order: Uint32Array;
  /** 1 for each that `addMissing` added. */
  readonly #missing: Uint8Array;
  #count = 0;

  /** Exactly `size` calls of `add` or `addMissing` must follow. */
  constructor(readonly size: number) {
    if (size > MAX_MEMBERS) throw new CommandError(TOO_LARGE);
    this.#offsets = new Uint32Array(size + 1);
    this.#order = new Uint32Array(size);
    this.#missing = new Uint8Array(size);
  }

  get dataBytes(): number {
    return this.#bytes.length;
  }

  add(source: Buffer, start: number, end: number): void {
    if (this.dataBytes + end - start > MAX_STRING_BYTES) throw new CommandError(TOO_LARGE);
    this.#bytes.bytes(source, start, end);
    this.#order[this.#count] = this.#count;
    this.#offsets[++this.#count] = this.dataBytes;
  }

  /** For a key that a pattern did not find. It scores 0, and sorts before every string. */
  addMissing(): void {
    this.#missing[this.#count] = 1;
    this.add(NO_BYTES, 0, 0);
  }

  /**
   * Sorts by `weights`, which has one for each member in the order in which they were added. Members of equal weight
   * sort by their bytes, so the result never depends on that order.
   */
  sort(byBytes: boolean, descending: boolean, weights: MemberTable = this): void {
    const compareBytes = this.#byteOrder();
    if (!byBytes) {
      const scores = weights.#scores();
      this.#order.sort((a, b) => (scores[a] === scores[b] ? compareBytes(a, b) : scores[a]! < scores[b]! ? -1 : 1));
    } else if (weights === this) {
      this.#order.sort(compareBytes);
    } else {
      const [missing, compareWeights] = [weights.#missing, weights.#byteOrder()];
      this.#order.sort((a, b) => missing[b]! - missing[a]! || compareWeights(a, b) || compareBytes(a, b));
    }
    if (descending) this.#order.reverse();
  }

  /** In their present order. A missing one is `NO_BYTES` itself. */
  *members(first = 0, count = this.size): IterableIterator<Buffer> {
    for (const i of this.#order.subarray(first, first + count)) {
      yield this.#missing[i] ? NO_BYTES : this.#bytes.buffer.subarray(this.#offsets[i], this.#offsets[i + 1]);
    }
  }

  #byteOrder(): (a: number, b: number) => number {
    const { buffer } = this.#bytes;
    const offsets = this.#offsets;
    return (a, b) => compareMembers(buffer, offsets[a]!, offsets[a + 1]!, buffer, offsets[b]!, offsets[b + 1]!);
  }

  #scores(): Float64Array {
    const scores = new Float64Array(this.#count);
    for (let i = 0; i < scores.length; i++) {
      scores[i] = scoreOf(this.#bytes.buffer, this.#offsets[i]!, this.#offsets[i + 1]!);
    }
    return scores;
  }
}

import { NO_DEADLINE } from '../keyspace/key-ref.js';
import { CR, viewOf } from '../protocol/bytes.js';
import { parseInt64 } from '../protocol/int64.js';

export const TOKEN_EFFECT = 'tkn';

// The fixed parts of the effect, as little-endian words. Its name is `$3\r\nset\r\n`, in any case.
const wordOf = (text: string): number => Buffer.from(text, 'latin1').readInt32LE();
const THREE_ARGUMENTS = wordOf('*3\r\n');
const FIVE_ARGUMENTS = wordOf('*5\r\n');
const NAME_LENGTH = wordOf('$3\r\n');
const NAME = wordOf('set\r');
const TOKEN_NAME = wordOf(`${TOKEN_EFFECT}\r`);
const NAME_CASE_BITS = wordOf('   \0');
const PXAT = wordOf('PXAT');
const KEY_OFFSET = '*3\r\n$3\r\nset\r\n'.length;

const LINE_END = 0x0d0a;
const DOLLAR = 0x24;
const ZERO = 0x30;
/** Of a length. For a longer key or value the copy outweighs the rest, and may have to be announced as work. */
const MAX_DIGITS = 3;

/**
 * Recognises the commonest effect, `SET key value [PXAT deadline]`, so that replay can store it without an `Argv`, a
 * command or a reply. That takes a quarter off its time. Whatever it does not recognise goes the general way.
 * The effect that stores a token of `ONCE` has the same form, and is recognised too.
 */
export class SetEffect {
  readonly view: DataView;
  isToken = false;
  keyStart = 0;
  keyEnd = 0;
  valueStart = 0;
  valueEnd = 0;
  deadlineMs = NO_DEADLINE;
  /** Where the next effect starts. */
  end = 0;
  #bulkStart = 0;

  constructor(readonly payload: Buffer) {
    this.view = viewOf(payload);
  }

  /** Whether the effect at `at` is one of these. Only then do the fields describe it. */
  read(at: number): boolean {
    const { view } = this;
    this.end = at + KEY_OFFSET;
    if (this.end > this.payload.length) return false;
    const name = view.getInt32(at + 8, true) | NAME_CASE_BITS;
    if (name !== NAME && name !== TOKEN_NAME) return false;
    this.isToken = name === TOKEN_NAME;
    if (view.getInt32(at + 4, true) !== NAME_LENGTH || !this.#isLineEnd(this.end - 2) || !this.#readBulk())
      return false;
    this.keyStart = this.#bulkStart;
    this.keyEnd = this.end - 2;
    if (!this.#readBulk()) return false;
    this.valueStart = this.#bulkStart;
    this.valueEnd = this.end - 2;
    this.deadlineMs = NO_DEADLINE;
    const count = view.getInt32(at, true);
    return count === THREE_ARGUMENTS || (count === FIVE_ARGUMENTS && !this.isToken && this.#readDeadline());
  }

  #readDeadline(): boolean {
    if (!this.#readBulk() || this.end - 2 - this.#bulkStart !== 'PXAT'.length) return false;
    if (this.view.getInt32(this.#bulkStart, true) !== PXAT || !this.#readBulk()) return false;
    const deadlineMs = parseInt64(this.payload, this.#bulkStart, this.end - 2);
    if (typeof deadlineMs !== 'number' || deadlineMs <= 0) return false;
    this.deadlineMs = deadlineMs;
    return true;
  }

  /** Moves `end` past the bulk string that starts there, if that is short and well formed. */
  #readBulk(): boolean {
    const { payload } = this;
    const first = this.end + 1;
    if (first + MAX_DIGITS >= payload.length || payload[this.end] !== DOLLAR) return false;
    let length = 0;
    let at = first;
    for (; at < first + MAX_DIGITS && payload[at] !== CR; at++) {
      const digit = payload[at]! - ZERO;
      if (digit < 0 || digit > 9 || (length === 0 && at > first)) return false;
      length = 10 * length + digit;
    }
    this.#bulkStart = at + 2;
    this.end = at + 2 + length + 2;
    return at > first && this.end <= payload.length && this.#isLineEnd(at) && this.#isLineEnd(this.end - 2);
  }

  #isLineEnd(at: number): boolean {
    return this.view.getUint16(at) === LINE_END;
  }
}

import { NO_BYTES } from '../../protocol/bytes.js';
import type { KeyHasher } from '../key-hash.js';
import { Dictionary } from './dictionary.js';
import { ItemIndex } from './item-index.js';
import { checkPacked, countItems, findItem, itemEnd, itemStart, skipItems } from './packed.js';
import { keyOnlyAt, type Pair, type Pairs, type PairVisitor, pairAt } from './pair.js';

/** How many items make a pair. */
type Stride = typeof KEYS_ONLY | typeof KEYS_AND_VALUES | typeof WITH_DEADLINES;
export const KEYS_ONLY = 1;
export const KEYS_AND_VALUES = 2;
export const WITH_DEADLINES = 3;

/** A view of a packed hash or set, valid until its key is written to. */
export class PackedPairs implements Pairs {
  // A command that searches or picks once walks the pairs. One that does so again and again gets help.
  #uses = 0;
  #index: ItemIndex | undefined;
  #offsets: number[] | undefined;

  constructor(
    private readonly bytes: Buffer,
    private readonly start: number,
    private readonly end: number,
    private readonly stride: Stride,
    readonly size = countItems(bytes, start, end) / stride,
  ) {}

  get pairBytes(): number {
    return this.end - this.start;
  }

  has(key: Uint8Array, start: number, end: number): boolean {
    if (!this.#index && ItemIndex.isWorthBuilding(Math.min(this.size, ++this.#uses)))
      this.#index = new ItemIndex(this.bytes, this.start, this.end, this.stride, this.size);
    return (
      (this.#index?.find(key, start, end) ??
        findItem(this.bytes, this.start, this.end, key, start, end, this.stride)) >= 0
    );
  }

  forEach(visit: PairVisitor): void {
    for (let at = this.start; at < this.end; ) {
      const pair = this.#pairAt(at);
      at = this.stride === WITH_DEADLINES ? itemEnd(this.bytes, pair.valueEnd) : pair.valueEnd;
      visit(pair);
    }
  }

  random(random: () => number): Pair {
    const rank = Math.floor(random() * this.size);
    if (this.#uses++ === 0) return this.#pairAt(skipItems(this.bytes, this.start, rank * this.stride));
    if (!this.#offsets) {
      this.#offsets = [];
      for (let at = this.start; at < this.end; at = skipItems(this.bytes, at, this.stride)) this.#offsets.push(at);
    }
    return this.#pairAt(this.#offsets[rank]!);
  }

  /** All at once, whatever the cursor: offsets do not outlast a write. */
  scan(_cursor: number, _count: number, visit: PairVisitor): number {
    this.forEach(visit);
    return 0;
  }

  #pairAt(at: number): Pair {
    return this.stride === KEYS_ONLY ? keyOnlyAt(this.bytes, at) : pairAt(this.bytes, at);
  }
}

export const NO_PAIRS: Pairs = new PackedPairs(NO_BYTES, 0, 0, KEYS_ONLY);

export function toDictionary(pairs: Pairs, hasher: KeyHasher): Dictionary {
  const dictionary = new Dictionary(hasher);
  pairs.forEach(({ bytes, keyStart, keyEnd, valueStart, valueEnd }) => {
    dictionary.set(bytes, keyStart, keyEnd, bytes, valueStart, valueEnd);
  });
  return dictionary;
}

/** Throws unless the bytes are one or more whole pairs with distinct keys. Counts them. */
export function checkPackedPairs(bytes: Buffer, start: number, end: number, stride: Stride): number {
  const count = checkPacked(bytes, start, end);
  if (count === 0 || count % stride !== 0) throw new Error(`a packed collection has ${count} items`);
  if (hasDuplicate(bytes, start, end, stride, count / stride))
    throw new Error('a member of a collection appears twice');
  return count / stride;
}

function hasDuplicate(bytes: Buffer, start: number, end: number, stride: Stride, size: number): boolean {
  if (ItemIndex.isWorthBuilding(size)) return new ItemIndex(bytes, start, end, stride, size).hasDuplicate;
  for (let at = start; at < end; at = skipItems(bytes, at, stride))
    if (findItem(bytes, start, at, bytes, itemStart(bytes, at), itemEnd(bytes, at), stride) >= 0) return true;
  return false;
}

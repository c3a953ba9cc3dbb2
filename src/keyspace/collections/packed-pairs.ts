import { NO_BYTES } from '../../protocol/bytes.js';
import type { KeyHasher } from '../key-hash.js';
import { Dictionary } from './dictionary.js';
import { ItemIndex } from './item-index.js';
import { checkPacked, findItem, itemEnd, itemStart, NOT_FOUND, skipItems } from './packed.js';
import { keyOnlyAt, type Pair, type Pairs, type PairVisitor, pairAt } from './pair.js';

/** How many items make a pair. */
type Stride = typeof KEYS_ONLY | typeof KEYS_AND_VALUES;
export const KEYS_ONLY = 1;
export const KEYS_AND_VALUES = 2;

/** A view of a packed hash or set, valid until its key is written to. */
export class PackedPairs implements Pairs {
  readonly pairBytes: number;
  readonly #bytes: Buffer;
  readonly #offsets: number[] = [];
  readonly #end: number;
  readonly #stride: Stride;
  #searches = 0;
  #index: ItemIndex | undefined;

  constructor(bytes: Buffer, start: number, end: number, stride: Stride) {
    this.pairBytes = end - start;
    this.#bytes = bytes;
    this.#end = end;
    this.#stride = stride;
    for (let at = start; at < end; at = skipItems(bytes, at, stride)) this.#offsets.push(at);
  }

  get size(): number {
    return this.#offsets.length;
  }

  has(key: Uint8Array, start: number, end: number): boolean {
    const first = this.#end - this.pairBytes;
    if (!this.#index && ItemIndex.isWorthBuilding(Math.min(this.size, ++this.#searches)))
      this.#index = new ItemIndex(this.#bytes, first, this.#end, this.#stride, this.size);
    const at =
      this.#index?.find(key, start, end) ?? findItem(this.#bytes, first, this.#end, key, start, end, this.#stride);
    return at !== NOT_FOUND;
  }

  forEach(visit: PairVisitor): void {
    for (const at of this.#offsets) visit(this.#pairAt(at));
  }

  random(random: () => number): Pair {
    return this.#pairAt(this.#offsets[Math.floor(random() * this.size)]!);
  }

  /** All at once, whatever the cursor: offsets do not outlast a write. */
  scan(_cursor: number, _count: number, visit: PairVisitor): number {
    this.forEach(visit);
    return 0;
  }

  #pairAt(at: number): Pair {
    return this.#stride === KEYS_ONLY ? keyOnlyAt(this.#bytes, at) : pairAt(this.#bytes, at);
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

/** Throws unless the bytes are one or more whole pairs with distinct keys. */
export function checkPackedPairs(bytes: Buffer, start: number, end: number, stride: Stride): void {
  const count = checkPacked(bytes, start, end);
  if (count === 0 || count % stride !== 0) throw new Error(`a packed collection has ${count} items`);
  if (hasDuplicate(bytes, start, end, stride, count / stride))
    throw new Error('a member of a collection appears twice');
}

function hasDuplicate(bytes: Buffer, start: number, end: number, stride: Stride, size: number): boolean {
  if (ItemIndex.isWorthBuilding(size)) return new ItemIndex(bytes, start, end, stride, size).hasDuplicate;
  for (let at = start; at < end; at = skipItems(bytes, at, stride))
    if (findItem(bytes, start, at, bytes, itemStart(bytes, at), itemEnd(bytes, at), stride) !== NOT_FOUND) return true;
  return false;
}

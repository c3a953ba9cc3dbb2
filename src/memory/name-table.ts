/*
 * Who holds which names: the keys that clients watch or wait for, or the channels that they listen to. A name is stored
 * once, and a claim joins it to one holder. Both are cells off the heap, so their number is bounded by memory alone. The
 * names, the claims on a name, and the claims of a holder are each kept in the order in which they came.
 */
import { copyBytes, equalBytes } from '../protocol/bytes.js';
import { CellIndex } from './cell-index.js';
import { CELL_BYTES, type Cell, CellList, type Cells, NO_CELL } from './cells.js';

/** Valid while anyone holds it. */
export type Name = Cell;
export type Claim = Cell;

// The words of a name. Word 0 of a name and of a claim belongs to its index.
const HASH = 1;
const LENGTH = 2;
const FIRST_PIECE = 3;
const FIRST_CLAIM = 4;
const HOLDER_COUNT = 5;
// The words of a claim.
const INDEX_LINK = 0;
const NAME = 1;
const HOLDER = 2;
const VALUE = 3;
// A piece of a name is the next piece's number, and then bytes.
const NEXT_PIECE = 0;
const PIECE_START = 4;
const PIECE_BYTES = CELL_BYTES - PIECE_START;

/** In `INDEX_LINK` of the claim that brought its name. That one is the name's first, and so needs no index. */
const NOT_INDEXED = -1;

/** The share of the buckets that a claim or its name has. */
const INDEX_BYTES = 8;
const SCRATCH = Buffer.allocUnsafeSlow(1024);
/** In the steps of `Call.expectWork`, of which a claim takes one. */
const BYTES_PER_STEP = 512;

/** What a claim on a name of this length counts for. A name that is shared counts for each of its holders. */
export function claimBytes(nameLength: number): number {
  return (2 + Math.ceil(nameLength / PIECE_BYTES)) * CELL_BYTES + INDEX_BYTES;
}

/** One owner's claims in one table. Only the table changes it. */
export class Holder<T> {
  size = 0;
  bytes = 0;
  first: Claim = NO_CELL;
  /** What its claims know it by, while it has any. */
  id = 0;

  constructor(readonly owner: T) {}

  /** The work of going through its claims, for `expectWork`. */
  get steps(): number {
    return this.size + Math.floor(this.bytes / BYTES_PER_STEP);
  }
}

function hashOfPair(name: Name, holderId: number): number {
  const mixed = Math.imul(name ^ Math.imul(holderId, 0x9e3779b1), 0x85ebca6b);
  const spread = Math.imul(mixed ^ (mixed >>> 15), 0xc2b2ae35);
  return spread ^ (spread >>> 16);
}

/** The caller hashes the names, with a hash that clients cannot predict. Equal bytes with another hash are another name. */
export class NameTable<T> {
  firstName: Name = NO_CELL;
  readonly #names: CellIndex;
  readonly #claims: CellIndex;
  readonly #nameOrder: CellList;
  readonly #claimsOfName: CellList;
  readonly #claimsOfHolder: CellList;
  readonly #holders: (Holder<T> | undefined)[] = [];
  readonly #freeIds: number[] = [];

  /** `expectWork` hears of each claim that comes or goes, so that the node can show a sign of life amid millions. */
  constructor(
    private readonly cells: Cells,
    private readonly expectWork: (steps: number) => void,
  ) {
    this.#names = new CellIndex(cells, (name) => cells.get(name, HASH));
    this.#claims = new CellIndex(cells, (claim) => hashOfPair(cells.get(claim, NAME), cells.get(claim, HOLDER)));
    this.#nameOrder = new CellList(cells, 6, 7);
    this.#claimsOfName = new CellList(cells, 4, 5);
    this.#claimsOfHolder = new CellList(cells, 6, 7);
  }

  /** How many names it has. */
  get size(): number {
    return this.#names.size;
  }

  /** Those that have a claim. */
  get holders(): Holder<T>[] {
    return this.#holders.filter((holder) => holder !== undefined);
  }

  find(hash: number, bytes: Uint8Array, start: number, end: number): Name {
    let name = this.#names.first(hash);
    while (name !== NO_CELL && !(this.cells.get(name, HASH) === hash && this.#equals(name, bytes, start, end)))
      name = this.#names.next(name);
    return name;
  }

  findClaim(holder: Holder<T>, name: Name): Claim {
    if (holder.size === 0 || name === NO_CELL) return NO_CELL;
    const first = this.firstClaimOn(name);
    if (this.cells.get(first, HOLDER) === holder.id) return first;
    let claim = this.#claims.first(hashOfPair(name, holder.id));
    while (claim !== NO_CELL && !(this.nameOf(claim) === name && this.cells.get(claim, HOLDER) === holder.id))
      claim = this.#claims.next(claim);
    return claim;
  }

  /** Returns the new claim, or `NO_CELL` if the holder has one on that name. `value` is any 32-bit integer. */
  add(holder: Holder<T>, hash: number, bytes: Uint8Array, start: number, end: number, value = 0): Claim {
    this.expectWork(1);
    const name = this.find(hash, bytes, start, end);
    if (name !== NO_CELL) return this.addTo(holder, name, value);
    return this.#newClaim(holder, this.#newName(hash, bytes, start, end), value);
  }

  /** Like `add`, for a name that someone holds. */
  addTo(holder: Holder<T>, name: Name, value = 0): Claim {
    return this.findClaim(holder, name) === NO_CELL ? this.#newClaim(holder, name, value) : NO_CELL;
  }

  remove(claim: Claim): void {
    const { cells } = this;
    const name = this.nameOf(claim);
    const holder = this.#holders[cells.get(claim, HOLDER)]!;
    this.expectWork(1);
    if (cells.get(claim, INDEX_LINK) !== NOT_INDEXED) this.#claims.remove(claim);
    cells.set(name, FIRST_CLAIM, this.#claimsOfName.remove(this.firstClaimOn(name), claim));
    cells.set(name, HOLDER_COUNT, this.holderCount(name) - 1);
    holder.first = this.#claimsOfHolder.remove(holder.first, claim);
    holder.bytes -= claimBytes(this.lengthOf(name));
    cells.free(claim);
    if (this.holderCount(name) === 0) this.#forget(name);
    if (--holder.size > 0) return;
    this.#holders[holder.id] = undefined;
    this.#freeIds.push(holder.id);
  }

  removeAll(holder: Holder<T>): void {
    this.expectWork(holder.steps);
    while (holder.first !== NO_CELL) this.remove(holder.first);
  }

  nextName(name: Name): Name {
    return this.#nameOrder.next(name);
  }

  hashOf(name: Name): number {
    return this.cells.get(name, HASH);
  }

  holderCount(name: Name): number {
    return this.cells.get(name, HOLDER_COUNT);
  }

  lengthOf(name: Name): number {
    return this.cells.get(name, LENGTH);
  }

  /** A copy of the name. Unless it `lasts`, it is valid until the next call on any table. */
  bytesOf(name: Name, lasts = false): Buffer {
    const { cells } = this;
    const length = this.lengthOf(name);
    const copy = lasts || length > SCRATCH.length ? Buffer.allocUnsafe(length) : SCRATCH.subarray(0, length);
    for (let at = 0, piece = cells.get(name, FIRST_PIECE); at < length; at += PIECE_BYTES) {
      const start = cells.startOf(piece) + PIECE_START;
      copyBytes(cells.bytesOf(piece), start, start + Math.min(PIECE_BYTES, length - at), copy, at);
      piece = cells.get(piece, NEXT_PIECE);
    }
    return copy;
  }

  firstClaimOn(name: Name): Claim {
    return this.cells.get(name, FIRST_CLAIM);
  }

  nextOnName(claim: Claim): Claim {
    return this.#claimsOfName.next(claim);
  }

  nextOfHolder(claim: Claim): Claim {
    return this.#claimsOfHolder.next(claim);
  }

  nameOf(claim: Claim): Name {
    return this.cells.get(claim, NAME);
  }

  ownerOf(claim: Claim): T {
    return this.#holders[this.cells.get(claim, HOLDER)]!.owner;
  }

  valueIn(claim: Claim): number {
    return this.cells.get(claim, VALUE);
  }

  #newClaim(holder: Holder<T>, name: Name, value: number): Claim {
    const { cells } = this;
    if (holder.size++ === 0) {
      holder.id = this.#freeIds.pop() ?? this.#holders.length;
      this.#holders[holder.id] = holder;
    }
    const claim = cells.allocate();
    cells.set(claim, NAME, name);
    cells.set(claim, HOLDER, holder.id);
    cells.set(claim, VALUE, value);
    if (this.holderCount(name) === 0) cells.set(claim, INDEX_LINK, NOT_INDEXED);
    else this.#claims.add(claim);
    cells.set(name, FIRST_CLAIM, this.#claimsOfName.append(this.firstClaimOn(name), claim));
    cells.set(name, HOLDER_COUNT, this.holderCount(name) + 1);
    holder.first = this.#claimsOfHolder.append(holder.first, claim);
    holder.bytes += claimBytes(this.lengthOf(name));
    return claim;
  }

  #newName(hash: number, bytes: Uint8Array, start: number, end: number): Name {
    const { cells } = this;
    const name = cells.allocate();
    cells.set(name, HASH, hash);
    cells.set(name, LENGTH, end - start);
    cells.set(name, FIRST_PIECE, NO_CELL);
    cells.set(name, FIRST_CLAIM, NO_CELL);
    cells.set(name, HOLDER_COUNT, 0);
    for (let at = start, last = name; at < end; at += PIECE_BYTES) {
      const piece = cells.allocate();
      cells.set(last, last === name ? FIRST_PIECE : NEXT_PIECE, piece);
      cells.set(piece, NEXT_PIECE, NO_CELL);
      copyBytes(bytes, at, Math.min(at + PIECE_BYTES, end), cells.bytesOf(piece), cells.startOf(piece) + PIECE_START);
      last = piece;
    }
    this.#names.add(name);
    this.firstName = this.#nameOrder.append(this.firstName, name);
    return name;
  }

  #forget(name: Name): void {
    const { cells } = this;
    this.#names.remove(name);
    this.firstName = this.#nameOrder.remove(this.firstName, name);
    for (let piece = cells.get(name, FIRST_PIECE); piece !== NO_CELL; ) {
      const next = cells.get(piece, NEXT_PIECE);
      cells.free(piece);
      piece = next;
    }
    cells.free(name);
  }

  #equals(name: Name, bytes: Uint8Array, start: number, end: number): boolean {
    const { cells } = this;
    if (this.lengthOf(name) !== end - start) return false;
    for (let at = start, piece = cells.get(name, FIRST_PIECE); at < end; at += PIECE_BYTES) {
      const length = Math.min(PIECE_BYTES, end - at);
      if (!equalBytes(cells.bytesOf(piece), cells.startOf(piece) + PIECE_START, bytes, at, length)) return false;
      piece = cells.get(piece, NEXT_PIECE);
    }
    return true;
  }
}

import { ByteWriter } from '../../protocol/byte-writer.js';
import { viewOf } from '../../protocol/bytes.js';
import { Dictionary } from '../collections/dictionary.js';
import { COMPLETE, CONTINUED, PART_BYTES, PairLoader } from '../collections/dictionary-parts.js';
import { writeItemLength } from '../collections/packed.js';
import type { KeyHasher } from '../key-hash.js';
import { BUFFER_HEAP_BYTES, type LargeValue } from '../large-value.js';
import { CountedTree } from './counted-tree.js';
import type { MemberVisitor, Order, SortedSet } from './order.js';
import { checkedScore, pairBytes, writePair, writeScore } from './packed-sorted-set.js';
import { MAX_INLINE_BYTES, PAGE_BYTES, PAGE_HEAP_BYTES } from './page.js';

const OVERHEAD_BYTES = 160;
const scoreBytes = Buffer.alloc(8);
const scoreView = viewOf(scoreBytes);
/** Room for a pair without its member's bytes. */
const MAX_FRAMING_BYTES = 16;

/** A tree for the order, and a dictionary from members to scores. No argument of a write may be a view of either. */
export class LargeSortedSet implements LargeValue, SortedSet {
  /** Members that the tree keeps in a buffer of their own. */
  #longCount = 0;
  #longBytes = 0;
  #loader: PairLoader | undefined;

  constructor(
    private readonly hasher: KeyHasher,
    private readonly tree = new CountedTree(),
    private readonly scores = new Dictionary(hasher),
  ) {}

  static of(hasher: KeyHasher, source: Order): LargeSortedSet {
    const set = new LargeSortedSet(hasher);
    source.visit(0, source.size, false, (bytes, start, end, score) => set.move(bytes, start, end, Number.NaN, score));
    return set;
  }

  get size(): number {
    return this.tree.size;
  }

  get usedBytes(): number {
    return OVERHEAD_BYTES + this.tree.usedBytes + this.scores.usedBytes;
  }

  /** Nearly all of the tree's pages have the full size. */
  get heapBytes(): number {
    const pageCount = Math.ceil((this.tree.usedBytes - this.#longBytes) / PAGE_BYTES);
    return OVERHEAD_BYTES + pageCount * PAGE_HEAP_BYTES + this.#longCount * BUFFER_HEAP_BYTES + this.scores.heapBytes;
  }

  get memberCount(): number {
    return this.size;
  }

  scoreOf(bytes: Buffer, start: number, end: number): number {
    const pair = this.scores.get(bytes, start, end);
    return pair ? pair.bytes.readDoubleBE(pair.valueStart) : Number.NaN;
  }

  rankOf(score: number, bytes: Buffer, start: number, end: number): number {
    return this.tree.rankOf(score, bytes, start, end);
  }

  visit(from: number, to: number, reverse: boolean, visitor: MemberVisitor): void {
    this.tree.visit(from, to, reverse, visitor);
  }

  /** As `Dictionary.scan`. */
  scan(cursor: number, count: number, visitor: MemberVisitor): number {
    return this.scores.scan(cursor, count, ({ bytes, keyStart, keyEnd, valueStart }) => {
      visitor(bytes, keyStart, keyEnd, bytes.readDoubleBE(valueStart));
    });
  }

  /** Adds a member. False, with nothing changed, if it is there already. */
  add(bytes: Buffer, start: number, end: number, score: number): boolean {
    if (this.scores.has(bytes, start, end)) return false;
    this.move(bytes, start, end, Number.NaN, score);
    return true;
  }

  /** Gives a member a score, which must not be NaN. `oldScore` is what `scoreOf` says now. */
  move(bytes: Buffer, start: number, end: number, oldScore: number, score: number): void {
    if (!Number.isNaN(oldScore)) {
      const rank = this.tree.rankOf(oldScore, bytes, start, end);
      this.tree.remove(rank, rank + 1);
    } else this.#countMember(end - start, 1);
    // Adding 0 turns -0 into 0.
    this.tree.insert(score + 0, bytes, start, end);
    scoreView.setFloat64(0, score + 0);
    this.scores.set(bytes, start, end, scoreBytes, 0, scoreBytes.length);
  }

  /** Removes the ranks `[from, to)`, which must exist. */
  remove(from: number, to: number): void {
    this.tree.visit(from, to, false, (bytes, start, end) => {
      this.scores.delete(bytes, start, end);
      this.#countMember(end - start, -1);
    });
    this.tree.remove(from, to);
  }

  copy(): LargeSortedSet {
    const copy = new LargeSortedSet(this.hasher, this.tree.copy(), this.scores.copy());
    copy.#longCount = this.#longCount;
    copy.#longBytes = this.#longBytes;
    return copy;
  }

  save(): IterableIterator<Uint8Array> {
    return saveTree(this.tree.copy());
  }

  expectParts(memberCount: number, bytes: number): void {
    this.scores.expectParts(memberCount, bytes + memberCount * scoreBytes.length);
  }

  loadPart(part: Buffer, start: number, end: number): void {
    this.#loader ??= new PairLoader(({ bytes, keyStart, keyEnd }) => {
      const score = checkedScore(bytes, keyEnd);
      scoreView.setFloat64(0, score);
      if (!this.scores.set(bytes, keyStart, keyEnd, scoreBytes, 0, scoreBytes.length))
        throw new Error('a member of a sorted set appears twice');
      this.tree.insert(score, bytes, keyStart, keyEnd);
      this.#countMember(keyEnd - keyStart, 1);
    });
    this.#loader.load(part, start, end);
  }

  finishLoad(): void {
    this.#loader?.finish();
    this.#loader = undefined;
    if (this.size === 0) throw new Error('a sorted set is empty');
  }

  #countMember(length: number, sign: 1 | -1): void {
    if (length <= MAX_INLINE_BYTES) return;
    this.#longCount += sign;
    this.#longBytes += sign * length;
  }
}

/** The packed form, cut into parts as a dictionary's is. */
function* saveTree(tree: CountedTree): IterableIterator<Uint8Array> {
  const out = new ByteWriter();
  const writeWhole: MemberVisitor = (bytes, start, end, score) => {
    if (out.length === 0) out.byte(COMPLETE);
    out.reserve(pairBytes(end - start, score));
    out.end = writePair(out.buffer, out.end, bytes, start, end, score);
  };
  for (const page of tree.pages()) {
    for (let i = 0; i < page.count; i++) {
      const length = page.memberLengthAt(i);
      if (out.length > 0 && out.length + length + MAX_FRAMING_BYTES > PART_BYTES) yield out.take();
      if (length <= PART_BYTES) page.visit(i, writeWhole);
      else yield* saveLongPair(out, page.memberAt(i), page.scoreAt(i));
    }
  }
  if (out.length > 0) yield out.take();
}

/** Leaves the last part open in `out`. */
function* saveLongPair(out: ByteWriter, member: Buffer, score: number): IterableIterator<Uint8Array> {
  for (let at = 0; at < member.length; at += PART_BYTES) {
    out.reserve(PART_BYTES + MAX_FRAMING_BYTES);
    out.byte(CONTINUED);
    if (at === 0) out.end = writeItemLength(out.buffer, out.end, member.length);
    out.bytes(member, at, Math.min(member.length, at + PART_BYTES));
    yield out.take();
  }
  out.reserve(MAX_FRAMING_BYTES);
  out.byte(COMPLETE);
  out.end = writeScore(out.buffer, out.end, score);
}

import { type Entry, entryBytes, type Position, type SnapshotMeta } from './entry.js';
import { invariant } from './invariant.js';
import type { Membership } from './membership.js';
import { NumberList } from './number-list.js';

/** Each takes about 250 bytes of the JavaScript heap, however short it is. */
const MAX_CACHED_ENTRIES = 16_384;
const MAX_COMPACTED_TERMS = 64;

/** What became of an entry that this node once held. `unknown`: a snapshot replaced the evidence. */
export type Fate = 'committed' | 'lost' | 'pending' | 'unknown';

/** `end` is what `endOfTerm` gives for the entry's term, on any node. */
export function fateByEnd({ index, term }: Position, end: Position): Fate {
  return end.term === term && index <= end.index ? 'committed' : 'lost';
}

/**
 * The log as Raft needs it in memory: the term and size of every entry since the base, every membership, and the
 * content of the newest entries. Older content is on disk only.
 */
export class RaftLog {
  commitIndex = 0;
  /** Everything through this index is on disk as it stands here. */
  durableIndex = 0;
  /** Through this index it is synced as well. That lags only where writes are reported before their sync. */
  syncedIndex = 0;
  baseIndex = 0;
  /** Entries from here on are cached. Those before it are durable. */
  firstCachedIndex = 1;

  // Element 0 of each describes the base.
  private terms = new NumberList(0);
  private bytesThrough = new NumberList(0);
  private memberships: { readonly index: number; readonly membership: Membership }[] = [];
  private readonly cache = new Map<number, Entry>();
  /** The last entry of each of the latest terms before that of the base, with no term left out. */
  private compactedEnds: Position[] = [];

  constructor(base: SnapshotMeta) {
    this.resetTo(base);
    this.durableIndex = base.index;
  }

  get lastIndex(): number {
    return this.baseIndex + this.terms.length - 1;
  }

  get lastTerm(): number {
    return this.terms.last;
  }

  /** A membership counts from the moment that it is in the log, and stops counting if it is cut (§4.1). */
  get membership(): Membership {
    return this.memberships[this.memberships.length - 1]!.membership;
  }

  get membershipIndex(): number {
    return this.memberships[this.memberships.length - 1]!.index;
  }

  get committedMembership(): Membership {
    return this.membershipAt(this.commitIndex);
  }

  membershipAt(index: number): Membership {
    invariant(index >= this.baseIndex, 'a membership is asked for within the log');
    return this.memberships.findLast((change) => change.index <= index)!.membership;
  }

  termAt(index: number): number | undefined {
    return index < this.baseIndex ? undefined : this.terms.at(index - this.baseIndex);
  }

  cached(index: number): Entry | undefined {
    return this.cache.get(index);
  }

  /** The size of the entries after `after` and through `through`, as far as the log still has them. */
  bytesBetween(after: number, through: number): number {
    const from = Math.max(after, this.baseIndex) - this.baseIndex;
    const to = Math.min(through, this.lastIndex) - this.baseIndex;
    return to > from ? this.bytesThrough.at(to)! - this.bytesThrough.at(from)! : 0;
  }

  /** Where a run that starts at `from` ends: by `limit`, and within `maxBytes` unless its one entry is larger. */
  runEnd(from: number, limit: number, maxBytes: number): number {
    let end = from;
    while (end < limit && this.bytesBetween(from - 1, end + 1) <= maxBytes) end++;
    return end;
  }

  /** The last index, at most `index`, whose term is at most `term`. Below the base if the log has none. */
  lastIndexUpTo(index: number, term: number): number {
    let low = this.baseIndex - 1;
    let high = Math.min(index, this.lastIndex);
    if (high < low) return high;
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (this.termAt(middle)! <= term) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** Whether a log that ends there is at least as up to date as this one (§3.6.1). */
  isNoNewerThan(lastIndex: number, lastTerm: number): boolean {
    return lastTerm > this.lastTerm || (lastTerm === this.lastTerm && lastIndex >= this.lastIndex);
  }

  /** An entry that was only cut is still pending: another node may hold it and win the next election. */
  fateOf({ index, term }: Position): Fate {
    // Terms never fall along a log, so nothing of an older term can follow a committed entry.
    if (index > this.commitIndex) return this.termAt(this.commitIndex)! > term ? 'lost' : 'pending';
    if (index >= this.baseIndex) return this.termAt(index) === term ? 'committed' : 'lost';
    const baseTerm = this.terms.at(0)!;
    if (baseTerm === term) return 'committed';
    return baseTerm < term ? 'lost' : 'unknown';
  }

  /** The last committed entry of that term or an earlier one. Undefined if more may follow, or if a snapshot hides it. */
  endOfTerm(term: number): Position | undefined {
    if (this.termAt(this.commitIndex)! <= term) return undefined;
    const index = this.lastIndexUpTo(this.commitIndex, term);
    if (index >= this.baseIndex) return { index, term: this.termAt(index)! };
    return this.compactedEnds.findLast((end) => end.term <= term);
  }

  append(entry: Entry): void {
    invariant(entry.index === this.lastIndex + 1 && entry.term >= this.lastTerm, 'an entry follows the last one');
    this.bytesThrough.push(this.bytesThrough.last + entryBytes(entry));
    this.terms.push(entry.term);
    if (entry.kind === 'members') this.memberships.push({ index: entry.index, membership: entry.membership });
    this.cache.set(entry.index, entry);
  }

  commitThrough(index: number): void {
    invariant(index <= this.lastIndex, 'only entries of the log are committed');
    if (index > this.commitIndex) this.commitIndex = index;
  }

  cutFrom(index: number): void {
    invariant(index > this.commitIndex, 'a committed entry is never cut');
    for (let cut = Math.max(index, this.firstCachedIndex); cut <= this.lastIndex; cut++) this.cache.delete(cut);
    this.terms.length = index - this.baseIndex;
    this.bytesThrough.length = this.terms.length;
    this.memberships = this.memberships.filter((change) => change.index < index);
    this.firstCachedIndex = Math.min(this.firstCachedIndex, index);
    this.durableIndex = Math.min(this.durableIndex, index - 1);
    this.syncedIndex = Math.min(this.syncedIndex, this.durableIndex);
  }

  /** Replaces the whole log with a snapshot, which is not durable yet. */
  resetTo({ index, term, membership }: SnapshotMeta): void {
    invariant(index >= this.commitIndex, 'a snapshot never takes the log back');
    this.durableIndex = Math.min(this.durableIndex, this.commitIndex);
    this.syncedIndex = Math.min(this.syncedIndex, this.durableIndex);
    this.baseIndex = index;
    this.commitIndex = index;
    this.firstCachedIndex = index + 1;
    this.terms = new NumberList(term);
    this.bytesThrough = new NumberList(0);
    this.memberships = [{ index, membership }];
    this.compactedEnds = [];
    this.cache.clear();
  }

  /** Forgets the entries through `index`, which a snapshot on disk covers (§5.1). */
  compactThrough(index: number): void {
    invariant(index <= this.commitIndex && index <= this.durableIndex, 'only settled entries are compacted');
    if (index <= this.baseIndex) return;
    this.evict(index, Number.POSITIVE_INFINITY);
    this.keepEndsBefore(this.termAt(index)!);
    const later = this.memberships.filter((change) => change.index > index);
    this.memberships = [this.memberships.findLast((change) => change.index <= index)!, ...later];
    this.terms.dropFirst(index - this.baseIndex);
    this.bytesThrough.dropFirst(index - this.baseIndex);
    this.baseIndex = index;
  }

  /** Drops the content of durable entries: those through `unneededIndex`, and more while they are over `maxBytes` or too many. */
  evict(unneededIndex: number, maxBytes: number): void {
    while (this.firstCachedIndex <= this.durableIndex) {
      const needed = this.firstCachedIndex > unneededIndex && this.cache.size <= MAX_CACHED_ENTRIES;
      if (needed && this.bytesBetween(this.firstCachedIndex - 1, this.lastIndex) <= maxBytes) return;
      this.cache.delete(this.firstCachedIndex++);
    }
  }

  private keepEndsBefore(newBaseTerm: number): void {
    for (let term = this.terms.at(0)!; term < newBaseTerm; ) {
      const index = this.lastIndexUpTo(this.commitIndex, term);
      this.compactedEnds.push({ index, term });
      term = this.termAt(index + 1)!;
    }
    this.compactedEnds = this.compactedEnds.slice(-MAX_COMPACTED_TERMS);
  }
}

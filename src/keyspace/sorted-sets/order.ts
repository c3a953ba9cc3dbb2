/** Hears of one member. Its bytes are valid until the set changes. */
export type MemberVisitor = (bytes: Buffer, start: number, end: number, score: number) => void;

/** As the member in a search, it sorts after every real member of the same score. */
export const AFTER_EVERY_MEMBER: Buffer = Buffer.alloc(0);

/** Members in the order of their scores, and of their bytes within one score. Ranks count from 0. */
export interface Order {
  readonly size: number;
  /** How many members sort before this one, which need not be there. */
  rankOf(score: number, bytes: Buffer, start: number, end: number): number;
  /** The ranks `[from, to)`, which must exist. The visitor must not change the set. */
  visit(from: number, to: number, reverse: boolean, visitor: MemberVisitor): void;
}

export interface SortedSet extends Order {
  /** NaN if it is no member. */
  scoreOf(bytes: Buffer, start: number, end: number): number;
}

/** Beyond this many bytes, a native comparison repays the cost of calling it. */
const MAX_LOOP_BYTES = 128;

/** Negative if `a` sorts before `b`. Only `b` may be `AFTER_EVERY_MEMBER`. */
export function compareMembers(
  a: Buffer,
  aStart: number,
  aEnd: number,
  b: Buffer,
  bStart: number,
  bEnd: number,
): number {
  const shared = Math.min(aEnd - aStart, bEnd - bStart);
  if (shared > MAX_LOOP_BYTES) return a.compare(b, bStart, bEnd, aStart, aEnd);
  for (let i = 0; i < shared; i++) {
    const difference = a[aStart + i]! - b[bStart + i]!;
    if (difference !== 0) return difference;
  }
  return b === AFTER_EVERY_MEMBER ? -1 : aEnd - aStart - (bEnd - bStart);
}

export function scoreAtRank(order: Order, rank: number): number {
  let found = Number.NaN;
  order.visit(rank, rank + 1, false, (_bytes, _start, _end, score) => {
    found = score;
  });
  return found;
}

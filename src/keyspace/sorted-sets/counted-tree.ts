import { NO_BYTES } from '../../protocol/bytes.js';
import type { MemberVisitor, Order } from './order.js';
import { PAGE_BYTES, Page, pageShare } from './page.js';

const MAX_CHILDREN = 64;
/** Neighbours merge only into a node with room to spare, so that one insert does not split them again. */
const MERGED_SHARE = 0.75;

/**
 * A leaf's page holds members. A branch's page holds a bound for each child: no member of that child sorts before it,
 * and every member of the earlier children does. The first bound is never consulted.
 */
class Node {
  constructor(
    /** The tree that may change this node in place. */
    readonly owner: symbol,
    readonly page: Page,
    readonly children?: Node[],
    /** The number of members under each child. */
    readonly sizes?: number[],
  ) {}

  get size(): number {
    return this.sizes?.reduce((sum, size) => sum + size, 0) ?? this.page.count;
  }
}

/** A B+ tree that knows ranks. Copies share nodes, and a write copies those on its path, so `copy` is O(1). */
export class CountedTree implements Order {
  size = 0;
  usedBytes: number;
  #owner = Symbol();
  #root: Node;

  constructor(original?: CountedTree) {
    this.#root = original ? original.#root : new Node(this.#owner, new Page());
    this.usedBytes = original?.usedBytes ?? this.#root.page.usedBytes;
    if (!original) return;
    this.size = original.size;
    original.#owner = Symbol();
  }

  copy(): CountedTree {
    return new CountedTree(this);
  }

  rankOf(score: number, bytes: Buffer, start: number, end: number): number {
    let rank = 0;
    let node = this.#root;
    while (node.children) {
      const index = node.page.search(1, true, score, bytes, start, end) - 1;
      const sizes = node.sizes!;
      for (let i = 0; i < index; i++) rank += sizes[i]!;
      node = node.children[index]!;
    }
    return rank + node.page.search(0, false, score, bytes, start, end);
  }

  visit(from: number, to: number, reverse: boolean, visitor: MemberVisitor): void {
    if (from < to) visitNode(this.#root, this.size, from, to, reverse, visitor);
  }

  /** The pages of members, in order. The tree must not change meanwhile. */
  *pages(node = this.#root): IterableIterator<Page> {
    if (!node.children) yield node.page;
    else for (const child of node.children) yield* this.pages(child);
  }

  /** The member must not be there yet. */
  insert(score: number, bytes: Buffer, start: number, end: number): void {
    // Full nodes are split on the way down, so that a parent always has room for another child.
    const share = pageShare(end - start);
    let node = this.#own(this.#root);
    if (isFull(node, share)) {
      node = new Node(this.#owner, new Page(), [node], [this.size]);
      this.usedBytes += node.page.usedBytes;
      this.#insertAt(node.page, 0, 0, NO_BYTES, 0, 0);
    }
    this.#root = node;
    while (node.children) {
      let index = node.page.search(1, true, score, bytes, start, end) - 1;
      const child = this.#ownChild(node, index);
      if (isFull(child, share)) {
        this.#split(node, index, child.page.search(0, false, score, bytes, start, end));
        index = node.page.search(1, true, score, bytes, start, end) - 1;
      }
      node.sizes![index]!++;
      node = node.children[index]!;
    }
    this.#insertAt(node.page, node.page.search(0, false, score, bytes, start, end), score, bytes, start, end);
    this.size++;
  }

  /** Removes the ranks `[from, to)`, which must exist. */
  remove(from: number, to: number): void {
    let root = this.#own(this.#root);
    this.#removeFrom(root, from, to);
    this.size -= to - from;
    while (root.children && root.children.length <= 1) {
      this.usedBytes -= root.page.usedBytes;
      root = root.children[0] ?? new Node(this.#owner, new Page());
    }
    if (this.size === 0) this.usedBytes = root.page.usedBytes;
    this.#root = root;
  }

  #own(node: Node): Node {
    if (node.owner === this.#owner) return node;
    return new Node(this.#owner, node.page.copy(), node.children?.slice(), node.sizes?.slice());
  }

  #ownChild({ children }: Node, index: number): Node {
    const child = children![index]!;
    if (child.owner !== this.#owner) children![index] = this.#own(child);
    return children![index]!;
  }

  #insertAt(page: Page, index: number, score: number, bytes: Buffer, start: number, end: number): void {
    const before = page.usedBytes;
    page.insert(index, score, bytes, start, end);
    this.usedBytes += page.usedBytes - before;
  }

  #removeAt(page: Page, from: number, to: number): void {
    const before = page.usedBytes;
    page.remove(from, to);
    this.usedBytes += page.usedBytes - before;
  }

  /** `insertion` is where the new member belongs in the child's page. */
  #split(parent: Node, index: number, insertion: number): void {
    const left = parent.children![index]!;
    const { page } = left;
    const cut = cutOf(left, insertion);
    const right = new Node(this.#owner, new Page(PAGE_BYTES), left.children?.splice(cut), left.sizes?.splice(cut));
    right.page.append(page, cut, page.count);
    this.usedBytes += right.page.usedBytes;
    const bound = page.memberAt(cut);
    this.#insertAt(
      parent.page,
      index + 1,
      page.scoreAt(cut),
      bound,
      0,
      left.children ? bound.length : boundLength(page, cut),
    );
    this.#removeAt(page, cut, page.count);
    parent.children!.splice(index + 1, 0, right);
    parent.sizes!.splice(index, 1, left.size, right.size);
  }

  #removeFrom(node: Node, from: number, to: number): void {
    const { children, sizes } = node;
    if (!children || !sizes) {
      this.#removeAt(node.page, from, to);
      return;
    }
    let index = 0;
    let skipped = from;
    while (skipped >= sizes[index]!) skipped -= sizes[index++]!;
    const first = index;
    for (let left = to - from; left > 0; skipped = 0) {
      const count = Math.min(left, sizes[index]! - skipped);
      left -= count;
      if (count === sizes[index]) {
        this.usedBytes -= usedBytesOf(children[index]!);
        this.#dropChild(node, index);
      } else {
        this.#removeFrom(this.#ownChild(node, index), skipped, skipped + count);
        sizes[index++]! -= count;
      }
    }
    for (let i = Math.min(index, children.length - 1); i >= Math.max(1, first); i--) this.#mergeIfSmall(node, i);
  }

  #dropChild(parent: Node, index: number): void {
    parent.children!.splice(index, 1);
    parent.sizes!.splice(index, 1);
    this.#removeAt(parent.page, index, index + 1);
  }

  /** Moves the child at `index` into the one before it. */
  #mergeIfSmall(parent: Node, index: number): void {
    const right = parent.children![index]!;
    const { page: leftPage } = parent.children![index - 1]!;
    if (right.children && leftPage.count + right.page.count > MAX_CHILDREN * MERGED_SHARE) return;
    const boundBytes = right.children ? parent.page.shareAt(index) : 0;
    if (leftPage.filledBytes + right.page.filledBytes + boundBytes > PAGE_BYTES * MERGED_SHARE) return;
    const left = this.#ownChild(parent, index - 1);
    this.usedBytes -= left.page.usedBytes + right.page.usedBytes;
    if (right.children) {
      left.page.append(parent.page, index, index + 1);
      left.children!.push(...right.children);
      left.sizes!.push(...right.sizes!);
    }
    left.page.append(right.page, right.children ? 1 : 0, right.page.count);
    this.usedBytes += left.page.usedBytes;
    parent.sizes![index - 1]! += parent.sizes![index]!;
    this.#dropChild(parent, index);
  }
}

/** A leaf keeps some room, or each change of a score would have to close the page's gaps. */
const MAX_LEAF_BYTES = PAGE_BYTES - 512;
/** A branch keeps room for the longest bound. */
const MAX_BRANCH_BYTES = PAGE_BYTES - 1024;

function isFull({ page, children }: Node, share: number): boolean {
  if (children) return page.count >= MAX_CHILDREN || page.filledBytes > MAX_BRANCH_BYTES;
  return page.filledBytes + share > MAX_LEAF_BYTES;
}

/** Half of the bytes. But a leaf that grows at its end, as in a load or a time series, stays nearly full. */
function cutOf({ page, children }: Node, insertion: number): number {
  const keptBytes = page.filledBytes * (!children && insertion === page.count ? 0.9 : 0.5);
  let cut = 1;
  for (let bytes = page.shareAt(0); cut < page.count - 1 && bytes < keptBytes; cut++) bytes += page.shareAt(cut);
  return cut;
}

/** The shortest start of the member at `index` that sorts after the member before it. */
function boundLength(page: Page, index: number): number {
  if (page.scoreAt(index - 1) !== page.scoreAt(index)) return 0;
  const before = page.memberAt(index - 1);
  const after = page.memberAt(index);
  let shared = 0;
  while (shared < before.length && before[shared] === after[shared]) shared++;
  return shared + 1;
}

function usedBytesOf({ page, children }: Node): number {
  return page.usedBytes + (children?.reduce((sum, child) => sum + usedBytesOf(child), 0) ?? 0);
}

/** The range may reach beyond the node's `size` members on either side. */
function visitNode(node: Node, size: number, from: number, to: number, reverse: boolean, visitor: MemberVisitor): void {
  const { page, children, sizes } = node;
  if (!children || !sizes) {
    const first = Math.max(from, 0);
    const last = Math.min(to, size) - 1;
    for (let i = first; i <= last; i++) page.visit(reverse ? first + last - i : i, visitor);
    return;
  }
  let passed = 0;
  for (let i = 0; i < children.length; i++) {
    const index = reverse ? children.length - 1 - i : i;
    const childSize = sizes[index]!;
    const offset = reverse ? size - passed - childSize : passed;
    passed += childSize;
    if (reverse ? offset + childSize <= from : offset >= to) return;
    if (offset >= to || offset + childSize <= from) continue;
    visitNode(children[index]!, childSize, from - offset, to - offset, reverse, visitor);
  }
}

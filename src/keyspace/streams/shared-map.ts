import type { Footprint } from '../large-value.js';

const MAX_CHILDREN = 64;

/** A value that is changed in place by the one map that owns it. Any other takes a copy first. */
export interface Editable<V> extends Footprint {
  owner: symbol | undefined;
  copy(): V;
}

/**
 * A leaf has a value for each key. A branch has a bound for each child: no key of that child sorts before it, and every
 * key of the earlier children does. Its first bound is never consulted.
 */
class Node<K, V> {
  constructor(
    readonly owner: symbol,
    readonly keys: K[],
    readonly values: V[],
    readonly children: Node<K, V>[] | undefined,
  ) {}
}

/**
 * A sorted map as a B+ tree. Copies share nodes and values, and a write copies those on its path, so `copy` is O(1).
 * A node goes once it is empty and never merges, which suits keys that come at one end and leave at the other.
 */
export class SharedMap<K, V extends Footprint> {
  size = 0;
  nodeCount = 1;
  /** Of the values. */
  usedBytes = 0;
  heapBytes = 0;
  #owner = Symbol();
  #root = new Node<K, V>(this.#owner, [], [], undefined);

  constructor(private readonly compare: (a: K, b: K) => number) {}

  get first(): V | undefined {
    return edgeOf(this.#root, 0);
  }

  get last(): V | undefined {
    return edgeOf(this.#root, -1);
  }

  copy(): SharedMap<K, V> {
    const copy = new SharedMap<K, V>(this.compare);
    copy.size = this.size;
    copy.nodeCount = this.nodeCount;
    copy.usedBytes = this.usedBytes;
    copy.heapBytes = this.heapBytes;
    copy.#root = this.#root;
    this.#owner = Symbol();
    return copy;
  }

  get(key: K): V | undefined {
    let node = this.#root;
    while (node.children) node = node.children[this.#rank(node, key, true) - 1]!;
    const index = this.#rank(node, key, true) - 1;
    return index >= 0 && this.compare(node.keys[index]!, key) === 0 ? node.values[index] : undefined;
  }

  /** The value of the last key before this one, or at it if `orAt`. */
  before(key: K, orAt: boolean): V | undefined {
    let node = this.#root;
    let earlier: Node<K, V> | undefined;
    while (node.children) {
      const index = this.#rank(node, key, orAt) - 1;
      if (index > 0) earlier = node.children[index - 1];
      node = node.children[index]!;
    }
    const index = this.#rank(node, key, orAt) - 1;
    return index >= 0 ? node.values[index] : earlier && edgeOf(earlier, -1);
  }

  /** The value of the first key after this one. */
  after(key: K): V | undefined {
    let node = this.#root;
    let later: Node<K, V> | undefined;
    while (node.children) {
      const index = this.#rank(node, key, true) - 1;
      later = node.children[index + 1] ?? later;
      node = node.children[index]!;
    }
    return node.values[this.#rank(node, key, true)] ?? (later && edgeOf(later, 0));
  }

  /** In the order of their keys. The map must not change meanwhile. */
  values(): Generator<V> {
    return valuesOf(this.#root);
  }

  /** Like `values`, and quicker. */
  forEach(visit: (value: V) => void, node = this.#root): void {
    if (node.children) for (const child of node.children) this.forEach(visit, child);
    else for (const value of node.values) visit(value);
  }

  /** The key must be new. */
  add(key: K, value: V): void {
    this.#root = this.#own(this.#root);
    const root = this.#root;
    const split = this.#insert(root, key, value);
    if (split) {
      this.#root = new Node(this.#owner, [root.keys[0]!, split.keys[0]!], [], [root, split]);
      this.nodeCount++;
    }
    this.size++;
    this.#count(value, 1);
  }

  /** Like `add`, for a value that nothing else refers to, so that the first edit need not copy it. */
  adopt<E extends Editable<E>>(this: SharedMap<K, E>, key: K, value: E): void {
    value.owner = this.#owner;
    this.add(key, value);
  }

  /** The key must exist. */
  delete(key: K): void {
    this.#root = this.#own(this.#root);
    this.#remove(this.#root, key);
    for (; this.#root.children?.length === 1; this.nodeCount--) this.#root = this.#root.children[0]!;
    this.size--;
  }

  /** Whether a value may be changed without `edit`, in a way that keeps its size. */
  owns(value: Editable<V>): boolean {
    return value.owner === this.#owner;
  }

  /** Changes the value of a key that exists. */
  edit<E extends Editable<E>, T>(this: SharedMap<K, E>, key: K, change: (value: E) => T): T {
    this.#root = this.#own(this.#root);
    let node = this.#root;
    while (node.children) node = this.#ownChild(node.children, this.#rank(node, key, true) - 1);
    const index = this.#rank(node, key, true) - 1;
    let value = node.values[index]!;
    this.#count(value, -1);
    if (!this.owns(value)) {
      value = value.copy();
      value.owner = this.#owner;
      node.values[index] = value;
    }
    const result = change(value);
    this.#count(value, 1);
    return result;
  }

  #count(value: Footprint, sign: 1 | -1): void {
    this.usedBytes += sign * value.usedBytes;
    this.heapBytes += sign * value.heapBytes;
  }

  /** How many of a node's keys sort before this one, or equal it if `orAt`. */
  #rank({ keys, children }: Node<K, V>, key: K, orAt: boolean): number {
    let low = children ? 1 : 0;
    for (let high = keys.length; low < high; ) {
      const middle = (low + high) >>> 1;
      const order = this.compare(keys[middle]!, key);
      if (order < 0 || (orAt && order === 0)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #own(node: Node<K, V>): Node<K, V> {
    if (node.owner === this.#owner) return node;
    return new Node(this.#owner, node.keys.slice(), node.values.slice(), node.children?.slice());
  }

  #ownChild(children: Node<K, V>[], index: number): Node<K, V> {
    children[index] = this.#own(children[index]!);
    return children[index];
  }

  /** Returns the node's upper half, if it had to split. */
  #insert(node: Node<K, V>, key: K, value: V): Node<K, V> | undefined {
    const { keys, values, children } = node;
    const index = this.#rank(node, key, true);
    if (children) {
      const split = this.#insert(this.#ownChild(children, index - 1), key, value);
      if (!split) return undefined;
      keys.splice(index, 0, split.keys[0]!);
      children.splice(index, 0, split);
    } else {
      keys.splice(index, 0, key);
      values.splice(index, 0, value);
    }
    if (keys.length <= MAX_CHILDREN) return undefined;
    const half = keys.length >> 1;
    this.nodeCount++;
    return new Node(this.#owner, keys.splice(half), values.splice(half), children?.splice(half));
  }

  #remove(node: Node<K, V>, key: K): void {
    const { keys, values, children } = node;
    const index = this.#rank(node, key, true) - 1;
    if (children) {
      const child = this.#ownChild(children, index);
      this.#remove(child, key);
      if (child.keys.length > 0) return;
      children.splice(index, 1);
      this.nodeCount--;
    } else {
      this.#count(values.splice(index, 1)[0]!, -1);
    }
    keys.splice(index, 1);
  }
}

function edgeOf<K, V>(top: Node<K, V>, end: 0 | -1): V | undefined {
  let node = top;
  while (node.children) node = node.children[end === 0 ? 0 : node.children.length - 1]!;
  return node.values.at(end);
}

function* valuesOf<K, V>({ values, children = [] }: Node<K, V>): Generator<V> {
  yield* values;
  for (const child of children) yield* valuesOf(child);
}

/** Strings are latin1, so this is the order of their bytes. */
export function compareNames(a: string, b: string): number {
  if (a === b) return 0;
  return a < b ? -1 : 1;
}

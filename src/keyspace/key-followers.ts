import { invariant } from '../../raft/core/invariant.js';
import { type Cells, NO_CELL } from '../memory/cells.js';
import { type Claim, type Holder, type Name, NameTable } from '../memory/name-table.js';
import type { KeyRef } from './key-ref.js';
import type { Keyspace } from './keyspace.js';
import type { WriteObserver } from './store.js';

/**
 * Tells of writes to chosen keys of one keyspace. While no key is followed, it costs a write nothing and does not keep
 * the keyspace alive. A key can be followed under several tags, and is then a name of its own under each.
 */
export class KeyFollowers<T> extends NameTable<T> implements WriteObserver {
  #keyspace: Keyspace | undefined;
  readonly #tags: number[] = [];

  constructor(
    cells: Cells,
    expectWork: (steps: number) => void,
    private readonly onWrite: (name: Name) => void,
    readonly afterFlush?: () => void,
  ) {
    super(cells, expectWork);
  }

  /** Whether it follows keys of another keyspace, all of which must be given up before it can follow this one's. */
  isStaleFor(keyspace: Keyspace | undefined): boolean {
    return this.#keyspace !== undefined && this.#keyspace !== keyspace;
  }

  /** As `add`. */
  follow(keyspace: Keyspace, holder: Holder<T>, key: Buffer, value = 0, tag = 0): Claim {
    invariant(!this.isStaleFor(keyspace), 'the followed keys are of one keyspace');
    if (!this.#keyspace) keyspace.addObserver(this);
    this.#keyspace = keyspace;
    if (!this.#tags.includes(tag)) this.#tags.push(tag);
    const hash = keyspace.store.hasher.hash(key, 0, key.length);
    return this.add(holder, (hash + tag) | 0, key, 0, key.length, value);
  }

  /** The name of a located key, or `NO_CELL`. */
  findKey({ hash, key, keyStart, keyEnd }: KeyRef, tag: number): Name {
    return this.find((hash + tag) | 0, key, keyStart, keyEnd);
  }

  override remove(claim: Claim): void {
    super.remove(claim);
    if (this.size > 0) return;
    this.#keyspace!.removeObserver(this);
    this.#keyspace = undefined;
  }

  beforeWrite(keyRef: KeyRef): void {
    for (const tag of this.#tags) {
      const name = this.findKey(keyRef, tag);
      if (name !== NO_CELL) this.onWrite(name);
    }
  }
}

import { invariant } from '../../raft/core/invariant.js';
import { type Cells, NO_CELL } from '../memory/cells.js';
import { type Claim, type Holder, type Name, NameTable } from '../memory/name-table.js';
import { KeyRef } from './key-ref.js';
import type { Keyspace } from './keyspace.js';
import type { WriteObserver } from './store-context.js';

/** Tags are below this. A name's hash is its key's, plus its tag, plus this many times its database. */
const TAG_COUNT = 8;

/**
 * Tells of writes to chosen keys of one keyspace. While no key is followed, it costs a write nothing and does not keep
 * the keyspace alive. A key can be followed in several databases and under several tags, and is a name of its own for each.
 */
export class KeyFollowers<T> extends NameTable<T> implements WriteObserver {
  #keyspace: Keyspace | undefined;
  readonly #tags: number[] = [];

  constructor(
    cells: Cells,
    private readonly beforeWork: (steps: number) => void,
    private readonly onWrite: (name: Name) => void,
    readonly afterFlush?: () => void,
  ) {
    super(cells, beforeWork);
  }

  /** Whether it follows keys of another keyspace, all of which must be given up before it can follow this one's. */
  isStaleFor(keyspace: Keyspace | undefined): boolean {
    return this.#keyspace !== undefined && this.#keyspace !== keyspace;
  }

  /** As `add`. */
  follow(keyspace: Keyspace, holder: Holder<T>, database: number, key: Buffer, value = 0, tag = 0): Claim {
    invariant(!this.isStaleFor(keyspace), 'the followed keys are of one keyspace');
    if (!this.#keyspace) keyspace.addObserver(this);
    this.#keyspace = keyspace;
    if (!this.#tags.includes(tag)) this.#tags.push(tag);
    const hash = keyspace.hasher.hash(key, 0, key.length);
    return this.add(holder, (hash + tag + TAG_COUNT * database) | 0, key, 0, key.length, value);
  }

  /** The name of a located key, or `NO_CELL`. */
  findKey({ database, hash, key, keyStart, keyEnd }: KeyRef, tag: number): Name {
    return this.find((hash + tag + TAG_COUNT * database) | 0, key, keyStart, keyEnd);
  }

  /** `key` is the name's bytes. */
  databaseOf(name: Name, key: Buffer): number {
    return Math.floor(((this.hashOf(name) - this.#keyspace!.hasher.hash(key, 0, key.length)) | 0) / TAG_COUNT);
  }

  override remove(claim: Claim): void {
    super.remove(claim);
    if (this.size > 0) return;
    this.#keyspace!.removeObserver(this);
    this.#keyspace = undefined;
  }

  /** A swap is a write to each key that exists in either database. */
  afterSwap(first: number, second: number): void {
    const keyRef = new KeyRef();
    this.beforeWork(this.size);
    for (let name = this.firstName; name !== NO_CELL; name = this.nextName(name)) {
      const key = this.bytesOf(name);
      const isIn = (database: number): boolean => {
        this.#keyspace!.storeOf(database).find(keyRef, key, 0, key.length);
        return keyRef.exists;
      };
      if ([first, second].includes(this.databaseOf(name, key)) && (isIn(first) || isIn(second))) this.onWrite(name);
    }
  }

  beforeWrite(keyRef: KeyRef): void {
    for (const tag of this.#tags) {
      const name = this.findKey(keyRef, tag);
      if (name !== NO_CELL) this.onWrite(name);
    }
  }
}

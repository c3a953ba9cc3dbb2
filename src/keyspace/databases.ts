import type { KeyHasher } from './key-hash.js';
import type { Footprint } from './large-value.js';
import { SlotAccess } from './slot-access.js';
import { Store } from './store.js';
import type { StoreContext } from './store-context.js';
import { TOKEN_DATABASE, Tokens } from './tokens.js';

/**
 * A store for each database that is in use, and their totals. So a key carries no number, and a whole database is
 * emptied or swapped in O(1). The stores share one hash, one view of the moving slots, and one context.
 */
export class Databases implements Footprint {
  readonly access = new SlotAccess();
  readonly tokens: Tokens;
  #stores: readonly Store[] = [];
  #withTokens: readonly Store[] = [];
  readonly #byNumber: (Store | undefined)[] = [];

  constructor(
    readonly hasher: KeyHasher,
    readonly context: StoreContext,
  ) {
    this.tokens = new Tokens(hasher, this.access, () => this.#followTokens());
  }

  /** In the order of their numbers. Some may be empty. The list is replaced, and never changed. */
  get stores(): readonly Store[] {
    return this.#stores;
  }

  /** Those, and the store of tokens if there is one: all that takes memory, and all that goes with a slot. */
  get storesWithTokens(): readonly Store[] {
    return this.#withTokens;
  }

  /** A flush or a swap gives the number to another store, so do not keep it. */
  storeOf(database: number): Store {
    return this.#byNumber[database] ?? this.#open(database);
  }

  /** The memory that live keys and tokens need. This is what `maxmemory` limits. */
  get usedBytes(): number {
    const stores = this.#withTokens;
    let bytes = 0;
    for (let i = 0; i < stores.length; i++) bytes += stores[i]!.usedBytes;
    return bytes;
  }

  get heapBytes(): number {
    const stores = this.#withTokens;
    let bytes = 0;
    for (let i = 0; i < stores.length; i++) bytes += stores[i]!.heapBytes;
    return bytes;
  }

  /** The memory that is held, free space in the arenas included. */
  get allocatedBytes(): number {
    return this.#withTokens.reduce((bytes, store) => bytes + store.allocatedBytes, 0);
  }

  get expiringCount(): number {
    return this.sum((store) => store.expiries.count);
  }

  /** Whether one of them has used up the addresses of its arena. */
  get isFull(): boolean {
    const stores = this.#withTokens;
    for (let i = 0; i < stores.length; i++) if (stores[i]!.arena.isFull) return true;
    return false;
  }

  /** Undefined if no key has a deadline. */
  get storeWithSoonestDeadline(): Store | undefined {
    return this.#soonestBy('expiries');
  }

  /** Undefined if no field has a deadline. */
  get storeWithSoonestFieldDeadline(): Store | undefined {
    return this.#soonestBy('fieldExpiries');
  }

  sum(countOf: (store: Store) => number): number {
    let total = 0;
    for (const store of this.#stores) total += countOf(store);
    return total;
  }

  /** Nothing writes to these stores afterwards. */
  protected drop(stores: readonly Store[]): void {
    for (const store of stores) {
      store.isDropped = true;
      this.#byNumber[store.database] = undefined;
    }
    this.#list();
  }

  protected renumber(first: Store, second: Store): void {
    [first.database, second.database] = [second.database, first.database];
    for (const store of [first, second]) this.#byNumber[store.database] = store;
    this.#list();
  }

  #soonestBy(heap: 'expiries' | 'fieldExpiries'): Store | undefined {
    let soonest: Store | undefined;
    for (const store of this.#stores) {
      if (store[heap].count > 0 && !(soonest && soonest[heap].deadlineAt(0) <= store[heap].deadlineAt(0)))
        soonest = store;
    }
    return soonest;
  }

  #open(database: number): Store {
    if (database === TOKEN_DATABASE) return this.tokens.open();
    const store = new Store(this.hasher, this.access, this.context, database);
    while (this.#byNumber.length < database) this.#byNumber.push(undefined);
    this.#byNumber[database] = store;
    this.#list();
    return store;
  }

  #followTokens(): void {
    this.context.tokenLookahead = this.tokens.lookahead;
    this.#list();
  }

  #list(): void {
    this.#stores = this.#byNumber.filter((store) => store !== undefined);
    this.#withTokens = this.tokens.store ? [...this.#stores, this.tokens.store] : this.#stores;
  }
}

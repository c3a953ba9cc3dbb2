import type { Ref } from '../../keyspace/arena.js';
import { isFreezable } from '../../keyspace/frozen/large-values.js';
import type { KeyRef } from '../../keyspace/key-ref.js';
import { FootprintSum } from '../../keyspace/large-value.js';
import type { Store } from '../../keyspace/store.js';
import type { Call } from '../call.js';
import { expectSteps } from './expected-steps.js';

/** The objects through which a command reads one key. */
const VIEW_HEAP_BYTES = 400;
/** For a packed collection, which gets an index once it is searched often. */
const INDEX_HEAP_BYTES_PER_MEMBER = 32;

/**
 * What a command on many keys keeps of them until it ends. The store freezes those values again meanwhile, and no longer
 * counts their objects. So they are counted here, and the command gets `-OOM` before they fill the node.
 */
export class HeldValues extends FootprintSum {
  constructor(private readonly store: Store) {
    super();
  }

  addCollection({ large }: KeyRef, memberCount: number): void {
    if (!large) this.add(0, VIEW_HEAP_BYTES + memberCount * INDEX_HEAP_BYTES_PER_MEMBER);
    else if (isFreezable(large)) this.add(large.usedBytes - large.heapBytes, VIEW_HEAP_BYTES + large.heapBytes);
  }

  override add(bytesOffHeap: number, heapBytes: number): void {
    super.add(bytesOffHeap, heapBytes);
    this.store.expectGrowth(this);
  }
}

/** What `read` makes of each key from argument `first` up to `end`. A key that is named again gives the same object. */
export function readCollections<T extends { readonly size: number }>(
  call: Call,
  first: number,
  end: number,
  read: (call: Call, keyRef: KeyRef) => T,
): T[] {
  const byRef = new Map<Ref, T>();
  const held = new HeldValues(call.store);
  const collections: T[] = [];
  expectSteps(call, end - first);
  for (let i = first; i < end; i++) {
    const keyRef = call.forRead(i);
    if (!byRef.has(keyRef.ref)) {
      const collection = read(call, keyRef);
      byRef.set(keyRef.ref, collection);
      held.addCollection(keyRef, collection.size);
    }
    collections.push(byRef.get(keyRef.ref)!);
  }
  return collections;
}

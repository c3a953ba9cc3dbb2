import { isFreezable } from '../../keyspace/frozen/large-values.js';
import type { KeyRef } from '../../keyspace/key-ref.js';
import type { Footprint } from '../../keyspace/large-value.js';
import type { Store } from '../../keyspace/store.js';

/** The objects through which a command reads one key. */
const VIEW_HEAP_BYTES = 400;
/** For a packed collection, which gets an index once it is searched often. */
const INDEX_HEAP_BYTES_PER_MEMBER = 32;

/**
 * What a command on many keys keeps of them until it ends. The store freezes those values again meanwhile, and no longer
 * counts their objects. So they are counted here, and the command gets `-OOM` before they fill the node.
 */
export class HeldValues implements Footprint {
  usedBytes = 0;
  heapBytes = 0;

  constructor(private readonly store: Store) {}

  addCollection({ large }: KeyRef, memberCount: number): void {
    if (!large) this.add(0, VIEW_HEAP_BYTES + memberCount * INDEX_HEAP_BYTES_PER_MEMBER);
    else if (isFreezable(large)) this.add(large.usedBytes - large.heapBytes, VIEW_HEAP_BYTES + large.heapBytes);
  }

  add(bytesOffHeap: number, heapBytes: number): void {
    this.usedBytes += bytesOffHeap + heapBytes;
    this.heapBytes += heapBytes;
    this.store.expectGrowth(this);
  }
}

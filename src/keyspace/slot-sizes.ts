import { ALL_SLOTS, joinRanges, keySlot, type SlotRange, withoutRanges } from '../../shardgroups/slots.js';
import type { Ref } from './arena.js';
import { KeyRef } from './key-ref.js';
import type { Keyspace } from './keyspace.js';
import { scan } from './scan.js';

/** About a millisecond of work. */
export const KEYS_PER_SLICE = 2000;

/**
 * Adds each key of these slots, in every database, to its slot's place in `bytesBySlot`, as `MEMORY USAGE` counts it. No
 * write has to keep such sums, and in return this reads every key. It yields after each slice, and the keyspace may
 * change meanwhile.
 */
export function* measureSlots(
  keyspace: Keyspace,
  slots: readonly SlotRange[],
  bytesBySlot: Float64Array,
): Generator<void, void> {
  const keyRef = new KeyRef();
  const others = withoutRanges(ALL_SLOTS, slots);
  let sliceKeys = 0;
  for (const store of [...keyspace.stores]) {
    for (let cursor = 0; !store.isDropped; ) {
      const refs: Ref[] = [];
      cursor = scan(store, cursor, KEYS_PER_SLICE, refs, joinRanges([...others, ...store.access.hidden]));
      for (const ref of refs) {
        store.view(keyRef, ref);
        bytesBySlot[keySlot(keyRef.key, keyRef.keyStart, keyRef.keyEnd)]! += store.usedBytesOf(keyRef);
      }
      sliceKeys += refs.length;
      if (sliceKeys >= KEYS_PER_SLICE) {
        sliceKeys = 0;
        yield;
      }
      if (cursor === 0) break;
    }
  }
}

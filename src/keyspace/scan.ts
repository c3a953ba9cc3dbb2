import { SLOT_COUNT } from '../../shardgroups/slots.js';
import { NO_BYTES } from '../protocol/bytes.js';
import type { Ref } from './arena.js';
import { MAX_BUCKETS } from './hash-tables.js';
import type { Store } from './store.js';

// A SCAN cursor is a slot, a hash class and a mark of the hash seed: 53 bits, so it survives a client's doubles.
const CLASS_COUNT = MAX_BUCKETS;
const SEED_MARK_MASK = 2 ** 11 - 1;

/**
 * Adds about `count` records to `refs`, and returns the cursor to go on from, or 0 at the end. A key that exists
 * from the first call to the last is given at least once, however the tables are resized in between.
 */
export function scan(store: Store, cursor: number, count: number, refs: Ref[], skipped = store.access.hidden): number {
  const { index } = store;
  const seedMark = store.hasher.hash(NO_BYTES, 0, 0) & SEED_MARK_MASK;
  const withinSlot = Math.floor(cursor / SLOT_COUNT);
  let slot = store.nextSlot(cursor % SLOT_COUNT, skipped);
  // Another node orders a slot differently, so its cursor starts that slot again.
  const resumes = slot === cursor % SLOT_COUNT && Math.floor(withinSlot / CLASS_COUNT) === seedMark;
  let hashClass = resumes ? withinSlot % CLASS_COUNT : 0;
  while (slot < SLOT_COUNT) {
    if (refs.length >= count) return hashClass === 0 ? slot : (seedMark * CLASS_COUNT + hashClass) * SLOT_COUNT + slot;
    const mask = index.classMask(slot);
    index.collect(slot, hashClass & mask, mask, refs);
    hashClass = nextClass(hashClass & mask, mask);
    if (hashClass === 0) slot = store.nextSlot(slot + 1, skipped);
  }
  return 0;
}

/** Counts with the highest bit first. In that order the two halves of a split class are neighbours. */
function nextClass(hashClass: number, mask: number): number {
  let next = hashClass;
  let bit = (mask + 1) >>> 1;
  for (; next & bit; bit >>>= 1) next ^= bit;
  return next | bit;
}

/** The records of one slot, or the first `maxCount` of them. */
export function slotRefs(store: Store, slot: number, maxCount = Number.POSITIVE_INFINITY): Ref[] {
  const refs: Ref[] = [];
  const mask = store.index.classMask(slot);
  for (let hashClass = 0; hashClass <= mask && refs.length < maxCount; hashClass++) {
    store.index.collect(slot, hashClass, mask, refs);
  }
  return refs.length > maxCount ? refs.slice(0, maxCount) : refs;
}

/** Visits every record once. The visitor may delete the record that it is given, and no other. */
export function forEachRef(store: Store, visit: (ref: Ref) => void, skipped = store.access.hidden): void {
  for (let slot = store.nextSlot(0, skipped); slot < SLOT_COUNT; slot = store.nextSlot(slot + 1, skipped)) {
    for (const ref of slotRefs(store, slot)) visit(ref);
  }
}

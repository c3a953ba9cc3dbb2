import { Dictionary } from './collections/dictionary.js';
import { LargeExpiringHash } from './hashes/large-expiring-hash.js';
import type { KeyHasher } from './key-hash.js';
import { LargeString } from './large-string.js';
import type { LargeValue } from './large-value.js';
import { LargeList } from './lists/large-list.js';
import { EXPIRING_HASH, HASH, LIST, SET, SORTED_SET, STREAM, STRING } from './record.js';
import { LargeSortedSet } from './sorted-sets/large-sorted-set.js';
import { Stream } from './streams/stream.js';

// Apart from `VALUE_TYPES`, which is built on the store: the store itself needs these, to thaw a value.
const CREATORS = new Map<number, (hasher: KeyHasher) => LargeValue>([
  [STRING, () => new LargeString()],
  [LIST, () => new LargeList()],
  [SET, (hasher) => new Dictionary(hasher, { hasValues: false })],
  [SORTED_SET, (hasher) => new LargeSortedSet(hasher)],
  [HASH, (hasher) => new Dictionary(hasher)],
  [STREAM, () => new Stream()],
  [EXPIRING_HASH, (hasher) => new LargeExpiringHash(hasher)],
]);

/** A large value of this type, for `loadPart` to fill. */
export function emptyLargeValue(type: number, hasher: KeyHasher): LargeValue {
  return CREATORS.get(type)!(hasher);
}

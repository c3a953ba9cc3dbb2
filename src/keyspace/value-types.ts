/*
 * What code that handles keys of any type needs to know about each: its name, its digest, and how its values are
 * checked when they come from a snapshot. A new type also needs a tag in record.ts, and a line in empty-large-value.ts.
 */

import type { Hash } from 'node:crypto';
import type { ByteWriter } from '../protocol/byte-writer.js';
import type { Dictionary } from './collections/dictionary.js';
import { digestPairs } from './collections/unordered-digest.js';
import { checkPackedHash, digestHash, hashEncoding, repackHash } from './hash-value.js';
import { repackExpiringHash } from './hashes/expiring-hash-value.js';
import { checkPackedExpiringHash } from './hashes/packed-expiring-hash.js';
import type { KeyRef } from './key-ref.js';
import type { LargeValue } from './large-value.js';
import { checkPackedList, digestList } from './lists/list-reading.js';
import { EXPIRING_HASH, HASH, LIST, SET, SORTED_SET, STREAM, STRING } from './record.js';
import { loadPackedSet, packStrings, savePackedSet, setEncoding, setMembers } from './set-value.js';
import { checkPackedSortedSet } from './sorted-sets/packed-sorted-set.js';
import { digestSortedSet, repackSortedSet, sortedSetEncoding } from './sorted-sets/sorted-set-value.js';
import type { Stream } from './streams/stream.js';
import { digestStream } from './streams/stream-parts.js';
import { digestString, stringEncoding } from './string-value.js';

export interface ValueType {
  /** As `TYPE` answers. */
  readonly name: string;
  /** Feeds the value to `hash`, alike for equal values whatever their encoding and their order in memory. */
  digest(keyRef: KeyRef, hash: Hash): void;
  /** As `OBJECT ENCODING` answers: the name that Redis would give, since tools and tests know those. */
  encoding(keyRef: KeyRef): string;
  /** Throws if a packed value from a snapshot is malformed. */
  checkPacked?(bytes: Buffer, start: number, end: number): void;
  /** For a type whose packed values differ in a snapshot from what they are in a record. `load` checks them too. */
  readonly savedForm?: {
    save(keyRef: KeyRef, out: ByteWriter): void;
    load(bytes: Buffer, start: number, end: number): Buffer;
  };
  /** The packed form of a large value that is small enough, as most of the first release's are. */
  repack?(value: LargeValue): Buffer | undefined;
}

const ANY_HASH = { name: 'hash', digest: digestHash, encoding: hashEncoding };

export const VALUE_TYPES: ReadonlyMap<number, ValueType> = new Map<number, ValueType>([
  [STRING, { name: 'string', digest: digestString, encoding: stringEncoding }],
  // Redis 7.0 has this one name for lists of any size.
  [LIST, { name: 'list', digest: digestList, encoding: () => 'quicklist', checkPacked: checkPackedList }],
  [
    SET,
    {
      name: 'set',
      digest: (keyRef, hash) => digestPairs(setMembers(keyRef), hash),
      encoding: setEncoding,
      savedForm: { save: savePackedSet, load: loadPackedSet },
      repack: (value) => packStrings(value as Dictionary),
    },
  ],
  [HASH, { ...ANY_HASH, checkPacked: checkPackedHash, repack: repackHash }],
  [EXPIRING_HASH, { ...ANY_HASH, checkPacked: checkPackedExpiringHash, repack: repackExpiringHash }],
  [
    SORTED_SET,
    {
      name: 'zset',
      digest: digestSortedSet,
      encoding: sortedSetEncoding,
      checkPacked: checkPackedSortedSet,
      repack: repackSortedSet,
    },
  ],
  [
    STREAM,
    {
      name: 'stream',
      digest: ({ large }, hash) => digestStream(large as Stream, hash),
      encoding: () => 'stream',
      checkPacked() {
        throw new Error('a stream is never packed');
      },
    },
  ],
]);

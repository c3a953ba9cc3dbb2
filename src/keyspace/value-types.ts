import type { Hash } from 'node:crypto';
import type { ByteWriter } from '../protocol/byte-writer.js';
import { Dictionary } from './collections/dictionary.js';
import { checkPackedHash, digestHash, hashEncoding, repackHash } from './hash-value.js';
import type { KeyHasher } from './key-hash.js';
import type { KeyRef } from './key-ref.js';
import { LargeString } from './large-string.js';
import type { LargeValue } from './large-value.js';
import { LargeList } from './lists/large-list.js';
import { checkPackedList, digestList, listEncoding } from './lists/list-reading.js';
import { STRING_TYPE } from './record.js';
import { digestSet, loadPackedSet, repackSet, savePackedSet, setEncoding } from './set-value.js';
import { LargeSortedSet } from './sorted-sets/large-sorted-set.js';
import { checkPackedSortedSet } from './sorted-sets/packed-sorted-set.js';
import { digestSortedSet, repackSortedSet, sortedSetEncoding } from './sorted-sets/sorted-set-value.js';
import { Stream } from './streams/stream.js';
import { digestStream } from './streams/stream-parts.js';
import { digestString, stringEncoding } from './string-value.js';

export interface ValueType {
  /** As `TYPE` answers. */
  readonly name: string;
  createLarge(hasher: KeyHasher): LargeValue;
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

/** Type tags go from 1 to 7. They are written to snapshots, so a tag never changes its meaning. */
export const STRING = STRING_TYPE;
export const LIST = 2;
export const SET = 3;
export const SORTED_SET = 4;
export const HASH = 5;
export const STREAM = 6;

// The types' modules import the tags above, so name only hoisted functions of theirs here, or wrap the use in an arrow.
export const VALUE_TYPES: ReadonlyMap<number, ValueType> = new Map<number, ValueType>([
  [STRING, { name: 'string', createLarge: () => new LargeString(), digest: digestString, encoding: stringEncoding }],
  [
    LIST,
    {
      name: 'list',
      createLarge: () => new LargeList(),
      digest: digestList,
      encoding: listEncoding,
      checkPacked: checkPackedList,
    },
  ],
  [
    SET,
    {
      name: 'set',
      createLarge: (hasher) => new Dictionary(hasher, { hasValues: false }),
      digest: digestSet,
      encoding: setEncoding,
      savedForm: { save: savePackedSet, load: loadPackedSet },
      repack: repackSet,
    },
  ],
  [
    HASH,
    {
      name: 'hash',
      createLarge: (hasher) => new Dictionary(hasher),
      digest: digestHash,
      encoding: hashEncoding,
      checkPacked: checkPackedHash,
      repack: repackHash,
    },
  ],
  [
    SORTED_SET,
    {
      name: 'zset',
      createLarge: (hasher) => new LargeSortedSet(hasher),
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
      createLarge: () => new Stream(),
      digest: digestStream,
      encoding: () => 'stream',
      checkPacked() {
        throw new Error('a stream is never packed');
      },
    },
  ],
]);

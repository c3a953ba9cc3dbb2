import { bitOperationCommands } from './data/bit-operations.js';
import { bitfieldCommands } from './data/bitfield.js';
import { bitmapCommands } from './data/bitmaps.js';
import { boundedCounterCommands } from './data/counter-bounds.js';
import { counterCommands } from './data/counters.js';
import { databaseCommands } from './data/database.js';
import { dumpRestoreCommands } from './data/dump-restore.js';
import { expiryCommands } from './data/expiry.js';
import { geoPlaceCommands } from './data/geo/places.js';
import { geoSearchCommands } from './data/geo/search.js';
import { fieldDeadlineCommands } from './data/hash-fields/deadline-commands.js';
import { fieldValueCommands } from './data/hash-fields/value-commands.js';
import { hashCommands } from './data/hashes.js';
import { hyperLogLogDebugCommands } from './data/hyperloglog-debug.js';
import { hyperLogLogCommands } from './data/hyperloglogs.js';
import { keyListingCommands } from './data/key-listing.js';
import { keyCommands } from './data/keys.js';
import { lcsCommands } from './data/lcs.js';
import { listEndCommands } from './data/lists/ends.js';
import { listMemberCommands } from './data/lists/members.js';
import { memoryCommands } from './data/memory.js';
import { objectCommands } from './data/object.js';
import { setAlgebraCommands } from './data/set-algebra.js';
import { setCommands } from './data/sets.js';
import { sortCommands } from './data/sort/sort.js';
import { sortedSetAlgebraCommands } from './data/sorted-sets/algebra.js';
import { sortedSetMemberCommands } from './data/sorted-sets/members.js';
import { sortedSetPopCommands } from './data/sorted-sets/pops.js';
import { sortedSetRangeCommands } from './data/sorted-sets/range-commands.js';
import { sortedSetSamplingCommands } from './data/sorted-sets/sampling.js';
import { streamCommands } from './data/streams/stream-commands.js';
import { stringConditionCommands } from './data/string-conditions.js';
import { stringRangeCommands } from './data/string-ranges.js';
import { stringCommands } from './data/strings.js';
import type { DataCommand } from './definition.js';

export const dataCommands: readonly DataCommand[] = [
  ...stringCommands,
  ...stringRangeCommands,
  ...stringConditionCommands,
  ...counterCommands,
  ...boundedCounterCommands,
  ...lcsCommands,
  ...listEndCommands,
  ...listMemberCommands,
  ...sortCommands,
  ...sortedSetMemberCommands,
  ...sortedSetRangeCommands,
  ...sortedSetPopCommands,
  ...sortedSetAlgebraCommands,
  ...sortedSetSamplingCommands,
  ...geoPlaceCommands,
  ...geoSearchCommands,
  ...streamCommands,
  ...bitmapCommands,
  ...bitOperationCommands,
  ...bitfieldCommands,
  ...hyperLogLogCommands,
  ...hyperLogLogDebugCommands,
  ...memoryCommands,
  ...dumpRestoreCommands,
  ...hashCommands,
  ...fieldDeadlineCommands,
  ...fieldValueCommands,
  ...setCommands,
  ...setAlgebraCommands,
  ...keyCommands,
  ...keyListingCommands,
  ...expiryCommands,
  ...objectCommands,
  ...databaseCommands,
];

import { bitfieldCommands } from './data/bitfield.js';
import { bitmapCommands } from './data/bitmaps.js';
import { counterCommands } from './data/counters.js';
import { databaseCommands } from './data/database.js';
import { dumpRestoreCommands } from './data/dump-restore.js';
import { expiryCommands } from './data/expiry.js';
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
import { sortedSetCommands } from './data/sorted-sets/commands.js';
import { streamCommands } from './data/streams/commands.js';
import { stringRangeCommands } from './data/string-ranges.js';
import { stringCommands } from './data/strings.js';
import type { DataCommand } from './definition.js';

export const dataCommands: readonly DataCommand[] = [
  ...stringCommands,
  ...stringRangeCommands,
  ...counterCommands,
  ...lcsCommands,
  ...listEndCommands,
  ...listMemberCommands,
  ...sortCommands,
  ...sortedSetCommands,
  ...streamCommands,
  ...bitmapCommands,
  ...bitfieldCommands,
  ...hyperLogLogCommands,
  ...hyperLogLogDebugCommands,
  ...memoryCommands,
  ...dumpRestoreCommands,
  ...hashCommands,
  ...setCommands,
  ...setAlgebraCommands,
  ...keyCommands,
  ...keyListingCommands,
  ...expiryCommands,
  ...objectCommands,
  ...databaseCommands,
];

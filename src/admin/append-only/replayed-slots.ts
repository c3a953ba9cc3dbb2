// What a node of a cluster logs about whole slots: that it has dropped their keys, or that they are on their way to it.
import { joinRanges, SLOT_COUNT, type SlotRange } from '../../../shardgroups/slots.js';
import type { Keyspace } from '../../keyspace/keyspace.js';
import { Purge } from '../../keyspace/purge.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { MAX_IMPORT_NAME_BYTES } from '../../rdb/file-reader.js';

/** No two imports share a slot. */
const MAX_IMPORTS = SLOT_COUNT;

function rangeAt(argv: Argv, first: number, last: number): SlotRange {
  if (last >= argv.count) throw new CommandError(SYNTAX_ERROR);
  const [start, end] = [argv.integer(first), argv.integer(last)];
  if (start < 0 || start > end || end >= SLOT_COUNT) throw new CommandError('ERR Invalid or out of range slot');
  return { start, end };
}

/** All the arguments from `first` on. */
function rangesFrom(argv: Argv, first: number): SlotRange[] {
  const ranges: SlotRange[] = [];
  for (let i = first; i < argv.count; i += 2) ranges.push(rangeAt(argv, i, i + 1));
  return joinRanges(ranges);
}

/** Where the value of one of the options of `CLUSTER SYNCSLOTS` is. */
function positionOf(argv: Argv, option: string): number {
  for (let i = 3; i + 1 < argv.count; i += 2) if (argv.is(i, option)) return i + 1;
  throw new CommandError(SYNTAX_ERROR);
}

const importNameIn = (argv: Argv): string => argv.excerpt(positionOf(argv, 'name'), MAX_IMPORT_NAME_BYTES);

export class ReplayedSlots {
  /** Valkey's atomic migrations into the node that have not ended, by name. */
  readonly imports = new Map<string, readonly SlotRange[]>();

  constructor(private readonly keyspace: Keyspace) {}

  beginImport(name: string, slots: readonly SlotRange[]): void {
    if (this.imports.size >= MAX_IMPORTS) throw new CommandError('ERR Too many migrations are under way');
    this.imports.set(name, slots);
  }

  /** False if it is none of these commands. `TRIMSLOTS` is Redis's, and the others are Valkey's. */
  run(argv: Argv): boolean {
    if (argv.count < 3) return false;
    const name = `${argv.keyword(0)} ${argv.keyword(1)}`;
    if (name === 'trimslots ranges') this.#dropKeys(rangesFrom(argv, 3));
    else if (name === 'cluster flushslot') this.#dropKeys([rangeAt(argv, 2, 2)]);
    else if (name !== 'cluster syncslots') return false;
    else if (argv.is(2, 'establish'))
      this.beginImport(importNameIn(argv), rangesFrom(argv, positionOf(argv, 'slotsrange')));
    // The keys of one that has failed are deleted by commands of their own.
    else if (argv.is(2, 'finish')) this.imports.delete(importNameIn(argv));
    else return false;
    return true;
  }

  #dropKeys(slots: readonly SlotRange[]): void {
    for (const store of this.keyspace.stores) new Purge(store, slots).run(Number.POSITIVE_INFINITY);
  }
}

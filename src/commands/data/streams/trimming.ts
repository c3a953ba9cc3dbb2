import { NEWER_VALUES_LEVEL } from '../../../../shardgroups/feature-level.js';
import type { TrimBound } from '../../../keyspace/streams/entry-log.js';
import type { Stream } from '../../../keyspace/streams/stream.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError } from '../../../protocol/errors.js';
import { compareIds, MAX_ID, type StreamId } from '../../../protocol/stream-id.js';
import type { Call } from '../../call.js';
import { idAt } from './id-arguments.js';
import { editStream, syntaxError } from './lookups-and-replies.js';

// Without LIMIT, a trim with `~` takes about this many pages at most.
const DEFAULT_LIMIT_PAGES = 100;
const LIMIT_WITHOUT_PAGE_SIZE = 10_000;
const MAX_DEFAULT_LIMIT = 1_000_000;
/** Whole pages go at once, so an entry costs far less than a step. */
const ENTRIES_PER_STEP = 16;

/** What a deletion does about the groups that refer to an entry: nothing, has them forget it, or waits for them. */
export type References = 'keepref' | 'delref' | 'acked';
const REFERENCES: readonly References[] = ['keepref', 'delref', 'acked'];

export function referencesAt(argv: Argv, index: number): References | undefined {
  for (const word of REFERENCES) if (argv.is(index, word)) return word;
  return undefined;
}

/** An entry that goes by its id costs this much, and a step for each group. */
const STEPS_PER_ENTRY = 2;
/** So many ids at most are held at a time. */
const IDS_PER_ROUND = 16_384;

/** The options that `XADD` and `XTRIM` share. */
export class TrimOptions implements TrimBound {
  hasBound = false;
  maxLength = Infinity;
  minId: StreamId | undefined = undefined;
  isApproximate = false;
  references: References | undefined = undefined;
  #limit: number | undefined = undefined;

  /** Whether a trim has to look at the groups. */
  get mindsGroups(): boolean {
    return this.hasBound && this.references !== undefined && this.references !== 'keepref';
  }

  /** Takes the option at `index` if it is one of these, and returns where the next begins. */
  read(argv: Argv, index: number): number {
    const references = this.references ? undefined : referencesAt(argv, index);
    this.references ??= references;
    if (references) return index + 1;
    if (index + 1 === argv.count) return index;
    if (argv.is(index, 'limit')) {
      this.#limit = argv.integer(index + 1);
      if (this.#limit < 0) throw new CommandError('ERR The LIMIT argument must be >= 0.');
      return index + 2;
    }
    const isByLength = argv.is(index, 'maxlen');
    if (!isByLength && !argv.is(index, 'minid')) return index;
    if (this.hasBound) throw syntaxError('MAXLEN and MINID options at the same time are not compatible');
    const hasOperator = index + 2 < argv.count && (argv.is(index + 1, '~') || argv.is(index + 1, '='));
    const boundIndex = index + (hasOperator ? 2 : 1);
    this.hasBound = true;
    this.isApproximate = hasOperator && argv.is(index + 1, '~');
    if (isByLength) this.maxLength = argv.integer(boundIndex);
    else this.minId = idAt(argv, boundIndex);
    if (this.maxLength < 0) throw new CommandError('ERR The MAXLEN argument must be >= 0.');
    return boundIndex + 1;
  }

  /** Throws unless the options go together. */
  check(call: Call, needsBound: boolean): void {
    if (this.mindsGroups) call.requireFeatureLevel(this.references!.toUpperCase(), NEWER_VALUES_LEVEL);
    if (this.#limit && !this.hasBound) throw syntaxError('LIMIT cannot be used without specifying a trimming strategy');
    if (needsBound && !this.hasBound) throw syntaxError('XTRIM must be called with a trimming strategy');
    if (this.#limit !== undefined && !this.isApproximate)
      throw syntaxError('LIMIT cannot be used without the special ~ option');
  }

  /** Trims the stream at `call.keyRef`, and returns how many entries went. With `~` that depends on this node's pages. */
  trim(call: Call, stream: Stream): number {
    if (!this.hasBound) return 0;
    const { entries } = stream;
    const byDefault = DEFAULT_LIMIT_PAGES * call.settings.streamNodeMaxEntries || LIMIT_WITHOUT_PAGE_SIZE;
    const limit = (this.isApproximate && (this.#limit ?? Math.min(byDefault, MAX_DEFAULT_LIMIT))) || Infinity;
    if (this.mindsGroups) return this.#trimByIds(call, stream, limit);
    const count = this.isApproximate ? entries.countExcessPages(this, limit) : entries.countExcess(this);
    call.expectWork(Math.floor(count / ENTRIES_PER_STEP));
    if (count > 0) editStream(call, () => entries.dropOldest(count));
    return count;
  }

  /** The options by which any node trims the same entries as the trim that has just left this stream. */
  effectOn({ entries }: Stream): (string | number)[] {
    return this.mindsGroups ? ['MAXLEN', entries.length, this.references!.toUpperCase()] : ['MAXLEN', entries.length];
  }

  #trimByIds(call: Call, stream: Stream, limit: number): number {
    const { entries, groups } = stream;
    const { length } = entries;
    const waitsForGroups = this.references === 'acked';
    let readByAll = MAX_ID;
    call.expectWork(groups.size);
    for (const { lastId } of waitsForGroups ? groups.values() : [])
      if (compareIds(lastId, readByAll) < 0) readByAll = lastId;
    const excess = entries.excessIds(this, limit, readByAll, (id) => {
      call.expectWork(STEPS_PER_ENTRY + groups.size);
      return !waitsForGroups || !stream.isPending(id);
    });
    for (let ids = take(excess); ids.length > 0; ids = take(excess)) {
      editStream(call, () => {
        if (!waitsForGroups) stream.acknowledgeEverywhere(ids);
        for (const id of ids) entries.delete(entries.find(id)!);
      });
    }
    return length - entries.length;
  }
}

function take(source: Iterator<StreamId>): StreamId[] {
  const ids: StreamId[] = [];
  for (let next = source.next(); !next.done; next = source.next()) if (ids.push(next.value) === IDS_PER_ROUND) break;
  return ids;
}

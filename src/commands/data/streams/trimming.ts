import type { TrimBound } from '../../../keyspace/streams/entry-log.js';
import type { Stream } from '../../../keyspace/streams/stream.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import type { StreamId } from '../../../protocol/stream-id.js';
import type { Call } from '../../call.js';
import { idAt } from './id-arguments.js';

// Without LIMIT, a trim with `~` takes about this many pages at most.
const DEFAULT_LIMIT_PAGES = 100;
const LIMIT_WITHOUT_PAGE_SIZE = 10_000;
const MAX_DEFAULT_LIMIT = 1_000_000;
/** Whole pages go at once, so an entry costs far less than a step. */
const ENTRIES_PER_STEP = 16;

/** The options that `XADD` and `XTRIM` share. */
export class TrimOptions implements TrimBound {
  hasBound = false;
  maxLength = Infinity;
  minId: StreamId | undefined = undefined;
  isApproximate = false;
  #limit: number | undefined = undefined;

  /** Takes the option at `index` if it is one of these, and returns where the next begins. */
  read(argv: Argv, index: number): number {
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
  check(needsBound: boolean): void {
    if (this.#limit && !this.hasBound) throw syntaxError('LIMIT cannot be used without specifying a trimming strategy');
    if (needsBound && !this.hasBound) throw syntaxError('XTRIM must be called with a trimming strategy');
    if (this.#limit !== undefined && !this.isApproximate)
      throw syntaxError('LIMIT cannot be used without the special ~ option');
  }

  /** How many of the oldest entries are to go. With `~` that depends on this node's pages. */
  countExcess(call: Call, { entries }: Stream): number {
    if (!this.hasBound) return 0;
    const byDefault = DEFAULT_LIMIT_PAGES * call.settings.streamNodeMaxEntries || LIMIT_WITHOUT_PAGE_SIZE;
    const limit = this.#limit ?? Math.min(byDefault, MAX_DEFAULT_LIMIT);
    const count = this.isApproximate ? entries.countExcessPages(this, limit || Infinity) : entries.countExcess(this);
    call.expectWork(Math.floor(count / ENTRIES_PER_STEP));
    return count;
  }
}

function syntaxError(cause: string): CommandError {
  return new CommandError(`${SYNTAX_ERROR}, ${cause}`);
}
